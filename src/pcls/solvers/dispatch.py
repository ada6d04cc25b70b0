"""`solve`, and other solvers behind one signature: ``(program: Stacked, **options) -> Outcome``."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pcls._utils.registry import Registry
from pcls._utils.tolerances import KKT_TOLERANCE
from pcls.condensing import METHODS, condense, precision
from pcls.condensing.condensed import InfeasibleError, Problem
from pcls.problems.cls import CLSProblem
from pcls.problems.validation import FLOAT
from pcls.solvers.aside import interruptibly
from pcls.solvers.condensed import solve_condensed
from pcls.solvers.large import solve_large
from pcls.solvers.riccati.fallback import solve_stages
from pcls.solvers.riccati.results import external_kkt_error, extract_solution
from pcls.solvers.riccati.stages import Stages, stages_of
from pcls.solvers.solution import Solution

SOLVERS = Registry(
    "solver",
    daqp="pcls.solvers.daqp:solve_daqp",
    osqp="pcls.solvers.osqp:solve_osqp",
    piqp="pcls.solvers.piqp:solve_piqp",
    admm="pcls.solvers.admm:solve_admm",
)
_SPARSE = ("osqp", "piqp")
_TOLERANCES = {np.dtype(np.float64): KKT_TOLERANCE, np.dtype(np.float32): 1e-3}


def solve(
    problem: Problem,
    method: str | None = None,
    *,
    solver: str | None = None,
    dtype: DTypeLike = np.float64,
    **options: Any,
) -> Solution:
    """Solve a problem, and check the answer on the problem as it was given.

    By default nothing is condensed, and the work is linear in the horizon.

    Parameters
    ----------
    problem
        A `CLSProblem` or an `MPCProblem`.
    method, dtype
        Condense as the paper does, in this way and precision; see `condense`.
    solver
        "daqp" is exact, and the default for a condensed problem. "admm" is the paper's, and takes
        the `options` rho, alpha, iterations, linear_solve and start. "piqp" and "osqp" work on the
        uncondensed problem, in float64, and take tolerance and, for "osqp", iterations.
    """
    if method is None and solver is None and not options and precision(dtype) == FLOAT:
        if not isinstance(problem, CLSProblem):
            return solve_stages(problem, stages_of(problem))
        # A kernel hears Ctrl-C, but laying out a vast stage for it takes seconds.
        return solve_large(problem) or interruptibly(
            lambda: solve_stages(problem, stages_of(problem)), 500.0 * len(problem.z_min) ** 2
        )
    stages = stages_of(problem)
    dense = 0 if solver in _SPARSE else 5 * stages.horizon**3 * stages.nu**2 * stages.n_variables
    work = partial(_solve_by, problem, stages, method, solver or "daqp", dtype, options)
    with np.errstate(all="ignore"):  # an exploded basis ends in a status, not in warnings
        return interruptibly(work, dense)


def _solve_by(
    problem: Problem,
    stages: Stages,
    method: str | None,
    solver: str,
    dtype: DTypeLike,
    options: dict[str, Any],
) -> Solution:
    """Check a named solver's answer. If it fails, the stages tell whether there is one at all."""
    tolerance = _TOLERANCES[precision(dtype)]
    known = list(inspect.signature(SOLVERS[solver]).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        takes = f"It takes {', '.join(known)}." if known else "Choose another with solver=."
        raise ValueError(f"The solver {solver} has no option {unknown[0]}. {takes}")
    if method is not None:
        METHODS[method]  # refuses an unknown name, also where nothing is condensed
    run = partial(SOLVERS[solver], **options)
    orthonormal = True
    if solver in _SPARSE:
        outcome = run(problem.stacked.with_slack_variables())
    else:
        try:
            condensed = condense(problem, method, dtype)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
        outcome = solve_condensed(condensed, run)
        orthonormal = condensed.orthonormal
    if (miss := external_kkt_error(stages, outcome, tolerance, tolerance / 10)) <= tolerance:
        return extract_solution(stages)

    own = solve_stages(problem, stages_of(problem))
    if own.status == "infeasible":
        return own
    if own.z is not None:
        close = np.abs(outcome.point[: len(own.z)] - own.z).max() <= tolerance * np.abs(own.z).max()
        if close or (outcome.status == "optimal" and miss <= 100 * tolerance):
            return replace(own, fallback=True)  # it missed only the stricter test of small signals
    if solver == "daqp" and orthonormal and tolerance == KKT_TOLERANCE:
        return replace(own, fallback=True)  # the condensing is not at fault
    if outcome.status == "iteration_limit":
        return Solution("iteration_limit", f"{solver} ran out of iterations before converging.")
    if outcome.status == "optimal" and solver in _SPARSE and own.status == "optimal":
        asked = f"tolerance={options['tolerance']:g}" if "tolerance" in options else "its tolerance"
        return Solution(
            "iteration_limit",
            f"{solver} stopped at {asked}, with a relative error of {miss:.0e} where an optimum "
            f"needs {tolerance:.0e}. Give a smaller tolerance.",
        )
    if own.status != "optimal":
        return own
    remedy = "Use the default solver" if orthonormal else "Try a QR method"
    return Solution("numerical_error", f"Rounding errors spoilt the solution. {remedy}.")
