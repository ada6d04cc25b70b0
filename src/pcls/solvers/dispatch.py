"""`solve`: choose a solver for a problem, and return a result that has been checked.

A solve takes one of these routes::

    no method, solver, option or float32 (the default)
        a CLSProblem that is large, and sparse or with one-sided bounds only
            -> large.solve_large; if that fails, the next line
        any other problem
            -> solve_by_riccati; if that fails, riccati.fallback

    otherwise: _solve_by_named_solver
        "daqp", "admm"  -> condense, then condensed.solve_condensed (the paper's approach)
        "osqp", "piqp"  -> that solver, on the problem's sparse matrices
        then the KKT check on the original problem; if that fails, _diagnose_failure
"""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pcls._utils.registry import Registry
from pcls._utils.tolerances import KKT_TOLERANCE
from pcls.condensing import METHODS, condense, validate_dtype
from pcls.condensing.condensed import InfeasibleError, Problem
from pcls.problems.cls import CLSProblem
from pcls.problems.validation import FLOAT
from pcls.solvers.condensed import solve_condensed
from pcls.solvers.large import solve_large
from pcls.solvers.riccati.fallback import solve_with_fallbacks
from pcls.solvers.riccati.large_active_set import solve_exactly
from pcls.solvers.riccati.results import external_kkt_error, extract_solution
from pcls.solvers.riccati.stages import Stages, build_stages
from pcls.solvers.riccati.workspace import OPTIMAL
from pcls.solvers.solution import Solution, SolverResult

SOLVERS = Registry(
    "solver",
    daqp="pcls.solvers.daqp:solve_daqp",
    osqp="pcls.solvers.osqp:solve_osqp",
    piqp="pcls.solvers.piqp:solve_piqp",
    admm="pcls.solvers.admm:solve_admm",
)
"""The named solvers. Each has the signature ``(form: MatrixForm, **options) -> SolverResult``."""

_SPARSE_SOLVERS = ("osqp", "piqp")
"""These take the problem as it is. The others take a condensed one."""

_KKT_TOLERANCES = {np.dtype(np.float64): KKT_TOLERANCE, np.dtype(np.float32): 1e-3}
"""The largest relative KKT error that is accepted from a named solver, for each `dtype`."""


def solve(
    problem: Problem,
    method: str | None = None,
    *,
    solver: str | None = None,
    dtype: DTypeLike = np.float64,
    **options: Any,
) -> Solution:
    """Solve a problem, and check the KKT conditions on the problem as it was given.

    By default nothing is condensed: an active-set method on a Riccati factorization takes time
    linear in the horizon. Give a `method` to eliminate the equalities first, as the paper does.

    Parameters
    ----------
    problem
        A `CLSProblem` or an `MPCProblem`.
    method, dtype
        Condense the problem by this method and in this precision; see `condense`.
    solver
        "daqp" is an exact active-set solver, and the default for a condensed problem. "admm" is the
        paper's ADMM on the condensed problem. "piqp" and "osqp" work on the problem without
        condensing, in float64.
    **options
        Settings of that solver. "admm" takes rho, alpha, iterations, linear_solve and start. "piqp"
        takes tolerance, and "osqp" takes tolerance and iterations.

    Returns
    -------
    Solution
        The status and, if that is "optimal", the optimizer. An infeasible problem or a failed solve
        raises no exception.

    Raises
    ------
    ValueError
        If a method, solver or option is unknown or invalid, or the problem would take too much
        memory.
    TypeError
        If `problem` is of neither class.

    Notes
    -----
    If the result of a named solver fails the KKT check, the default solver is run too. Its optimum
    is returned, with `Solution.fallback` set, if the result was nearly accurate, or if DAQP failed
    on an orthonormal basis in float64. Its proof of infeasibility is always returned.

    Examples
    --------
    >>> problem = pcls.MPCProblem(1, 1, horizon=3, x0=2, Q=1, R=1, u_min=-1)
    >>> pcls.solve(problem).u.round(3).ravel()
    array([-1. , -0.6, -0.2])
    >>> pcls.solve(problem, "qr_mpc").u.round(3).ravel()
    array([-1. , -0.6, -0.2])
    >>> pcls.solve(problem.replace(x_max=0.5)).status
    'infeasible'
    """
    is_default = (
        method is None and solver is None and not options and validate_dtype(dtype) == FLOAT
    )
    if not is_default:
        return _solve_by_named_solver(problem, _Request(method, solver or "daqp", dtype, options))

    if not isinstance(problem, CLSProblem):
        return solve_by_riccati(problem, build_stages(problem))

    solution = solve_large(problem)
    if solution is not None:
        return solution
    return solve_by_riccati(problem, build_stages(problem))


def solve_by_riccati(problem: Problem, stages: Stages) -> Solution:
    """Solve a problem, given with its `stages`, by the Riccati solver or its fallbacks."""
    code = solve_exactly(stages)
    if code == OPTIMAL:
        return extract_solution(stages)
    return solve_with_fallbacks(problem, stages, code)


class _Request(NamedTuple):
    """The arguments of `solve` that choose a named solver."""

    method: str | None
    solver: str
    dtype: DTypeLike
    options: dict[str, Any]


class _FailedRun(NamedTuple):
    """The result of a named solver that did not pass the KKT check."""

    result: SolverResult
    kkt_error: float
    tolerance: float
    is_orthonormal: bool
    """False if the problem was condensed with a basis that can amplify rounding errors."""


def _solve_by_named_solver(problem: Problem, request: _Request) -> Solution:
    """Solve with one of `SOLVERS`."""
    stages = build_stages(problem)

    # If the basis of standard condensing overflows, the status reports it. Warnings would be noise.
    with np.errstate(all="ignore"):
        return _run_and_check(problem, stages, request)


def _run_and_check(problem: Problem, stages: Stages, request: _Request) -> Solution:
    """Run a named solver, and accept its result if that passes the KKT check on the `stages`."""
    tolerance = _KKT_TOLERANCES[validate_dtype(request.dtype)]
    _validate_request(request)
    run_solver = partial(SOLVERS[request.solver], **request.options)

    if request.solver in _SPARSE_SOLVERS:
        result = run_solver(problem.stacked.with_slack_variables())
        is_orthonormal = True
    else:
        try:
            condensed = condense(problem, request.method, request.dtype)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
        result = solve_condensed(condensed, run_solver)
        is_orthonormal = condensed.orthonormal

    kkt_error = external_kkt_error(stages, result, tolerance, cost_tolerance=tolerance / 10)
    if kkt_error <= tolerance:
        return extract_solution(stages)
    failed = _FailedRun(result, kkt_error, tolerance, is_orthonormal)
    return _diagnose_failure(problem, request, failed)


def _validate_request(request: _Request) -> None:
    """Raise ValueError for an unknown solver, option or method."""
    known = list(inspect.signature(SOLVERS[request.solver]).parameters)[1:]
    for name in request.options:
        if name not in known:
            remedy = f"It takes {', '.join(known)}." if known else "Choose another with solver=."
            raise ValueError(f"The solver {request.solver} has no option {name}. {remedy}")

    # The look-up refuses an unknown name, even if the solver needs no condensing.
    if request.method is not None:
        METHODS[request.method]


def _diagnose_failure(problem: Problem, request: _Request, failed: _FailedRun) -> Solution:
    """Decide what to report for a failed run, by comparing it with the Riccati solver's result.

    That result is returned if it proves infeasibility, if the run was a near miss, or if DAQP
    failed on an orthonormal basis in float64. It is also returned if it is a failure itself, unless
    the run hit its iteration limit. Otherwise the failure of the run is reported, since the user
    asked for that method and solver.
    """
    solver = request.solver
    status = failed.result.status
    reference = solve_by_riccati(problem, build_stages(problem))
    if reference.status == "infeasible":
        return reference

    if _is_near_miss(failed, reference):
        return replace(reference, fallback=True)

    # With an orthonormal basis in float64, the failure is DAQP's and not that of the condensing.
    if solver == "daqp" and failed.is_orthonormal and failed.tolerance == KKT_TOLERANCE:
        return replace(reference, fallback=True)

    if status == "iteration_limit":
        return Solution("iteration_limit", f"{solver} ran out of iterations before converging.")

    if reference.status != "optimal":
        return reference

    if status == "optimal" and solver in _SPARSE_SOLVERS:
        setting = "its tolerance"
        if "tolerance" in request.options:
            setting = f"tolerance={request.options['tolerance']:g}"
        return Solution(
            "iteration_limit",
            f"{solver} stopped at {setting}, with a relative error of {failed.kkt_error:.0e} where "
            f"an optimum needs {failed.tolerance:.0e}. Give a smaller tolerance.",
        )

    remedy = "Use the default solver" if failed.is_orthonormal else "Try a QR method"
    return Solution("numerical_error", f"Rounding errors spoilt the solution. {remedy}.")


def _is_near_miss(failed: _FailedRun, reference: Solution) -> bool:
    """Check whether a run is close to the reference solution, or fails the KKT check narrowly.

    Closeness is relative to the largest entry of z. The KKT check is stricter for small variables,
    since it measures each on its own scale. A narrow failure is one that the solver itself calls
    optimal, with a KKT error of at most 100 times the tolerance.
    """
    if reference.z is None:
        return False
    z = failed.result.point[: len(reference.z)]
    if np.abs(z - reference.z).max() <= failed.tolerance * np.abs(reference.z).max():
        return True
    return failed.result.status == "optimal" and failed.kkt_error <= 100 * failed.tolerance
