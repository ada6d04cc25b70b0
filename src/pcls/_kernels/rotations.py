"""Givens rotations, shared by QR-MPC and its baselines so that all get the same tuning.

A column is annihilated from the bottom up, by a chain of rotations of neighbouring rows. Rotation
``t`` of column ``j`` acts on rows ``j + t`` and ``j + t + 1``. A chain is stored as two rows, the
cosines and the sines.
"""

import numpy as np

from pcls._jit.decorators import inline
from pcls._jit.simd import LANES, fma, load, negate, store, vsqrt, zeros
from pcls._typing import FloatArray

COS = 0
SIN = 1


@inline
def _sum_squares(R: FloatArray, j: int, length: int, scale: np.floating, chain: FloatArray) -> bool:
    """Put the scaled column beside the sums of squares below each entry. Say if one is zero."""
    bottom = R[j + length, j] * scale
    squares = bottom * bottom
    any_zero = False
    for t in range(length - 1, -1, -1):
        entry = R[j + t, j] * scale
        chain[COS, t] = entry
        chain[SIN, t] = squares
        square = entry * entry  # used twice, so it is not fused into the slow chain of sums
        squares += square
        any_zero |= square == 0
    return any_zero


@inline
def plan_chain(R: FloatArray, j: int, length: int, chain: FloatArray) -> bool:
    """Find the rotations that move ``R[j : j + length + 1, j]`` into a positive pivot.

    The entry carried upwards is the norm of those below it, so all rotations follow from running
    sums of squares and none waits for another's square root. If a square leaves the safe range, the
    column is scaled by its largest entry, and what still underflows counts as zero.
    Returns whether any rotation may be a swap.
    """
    if length == 0:
        return False
    one = R.dtype.type(1)
    small = np.sqrt(np.finfo(R.dtype).tiny)
    swaps = _sum_squares(R, j, length, one, chain)
    if not (chain[SIN, length - 1] > small and (chain[SIN, 0] + R[j, j] * R[j, j]) * small < one):
        largest = small * small
        for t in range(length + 1):
            largest = max(largest, abs(R[j + t, j]))
        while length > 0 and abs(R[j + length, j]) / largest < small:
            length -= 1
            chain[COS, length] = 1
            chain[SIN, length] = 0
        swaps = _sum_squares(R, j, length, one / largest, chain)
    for t in range(0, length, LANES):
        entry = load(chain, COS, t, length - t)
        below = load(chain, SIN, t, length - t)
        inverse = one / vsqrt(entry * entry + below)
        store(chain, COS, t, length - t, entry * inverse)
        store(chain, SIN, t, length - t, vsqrt(below) * inverse)
    if length > 0 and R[j + length, j] < 0:
        chain[SIN, length - 1] = -chain[SIN, length - 1]
    return swaps


@inline
def apply_chain(
    M: FloatArray, row: int, column: int, count: int, length: int, chain: FloatArray, swaps: bool
) -> None:
    """Apply a chain of rotations to one run of lanes, in rows `row` to ``row + length``.

    The upper row of each rotation is the lower row of the next, and stays in registers. The usual
    chain, without `swaps`, gets a loop without branches.
    """
    lower = load(M, row + length, column, count)
    if not swaps:
        for t in range(length - 1, -1, -1):
            c = chain[COS, t]
            s = chain[SIN, t]
            upper = load(M, row + t, column, count)
            store(M, row + t + 1, column, count, c * lower - s * upper)
            lower = fma(s, lower, c * upper)
    for t in range(length - 1 if swaps else -1, -1, -1):
        c = chain[COS, t]
        s = chain[SIN, t]
        upper = load(M, row + t, column, count)
        if c != 0:
            done = c * lower - s * upper
            lower = s * lower + c * upper
        elif s > 0:  # a zero pivot: the rotation is a signed swap
            done = negate(upper)
        else:
            done = upper
            lower = negate(lower)
        store(M, row + t + 1, column, count, done)
    store(M, row, column, count, lower)


@inline
def annihilate(R: FloatArray, j: int, length: int, stop: int, chain: FloatArray) -> bool:
    """Zero the `length` entries below ``R[j, j]``, updating columns `j` to ``stop - 1``."""
    swaps = plan_chain(R, j, length, chain)
    for column in range(j, stop, LANES):
        apply_chain(R, j, column, stop - column, length, chain, swaps)
    for t in range(length):
        R[j + t + 1, j] = 0
    return swaps


@inline
def start_panel(panel: FloatArray, column: int) -> None:
    """Fill `panel` with `LANES` columns of the identity, from `column` on.

    Q' is built panel by panel: a panel stays in the first-level cache through all rotations.
    """
    for i in range(len(panel)):
        store(panel, i, 0, LANES, zeros(panel))
    for lane in range(min(LANES, len(panel) - column)):
        panel[column + lane, lane] = 1
