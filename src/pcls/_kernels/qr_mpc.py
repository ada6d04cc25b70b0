"""Algorithm 3 of the paper (QR-MPC): a Givens QR that exploits the band structure of MPC.

With ``z = [u[0], x[1], ..., u[T-1], x[T]]``, the dynamics are ``C z = e``, where block row k of C
is ``[... A[k] B[k] -I ...]``. `factorize` computes::

    C' = [Q1 Q2] [R1; 0]

and rotates only the entries that this structure can fill (Section V-A). Column j of C' belongs to
the time step ``k = j // nx``. Its last nonzero is the -1 of the next state, ``nu (k + 1)`` rows
below the diagonal, and its rotations change only the columns of the time steps k and k + 1.
Lemma V.1 gives the number of flops.

The code differs from the printed algorithm in these ways:

- Indices start at zero.
- The test and the rotation of step 3.4.2 are printed for column k of R. The code uses column j,
  which is the one being annihilated.
- R overwrites C', and a rotation with a zero cosine is a signed swap, as Remark V.1 suggests.
- All rotations are first applied to R and stored. Q is accumulated afterwards, one panel at a time,
  which keeps the work in the first-level cache.
- There is no zero test in step 3.4.2. The rotations of a column start from its -1 and carry a
  growing norm upwards, so the entry to annihilate is never zero.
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
    """Run Algorithm 3: overwrite ``R = C'`` with its triangular factor, and return Q transposed."""
    n_variables, n_equalities = R.shape
    horizon = n_equalities // nx
    width = nx + nu
    chains = np.empty((n_equalities, 2, horizon * nu), R.dtype)
    has_swaps = np.empty(n_equalities, np.bool_)

    # Step 2, R = C', is left to the caller. Step 3 annihilates one column after another.
    for j in range(n_equalities):
        k = j // nx  # Step 3.1.
        length = nu * (k + 1)  # Step 3.2: the last nonzero is in row r1 = j + length.
        r2 = nx * min(k + 2, horizon)  # Step 3.3.
        # Step 3.4, for R: compute c and s of each rotation, and rotate the columns j to r2 - 1.
        has_swaps[j] = annihilate(R, j, length, r2, chains[j])

    # Step 3.4, for Q. A panel is LANES columns of Q', that is, LANES rows of Q.
    Qt = aligned_empty(n_variables, n_variables, R)
    panel = padded_zeros(n_variables, LANES, R)
    for column in range(0, n_variables, LANES):
        start_panel(panel, column)  # Step 1: Q = I.

        # Step 3.4.1: rotation t of column j changes only the rows q1 = width * (t // nu) to r1
        # of Q. Skip the rotations whose q1 is after the panel, and those whose r1 is before it.
        last_row = column + LANES - 1
        max_length = nu * (last_row // width + 1)
        for k in range(column // width, horizon):
            length = min(nu * (k + 1), max_length)
            first_j = max(k * nx, column - nu * (k + 1))
            for j in range(first_j, (k + 1) * nx):
                apply_chain(panel, j, 0, LANES, length, chains[j], has_swaps[j])

        copy(panel, Qt, column, min(LANES, n_variables - column))
    return Qt


@kernel
def transposed_dynamics(A: FloatArray, B: FloatArray) -> FloatArray:
    """Return C' for the model ``x[k+1] = A[k] x[k] + B[k] u[k]``."""
    horizon, nx, nu = B.shape
    Ct = np.zeros((horizon * (nx + nu), horizon * nx), A.dtype)
    for k in range(horizon):
        row = k * (nx + nu)  # The position of u[k] in z.
        for i in range(nx):
            if k > 0:  # x[0] is given, so A[0] enters e instead of C.
                for p in range(nx):
                    Ct[row - nx + p, k * nx + i] = A[k, i, p]
            for p in range(nu):
                Ct[row + p, k * nx + i] = B[k, i, p]
            Ct[row + nu + i, k * nx + i] = -1
    return Ct


@vectorized_kernel
def transposed_band(C: FloatArray, nx: int, nu: int) -> tuple[FloatArray, int]:
    """Transpose the band of C, and check that C has the structure of MPC dynamics.

    Returns C' and the index of the first invalid row of C, or -1 if all are valid. A row is invalid
    if it has a nonzero outside the band, or an entry that is not finite.
    """
    n_equalities, n_variables = C.shape
    Ct = np.zeros((n_variables, n_equalities), C.dtype)
    for j in range(n_equalities):
        k = j // nx
        band_start = max(k * (nx + nu) - nx, 0)
        band_stop = j + nu * (k + 1) + 1

        # Count all nonzeros, which is a loop that vectorizes, and then discount the valid ones.
        n_invalid = 0
        for i in range(n_variables):
            if C[j, i] != 0:
                n_invalid += 1
        for i in range(band_start, band_stop):
            Ct[i, j] = C[j, i]
            if C[j, i] != 0 and np.isfinite(C[j, i]):
                n_invalid -= 1
        if n_invalid:
            return Ct, j
    return Ct, -1


@vectorized_kernel
def minimum_norm(Qt: FloatArray, R: FloatArray, e: FloatArray, nx: int, nu: int) -> FloatArray:
    """Return ``Q1 inv(R1') e``, the minimum-norm solution of ``C z = e`` (Proposition II.1).

    Only the band of R1 and the block staircase of Q1 are read.
    """
    s_bar = e.copy()
    z_bar = np.zeros(len(Qt), e.dtype)
    for j in range(len(e)):
        k = j // nx

        # Equation (3): solve R1' s_bar = e by forward substitution.
        for i in range(max(k - 1, 0) * nx, j):
            s_bar[j] -= R[i, j] * s_bar[i]
        s_bar[j] /= R[j, j]

        # Equation (4b): z_bar = Q1 s_bar, one column at a time.
        coefficient = s_bar[j]
        column = Qt[j]
        for i in range(j + nu * (k + 1) + 1):
            z_bar[i] += coefficient * column[i]
    return z_bar
