"""Least-squares problems for which a library is faster than one dense stage."""

import numpy as np

from pcls._typing import Matrix
from pcls.problems.cls import LARGE, CLSProblem
from pcls.problems.matrices import Boxed, InequalityMap, dense
from pcls.solvers.aside import interruptibly
from pcls.solvers.solution import Solution, SolverResult
from pcls.solvers.sparse.kkt import check_kkt
from pcls.solvers.sparse.solve import solve_sparse

MIN_LARGE_VARIABLES = 50
"""With fewer variables, importing SciPy's optimizers would take longer than many solves."""


def solve_large(problem: CLSProblem) -> Solution | None:
    """Give a checked verdict, or None if the problem is not of such a kind or has none."""
    if (size := len(problem.z_min)) < MIN_LARGE_VARIABLES:
        return None
    boxed, rows = problem.boxed
    if size >= LARGE and is_sparse(boxed):
        form = problem.stacked.with_slack_variables()
        outcome = solve_sparse(form)
        A = form.A
        b = form.b
    elif not problem.slacks and (found := _by_nnls(boxed, rows)):
        outcome = found
        A = boxed.A
        b = boxed.b
    else:
        return None
    if outcome.status == "infeasible":
        return Solution("infeasible", problem.explain_conflict(np.flatnonzero(outcome.multipliers)))
    if outcome.status != "optimal":
        return None
    z = outcome.point[:size]
    slack = outcome.point[size:].clip(min=0)
    cost = float(np.square(A @ outcome.point - b).sum() / 2)
    return Solution("optimal", "", z, cost, slack=slack, multipliers=outcome.multipliers)


def _entries(M: Matrix) -> int:
    return int(np.count_nonzero(M)) if isinstance(M, np.ndarray) else M.nnz


def is_sparse(form: Boxed) -> bool:
    """Say whether there are few entries for the number of variables, and most rows are short."""
    rows, size = form.A.shape
    if isinstance(form.A, np.ndarray) and 2 * _entries(form.A[::16]) > form.A[::16].size:
        return False
    entries = sum(map(_entries, (form.A, form.C, form.G)))
    return 10 * entries < size * size or (rows > size and 50 * entries < rows * size)


def _by_nnls(boxed: Boxed, rows: InequalityMap) -> SolverResult | None:
    """Use Lawson and Hanson's method if most variables have one bound, and there is no other limit.

    A free variable is the difference of two that are not negative.
    """
    (A, b, _, e, _, g, lower, upper) = boxed
    size = len(boxed.lower)
    below = lower > -np.inf
    above = upper < np.inf
    free = np.flatnonzero(~below & ~above)
    if len(e) or len(g) or not len(b) or (below & above).any() or 2 * len(free) > size:
        return None
    from scipy.optimize import nnls  # slow to import

    A = dense(A)
    corner = np.where(below, lower, np.where(above, upper, 0))
    signs = np.where(above, -1.0, 1.0)
    columns = A if below.all() else np.hstack([A * signs, -A[:, free]])
    target = b - A @ corner if corner.any() else b
    try:
        work = 2.0 * A.size * min(A.shape)
        parts = interruptibly(lambda: nnls(columns, target, maxiter=30 * size)[0], work)
    except (RuntimeError, ValueError):
        return None
    z = corner + signs * parts[:size]
    z[free] -= parts[size:]
    with np.errstate(all="ignore"):
        signed = check_kkt(boxed, z, e, g)
    return None if signed is None else SolverResult("optimal", z, rows.multipliers(signed))
