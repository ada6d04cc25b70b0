"""Large least-squares problems for which a third-party solver is faster than the Riccati solver.

The Riccati solver treats a `CLSProblem` as one dense stage. Two kinds of problem are better served:

- A large sparse problem goes to `pcls.solvers.sparse`.
- Any other whose only constraints are one-sided simple bounds, on at least half of its variables,
  goes to SciPy's `nnls`, which is Lawson and Hanson's active-set method for nonnegative least
  squares (NNLS).

Both results must pass the KKT check of `pcls.solvers.sparse.kkt`. This is an addition to the paper.
"""

import numpy as np

from pcls._typing import Matrix
from pcls.problems.cls import CLSProblem
from pcls.problems.matrices import MIN_SPARSE_VARIABLES, InequalityMap, MatrixForm, to_dense
from pcls.solvers.solution import Solution, SolverResult
from pcls.solvers.sparse.kkt import check_kkt_on_matrices
from pcls.solvers.sparse.solve import solve_sparse

MIN_LARGE_VARIABLES = 50
"""With fewer variables, importing SciPy's optimizers would take longer than many solves."""


def solve_large(problem: CLSProblem) -> Solution | None:
    """Return a checked solution or a proven infeasibility.

    Returns None if the problem is small or of neither kind, or if its solver failed.
    """
    if len(problem.z_min) < MIN_LARGE_VARIABLES:
        return None

    result: SolverResult | None = None
    if is_large_and_sparse(problem):
        result = solve_sparse(problem.stacked.with_slack_variables())
    elif not problem.slacks:
        result = _by_nnls(*problem.boxed)
    return None if result is None else checked_solution(problem, result)


def checked_solution(problem: CLSProblem, result: SolverResult) -> Solution | None:
    """Convert a result in ``[z, zeta]`` whose status can be trusted. A failure becomes None."""
    if result.status == "infeasible":
        return Solution("infeasible", problem.explain_conflict(np.flatnonzero(result.multipliers)))
    if result.status != "optimal":
        return None

    z, slack = np.split(result.point, [len(problem.z_min)])
    cost = problem.boxed[0].cost(z)
    if problem.slacks:
        cost += float(np.square(problem.slacks.weights * slack).sum() / 2)
    return Solution(
        "optimal", z=z, cost=cost, slack=slack.clip(min=0), multipliers=result.multipliers
    )


def is_large_and_sparse(problem: CLSProblem) -> bool:
    """Check whether a problem is one for the sparse solver."""
    return len(problem.z_min) >= MIN_SPARSE_VARIABLES and is_sparse(problem.boxed[0])


def is_sparse(form: MatrixForm) -> bool:
    """Check whether the matrices have few enough nonzero entries for the sparse solver to pay."""
    n_rows, n_variables = form.A.shape

    # A sample of the rows is enough to recognize a full matrix, and is quicker to count.
    if isinstance(form.A, np.ndarray):
        sample = form.A[::16]
        if 2 * _count_nonzero(sample) > sample.size:
            return False

    # Compare with a tenth of a dense Hessian or, for a tall A, with a fiftieth of a dense A.
    n_nonzero = sum(_count_nonzero(M) for M in (form.A, form.C, form.G))
    if 10 * n_nonzero < n_variables * n_variables:
        return True
    return n_rows > n_variables and 50 * n_nonzero < n_rows * n_variables


def _count_nonzero(M: Matrix) -> int:
    """Count the nonzero entries of a dense matrix, or the stored entries of a sparse one."""
    return int(np.count_nonzero(M)) if isinstance(M, np.ndarray) else M.nnz


def _by_nnls(boxed: MatrixForm, rows: InequalityMap) -> SolverResult | None:
    """Solve by NNLS if the only constraints are one-sided bounds on at least half the variables.

    Each bounded variable is shifted to its bound, and negated if that is an upper bound. A free
    variable is written as the difference of two nonnegative ones. Returns None if the problem is
    not of this kind, or if the result fails the KKT check.
    """
    A = boxed.A
    b = boxed.b
    e = boxed.e
    g = boxed.g
    lower = boxed.lower
    upper = boxed.upper
    size = len(boxed.lower)
    has_lower = lower > -np.inf
    has_upper = upper < np.inf
    free = np.flatnonzero(~has_lower & ~has_upper)
    if len(e) or len(g) or not len(b) or (has_lower & has_upper).any() or 2 * len(free) > size:
        return None
    from scipy.optimize import nnls  # slow to import

    A = to_dense(A)
    corner = np.where(has_lower, lower, np.where(has_upper, upper, 0))
    signs = np.where(has_upper, -1.0, 1.0)
    columns = A if has_lower.all() else np.hstack([A * signs, -A[:, free]])
    target = b - A @ corner if corner.any() else b
    try:
        parts = nnls(columns, target, maxiter=30 * size)[0]
    except (RuntimeError, ValueError):
        return None
    z = corner + signs * parts[:size]
    z[free] -= parts[size:]
    with np.errstate(all="ignore"):
        # There are no rows in C or G, so the empty e and g serve as their multipliers.
        signed = check_kkt_on_matrices(boxed, z, e, g)
    return None if signed is None else SolverResult("optimal", z, rows.multipliers(signed))
