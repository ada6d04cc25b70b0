"""The basis and the Hessian of a condensing that is given as a recursion over the horizon::

    [z[k], xi[k+1]] = steps[k] @ [xi[k], s[k]],    xi[0] = 0

Here z[k] is the block of z for the time step k, s[k] the block of the free variables, and xi[k] the
internal state of the recursion. Since z[k] depends only on s[0], ..., s[k], the basis is block
lower triangular: a *staircase*. Both kernels take O(T^2) operations, where a dense product for the
Hessian takes O(T^3). This is an addition to the paper.

In an orthonormal basis, the norm of a column's xi[k] is the norm of all the rest of that column,
and it usually decays with k. Once every entry of xi[k] is below `negligible` in the first `LANES`
columns that remain, the rest of those columns is written as zeros. That saves work and avoids
subnormal numbers. ``negligible = 0`` turns this truncation off.
"""

import numpy as np

from pcls._jit.allocation import aligned_empty, clear, padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.simd import LANES
from pcls._kernels.blocks import copy, mirror_lower_triangle, multiply, multiply_range
from pcls._typing import FloatArray


@kernel
def expand(steps: FloatArray, nu: int, negligible: float) -> FloatArray:
    """Return the basis as a dense matrix."""
    horizon, rows, columns = steps.shape
    n_xi = columns - nu
    n_z = rows - n_xi
    basis = aligned_empty(horizon * n_z, horizon * nu, steps)

    # Column j of xi is the internal state that follows the j-th unit vector s.
    first = 0  # The columns before this one have decayed.
    xi = padded_zeros(n_xi, horizon * nu, steps)
    next_xi = padded_zeros(n_xi, horizon * nu, steps)
    for k in range(horizon):
        if _has_decayed(xi, first, k * nu, negligible):
            first += LANES

        block_row = basis[k * n_z : (k + 1) * n_z]
        if first > 0:
            clear(block_row[:, :first], 0)
        _apply_step(steps[k, :n_z], xi, block_row, first, k * nu)
        clear(block_row, (k + 1) * nu)

        _apply_step(steps[k, n_z:], xi, next_xi, first, k * nu)
        xi, next_xi = next_xi, xi
    return basis


@kernel
def hessian(steps: FloatArray, weights: FloatArray, nu: int, negligible: float) -> FloatArray:
    """Return ``basis' blockdiag(weights) basis`` without forming the basis.

    A backward pass computes ``M[k] = steps[k]' blockdiag(weights[k], P[k+1]) steps[k]``, the cost
    of the whole tail as a quadratic form in ``[xi[k], s[k]]``. P[k] is its block for xi[k]. A
    forward pass then applies the rows of M[k] for s[k] to the columns of xi[k], which gives block
    row k of the Hessian's lower triangle.
    """
    horizon, rows, columns = steps.shape
    n_xi = columns - nu
    n_z = rows - n_xi

    # The backward pass.
    s_rows = np.empty((horizon, nu, columns), steps.dtype)
    M = padded_zeros(columns, columns, steps)
    weighted = padded_zeros(rows, columns, steps)
    for k in range(horizon - 1, -1, -1):
        multiply(weights[k], steps[k, :n_z], weighted[:n_z], columns)
        multiply(M[:n_xi, :n_xi], steps[k, n_z:], weighted[n_z:], columns)
        multiply(steps[k].T, weighted, M, columns)
        copy(M[n_xi:], s_rows[k], 0, columns)

    # The forward pass, which propagates xi as `expand` does.
    H = aligned_empty(horizon * nu, horizon * nu, steps)
    first = 0
    xi = padded_zeros(n_xi, horizon * nu, steps)
    next_xi = padded_zeros(n_xi, horizon * nu, steps)
    for k in range(horizon):
        if _has_decayed(xi, first, k * nu, negligible):
            first += LANES

        block_row = H[k * nu : (k + 1) * nu]
        if first > 0:
            clear(block_row[:, :first], 0)
        _apply_step(s_rows[k], xi, block_row, first, k * nu)

        _apply_step(steps[k, n_z:], xi, next_xi, first, k * nu)
        xi, next_xi = next_xi, xi
    mirror_lower_triangle(H)
    return H


@inline
def _apply_step(M: FloatArray, xi: FloatArray, out: FloatArray, first: int, stop: int) -> None:
    """Set `out` to ``M @ [xi[k], s[k]]``, with one column for each unit vector s.

    The columns `first` to ``stop - 1`` belong to earlier time steps, and act through xi[k]. The
    next nu columns belong to s[k] itself.
    """
    multiply_range(M[:, : len(xi)], xi, out, first, stop)
    copy(M[:, len(xi) :], out, stop, M.shape[1] - len(xi))


@inline
def _has_decayed(xi: FloatArray, first: int, stop: int, negligible: float) -> bool:
    """Check whether the `LANES` columns of xi from `first` on are before `stop` and negligible."""
    if first + LANES > stop:
        return False
    # The latest column has had the least time to decay, so it is checked first.
    for j in range(first + LANES - 1, first - 1, -1):
        for i in range(len(xi)):
            if not abs(xi[i, j]) < negligible:
                return False
    return True
