"""The Riccati recursion of finite-horizon LQ control, for LQ prestabilization (Section V).

For k = T-1, ..., 0, starting from the terminal weight P[T]::

    K[k] = -inv(R[k] + B[k]' P[k+1] B[k]) B[k]' P[k+1] A[k]
    P[k] = Q[k-1] + K[k]' R[k] K[k] + (A[k] + B[k] K[k])' P[k+1] (A[k] + B[k] K[k])

Here ``Q[k-1]`` is the weight on x[k]. The paper prints P[k] in the gain, where the LQ gain has
P[k+1]. The update of P is the paper's in Joseph form, which is a sum of semidefinite terms.
"""

import numpy as np

from pcls._jit.decorators import inline, kernel
from pcls._kernels.blocks import multiply
from pcls._typing import FloatArray


@kernel
def riccati(
    A: FloatArray, B: FloatArray, Q: FloatArray, R: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the gains K[0], ..., K[T-1] and the cost-to-go matrices P[0], ..., P[T].

    ``Q[k]`` is the weight on x[k+1]. The given state x[0] has no weight, so P[0] uses ``Q[0]``.
    """
    horizon, nx, nu = B.shape
    gains = np.empty((horizon, nu, nx), A.dtype)
    P = np.empty((horizon + 1, nx, nx), A.dtype)
    S = np.empty((nu, nu), A.dtype)
    diagonal = np.empty(nu, A.dtype)
    work_ux = np.empty((nu, nx), A.dtype)
    closed_loop = np.empty((nx, nx), A.dtype)
    work_xx = np.empty((nx, nx), A.dtype)

    P[horizon] = Q[horizon - 1]
    for k in range(horizon - 1, -1, -1):
        # Solve S K = -B' P A, where S = R + B' P B.
        K = gains[k]
        multiply(B[k].T, P[k + 1], work_ux, nx)
        multiply(work_ux, B[k], S, nu)
        multiply(work_ux, A[k], K, nx)
        for i in range(nu):
            for j in range(nu):
                S[i, j] += R[k, i, j]
            for j in range(nx):
                K[i, j] = -K[i, j]
        _solve_semidefinite(S, K, diagonal)

        # Set P[k] = (A + B K)' P[k+1] (A + B K).
        multiply(B[k], K, closed_loop, nx)
        for i in range(nx):
            for j in range(nx):
                closed_loop[i, j] += A[k, i, j]
        multiply(P[k + 1], closed_loop, work_xx, nx)
        multiply(closed_loop.T, work_xx, P[k], nx)

        # Add K' R K + Q, and keep P[k] exactly symmetric.
        multiply(R[k], K, work_ux, nx)
        multiply(K.T, work_ux, work_xx, nx)
        for i in range(nx):
            for j in range(i + 1):
                P[k, i, j] += work_xx[i, j] + Q[max(k - 1, 0), i, j]
                P[k, j, i] = P[k, i, j]
    return gains, P


@inline
def _solve_semidefinite(S: FloatArray, X: FloatArray, diagonal: FloatArray) -> None:
    """Overwrite X with ``inv(S) X`` by Gauss-Jordan elimination, for a semidefinite S.

    A pivot that has fallen to rounding level, as can happen with R = 0, makes its row of X zero.
    S is destroyed, and `diagonal` is scratch space.
    """
    n, columns = X.shape
    pivot_tolerance = S.dtype.type(8 * n) * np.finfo(S.dtype).eps
    for i in range(n):
        diagonal[i] = S[i, i]

    for i in range(n):
        is_regular = S[i, i] > pivot_tolerance * diagonal[i]
        inverse_pivot = S.dtype.type(1) / S[i, i] if is_regular else S.dtype.type(0)
        for j in range(i + 1, n):
            S[i, j] *= inverse_pivot
        for j in range(columns):
            X[i, j] *= inverse_pivot

        for row in range(n):
            if row != i:
                for j in range(i + 1, n):
                    S[row, j] -= S[row, i] * S[i, j]
                for j in range(columns):
                    X[row, j] -= S[row, i] * X[i, j]
