"""The independent reference: OSQP on the sparse problem, with no condensing."""

import signal
from typing import Any

import numpy as np
import osqp
import scipy.sparse

from pcls.problems import checks
from pcls.problems.stacked import Stacked
from pcls.solvers.outcome import Outcome, Status

_STATUS: dict[str, Status] = {
    "solved": "optimal",
    "primal infeasible": "infeasible",
    "maximum iterations reached": "iteration_limit",
    "solved inaccurate": "iteration_limit",
}


def interruptible(solver: osqp.OSQP) -> Any:
    """Solve. OSQP catches Ctrl-C and calls it a status, so the signal is raised again."""
    while (result := solver.solve(raise_error=False)).info.status == "interrupted":
        signal.raise_signal(signal.SIGINT)  # if a handler lets the program go on, so does the solve
    return result


def solve_osqp(program: Stacked, *, tolerance: float = 1e-10, iterations: int = 200_000) -> Outcome:
    """Solve a problem with its equalities in place."""
    tolerance = checks.positive("tolerance", tolerance)
    iterations = min(checks.count("iterations", iterations), 2**31 - 1)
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
    result = interruptible(solver)
    status = _STATUS.get(result.info.status, "numerical_error")
    return Outcome(status, result.x, scale * result.y[len(program.e) :])
