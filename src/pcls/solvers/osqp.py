"""Solve a problem in its sparse matrices with OSQP, an ADMM solver for quadratic programs.

Nothing is condensed, so the result is an independent reference for the condensing methods. This is
an addition to the paper.

The benchmarks call OSQP through their own adapters, in `pcls_bench.adapters`.
"""

import signal
from threading import RLock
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

_MAX_ITERATIONS = 2**31 - 1
"""OSQP counts iterations in a 32-bit integer."""

_SIGINT_LOCK = RLock()
"""OSQP replaces the handler of SIGINT during a solve, and saves the old one in a global variable.
Two solves at once would leave its own handler installed for good, so threads take turns."""


def set_up_osqp(
    P: Matrix, q: FloatArray, A: Matrix, lower: FloatArray, upper: FloatArray, **settings: Any
) -> Any:
    """Set OSQP up for ``min 1/2 x' P x + q' x`` subject to ``lower <= A x <= upper``."""
    import osqp  # It is slow to import.

    solver = osqp.OSQP()
    solver.setup(P, q, A, lower, upper, verbose=False, **settings)
    return solver


def run_osqp(solver: Any) -> Any:
    """Run a solver that is set up, and return OSQP's result.

    OSQP catches Ctrl-C and reports it as a status, so SIGINT is raised again for Python. If the
    handler lets the program go on, the solve goes on too.
    """
    with _SIGINT_LOCK:
        result = solver.solve(raise_error=False)
        while result.info.status == "interrupted":
            signal.raise_signal(signal.SIGINT)
            result = solver.solve(raise_error=False)
    return result


def solve_osqp(
    form: MatrixForm, *, tolerance: float = 1e-10, iterations: int = 200_000
) -> SolverResult:
    """Solve a problem whose constraints are all hard. The result is not checked."""
    tolerance = validation.positive("tolerance", tolerance)
    iterations = min(validation.count("iterations", iterations), _MAX_ITERATIONS)

    form = form.with_bounds_as_rows()
    P, q, cost_scale = form.quadratic_cost()
    C = scipy.sparse.csc_matrix(form.C)
    G = scipy.sparse.csc_matrix(form.G)
    solver = set_up_osqp(
        P,
        q,
        A=scipy.sparse.vstack([C, G], format="csc"),
        lower=np.concatenate([form.e, np.full(len(form.g), -np.inf)]),
        upper=np.concatenate([form.e, form.g]),
        eps_abs=tolerance,
        eps_rel=tolerance,
        max_iter=iterations,
    )

    result = run_osqp(solver)
    status = _STATUS.get(result.info.status, "numerical_error")
    return SolverResult(status, result.x, cost_scale * result.y[len(form.e) :])
