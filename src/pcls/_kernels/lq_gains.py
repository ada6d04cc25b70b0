"""The Riccati recursion of finite-horizon LQ control."""

import numpy as np

from pcls._jit.decorators import inline, kernel
from pcls._kernels.blocks import multiply
from pcls._typing import FloatArray


@inline
def _solve_semidefinite(S: FloatArray, X: FloatArray, diagonal: FloatArray) -> None:
    """Overwrite X with ``inv(S) X``. Rows whose pivot vanishes, as when R = 0, become zero."""
    n, columns = X.shape
    negligible = S.dtype.type(8 * n) * np.finfo(S.dtype).eps
    for i in range(n):
        diagonal[i] = S[i, i]
    for i in range(n):
        regular = S[i, i] > negligible * diagonal[i]
        inverse = S.dtype.type(1) / S[i, i] if regular else S.dtype.type(0)
        for j in range(i + 1, n):
            S[i, j] *= inverse
        for j in range(columns):
            X[i, j] *= inverse
        for row in range(n):
            if row != i:
                for j in range(i + 1, n):
                    S[row, j] -= S[row, i] * S[i, j]
                for j in range(columns):
                    X[row, j] -= S[row, i] * X[i, j]


@kernel
def riccati(
    A: FloatArray, B: FloatArray, Q: FloatArray, R: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Give the gains ``K[k] = -inv(R[k] + B[k]' P[k+1] B[k]) B[k]' P[k+1] A[k]`` and P[0..T].

    ``Q[k]`` weighs ``x[k+1]``; P[0] takes ``Q[0]`` for want of a weight on the given state.
    P is updated as ``Q + K' R K + (A + B K)' P (A + B K)``, a sum of semidefinite terms.
    """
    horizon, nx, nu = B.shape
    gains = np.empty((horizon, nu, nx), A.dtype)
    P = np.empty((horizon + 1, nx, nx), A.dtype)
    S = np.empty((nu, nu), A.dtype)
    diagonal = np.empty(nu, A.dtype)
    wide = np.empty((nu, nx), A.dtype)
    closed = np.empty((nx, nx), A.dtype)
    square = np.empty((nx, nx), A.dtype)
    P[horizon] = Q[horizon - 1]
    for k in range(horizon - 1, -1, -1):
        K = gains[k]
        multiply(B[k].T, P[k + 1], wide, nx)
        multiply(wide, B[k], S, nu)
        multiply(wide, A[k], K, nx)
        for i in range(nu):
            for j in range(nu):
                S[i, j] += R[k, i, j]
            for j in range(nx):
                K[i, j] = -K[i, j]
        _solve_semidefinite(S, K, diagonal)

        multiply(B[k], K, closed, nx)
        for i in range(nx):
            for j in range(nx):
                closed[i, j] += A[k, i, j]
        multiply(P[k + 1], closed, square, nx)
        multiply(closed.T, square, P[k], nx)
        multiply(R[k], K, wide, nx)
        multiply(K.T, wide, square, nx)
        for i in range(nx):
            for j in range(i + 1):
                P[k, i, j] += square[i, j] + Q[max(k - 1, 0), i, j]
                P[k, j, i] = P[k, i, j]
    return gains, P
