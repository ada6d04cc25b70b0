"""Standard condensing: each state as the response to the inputs before it."""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.blocks import accumulate, clear, copy, multiply
from pcls.kernels.jit import inline, kernel


@inline
def _is_constant(M: FloatArray) -> bool:
    for k in range(1, len(M)):
        for i in range(M.shape[1]):
            for j in range(M.shape[2]):
                if M[k, i, j] != M[0, i, j]:
                    return False
    return True


@kernel
def forced_response(A: FloatArray, B: FloatArray) -> FloatArray:
    """Build F, whose columns are the trajectories z that follow a unit input at one step.

    For a constant model each block row is the one above it, shifted: only its first block takes
    a product, as the paper's theorem assumes.
    """
    horizon, nx, nu = B.shape
    width = nx + nu
    constant = _is_constant(A) and _is_constant(B)
    F = np.empty((horizon * width, horizon * nu), A.dtype)
    for k in range(horizon):
        row = k * width
        inputs, states = F[row : row + nu], F[row + nu : row + width]
        clear(inputs, 0)
        for i in range(nu):
            inputs[i, k * nu + i] = 1
        if k > 0:
            before = F[row - nx : row]
            multiply(A[k], before, states, nu if constant else k * nu)
            if constant:
                copy(before, states, nu, (k - 1) * nu)
        copy(B[k], states, k * nu, nu)
        clear(states, (k + 1) * nu)
    return F


@kernel
def free_response(A: FloatArray, affine: FloatArray, x0: FloatArray, nu: int) -> FloatArray:
    """Build f, the trajectory z that follows zero inputs."""
    horizon, nx = affine.shape
    f = np.zeros((horizon, nu + nx), A.dtype)
    for k in range(horizon):
        for i in range(nx):
            f[k, nu + i] = affine[k, i]
        accumulate(A[k], f[k - 1, nu:] if k > 0 else x0, f[k, nu:])
    return f.reshape(-1)


@kernel
def add_feedback(Z: FloatArray, gains: FloatArray) -> None:
    """Add ``K[k] x[k]`` to the input rows of closed-loop responses, for steps k >= 1."""
    horizon, nu, nx = gains.shape
    for k in range(1, horizon):
        row = k * (nx + nu)
        multiply(gains[k], Z[row - nx : row], Z[row : row + nu], k * nu)
