"""Large least-squares problems for which another solver is faster than the Riccati solver.

The Riccati solver treats a `CLSProblem` as one dense stage, and starts from the unconstrained
optimum. Two kinds of problem are better served:

- A large sparse problem goes to `pcls.solvers.sparse`.
- Any other with simple bounds and a few equalities goes to `pcls.solvers.primal`, if many of those
  bounds are likely to be active.

Both results must pass the KKT check on the matrices. This is an addition to the paper.
"""

import numpy as np

from pcls._typing import Matrix
from pcls.problems.cls import CLSProblem
from pcls.problems.matrices import MIN_SPARSE_VARIABLES, InequalityMap, MatrixForm
from pcls.solvers.primal.kernel import solve_batch
from pcls.solvers.primal.set_up import build_workspace, suits_primal_method
from pcls.solvers.primal.workspace import SOLVED
from pcls.solvers.solution import Solution, SolverResult
from pcls.solvers.sparse.solve import solve_sparse

MIN_LARGE_VARIABLES = 50
"""With fewer variables, the Riccati solver's shorter set-up outweighs any other gain."""


def solve_large(problem: CLSProblem) -> Solution | None:
    """Return a checked solution or a proven infeasibility.

    Returns None if the problem is small or of neither kind, or if its solver failed.
    """
    if len(problem.z_min) < MIN_LARGE_VARIABLES:
        return None

    result: SolverResult | None = None
    if is_large_and_sparse(problem):
        result = solve_sparse(problem.stacked.with_slack_variables())
    elif suits_primal_method(problem.boxed[0]):
        result = _by_primal_method(*problem.boxed)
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


def _by_primal_method(boxed: MatrixForm, rows: InequalityMap) -> SolverResult | None:
    """Solve by the primal active-set method. Return None if it fails."""
    workspace = build_workspace(boxed, {})
    assert workspace is not None  # Only a family can be refused.
    z = np.empty((1, workspace.n_variables))
    code = np.empty(1, np.int64)
    solve_batch(workspace.memory, np.empty((1, 0)), z, code, np.empty(1), np.empty(1))
    if code[0] != SOLVED:
        return None
    return SolverResult("optimal", z[0], rows.multipliers(workspace.descent))
