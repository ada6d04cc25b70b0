"""Givens rotations, shared by QR-MPC and its baselines so that all get the same tuning.

A rotation with cosine c and sine s acts on two neighbouring rows::

    [upper]    [ c  s] [upper]
    [lower] <- [-s  c] [lower]

A column is annihilated from the bottom up, by a *chain* of such rotations: this is the loop in
step 3.4 of the paper's QR-MPC (see `pcls._kernels.qr_mpc`). Rotation t of column j acts on the rows
``j + t`` and ``j + t + 1``. A chain is stored as two rows, ``chain[COS]`` and ``chain[SIN]``.
"""

import numpy as np

from pcls._jit.decorators import inline
from pcls._jit.simd import LANES, fma, load, negate, store, vsqrt, zeros
from pcls._typing import FloatArray

COS = 0
SIN = 1


@inline
def annihilate(R: FloatArray, j: int, length: int, stop: int, chain: FloatArray) -> bool:
    """Zero the `length` entries below ``R[j, j]``, and update the columns `j` to ``stop - 1``.

    The rotations are stored in `chain`. Returns whether any of them may be a signed swap.
    """
    has_swaps = compute_chain(R, j, length, chain)
    for column in range(j, stop, LANES):
        apply_chain(R, j, column, stop - column, length, chain, has_swaps)
    for t in range(length):
        R[j + t + 1, j] = 0
    return has_swaps


@inline
def compute_chain(R: FloatArray, j: int, length: int, chain: FloatArray) -> bool:
    """Compute the rotations that turn ``R[j : j + length + 1, j]`` into a positive pivot.

    A rotation leaves in its upper row the norm of the column from that row down. Every cosine and
    sine therefore follows from the running sums of squares, and the square roots are independent of
    each other, so they can be taken in SIMD.

    Returns whether any rotation may be a signed swap, that is, may have a zero cosine.
    """
    if length == 0:
        return False
    one = R.dtype.type(1)
    small = np.sqrt(np.finfo(R.dtype).tiny)
    has_swaps = _sum_squares(R, j, length, one, chain)

    # The sums of squares, from the bottom entry's alone to the whole column's, must lie between
    # small and 1 / small. Otherwise, divide the column by its largest magnitude. Remark V.1 allows
    # any such guard against overflow and underflow.
    if not (chain[SIN, length - 1] > small and (chain[SIN, 0] + R[j, j] * R[j, j]) * small < one):
        largest = small * small
        for t in range(length + 1):
            largest = max(largest, abs(R[j + t, j]))
        # Trailing entries whose squares still underflow count as zero, and get the identity.
        while length > 0 and abs(R[j + length, j]) / largest < small:
            length -= 1
            chain[COS, length] = 1
            chain[SIN, length] = 0
        has_swaps = _sum_squares(R, j, length, one / largest, chain)

    for t in range(0, length, LANES):
        entry = load(chain, COS, t, length - t)
        squares_below = load(chain, SIN, t, length - t)
        inverse_norm = one / vsqrt(entry * entry + squares_below)
        store(chain, COS, t, length - t, entry * inverse_norm)
        store(chain, SIN, t, length - t, vsqrt(squares_below) * inverse_norm)

    # The bottom entry is the only one that is not a norm, so only its sine can be negative.
    if length > 0 and R[j + length, j] < 0:
        chain[SIN, length - 1] = -chain[SIN, length - 1]
    return has_swaps


@inline
def _sum_squares(R: FloatArray, j: int, length: int, scale: np.floating, chain: FloatArray) -> bool:
    """Store the scaled column j in ``chain[COS]``, and the sums of squares below in ``chain[SIN]``.

    Returns whether the square of any stored entry is zero.
    """
    bottom = R[j + length, j] * scale
    squares = bottom * bottom
    any_zero = False
    for t in range(length - 1, -1, -1):
        entry = R[j + t, j] * scale
        chain[COS, t] = entry
        chain[SIN, t] = squares
        # The square is used twice, so the compiler does not fuse it into the running sum. A fused
        # multiply-add would lengthen the critical path of this loop.
        square = entry * entry
        squares += square
        any_zero |= square == 0
    return any_zero


@inline
def apply_chain(
    M: FloatArray,
    row: int,
    column: int,
    count: int,
    length: int,
    chain: FloatArray,
    has_swaps: bool,
) -> None:
    """Apply `length` rotations to the rows `row` to ``row + length`` of M.

    One SIMD vector of each row is rotated: the ``min(count, LANES)`` entries from `column` on. The
    upper row of each rotation is the lower row of the next, and stays in registers.
    """
    lower = load(M, row + length, column, count)
    if not has_swaps:  # The usual case gets a loop without branches.
        for t in range(length - 1, -1, -1):
            c = chain[COS, t]
            s = chain[SIN, t]
            upper = load(M, row + t, column, count)
            store(M, row + t + 1, column, count, c * lower - s * upper)
            lower = fma(s, lower, c * upper)
    else:
        for t in range(length - 1, -1, -1):
            c = chain[COS, t]
            s = chain[SIN, t]
            upper = load(M, row + t, column, count)
            # With c = 0 the rotation is a signed swap, which takes no flops (Remark V.1).
            if c != 0:
                finished = c * lower - s * upper
                lower = s * lower + c * upper
            elif s > 0:
                finished = negate(upper)
            else:
                finished = upper
                lower = negate(lower)
            store(M, row + t + 1, column, count, finished)
    store(M, row, column, count, lower)


@inline
def start_panel(panel: FloatArray, column: int) -> None:
    """Fill `panel` with `LANES` columns of the identity matrix, from `column` on.

    Q' is accumulated one panel at a time, because a panel stays in the first-level cache while all
    rotations are applied to it.
    """
    for i in range(len(panel)):
        store(panel, i, 0, LANES, zeros(panel))
    for lane in range(min(LANES, len(panel) - column)):
        panel[column + lane, lane] = 1
