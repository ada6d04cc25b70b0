"""The fallbacks for a Riccati solve that did not end in an optimum.

They are tried in this order, until one gives a solution that passes the KKT check or a Farkas
certificate:

1. If the solver suspects infeasibility, verify its certificate. If that fails, solve again with
   a larger allowance for rounding.
2. Unless the working set was full, solve again from a cold start, with one proximal weight after
   another. The first is zero.
3. Solve with PIQP.
4. Look for a certificate in PIQP's multipliers, and then in those of HiGHS's phase-one problem.
5. If the working set was full, run the active-set method with a larger capacity.

The work budget has been lifted by the time a solve arrives here, so the exit code LARGE_ACTIVE_SET
means that the working set was full.

If all fail, the status is "numerical_error". This is an addition to the paper.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING
from pcls.condensing import condense
from pcls.condensing.condensed import InfeasibleError, Problem
from pcls.problems.cls import CLSProblem
from pcls.problems.memory import MEMORY_LIMIT
from pcls.solvers import farkas
from pcls.solvers.piqp import solve_piqp
from pcls.solvers.riccati.infeasibility import candidate_certificates, verify_certificate
from pcls.solvers.riccati.large_active_set import solve_exactly
from pcls.solvers.riccati.regularization import proximal_weights
from pcls.solvers.riccati.results import external_kkt_error, extract_solution
from pcls.solvers.riccati.stages import UNLIMITED_BUDGET, Stages, build_stages
from pcls.solvers.riccati.workspace import (
    FULL_SPACE,
    LARGE_ACTIVE_SET,
    OPTIMAL,
    SUSPECTED_INFEASIBLE,
)
from pcls.solvers.solution import Solution

CAPACITY_GROWTH = 8
"""The last fallback makes the capacity of the working set this many times as large, as far as
the memory limit allows."""


def solve_with_fallbacks(problem: Problem, stages: Stages, code: int) -> Solution:
    """Try the fallbacks in turn, after a solve in the full space ended with the exit `code`."""
    with np.errstate(all="ignore"):
        solution, code = retry_regularized(problem, stages, code, lambda: solve_exactly(stages))
        if solution is not None:
            return solution

        solution = _solve_by_piqp_or_highs(problem, stages)
        if solution is None and code == LARGE_ACTIVE_SET:
            solution = _solve_with_larger_capacity(problem, stages)

    if solution is None:
        solution = _numerical_error(problem)
    return replace(solution, fallback=True)


def retry_regularized(
    problem: Problem, stages: Stages, code: int, attempt: Callable[[], int]
) -> tuple[Solution | None, int]:
    """Try fallbacks 1 and 2, after `attempt`, a solve on the stages, ended with the exit `code`.

    Returns the solution or proven infeasibility, or None if there is neither, and the last exit
    code.
    """
    if code == SUSPECTED_INFEASIBLE:
        solution = _prove_infeasible(problem, stages, candidate_certificates(stages))
        if solution is not None:
            return solution, code
        if _succeeds_within_certificate_margin(stages, attempt):
            return extract_solution(stages, fallback=True), OPTIMAL

    # Regularization does not make an active set smaller.
    if code == LARGE_ACTIVE_SET:
        stages.regularize(0.0)
        return None, code
    return _try_proximal_weights(problem, stages, attempt)


def _try_proximal_weights(
    problem: Problem, stages: Stages, attempt: Callable[[], int]
) -> tuple[Solution | None, int]:
    """Try fallback 2. Return the solution or None, and the last exit code.

    If the first nonzero proximal weight succeeds, it stays in the stages until the model changes,
    so that a controller discovers a singular cost only once. Any later weight is removed again,
    since it could hide a nonzero gradient from the KKT check of a later step.
    """
    solution = None
    for index, weights in enumerate(proximal_weights(stages)):
        stages.regularize(weights)
        code = attempt()
        if code == OPTIMAL:
            solution = extract_solution(stages, fallback=True)
            keeps_weight = index <= 1  # The weight is zero, or the first nonzero one.
            if keeps_weight:
                return solution, code
        elif code == SUSPECTED_INFEASIBLE:
            solution = _prove_infeasible(problem, stages, candidate_certificates(stages))
        if solution is not None or code == LARGE_ACTIVE_SET:
            break

    stages.regularize(0.0)
    if solution is None:
        return None, code
    return replace(solution, fallback=True), code


def _succeeds_within_certificate_margin(stages: Stages, attempt: Callable[[], int]) -> bool:
    """Solve again, with the allowance for rounding raised to the margin that a certificate needs.

    Otherwise a relative violation between `ROUNDING` and `farkas.VIOLATION_MARGIN` would be too
    large to pass the KKT check, and too small to prove infeasibility. The allowance is proportional
    to the nominal scales, so those are raised.
    """
    nominal_scale = stages.nominal_scale.copy()
    stages.nominal_scale *= farkas.VIOLATION_MARGIN / ROUNDING
    try:
        return attempt() == OPTIMAL
    finally:
        stages.nominal_scale[:] = nominal_scale


def _solve_by_piqp_or_highs(problem: Problem, stages: Stages) -> Solution | None:
    """Try fallbacks 3 and 4, which use the problem's sparse matrices."""
    form = problem.stacked.with_slack_variables()
    result = solve_piqp(form)
    solution = None
    if external_kkt_error(stages, result, KKT_TOLERANCE) <= KKT_TOLERANCE:
        solution = extract_solution(stages)
    stages.regularize(0.0)  # The check may have left a proximal weight behind.

    if solution is None:
        candidate = stages.signed_multipliers(result.multipliers)
        solution = _prove_infeasible(problem, stages, [candidate])
    if solution is None:
        candidate = stages.signed_multipliers(farkas.phase_one_multipliers(form))
        solution = _prove_infeasible(problem, stages, [candidate])
    return solution


def _solve_with_larger_capacity(problem: Problem, stages: Stages) -> Solution | None:
    """Try fallback 5, on new stages and without a work budget."""
    # Each constraint of the working set stores `y_size` numbers of 8 bytes. Together they may take
    # an eighth of the memory limit.
    affordable = int(MEMORY_LIMIT / 64 / stages.y_size)
    larger = build_stages(problem, capacity=min(CAPACITY_GROWTH * stages.capacity, affordable))
    larger.work_budget = UNLIMITED_BUDGET
    solution, _ = _try_proximal_weights(problem, larger, lambda: solve_exactly(larger))
    return solution


def _prove_infeasible(
    problem: Problem, stages: Stages, candidates: Iterable[FloatArray]
) -> Solution | None:
    """Return an infeasible `Solution` if one of the candidates is a Farkas certificate."""
    for multipliers in candidates:
        rows = verify_certificate(stages, multipliers)
        if rows is not None:
            return Solution("infeasible", _infeasibility_message(problem, stages, rows))
    return None


def _infeasibility_message(problem: Problem, stages: Stages, rows: IntArray) -> str:
    """Explain a certificate in which these `rows` of ``G z <= g`` take part."""
    if stages.subspace != FULL_SPACE:
        return (
            "No point of the reduced subspace meets the constraints. "
            "Give slacks or a feasible_point."
        )

    # If the equalities alone are infeasible, condensing names the row that contradicts the others.
    if isinstance(problem, CLSProblem) and len(rows) == 0:
        try:
            condense(problem)
        except InfeasibleError as error:
            return str(error)
    return problem.explain_conflict(rows)


def _numerical_error(problem: Problem) -> Solution:
    """Report that every fallback failed, with the most likely remedy."""
    if _is_strongly_unstable(problem):
        remedy = "The bounded inputs let the states grow enormous, so shorten the horizon"
    else:
        remedy = "Scale the variables and weights"
    return Solution("numerical_error", f"Rounding errors spoilt the solution. {remedy}.")


def _is_strongly_unstable(problem: Problem) -> bool:
    """Check whether the open-loop model can grow a millionfold within the horizon."""
    if isinstance(problem, CLSProblem):
        return False
    spectral_radii = np.abs(np.linalg.eigvals(problem.steps["A"])).max(axis=1)
    decades_per_step = np.log10(spectral_radii.clip(min=1e-300)).mean()
    return bool(problem.horizon * decades_per_step > 6)
