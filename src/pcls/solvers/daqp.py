"""Exact dense solves by DAQP, a dual active-set method."""

from typing import Any

import daqp
import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.problems.matrices import MatrixForm
from pcls.solvers.solution import SolverResult, Status

_STATUS: dict[int, Status] = {1: "optimal", -1: "infeasible", -4: "iteration_limit"}
_EPS = np.finfo(float).eps

# A heavy slack makes whitened rows nearly parallel, far beyond what DAQP's defaults expect.
SETTINGS = {"primal_tol": 1e-11, "sing_tol": 1e-14, "zero_tol": 1e-15, "iter_limit": 100_000}


def whiten(A: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Find W and U with orthonormal columns such that ``A W = [U 0]``.

    In the variables y of ``s = W y`` the Hessian is the identity, followed by zeros where the cost
    leaves s undetermined. ``A' A`` is never formed, so its squared condition number does no harm.
    """
    rows, size = A.shape
    scale = np.linalg.norm(A, axis=0)
    scale = np.maximum(scale, scale.max(initial=0) * _EPS**0.5 or 1)
    A = A / scale
    if rows >= size > 0:
        U, R = scipy.linalg.qr(A, mode="economic", check_finite=False)
        W, singular = scipy.linalg.lapack.dtrtri(R)
        if not singular and np.abs(W).max() * _EPS**0.75 < 1:
            return W / scale[:, None], U
    U, values, Vt = np.linalg.svd(A)
    rank = np.count_nonzero(values > max(rows, size) * _EPS * values.max(initial=0))
    Vt[:rank] /= values[:rank, None]
    return Vt.T / scale[:, None], U[:, :rank]


def set_up_daqp(
    H: FloatArray,
    f: FloatArray,
    A: FloatArray,
    upper: FloatArray,
    lower: FloatArray | None = None,
    sense: Any = None,
    **settings: float,
) -> Any | None:
    """Set DAQP up for ``min 1/2 x' H x + f' x`` subject to ``lower <= A x <= upper``.

    Bounds beyond the rows of A come first, and are simple bounds on x. The result is None if DAQP
    cannot factorize H.
    """
    model = daqp.Model()
    if settings:
        model.settings = settings
    flag, _ = model.setup(H, f, A, upper, lower, sense)
    return model if flag >= 0 else None


def solve_daqp(program: MatrixForm) -> SolverResult:
    """Solve a problem without equalities as the shortest step from its unconstrained optimum."""
    A, b, G, g = (np.asarray(x, float) for x in (program.A, program.b, program.G, program.g))
    W, U = whiten(A)
    rank = U.shape[1]
    free = W[:, :rank] @ (U.T @ b)
    room = g - G @ free
    multipliers = np.zeros(len(g))
    if (room >= 0).all():
        return SolverResult("optimal", free, multipliers)

    rows = G @ W
    norms = np.linalg.norm(rows, axis=1)
    live = norms > 0  # whether a row that no variable moves holds is left to the caller's check
    rows = rows[live] / norms[live, None]
    room = room[live] / norms[live]
    unit = -room.min(initial=0)
    if unit == 0:
        return SolverResult("optimal", free, multipliers)
    H = np.diag(np.arange(len(W)) < (rank or len(W))).astype(float)  # no cost: the nearest point
    step, _, flag, info = daqp.solve(H, np.zeros(len(W)), rows, room / unit, **SETTINGS)
    if rank:
        multipliers[live] = info["lam"] * unit / norms[live]
    return SolverResult(_STATUS.get(flag, "numerical_error"), free + W @ step * unit, multipliers)
