"""An orthonormal basis of the trajectories of a model in O(T^2): a square-root sweep.

Going backwards in time, keep an orthonormal basis of the tails ``(x[k], u[k], x[k+1], ...)``.
Only nx of its columns need start from a non-zero state. Call them live, their coordinates
``xi[k]``, and their first states ``X[k]``, so that ``x[k] = X[k] xi[k]``. One step earlier,

    X[k+1] xi[k+1] - B[k] u[k] - A[k] x[k] = 0,

and Givens rotations that absorb the rows of B' and A' into the triangle X[k+1]' leave an
orthonormal basis of this equation's solutions: nu finished columns with ``x[k] = 0``, and nx live
ones, whose X[k] is a triangle again. Every pivot is positive, so the basis varies continuously
with the model. It is the Q2 of QR-MPC, up to the signs of its columns.

The result is a recursion, ``[u[k], x[k+1], xi[k+1]] = steps[k] @ [xi[k], s[k]] + shifts[k]``.

The rotations act on a tableau W with a row for each variable: xi[k+1], then x[k], then u[k]. Its
columns start as the identity and so record the rotations; they stand for xi[k+1], u[k] and x[k].
Column i of xi[k+1] is needed only once column i of the equation is absorbed, so they share a place.
"""

import numpy as np

from pcls._jit.allocation import clear, padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.simd import LANES, fma, load, store, with_lane
from pcls._kernels.blocks import accumulate, multiply
from pcls._typing import FloatArray


@inline
def _set_up(W: FloatArray, X: FloatArray, A: FloatArray, B: FloatArray, x_is_free: bool) -> None:
    """Write one step's tableau."""
    nx, nu = B.shape
    clear(W, 0)
    for i in range(nx):
        for j in range(i + 1):
            W[j, i] = X[i, j]
        for j in range(nx if x_is_free else 0):
            W[nx + j, i] = -A[i, j]
        for j in range(nu):
            W[2 * nx + j, i] = -B[i, j]
        W[nx + i, nx + nu + i] = 1
    for j in range(nu):
        W[2 * nx + j, nx + j] = 1


@inline
def _absorb(W: FloatArray, i: int, nx: int, cos: FloatArray, sin: FloatArray) -> np.floating:
    """Rotate column i of the lower rows into the pivot, last row first, and return the pivot."""
    rows = len(W)
    norm = max(W[i, i], np.sqrt(np.finfo(W.dtype).tiny))  # an unreachable mode's pivot decays
    squares = norm * norm
    for row in range(rows - 1, nx - 1, -1):
        squares += W[row, i] * W[row, i]
        longer = np.sqrt(squares)
        inverse = W.dtype.type(1) / longer
        cos[row], sin[row], norm = norm * inverse, W[row, i] * inverse, longer
    for j in range(0, W.shape[1], LANES):
        pivot = with_lane(load(W, i, j, LANES), i - j, 1)
        for row in range(rows - 1, nx - 1, -1):
            c = cos[row]
            s = sin[row]
            other = with_lane(load(W, row, j, LANES), i - j, 0)
            store(W, row, j, LANES, c * other - s * pivot)
            pivot = fma(c, pivot, s * other)
        store(W, i, j, LANES, pivot)
    return norm


@inline
def _least_solution(
    W: FloatArray, pivots: FloatArray, right: FloatArray, least: FloatArray
) -> None:
    """Meet the equation's right-hand side with the pivot rows, which gives the least norm."""
    clear(least, 0)
    for i in range(len(right)):
        missing = right[i] - least[0, i]
        least[0, i] = 0
        if missing != 0:
            share = missing / pivots[i]
            for j in range(0, W.shape[1], LANES):
                store(least, 0, j, LANES, load(least, 0, j, LANES) + share * load(W, i, j, LANES))


@kernel
def sweep(
    A: FloatArray, B: FloatArray, affine: FloatArray, x0: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Give the `steps` of the recursion, and the least z, through which it runs with s = 0."""
    horizon, nx, nu = B.shape
    steps = np.empty((horizon, nu + 2 * nx, nx + nu), A.dtype)
    shifts = np.empty((horizon, nu + 2 * nx), A.dtype)
    size = 2 * nx + nu
    memory = padded_zeros(size + nx + 6, size, A)
    W = memory[:size]
    X = memory[size : size + nx, :nx]
    rest = memory[size + nx :]
    # The least tail that meets the affine terms starts from the state `start`.
    least = rest[:1]
    cos = rest[1]
    sin = rest[2]
    pivots = rest[3]
    start = rest[4]
    right = rest[5, :nx]
    for i in range(nx):
        X[i, i] = 1
    for k in range(horizon - 1, -1, -1):
        _set_up(W, X, A[k], B[k], k > 0)
        for i in range(nx):
            pivots[i] = _absorb(W, i, nx, cos, sin)
            right[i] = affine[k, i] - start[i]
        if k == 0:
            accumulate(A[0], x0, right)
        _least_solution(W, pivots, right, least)

        step = steps[k]
        shift = shifts[k]
        for j in range(nx + nu):  # xi[k+1] and u[k] are read off, and x[k+1] follows from xi[k+1]
            row = nu + nx + j if j < nx else j - nx
            shift[row] = least[0, j]
            for c in range(nx + nu):
                step[row, c] = W[nx + c, j]
        multiply(X, step[nu + nx :], step[nu:], nx + nu)
        for i in range(nx):
            shift[nu + i], start[i] = start[i], least[0, nx + nu + i]
        accumulate(X, shift[nu + nx :], shift[nu:])
        for i in range(nx):
            for j in range(i + 1):
                X[i, j] = W[nx + j, nx + nu + i]

    z = np.empty(horizon * (nu + nx), A.dtype)
    for k in range(horizon):
        if k > 0:
            accumulate(steps[k, :, :nx], shifts[k - 1, nu + nx :], shifts[k])
        for i in range(nu + nx):
            z[k * (nu + nx) + i] = shifts[k, i]
    return steps, z
