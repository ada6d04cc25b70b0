"""Givens rotations, shared by QR-MPC and its baselines so that all get the same tuning.

A column is annihilated from the bottom up, by a chain of rotations of neighbouring rows. Rotation
``t`` of column ``j`` acts on rows ``j + t`` and ``j + t + 1``.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.jit import inline
from pcls.kernels.lanes import LANES, load, negate, store, zeros


@inline
def plan_chain(R: FloatArray, j: int, length: int, cos: FloatArray, sin: FloatArray) -> None:
    """Find the `length` rotations that move ``R[j : j + length + 1, j]`` into a positive pivot.

    The entry carried upwards is the norm of those below it, so all rotations follow from running
    sums of squares and none waits for another's square root. The column is scaled by its largest
    entry first: no square overflows, and entries whose square would underflow count as zero.
    """
    tiny = np.finfo(R.dtype).tiny
    largest = tiny
    for t in range(length + 1):
        largest = max(largest, abs(R[j + t, j]))
    scale = R.dtype.type(1) / largest
    while length > 0 and abs(R[j + length, j]) * scale < np.sqrt(tiny):
        length -= 1
        cos[length], sin[length] = 1, 0
    bottom = R[j + length, j] * scale
    squares = bottom * bottom
    for t in range(length - 1, -1, -1):
        sin[t] = squares
        cos[t] = R[j + t, j] * scale
        squares += cos[t] * cos[t]
    for t in range(length):
        inverse_square = R.dtype.type(1) / (cos[t] * cos[t] + sin[t])
        if cos[t] == 0:
            sin[t] = 1
        else:
            cos[t] *= np.sqrt(inverse_square)
            sin[t] = np.sqrt(sin[t] * inverse_square)
    if length > 0 and bottom < 0:
        sin[length - 1] = -sin[length - 1]


@inline
def apply_chain(
    M: FloatArray, row: int, column: int, count: int, length: int, cos: FloatArray, sin: FloatArray
) -> None:
    """Apply a chain of rotations to one run of lanes, in rows `row` to ``row + length``.

    The upper row of each rotation is the lower row of the next, and stays in registers.
    """
    lower = load(M, row + length, column, count)
    for t in range(length - 1, -1, -1):
        c, s = cos[t], sin[t]
        upper = load(M, row + t, column, count)
        if c != 0:
            done, lower = c * lower - s * upper, s * lower + c * upper
        elif s > 0:  # a zero pivot: the rotation is a signed swap
            done = negate(upper)
        else:
            done, lower = upper, negate(lower)
        store(M, row + t + 1, column, count, done)
    store(M, row, column, count, lower)


@inline
def annihilate(
    R: FloatArray, j: int, length: int, stop: int, cos: FloatArray, sin: FloatArray
) -> None:
    """Zero the `length` entries below ``R[j, j]``, updating columns `j` to ``stop - 1``."""
    plan_chain(R, j, length, cos, sin)
    for column in range(j, stop, LANES):
        apply_chain(R, j, column, stop - column, length, cos, sin)
    for t in range(length):
        R[j + t + 1, j] = 0


@inline
def start_panel(panel: FloatArray, column: int) -> None:
    """Fill `panel` with `LANES` columns of the identity, from `column` on.

    Q' is built panel by panel: a panel stays in the first-level cache through all rotations.
    """
    for i in range(len(panel)):
        store(panel, i, 0, LANES, zeros(panel))
    for lane in range(min(LANES, len(panel) - column)):
        panel[column + lane, lane] = 1
