"""Solvers behind one signature, ``(program: Stacked, **options) -> Outcome``, and their check."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pcls._registry import Registry
from pcls._typing import FloatArray, IntArray
from pcls.condensing import condense
from pcls.condensing.condensed import Condensed, InfeasibleError, Problem
from pcls.problems.mpc import MPCProblem
from pcls.problems.slacks import Slacks
from pcls.problems.stacked import Stacked
from pcls.solvers.feasibility import conflict
from pcls.solvers.outcome import Outcome
from pcls.solvers.solution import Solution
from pcls.solvers.verify import is_optimal, product

SOLVERS = Registry(
    "solver",
    daqp="pcls.solvers.daqp:solve_daqp",
    osqp="pcls.solvers.osqp:solve_osqp",
    piqp="pcls.solvers.piqp:solve_piqp",
    admm="pcls.solvers.admm:solve_admm",
)


def solve(
    problem: Problem,
    method: str | None = None,
    *,
    solver: str = "daqp",
    dtype: DTypeLike = np.float64,
    **options: Any,
) -> Solution:
    """Solve a problem, and check the answer on the problem as it was given.

    Parameters
    ----------
    problem
        A `CLSProblem` or an `MPCProblem`.
    method, dtype
        How the equalities are eliminated, and in which precision; see `condense`.
    solver
        "daqp" is exact; where a singular cost defeats it on an orthonormal basis, "piqp" is tried
        next. That and "osqp" work on the uncondensed problem, in float64, and take the `options`
        tolerance and, for "osqp", iterations. "admm" is the paper's, and takes rho, alpha,
        iterations and linear_solve.
    """
    run = SOLVERS[solver]
    with np.errstate(all="ignore"):  # an exploded basis ends in a status, not in warnings
        try:
            condensed = condense(problem, method, dtype)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
        original = problem.stacked.with_slack_variables()
        if solver in ("osqp", "piqp"):
            outcome = run(original, **options)
        else:
            outcome = solve_condensed(condensed, problem.stacked.slacks, solver, **options)
        precision = condensed.basis.dtype
        sound = (
            condensed if condensed.orthonormal and precision == np.float64 else condense(problem)
        )
        if is_optimal(original, outcome, sound.basis, precision):
            return optimum(problem, original, outcome)
        rows = conflict(problem.stacked, sound.basis, sound.offset)
        if len(rows) and not _is_runaway(problem, rows):
            return Solution("infeasible", problem.explain_conflict(rows))
        if solver == "daqp" and sound is condensed:
            second = SOLVERS["piqp"](original)
            if is_optimal(original, second, sound.basis, precision):
                return optimum(problem, original, second)
    if outcome.status == "iteration_limit":
        return Solution("iteration_limit", f"{solver} ran out of iterations before converging.")
    if not condensed.orthonormal:
        remedy = "Try a QR method"
    elif len(rows) or np.abs(outcome.point).max() > 1e6 * np.abs(sound.offset).max() > 0:
        remedy = "The bounded inputs let the states grow enormous, so shorten the horizon"
    else:
        remedy = "Scale the variables and weights"
    return Solution("numerical_error", f"Rounding errors spoilt the solution. {remedy}.")


def _is_runaway(problem: Problem, rows: IntArray) -> bool:
    """Say whether bounds on the inputs alone only seem to conflict, as states explode."""
    if not isinstance(problem, MPCProblem):
        return False
    G = problem.stacked.G[rows]
    if not np.diff(G.indptr).all() or (G.indices % (problem.nu + problem.nx) >= problem.nu).any():
        return False
    still = problem.replace(A=0 * problem.A, x_min=None, x_max=None, y_min=None, y_max=None)
    condensed = condense(still)
    return len(conflict(still.stacked, condensed.basis, condensed.offset)) == 0


def solve_condensed(
    condensed: Condensed,
    slacks: Slacks | None,
    solver: str = "daqp",
    *,
    noise: float = 0.0,
    **options: Any,
) -> Outcome:
    """Run a solver in the variables s and the slacks, and give its point as ``[z, zeta]``.

    `noise` is the relative error of the basis, if that is more than rounding.
    """
    size = condensed.basis.shape[1]
    program = replace(condensed.stacked, G=_without_noise(condensed, noise), slacks=slacks)
    program = program.with_slack_variables()
    if not all(np.isfinite(x).all() for x in (program.A, program.b, program.G, program.g)):
        outcome = Outcome("numerical_error", np.full(program.A.shape[1], np.nan), program.g)
    elif program.A.shape[1] == 0:
        outcome = Outcome("optimal", np.empty(0), np.zeros(len(program.g)))
    else:
        outcome = SOLVERS[solver](program, **options)
    z = condensed.basis @ outcome.point[:size] + condensed.offset
    return outcome._replace(point=np.concatenate([z, outcome.point[size:]], dtype=float))


def _without_noise(condensed: Condensed, noise: float) -> FloatArray:
    """Zero the rows of G that hold only noise: the basis cannot move what they bound."""
    G, lengths = condensed.G, np.linalg.norm(condensed.basis, axis=0)
    ones = np.ones(len(condensed.basis))
    floor = (
        max(noise, 4 * float(np.finfo(G.dtype).eps))
        * product(condensed.problem.stacked.G, ones, ones)[1]
    )
    return G * (np.abs(G) > floor[:, None] * lengths).any(axis=1, keepdims=True)


def optimum(problem: Problem, original: Stacked, outcome: Outcome) -> Solution:
    """Present a point ``[z, zeta]`` that passed its check."""
    size = problem.stacked.A.shape[1]
    z, slack = outcome.point[:size], outcome.point[size:]
    u = x = None
    if isinstance(problem, MPCProblem):
        steps = z.reshape(problem.horizon, -1)
        u, x = steps[:, : problem.nu], steps[:, problem.nu :]
    multipliers = np.maximum(outcome.multipliers, 0)
    return Solution("optimal", "", z, original.cost(outcome.point), u, x, slack, multipliers)
