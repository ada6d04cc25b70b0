"""`solve`: choose a solver for a problem, and return a result that has been checked.

A solve takes one of these routes::

    no method, solver, option or float32 (the default)
        a CLSProblem that is large, and sparse or with many bounds likely to be active
            -> large.solve_large; if that fails, the next line
        any other problem
            -> solve_by_riccati; if that fails, riccati.fallback

    otherwise: _solve_by_named_solver
        "daqp", "admm"  -> condense, then condensed.solve_condensed (the paper's approach)
        "osqp", "piqp"  -> that solver, on the problem's sparse matrices
        then the KKT check on the original problem; if that fails, _diagnose_failure
        but "osqp" or "piqp" on a large sparse CLSProblem -> sparse.solve, with that solver

Last, `unseen` moves the variables that the cost of a CLSProblem does not see towards zero.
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
from pcls.problems.memory import require_dense
from pcls.problems.validation import FLOAT
from pcls.solvers.condensed import solve_condensed
from pcls.solvers.large import checked_solution, is_large_and_sparse, solve_large
from pcls.solvers.riccati.fallback import solve_with_fallbacks
from pcls.solvers.riccati.large_active_set import solve_exactly
from pcls.solvers.riccati.results import external_kkt_error, extract_solution, newton_step_length
from pcls.solvers.riccati.stages import Stages, build_stages
from pcls.solvers.riccati.workspace import OPTIMAL
from pcls.solvers.solution import Solution, Solver, SolverResult
from pcls.solvers.sparse.solve import solve_sparse
from pcls.solvers.unseen import nearest_to_zero, pin_isolated_variables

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

_Z_ERROR_RATIO = 10
"""The error of a named solver's z, relative to its largest entry, may be so many KKT tolerances."""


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
    on an orthonormal basis in float64. Its proof of infeasibility is always returned. Its optimum
    also replaces a result that passes the check, but whose z is off by more than 1e-6 of its
    largest entry, or 1e-2 in float32. On a large sparse problem, the result of "piqp" or "osqp" is
    polished before it is checked.

    A variable whose column of A is zero gets the feasible value nearest to zero.

    Ctrl-C waits for a call into SciPy, PIQP, DAQP or HiGHS to end.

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
    if is_default:
        solution = _solve_by_default(problem)
    else:
        request = _Request(method, solver or "daqp", dtype, options)
        # The status reports an overflow in standard condensing. Warnings would be noise.
        with np.errstate(all="ignore"):
            solution = _solve_by_named_solver(problem, request)

    if isinstance(problem, CLSProblem):
        return nearest_to_zero(problem, solution, _solve_by_default)
    return solution


def _solve_by_default(problem: Problem) -> Solution:
    """Solve by the solver for large problems if it applies and succeeds, or else on the stages."""
    if not isinstance(problem, CLSProblem):
        return solve_by_riccati(problem, build_stages(problem))

    solution = solve_large(problem)
    if solution is not None:
        return solution
    if _must_stay_sparse(problem):
        return Solution(
            "numerical_error",
            "The sparse solver found no accurate solution, and the problem is too large for the "
            "dense one. If A is ill-conditioned, add rows that regularize it.",
        )
    return solve_by_riccati(problem, _build_stages(problem))


def _build_stages(problem: Problem) -> Stages:
    """Write a problem as stages, for one solve."""
    stages = build_stages(problem)
    if isinstance(problem, CLSProblem):
        pin_isolated_variables(problem, stages)
    return stages


def _must_stay_sparse(problem: Problem) -> bool:
    """Check whether a problem suits the sparse solver, and is too large for dense matrices."""
    if not (isinstance(problem, CLSProblem) and is_large_and_sparse(problem)):
        return False
    form, _ = problem.boxed
    try:
        require_dense(len(form.lower), len(form.b) + len(form.e) + len(form.g))
    except ValueError:
        return True
    return False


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
    """Run one of `SOLVERS`, and accept its result if that is as accurate as the default's."""
    dtype = validate_dtype(request.dtype)
    _validate_request(request)
    run_solver = partial(SOLVERS[request.solver], **request.options)
    keeps_sparsity = request.solver in _SPARSE_SOLVERS

    if keeps_sparsity and isinstance(problem, CLSProblem) and is_large_and_sparse(problem):
        return _solve_sparse_by_name(problem, request.solver, run_solver)
    if _must_stay_sparse(problem):
        raise ValueError(
            "This sparse problem is too large to be condensed into dense matrices. Give no method, "
            "dtype or solver, or choose the solver piqp or osqp."
        )

    stages = _build_stages(problem)
    if keeps_sparsity:
        tolerance = _KKT_TOLERANCES[FLOAT]  # These solvers work in float64, whatever the dtype.
        result = run_solver(problem.stacked.with_slack_variables())
        is_orthonormal = True
    else:
        tolerance = _KKT_TOLERANCES[dtype]
        try:
            condensed = condense(problem, request.method, dtype)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
        result = solve_condensed(condensed, run_solver)
        is_orthonormal = condensed.orthonormal

    kkt_error = external_kkt_error(stages, result, tolerance, cost_tolerance=tolerance / 10)
    if kkt_error <= tolerance:
        return _confirm_accuracy(problem, stages, tolerance)
    failed = _FailedRun(result, kkt_error, tolerance, is_orthonormal)
    return _diagnose_failure(problem, request, failed)


def _solve_sparse_by_name(problem: CLSProblem, name: str, run_solver: Solver) -> Solution:
    """Let a named solver take the place of PIQP in the sparse solver, which polishes its result."""
    result = solve_sparse(problem.stacked.with_slack_variables(), run_solver)
    solution = checked_solution(problem, result)
    if solution is not None:
        return solution
    if result.status == "iteration_limit":
        return _out_of_iterations(name)
    return replace(_solve_by_default(problem), fallback=True)


def _confirm_accuracy(problem: Problem, stages: Stages, tolerance: float) -> Solution:
    """Return the result that has passed the KKT check on the stages, unless its z is inaccurate.

    That check bounds the error of the cost. If the problem is ill-conditioned, z can still be far
    off. So unless a Newton step shows that it is not, z is compared with the default solver's.
    """
    solution = extract_solution(stages)
    assert solution.z is not None
    allowed_error = _Z_ERROR_RATIO * tolerance * np.abs(solution.z).max()
    if newton_step_length(stages, tolerance) <= allowed_error:
        return solution

    reference = solve_by_riccati(problem, _build_stages(problem))
    if reference.z is None or np.abs(solution.z - reference.z).max() <= allowed_error:
        return solution
    return replace(reference, fallback=True)


def _out_of_iterations(solver: str) -> Solution:
    return Solution("iteration_limit", f"{solver} ran out of iterations before converging.")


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
    reference = solve_by_riccati(problem, _build_stages(problem))
    if reference.status == "infeasible":
        return reference

    if _is_near_miss(failed, reference):
        return replace(reference, fallback=True)

    # With an orthonormal basis in float64, the failure is DAQP's and not that of the condensing.
    if solver == "daqp" and failed.is_orthonormal and failed.tolerance == KKT_TOLERANCE:
        return replace(reference, fallback=True)

    if status == "iteration_limit":
        return _out_of_iterations(solver)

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
