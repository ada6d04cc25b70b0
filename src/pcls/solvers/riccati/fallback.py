"""What is tried when a solve on the stages does not end in an optimum."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pcls._typing import FloatArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING
from pcls.condensing import condense
from pcls.condensing.condensed import InfeasibleError, Problem
from pcls.problems.cls import CLSProblem
from pcls.problems.memory import MEMORY_LIMIT
from pcls.solvers import farkas
from pcls.solvers.piqp import solve_piqp
from pcls.solvers.riccati import infeasibility
from pcls.solvers.riccati.large_active_set import solve_exactly
from pcls.solvers.riccati.regularization import proximal_weights
from pcls.solvers.riccati.results import external_kkt_error, extract_solution
from pcls.solvers.riccati.stages import UNLIMITED_BUDGET, Stages, stages_of
from pcls.solvers.riccati.workspace import (
    BUDGET_EXCEEDED,
    FULL_SPACE,
    OPTIMAL,
    SINGULAR,
    SUSPECTED_INFEASIBLE,
)
from pcls.solvers.solution import Solution


def solve_stages(problem: Problem, stages: Stages) -> Solution:
    """Solve exactly."""
    code = solve_exactly(stages)
    return (
        extract_solution(stages) if code == OPTIMAL else solve_with_fallbacks(problem, stages, code)
    )


def solve_with_fallbacks(problem: Problem, stages: Stages, code: int) -> Solution:
    """Reach a verdict after an exact solve ended in `code`: with damping, then PIQP and HiGHS."""
    with np.errstate(all="ignore"):
        solution, code = retry_regularized(problem, stages, code, lambda: solve_exactly(stages))
        if solution is not None:
            return solution
        program = problem.stacked.with_slack_variables()
        outcome = solve_piqp(program)
        solution = (
            extract_solution(stages)
            if external_kkt_error(stages, outcome, KKT_TOLERANCE) <= KKT_TOLERANCE
            else None
        )
        stages.regularize(0.0)
        finders = (lambda: outcome.multipliers, lambda: farkas.phase_one_multipliers(program))
        suspects = (stages.signed_multipliers(find()) for find in finders)
        solution = solution or _refuted(problem, stages, suspects)
        if solution is None and code == BUDGET_EXCEEDED:
            capacity = min(8 * stages.capacity, int(MEMORY_LIMIT / 64 / stages.y_size))
            wide = stages_of(problem, capacity=capacity)
            wide.work_budget = UNLIMITED_BUDGET
            solution, _ = retry_regularized(problem, wide, SINGULAR, lambda: solve_exactly(wide))
    if solution is None:
        remedy = (
            "The bounded inputs let the states grow enormous, so shorten the horizon"
            if _runs_away(problem)
            else "Scale the variables and weights"
        )
        solution = Solution("numerical_error", f"Rounding errors spoilt the solution. {remedy}.")
    return replace(solution, fallback=True)


def retry_regularized(
    problem: Problem, stages: Stages, code: int, attempt: Callable[[], int]
) -> tuple[Solution | None, int]:
    """Prove the conflict in which an `attempt` ended, or repeat it cold and with more damping.

    The least damping stays until the model changes, so a singular cost is found out only once. Any
    other is forgotten, as it could hide a slope from a later step's check.
    """
    if code == SUSPECTED_INFEASIBLE and (
        solution := _refuted(problem, stages, infeasibility.candidate_certificates(stages))
    ):
        return solution, code
    if code == SUSPECTED_INFEASIBLE and _excused(stages, attempt):
        return extract_solution(stages, fallback=True), OPTIMAL
    solution = None
    for number, damping in enumerate(proximal_weights(stages) if code != BUDGET_EXCEEDED else ()):
        stages.regularize(damping)
        if (code := attempt()) == OPTIMAL:
            solution = extract_solution(stages, fallback=True)
            if number <= 1:
                return solution, code
        if code == SUSPECTED_INFEASIBLE:
            solution = _refuted(problem, stages, infeasibility.candidate_certificates(stages))
        if solution or code == BUDGET_EXCEEDED:
            break
    stages.regularize(0.0)
    return solution and replace(solution, fallback=True), code


def _excused(stages: Stages, attempt: Callable[[], int]) -> bool:
    """Try again with a proof's margin as the allowance, so that no conflict falls between them."""
    typical = stages.nominal_scale.copy()
    stages.nominal_scale *= farkas.MARGIN / ROUNDING
    try:
        return attempt() == OPTIMAL
    finally:
        stages.nominal_scale[:] = typical


def _refuted(problem: Problem, stages: Stages, suspects: Iterable[FloatArray]) -> Solution | None:
    """Say why there is no solution, if one of these sets of multipliers proves it."""
    proofs = (infeasibility.verify_certificate(stages, multipliers) for multipliers in suspects)
    if (rows := next((rows for rows in proofs if rows is not None), None)) is None:
        return None
    if stages.subspace != FULL_SPACE:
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
