"""Standard condensing: each state as the response to the inputs before it."""

import numpy as np

from pcls._jit.allocation import aligned_empty, clear, padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.simd import LANES, load, store
from pcls._kernels.blocks import accumulate, copy, mirror, multiply
from pcls._typing import FloatArray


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
    F = aligned_empty(horizon * width, horizon * nu, A)
    for k in range(horizon):
        row = k * width
        inputs = F[row : row + nu]
        states = F[row + nu : row + width]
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
def hessian(A: FloatArray, B: FloatArray, weights: FloatArray, F: FloatArray) -> FloatArray:
    """Compute ``F' blockdiag(weights) F`` in O(T^2), for weights ``blockdiag(R[k], Q[k])``.

    With ``P[k] = Q[k] + A[k+1]' P[k+1] A[k+1]``, block row k is ``B[k]' P[k]`` times the rows of F
    for x[k+1], plus R[k] on the diagonal.
    """
    horizon, nx, nu = B.shape
    H = aligned_empty(horizon * nu, horizon * nu, A)
    P = padded_zeros(nx, nx, A)
    product = padded_zeros(max(nx, nu), nx, A)
    for k in range(horizon - 1, -1, -1):
        for i in range(nx):
            for j in range(0, nx, LANES):
                store(
                    P, i, j, LANES, load(P, i, j, LANES) + load(weights[k], nu + i, nu + j, nx - j)
                )
        multiply(B[k].T, P, product, nx)
        block = H[k * nu : (k + 1) * nu]
        row = k * (nx + nu) + nu
        multiply(product[:nu, :nx], F[row : row + nx], block, (k + 1) * nu)
        for i in range(nu):
            for j in range(i + 1):
                block[i, k * nu + j] += weights[k, i, j]
        multiply(A[k].T, P, product, nx)
        multiply(product[:nx, :nx], A[k], P, nx)
    mirror(H)
    return H


@kernel
def add_feedback(Z: FloatArray, gains: FloatArray) -> None:
    """Add ``K[k] x[k]`` to the input rows of closed-loop responses, for steps k >= 1."""
    horizon, nu, nx = gains.shape
    for k in range(1, horizon):
        row = k * (nx + nu)
        multiply(gains[k], Z[row - nx : row], Z[row : row + nu], k * nu)


@kernel
def recursion(A: FloatArray, B: FloatArray, gains: FloatArray) -> FloatArray:
    """Give the `steps` of `pcls._kernels.staircase` for ``u = gains x + s``, ``x+ = A x + B s``.

    Here xi is the state itself. An empty array of gains stands for zeros.
    """
    horizon, nx, nu = B.shape
    steps = np.zeros((horizon, nu + 2 * nx, nx + nu), A.dtype)
    for k in range(horizon):
        if len(gains):
            copy(gains[k], steps[k], 0, nx)
        for i in range(nu):
            steps[k, i, nx + i] = 1
        for row in (nu, nu + nx):
            copy(A[k], steps[k, row:], 0, nx)
            copy(B[k], steps[k, row:], nx, nu)
    return steps
