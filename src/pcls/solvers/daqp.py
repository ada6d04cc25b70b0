"""Solve a condensed problem exactly with DAQP, a dense dual active-set solver::

    minimize    1/2 |A s - b|^2
    subject to  G s <= g

DAQP would factorize the Hessian ``A' A``, whose condition number is the square of that of A, and a
heavily weighted slack variable makes that 1e10. So a QR factorization of A first turns the problem
into a least-distance problem (LDP): find the shortest step from the unconstrained optimum to the
feasible set. This is Lawson and Hanson's transformation, and an addition to the paper.

The benchmarks call DAQP through their own adapters, in `pcls_bench.adapters`.
"""

from typing import Any

import daqp
import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.problems.matrices import MatrixForm
from pcls.solvers.solution import SolverResult, Status

_STATUS_OF_EXIT_FLAG: dict[int, Status] = {1: "optimal", -1: "infeasible", -4: "iteration_limit"}
_EPSILON = np.finfo(float).eps

SETTINGS = {"primal_tol": 1e-11, "sing_tol": 1e-14, "zero_tol": 1e-15, "iter_limit": 100_000}
"""A heavily weighted slack makes rows of the LDP far closer to parallel than the defaults allow."""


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

    If there are more bounds than rows of A, the first ones are simple bounds on x. Returns a
    `daqp.Model` for repeated solves, or None if DAQP cannot factorize H.
    """
    model = daqp.Model()
    if settings:
        model.settings = settings
    exit_flag, _ = model.setup(H, f, A, upper, lower, sense)
    return model if exit_flag >= 0 else None


def solve_daqp(form: MatrixForm) -> SolverResult:
    """Solve a condensed problem in float64. Its only constraints must be hard, dense rows of G."""
    A = np.asarray(form.A, float)
    b = np.asarray(form.b, float)
    G = np.asarray(form.G, float)
    g = np.asarray(form.g, float)

    W, U = whiten(A)
    n_variables = len(W)
    rank = U.shape[1]
    unconstrained = W[:, :rank] @ (U.T @ b)
    slack = g - G @ unconstrained
    multipliers = np.zeros(len(g))
    if (slack >= 0).all():
        return SolverResult("optimal", unconstrained, multipliers)

    # Normalize the rows of the LDP. No step changes a row of zeros, so such a row is left out, and
    # the caller's KKT check finds whether it holds.
    rows = G @ W
    norms = np.linalg.norm(rows, axis=1)
    is_nonzero = norms > 0
    norms = norms[is_nonzero]
    rows = rows[is_nonzero] / norms[:, None]
    slack = slack[is_nonzero] / norms

    # DAQP's tolerances are absolute, so the step is measured in units of the largest violation.
    violation = -slack.min(initial=0)
    if violation == 0:
        return SolverResult("optimal", unconstrained, multipliers)

    # If there is no cost at all, any feasible point is optimal, and the nearest one is taken.
    curvature = np.ones(n_variables)
    if rank > 0:
        curvature[rank:] = 0

    # For a single solve, this call saves the overhead of the model that `set_up_daqp` makes.
    step, _, exit_flag, info = daqp.solve(
        np.diag(curvature), np.zeros(n_variables), rows, slack / violation, **SETTINGS
    )
    if rank > 0:
        multipliers[is_nonzero] = info["lam"] * violation / norms
    status = _STATUS_OF_EXIT_FLAG.get(exit_flag, "numerical_error")
    return SolverResult(status, unconstrained + W @ step * violation, multipliers)


def whiten(A: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return an invertible W, and U with orthonormal columns, such that ``A W = [U 0]``.

    In the variables y of ``s = W y`` the Hessian is the identity, followed by zeros where the cost
    leaves s undetermined. ``A' A`` is never formed.
    """
    n_rows, n_columns = A.shape

    # Scale the columns to unit norm, but do not blow up one that is only rounding error.
    scale = np.linalg.norm(A, axis=0)
    smallest_scale = scale.max(initial=0) * _EPSILON**0.5
    if smallest_scale == 0:
        smallest_scale = 1
    scale = np.maximum(scale, smallest_scale)
    A = A / scale

    # QR is enough if A has full column rank by a safe margin.
    if n_rows >= n_columns > 0:
        U, R = scipy.linalg.qr(A, mode="economic", check_finite=False)
        W, is_singular = scipy.linalg.lapack.dtrtri(R)
        if not is_singular and np.abs(W).max() * _EPSILON**0.75 < 1:
            return W / scale[:, None], U

    U, singular_values, Vt = np.linalg.svd(A)
    rank_tolerance = max(n_rows, n_columns) * _EPSILON * singular_values.max(initial=0)
    rank = np.count_nonzero(singular_values > rank_tolerance)
    Vt[:rank] /= singular_values[:rank, None]
    return Vt.T / scale[:, None], U[:, :rank]
