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
"""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.jit import inline, kernel
from pcls.kernels.lanes import LANES, load, store
from pcls.kernels.memory import workspace


@inline
def _absorb(W: FloatArray, i: int, nx: int, cos: FloatArray, sin: FloatArray) -> None:
    """Rotate column i of the rows below the triangle into its pivot, last row first."""
    rows = len(W)
    one = W.dtype.type(1)
    norm = max(W[i, i], np.sqrt(np.finfo(W.dtype).tiny))  # an unreachable mode's pivot decays
    squares = norm * norm
    for row in range(rows - 1, nx - 1, -1):
        squares += W[row, i] * W[row, i]
        longer = np.sqrt(squares)
        inverse = one / longer
        cos[row], sin[row], norm = norm * inverse, W[row, i] * inverse, longer
    for j in range(0, W.shape[1], LANES):
        pivot = load(W, i, j, LANES)
        for row in range(rows - 1, nx - 1, -1):
            other = load(W, row, j, LANES)
            store(W, row, j, LANES, cos[row] * other - sin[row] * pivot)
            pivot = cos[row] * pivot + sin[row] * other
        store(W, i, j, LANES, pivot)


@kernel
def sweep(
    A: FloatArray, B: FloatArray, affine: FloatArray, x0: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Give the `steps` and `shifts` of the recursion. With s = 0 it runs through the least z."""
    horizon, nx, nu = B.shape
    steps = np.empty((horizon, nu + 2 * nx, nx + nu), A.dtype)
    shifts = np.empty((horizon, nu + 2 * nx), A.dtype)
    # Rows of W: xi[k+1], x[k], u[k]. Columns: the equation, then u[k], xi[k+1] and x[k].
    W = workspace(2 * nx + nu, 3 * nx + nu, A)
    u, xi, x = nx, nx + nu, 2 * nx + nu
    Xt = np.eye(nx, dtype=A.dtype)
    cos, sin = np.empty(len(W), A.dtype), np.empty(len(W), A.dtype)
    start, t = np.zeros(nx, A.dtype), np.empty(nx, A.dtype)
    least = np.empty(W.shape[1], A.dtype)
    for k in range(horizon - 1, -1, -1):
        W[:] = 0
        for i in range(nx):
            t[i] = affine[k, i] - start[i]
            for j in range(nx):
                W[i, j] = Xt[i, j]
                if k > 0:
                    W[nx + j, i] = -A[k, i, j]
                else:  # x0 is no variable
                    t[i] += A[0, i, j] * x0[j]
            for j in range(nu):
                W[2 * nx + j, i] = -B[k, i, j]
            W[i, xi + i] = W[nx + i, x + i] = 1
        for j in range(nu):
            W[2 * nx + j, u + j] = 1
        for i in range(nx):
            _absorb(W, i, nx, cos, sin)

        # The tail of least norm that meets the affine term starts from the state `start`.
        least[:] = 0
        for i in range(nx):
            if t[i] != least[i]:
                coefficient = (t[i] - least[i]) / W[i, i]
                for j in range(i + 1, x + nx):
                    least[j] += coefficient * W[i, j]
        for j in range(nu):
            shifts[k, j] = least[u + j]
            for c in range(nx + nu):
                steps[k, j, c] = W[nx + c, u + j]
        for i in range(nx):
            shifts[k, nu + nx + i] = least[xi + i]
            shifts[k, nu + i] = start[i]
            for c in range(nx + nu):
                steps[k, nu + nx + i, c] = W[nx + c, xi + i]
                steps[k, nu + i, c] = 0
            for j in range(i + 1):
                shifts[k, nu + i] += Xt[j, i] * least[xi + j]
                for c in range(nx + nu):
                    steps[k, nu + i, c] += Xt[j, i] * steps[k, nu + nx + j, c]
        for i in range(nx):
            start[i] = least[x + i]
            for j in range(nx):
                Xt[i, j] = W[nx + i, x + j]
    return steps, shifts
