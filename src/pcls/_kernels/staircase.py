"""Bases given as a recursion ``[z[k], xi[k+1]] = steps[k] @ [xi[k], s[k]]`` from ``xi[0] = 0``.

Since ``z[k]`` depends on ``s[0..k]`` alone, such a basis is a block staircase. In an orthonormal
one the norm of a column's xi is the norm of all that remains of the column, and it usually decays.
Below `negligible` the rest is written as zeros, which saves work and avoids subnormal numbers.
"""

import numpy as np

from pcls._jit.allocation import aligned_empty, clear, padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.simd import LANES
from pcls._kernels.blocks import copy, mirror, multiply, multiply_range
from pcls._typing import FloatArray


@inline
def _advance(rows: FloatArray, xi: FloatArray, out: FloatArray, first: int, stop: int) -> None:
    """Set `out` to ``rows @ [xi[k], s[k]]``, for xi[k] in the columns `first` to `stop`."""
    multiply_range(rows[:, : len(xi)], xi, out, first, stop)
    copy(rows[:, len(xi) :], out, stop, rows.shape[1] - len(xi))


@inline
def _has_died_out(xi: FloatArray, first: int, stop: int, negligible: float) -> bool:
    """Say whether the next run of lanes is complete and negligible."""
    if first + LANES > stop:
        return False
    for j in range(first + LANES - 1, first - 1, -1):
        for i in range(len(xi)):
            if not abs(xi[i, j]) < negligible:
                return False
    return True


@kernel
def expand(steps: FloatArray, nu: int, negligible: float) -> FloatArray:
    """Write out the basis."""
    horizon, rows, columns = steps.shape
    order = columns - nu
    width = rows - order
    basis = aligned_empty(horizon * width, horizon * nu, steps)
    first = 0
    xi = padded_zeros(order, horizon * nu, steps)
    following = padded_zeros(order, horizon * nu, steps)
    for k in range(horizon):
        first += LANES * _has_died_out(xi, first, k * nu, negligible)
        block = basis[k * width : (k + 1) * width]
        if first > 0:
            clear(block[:, :first], 0)
        _advance(steps[k, :width], xi, block, first, k * nu)
        clear(block, (k + 1) * nu)
        _advance(steps[k, width:], xi, following, first, k * nu)
        xi, following = following, xi
    return basis


@kernel
def hessian(steps: FloatArray, weights: FloatArray, nu: int, negligible: float) -> FloatArray:
    """Compute ``basis' blockdiag(weights) basis`` in O(T^2), without the basis.

    Backwards, ``M[k] = steps[k]' blockdiag(weights[k], P[k+1]) steps[k]`` is the cost of the whole
    tail in ``[xi[k], s[k]]``, and P[k] its part in xi[k]. Forwards, the rows of M[k] for s[k] turn
    the columns of xi[k] into a block row of the Hessian.
    """
    horizon, rows, columns = steps.shape
    order = columns - nu
    width = rows - order
    coupling = np.empty((horizon, nu, columns), steps.dtype)
    M = padded_zeros(columns, columns, steps)
    weighted = padded_zeros(rows, columns, steps)
    for k in range(horizon - 1, -1, -1):
        multiply(weights[k], steps[k, :width], weighted[:width], columns)
        multiply(M[:order, :order], steps[k, width:], weighted[width:], columns)
        multiply(steps[k].T, weighted, M, columns)
        copy(M[order:], coupling[k], 0, columns)

    H = aligned_empty(horizon * nu, horizon * nu, steps)
    first = 0
    xi = padded_zeros(order, horizon * nu, steps)
    following = padded_zeros(order, horizon * nu, steps)
    for k in range(horizon):
        first += LANES * _has_died_out(xi, first, k * nu, negligible)
        block = H[k * nu : (k + 1) * nu]
        if first > 0:
            clear(block[:, :first], 0)
        _advance(coupling[k], xi, block, first, k * nu)
        _advance(steps[k, width:], xi, following, first, k * nu)
        xi, following = following, xi
    mirror(H)
    return H
