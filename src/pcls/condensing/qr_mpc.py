"""QR-MPC: the paper's QR for the equalities of an MPC problem."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._kernels import qr_mpc as kernels
from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import Staircase, fix_tail, model, require_mpc
from pcls.problems import validation
from pcls.problems.memory import require_full_qr


def qr_mpc(C: ArrayLike, nx: int, nu: int) -> tuple[FloatArray, FloatArray]:
    """Factorize the transposed dynamics of an MPC problem: ``Q @ R == C.T``.

    Parameters
    ----------
    C
        The block rows ``[... A[k] B[k] -I ...]`` for ``z = [u[0], x[1], ..., u[T-1], x[T]]``.
        A float32 array is factorized in float32, anything else in float64.
    nx, nu
        The numbers of states and inputs.

    Returns
    -------
    Q, R
        Q is square and orthogonal. R is upper triangular and has the shape of ``C.T``.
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
    R, row = kernels.transposed_band(np.ascontiguousarray(C), nx, nu)
    if row >= 0:
        validation.numbers("C", C)
        raise ValueError(
            f"Row {row} of C has entries outside the band [A B -I] of MPC dynamics. "
            "For other equalities use condense(problem, 'qr')."
        )
    return kernels.factorize(R, nx, nu).T, R


def condense_qr_mpc(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Take ``z = Q2 s + Q1 inv(R1') e`` from QR-MPC."""
    problem = require_mpc(problem)
    require_full_qr(problem.horizon * (problem.nx + problem.nu))
    A, B, affine, x0 = model(problem, dtype)
    e = -affine
    e[0] -= A[0] @ x0
    R = kernels.transposed_dynamics(A, B)
    Qt = kernels.factorize(R, problem.nx, problem.nu)
    offset = kernels.minimum_norm(Qt, R, e.ravel(), problem.nx, problem.nu)
    return fix_tail(Staircase(problem, Qt[e.size :].T, offset, orthonormal=True))
