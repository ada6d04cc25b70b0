"""Standard condensing: express each state as the response to x[0] and to the inputs before it.

For ``z = [u[0], x[1], ..., u[T-1], x[T]]`` and ``s = [u[0], ..., u[T-1]]``, the dynamics give::

    z = F s + f

F is the forced response and f the free response, as in the proof of the paper's Theorem V.1. LQ
prestabilization applies the same kernels to the closed loop, and then calls `add_feedback`. The
kernels `hessian` and `recursion` are additions to the paper.
"""

import numpy as np

from pcls._jit.allocation import aligned_empty, clear, padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.simd import LANES, load, store
from pcls._kernels.blocks import add_matvec, copy, mirror_lower_triangle, multiply
from pcls._typing import FloatArray


@kernel
def forced_response(A: FloatArray, B: FloatArray) -> FloatArray:
    """Return F, whose columns are the trajectories z that follow a unit input at one time step.

    For a time-invariant model, F is block Toeplitz: each block row is the one above it, shifted to
    the right. Only its first block then takes a product, as the count in Theorem V.1 assumes.
    """
    horizon, nx, nu = B.shape
    width = nx + nu
    is_time_invariant = _is_time_invariant(A) and _is_time_invariant(B)
    F = aligned_empty(horizon * width, horizon * nu, A)
    for k in range(horizon):
        row = k * width
        inputs = F[row : row + nu]
        states = F[row + nu : row + width]

        # u[k] = s[k]
        clear(inputs, 0)
        for i in range(nu):
            inputs[i, k * nu + i] = 1

        # x[k+1] = A[k] x[k] + B[k] s[k]
        if k > 0:
            previous_states = F[row - nx : row]
            n_multiplied = nu if is_time_invariant else k * nu
            multiply(A[k], previous_states, states, n_multiplied)
            if is_time_invariant:
                copy(previous_states, states, nu, (k - 1) * nu)
        copy(B[k], states, k * nu, nu)
        clear(states, (k + 1) * nu)
    return F


@kernel
def free_response(A: FloatArray, affine: FloatArray, x0: FloatArray, nu: int) -> FloatArray:
    """Return f, the trajectory z that starts from `x0` with zero inputs."""
    horizon, nx = affine.shape
    f = np.zeros((horizon, nu + nx), A.dtype)
    for k in range(horizon):
        for i in range(nx):
            f[k, nu + i] = affine[k, i]
        state = f[k - 1, nu:] if k > 0 else x0
        add_matvec(A[k], state, f[k, nu:])
    return f.reshape(-1)


@kernel
def add_feedback(F: FloatArray, gains: FloatArray) -> None:
    """Add ``gains[k] x[k]`` to the rows for u[k] of a closed-loop forced response, for k >= 1."""
    horizon, nu, nx = gains.shape
    for k in range(1, horizon):
        row = k * (nx + nu)
        # The first k nu columns of these rows are zero so far, so writing to them adds.
        multiply(gains[k], F[row - nx : row], F[row : row + nu], k * nu)


@kernel
def hessian(A: FloatArray, B: FloatArray, weights: FloatArray, F: FloatArray) -> FloatArray:
    """Return ``F' blockdiag(weights) F`` in O(T^2), for ``weights[k] = blockdiag(R[k], Q[k])``.

    With the backward recursion ``P[k] = Q[k] + A[k+1]' P[k+1] A[k+1]``, block row k of the lower
    triangle is ``B[k]' P[k]`` times the rows of F for x[k+1], plus R[k] on the diagonal.
    """
    horizon, nx, nu = B.shape
    H = aligned_empty(horizon * nu, horizon * nu, A)
    P = padded_zeros(nx, nx, A)
    product = padded_zeros(max(nx, nu), nx, A)
    for k in range(horizon - 1, -1, -1):
        # Add Q[k] to P.
        for i in range(nx):
            for j in range(0, nx, LANES):
                total = load(P, i, j, LANES) + load(weights[k], nu + i, nu + j, nx - j)
                store(P, i, j, LANES, total)

        # Write block row k.
        multiply(B[k].T, P, product, nx)
        block_row = H[k * nu : (k + 1) * nu]
        row = k * (nx + nu) + nu
        multiply(product[:nu, :nx], F[row : row + nx], block_row, (k + 1) * nu)
        for i in range(nu):
            for j in range(i + 1):
                block_row[i, k * nu + j] += weights[k, i, j]

        # Replace P by A[k]' P A[k].
        multiply(A[k].T, P, product, nx)
        multiply(product[:nx, :nx], A[k], P, nx)
    mirror_lower_triangle(H)
    return H


@kernel
def recursion(A: FloatArray, B: FloatArray, gains: FloatArray) -> FloatArray:
    """Return the `steps` of `pcls._kernels.staircase` for standard or LQ condensing.

    They describe ``u[k] = gains[k] x[k] + s[k]`` and ``x[k+1] = A[k] x[k] + B[k] s[k]``, so A is
    the closed-loop matrix. An empty array of gains stands for zeros.
    """
    horizon, nx, nu = B.shape
    steps = np.zeros((horizon, nu + 2 * nx, nx + nu), A.dtype)
    for k in range(horizon):
        if len(gains):
            copy(gains[k], steps[k], 0, nx)
        for i in range(nu):
            steps[k, i, nx + i] = 1

        # The internal state xi is the state x itself, so both get the rows [A B].
        for row in (nu, nu + nx):
            copy(A[k], steps[k, row:], 0, nx)
            copy(B[k], steps[k, row:], nx, nu)
    return steps


@inline
def _is_time_invariant(M: FloatArray) -> bool:
    """Check whether all matrices ``M[k]`` are equal."""
    for k in range(1, len(M)):
        for i in range(M.shape[1]):
            for j in range(M.shape[2]):
                if M[k, i, j] != M[0, i, j]:
                    return False
    return True
