"""What is tried when a solve on the stages does not end in an optimum."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing import condense
from pcls.condensing.condensed import InfeasibleError, Problem
from pcls.kernels.staged.check import ROUNDING, TOLERANCE
from pcls.kernels.staged.layout import CONFLICT, CROWDED, EXACT, OPTIMAL, SINGULAR
from pcls.problems.cls import CLSProblem
from pcls.problems.limits import MEMORY_LIMIT
from pcls.problems.stages import ENDLESS, Stages, stages_of
from pcls.solvers import conflict
from pcls.solvers.crowded import solve_exactly
from pcls.solvers.damping import dampings
from pcls.solvers.piqp import solve_piqp
from pcls.solvers.solution import Solution
from pcls.solvers.verdict import judge, optimum


def solve_stages(problem: Problem, stages: Stages) -> Solution:
    """Solve exactly."""
    code = solve_exactly(stages)
    return optimum(stages) if code == OPTIMAL else recover(problem, stages, code)


def recover(problem: Problem, stages: Stages, code: int) -> Solution:
    """Reach a verdict after an exact solve ended in `code`: with damping, then PIQP and HiGHS."""
    with np.errstate(all="ignore"):
        solution, code = retry(problem, stages, code, lambda: solve_exactly(stages))
        if solution is not None:
            return solution
        program = problem.stacked.with_slack_variables()
        outcome = solve_piqp(program)
        solution = optimum(stages) if judge(stages, outcome, TOLERANCE) <= TOLERANCE else None
        stages.damp(0.0)
        finders = (lambda: outcome.multipliers, lambda: conflict.by_simplex(program))
        suspects = (stages.signed(find()) for find in finders)
        solution = solution or _refuted(problem, stages, suspects)
        if solution is None and code == CROWDED:
            capacity = min(8 * stages.capacity, int(MEMORY_LIMIT / 64 / stages.dimension))
            wide = stages_of(problem, capacity=capacity)
            wide.patience = ENDLESS
            solution, _ = retry(problem, wide, SINGULAR, lambda: solve_exactly(wide))
    if solution is None:
        remedy = (
            "The bounded inputs let the states grow enormous, so shorten the horizon"
            if _runs_away(problem)
            else "Scale the variables and weights"
        )
        solution = Solution("numerical_error", f"Rounding errors spoilt the solution. {remedy}.")
    return replace(solution, fallback=True)


def retry(
    problem: Problem, stages: Stages, code: int, attempt: Callable[[], int]
) -> tuple[Solution | None, int]:
    """Prove the conflict in which an `attempt` ended, or repeat it cold and with more damping.

    The least damping stays until the model changes, so a singular cost is found out only once. Any
    other is forgotten, as it could hide a slope from a later step's check.
    """
    if code == CONFLICT and (solution := _refuted(problem, stages, conflict.suspected(stages))):
        return solution, code
    if code == CONFLICT and _excused(stages, attempt):
        return optimum(stages, fallback=True), OPTIMAL
    solution = None
    for number, damping in enumerate(dampings(stages) if code != CROWDED else ()):
        stages.damp(damping)
        if (code := attempt()) == OPTIMAL:
            solution = optimum(stages, fallback=True)
            if number <= 1:
                return solution, code
        if code == CONFLICT:
            solution = _refuted(problem, stages, conflict.suspected(stages))
        if solution or code == CROWDED:
            break
    stages.damp(0.0)
    return solution and replace(solution, fallback=True), code


def _excused(stages: Stages, attempt: Callable[[], int]) -> bool:
    """Try again with a proof's margin as the allowance, so that no conflict falls between them."""
    typical = stages.typical.copy()
    stages.typical *= conflict.MARGIN / ROUNDING
    try:
        return attempt() == OPTIMAL
    finally:
        stages.typical[:] = typical


def _refuted(problem: Problem, stages: Stages, suspects: Iterable[FloatArray]) -> Solution | None:
    """Say why there is no solution, if one of these sets of multipliers proves it."""
    proofs = (conflict.proven(stages, multipliers) for multipliers in suspects)
    if (rows := next((rows for rows in proofs if rows is not None), None)) is None:
        return None
    if stages.subspace != EXACT:
        return Solution(
            "infeasible",
            "No point of the reduced subspace meets the constraints. "
            "Give slacks or a feasible_point.",
        )
    if isinstance(problem, CLSProblem) and len(rows) == 0:
        try:
            condense(problem)
        except InfeasibleError as error:
            return Solution("infeasible", str(error))
    return Solution("infeasible", problem.explain_conflict(rows))


def _runs_away(problem: Problem) -> bool:
    """Say whether the model alone can grow a millionfold within the horizon."""
    if isinstance(problem, CLSProblem):
        return False
    radii = np.abs(np.linalg.eigvals(problem.steps["A"])).max(axis=1)
    return bool(problem.horizon * np.log10(radii.clip(min=1e-300)).mean() > 6)
