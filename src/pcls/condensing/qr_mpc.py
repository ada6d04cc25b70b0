"""QR-MPC: the paper's Algorithm 3, and condensing with it (Section V-A).

QR-MPC computes the factorization of Section II-A for the dynamics ``C z = e`` of an MPC problem::

    C' = [Q1 Q2] [R1; 0]
    z = Q2 s + Q1 inv(R1') e

It uses Givens rotations, and only on the entries that the band structure of C can fill. This module
validates the input and assembles the result. The steps of Algorithm 3 are marked in
`pcls._kernels.qr_mpc.factorize`.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._kernels import qr_mpc as kernels
from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import Staircase, eliminate_fixed_inputs, model_arrays, require_mpc
from pcls.problems import validation
from pcls.problems.memory import require_full_qr


def qr_mpc(C: ArrayLike, nx: int, nu: int) -> tuple[FloatArray, FloatArray]:
    """Compute the QR factorization ``C' = Q R`` of MPC dynamics, by the paper's Algorithm 3.

    Parameters
    ----------
    C
        The block rows ``[... A[k] B[k] -I ...]`` for ``z = [u[0], x[1], ..., u[T-1], x[T]]``.
        A float32 array is factorized in float32, and anything else in float64.
    nx, nu
        The numbers of states and inputs.

    Returns
    -------
    Q : ndarray
        A square orthogonal matrix. Its last ``T nu`` columns span the null space of C.
    R : ndarray
        An upper triangular matrix with the shape of ``C.T``.

    Raises
    ------
    ValueError
        If C does not have the shape and the band structure of MPC dynamics, or is not finite.

    References
    ----------
    Bemporad and Cimini, Section V-A. Lemma V.1 gives the number of flops.

    Examples
    --------
    Two steps of ``x[k+1] = 2 x[k] + u[k]``:

    >>> C = np.array([[1, -1, 0, 0], [0, 2, 1, -1]])
    >>> Q, R = pcls.qr_mpc(C, nx=1, nu=1)
    >>> R[:2].round(3)
    array([[ 1.414, -1.414],
           [ 0.   ,  2.   ]])
    >>> np.allclose(Q @ R, C.T)
    True
    """
    nx = validation.count("nx", nx)
    nu = validation.count("nu", nu)
    if not (isinstance(C, np.ndarray) and C.ndim == 2 and C.dtype in (np.float32, np.float64)):
        C = validation.matrix("C", C)
    horizon = len(C) // nx
    if horizon == 0 or C.shape != (horizon * nx, horizon * (nx + nu)):
        raise ValueError(
            f"C is {validation.describe(C.shape)}. With nx = {nx} and nu = {nu} it needs "
            f"{nx} T rows and {nx + nu} T columns for some horizon T."
        )

    R, invalid_row = kernels.transposed_band(np.ascontiguousarray(C), nx, nu)
    if invalid_row >= 0:
        validation.numbers("C", C)  # This raises its own error if C is not finite.
        raise ValueError(
            f"Row {invalid_row} of C has entries outside the band [A B -I] of MPC dynamics. "
            "For other equalities use condense(problem, 'qr')."
        )

    Qt = kernels.factorize(R, nx, nu)
    return Qt.T, R


def condense_qr_mpc(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Condense by ``z = Q2 s + Q1 inv(R1') e``, with the factors from QR-MPC."""
    problem = require_mpc(problem)
    require_full_qr(problem.horizon * (problem.nx + problem.nu))
    A, B, affine, x0 = model_arrays(problem, dtype)

    # Block row k of C z = e is A[k] x[k] + B[k] u[k] - x[k+1] = -affine[k], with x[0] given.
    e = -affine
    e[0] -= A[0] @ x0

    R = kernels.transposed_dynamics(A, B)
    Qt = kernels.factorize(R, problem.nx, problem.nu)
    Q2 = Qt[e.size :].T
    offset = kernels.minimum_norm(Qt, R, e.ravel(), problem.nx, problem.nu)
    return eliminate_fixed_inputs(Staircase(problem, Q2, offset, orthonormal=True))
