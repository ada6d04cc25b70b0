"""The independent reference: OSQP on the sparse problem, with no condensing."""

import numpy as np
import osqp
import scipy.sparse

from pcls.problems.stacked import Stacked
from pcls.solvers.outcome import Outcome, Status

_STATUS: dict[str, Status] = {
    "solved": "optimal",
    "primal infeasible": "infeasible",
    "maximum iterations reached": "iteration_limit",
    "solved inaccurate": "iteration_limit",
}


def solve_osqp(program: Stacked, *, tolerance: float = 1e-10, iterations: int = 200_000) -> Outcome:
    """Solve a problem with its equalities in place."""
    hessian, gradient, C, G, scale = program.quadratic_form()
    solver = osqp.OSQP()
    solver.setup(
        hessian,
        gradient,
        scipy.sparse.vstack([C, G], format="csc"),
        np.concatenate([program.e, np.full(len(program.g), -np.inf)]),
        np.concatenate([program.e, program.g]),
        eps_abs=tolerance,
        eps_rel=tolerance,
        max_iter=iterations,
        verbose=False,
    )
    result = solver.solve(raise_error=False)
    status = _STATUS.get(result.info.status, "numerical_error")
    return Outcome(status, result.x, scale * result.y[len(program.e) :])
