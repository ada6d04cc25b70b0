"""QR-MPC: the paper's Givens QR of C' that visits only what the dynamics can fill.

Column ``j`` of C' belongs to step ``k = j // nx``. Its last non-zero is the -1 of the next state,
``nu (k + 1)`` rows below the diagonal, and its rotations reach the columns of steps k and k + 1.
"""

import numpy as np

from pcls._jit.allocation import aligned_empty, padded_zeros
from pcls._jit.decorators import kernel, vectorized_kernel
from pcls._jit.simd import LANES
from pcls._kernels.blocks import copy
from pcls._kernels.rotations import annihilate, apply_chain, start_panel
from pcls._typing import FloatArray


@kernel
def factorize(R: FloatArray, nx: int, nu: int) -> FloatArray:
    """Overwrite C' with its triangular factor, and return the full Q transposed."""
    size, equalities = R.shape
    horizon = equalities // nx
    chains = np.empty((equalities, 2, horizon * nu), R.dtype)
    swaps = np.empty(equalities, np.bool_)
    for j in range(equalities):
        k = j // nx
        swaps[j] = annihilate(R, j, nu * (k + 1), nx * min(k + 2, horizon), chains[j])

    Qt = aligned_empty(size, size, R)
    panel = padded_zeros(size, LANES, R)
    for column in range(0, size, LANES):
        start_panel(panel, column)
        # Rotation t of column j reaches rows q1 = (nx + nu) (t // nu) to r1 = j + nu (k + 1) of Q.
        reach = nu * ((column + LANES - 1) // (nx + nu) + 1)
        for k in range(column // (nx + nu), horizon):
            length = min(nu * (k + 1), reach)
            for j in range(max(k * nx, column - nu * (k + 1)), (k + 1) * nx):
                apply_chain(panel, j, 0, LANES, length, chains[j], swaps[j])
        copy(panel, Qt, column, min(LANES, size - column))
    return Qt


@kernel
def transposed_dynamics(A: FloatArray, B: FloatArray) -> FloatArray:
    """Lay out C' for the model ``x[k+1] = A[k] x[k] + B[k] u[k]``."""
    horizon, nx, nu = B.shape
    Ct = np.zeros((horizon * (nx + nu), horizon * nx), A.dtype)
    for k in range(horizon):
        row = k * (nx + nu)
        for i in range(nx):
            for p in range(nx if k > 0 else 0):
                Ct[row - nx + p, k * nx + i] = A[k, i, p]
            for p in range(nu):
                Ct[row + p, k * nx + i] = B[k, i, p]
            Ct[row + nu + i, k * nx + i] = -1
    return Ct


@vectorized_kernel
def transposed_band(C: FloatArray, nx: int, nu: int) -> tuple[FloatArray, int]:
    """Transpose the band of C. Also give the first row that is not finite or leaves it, or -1."""
    equalities, size = C.shape
    Ct = np.zeros((size, equalities), C.dtype)
    for j in range(equalities):
        k = j // nx
        start = max(k * (nx + nu) - nx, 0)
        stop = j + nu * (k + 1) + 1
        strays = 0
        for i in range(size):
            strays += C[j, i] != 0
        for i in range(start, stop):
            Ct[i, j] = C[j, i]
            strays -= C[j, i] != 0 and np.isfinite(C[j, i])
        if strays:
            return Ct, j
    return Ct, -1


@vectorized_kernel
def minimum_norm(Qt: FloatArray, R: FloatArray, e: FloatArray, nx: int, nu: int) -> FloatArray:
    """Compute ``Q1 inv(R1') e`` within the band of R1 and the staircase of Q1."""
    s = e.copy()
    z = np.zeros(len(Qt), e.dtype)
    for j in range(len(e)):
        k = j // nx
        for i in range(max(k - 1, 0) * nx, j):
            s[j] -= R[i, j] * s[i]
        s[j] /= R[j, j]
        coefficient = s[j]
        column = Qt[j]
        for i in range(j + nu * (k + 1) + 1):
            z[i] += coefficient * column[i]
    return z
