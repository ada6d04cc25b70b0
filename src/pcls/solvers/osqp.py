"""The independent reference: OSQP on the sparse problem, with no condensing."""

import signal
from typing import Any

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.problems import validation
from pcls.problems.matrices import MatrixForm
from pcls.solvers.solution import SolverResult, Status

_STATUS: dict[str, Status] = {
    "solved": "optimal",
    "primal infeasible": "infeasible",
    "maximum iterations reached": "iteration_limit",
    "solved inaccurate": "iteration_limit",
}


def set_up_osqp(
    P: Matrix, q: FloatArray, A: Matrix, lower: FloatArray, upper: FloatArray, **settings: Any
) -> Any:
    """Set OSQP up for ``min 1/2 x' P x + q' x`` subject to ``lower <= A x <= upper``."""
    import osqp  # slow to import

    solver = osqp.OSQP()
    solver.setup(P, q, A, lower, upper, verbose=False, **settings)
    return solver


def run_osqp(solver: Any) -> Any:
    """Solve. OSQP catches Ctrl-C and calls it a status, so the signal is raised again."""
    while (result := solver.solve(raise_error=False)).info.status == "interrupted":
        signal.raise_signal(signal.SIGINT)  # if a handler lets the program go on, so does the solve
    return result


def solve_osqp(
    program: MatrixForm, *, tolerance: float = 1e-10, iterations: int = 200_000
) -> SolverResult:
    """Solve a problem with its equalities in place."""
    tolerance = validation.positive("tolerance", tolerance)
    iterations = min(validation.count("iterations", iterations), 2**31 - 1)
    hessian, gradient, C, G, scale = program.quadratic_form()
    solver = set_up_osqp(
        hessian,
        gradient,
        scipy.sparse.vstack([C, G], format="csc"),
        np.concatenate([program.e, np.full(len(program.g), -np.inf)]),
        np.concatenate([program.e, program.g]),
        eps_abs=tolerance,
        eps_rel=tolerance,
        max_iter=iterations,
    )
    result = run_osqp(solver)
    status = _STATUS.get(result.info.status, "numerical_error")
    return SolverResult(status, result.x, scale * result.y[len(program.e) :])
