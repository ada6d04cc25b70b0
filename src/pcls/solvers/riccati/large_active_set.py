"""An exact solve, however many limits are active.

The active set is fastest while it is small, but its work is cubic in its size. It gives up once it
has done as much work as an interior-point method would, which then finishes in time linear in the
horizon. While the limits stay crowded, a controller's next step starts from the last one's.
"""

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING
from pcls.problems.matrices import MatrixForm
from pcls.solvers.riccati import infeasibility, interior_point
from pcls.solvers.riccati.driver import (
    TASK_CHECK_KKT,
    TASK_NEWTON_STEP,
    TASK_RESIMULATE,
    TASK_SOLVE,
    TASK_SOLVE_SHIFTED,
    run_task,
)
from pcls.solvers.riccati.interior_point import Guess, Limits
from pcls.solvers.riccati.stages import UNLIMITED_BUDGET, Stages
from pcls.solvers.riccati.workspace import (
    BUDGET_EXCEEDED,
    OPTIMAL,
    STALE_WORKING_SET,
    SUSPECTED_INFEASIBLE,
)
from pcls.solvers.sparse.solve import solve_sparse

WARM_PASSES = 4
PASSES = 3
"""Corrections of the last step's active limits, and of those that `interior.guesses` gives."""


def solve_exactly(stages: Stages, task: int = TASK_SOLVE) -> int:
    """Do the task SOLVE or NEXT_STEP."""
    code = run_task(stages.memory, task)
    return switch_to_interior_point(stages, task) if code == BUDGET_EXCEEDED else code


def switch_to_interior_point(stages: Stages, task: int) -> int:
    """Go on after the active set has given up. If that fails it goes on itself, to the end."""
    if stages.work_budget == UNLIMITED_BUDGET:
        return BUDGET_EXCEEDED
    limits = Limits(stages)
    try:
        with np.errstate(all="ignore"):
            code = _by_newton(limits, task)
    finally:
        limits.unweigh()
    return _patiently(stages) if code == BUDGET_EXCEEDED else code


def _by_newton(limits: Limits, task: int) -> int:
    stages = limits.stages
    was_crowded = stages.had_large_active_set
    stages.had_large_active_set = 0
    stages.n_active = 0
    stages.n_warm_start = 0
    if was_crowded:
        earlier = stages.warm_multipliers
        earlier = np.vstack([earlier[1:], earlier[-1:]]) if task == TASK_SOLVE_SHIFTED else earlier
        multipliers = (limits.sign * earlier.take(limits.place)).clip(min=0)
        if _leads_to_optimum(limits, Guess(multipliers > 0, multipliers), WARM_PASSES):
            return OPTIMAL
    for guess in interior_point.guesses(limits):
        if _leads_to_optimum(limits, guess, PASSES):
            return OPTIMAL
    # Limits with multipliers of zero can keep every guess from settling. The last point may do.
    touched = guess.active & (np.abs(limits.excess()) < ROUNDING * limits.sizes())
    if _is_settled(limits, Guess(touched, guess.multipliers)):
        return OPTIMAL
    return SUSPECTED_INFEASIBLE if _is_proof(limits, guess.multipliers) else BUDGET_EXCEEDED


def _leads_to_optimum(limits: Limits, guess: Guess, passes: int) -> bool:
    """Say whether it does. If so the next solve starts from there, and if not the plan stays."""
    stages = limits.stages
    plan = limits.plan.copy()
    found = interior_point.hold(limits, guess, passes)
    if found is None or not _is_settled(limits, found):
        limits.plan[:] = plan
        return False
    rows = limits.rows[found.multipliers > 0]
    if len(rows) <= stages.capacity and 4 * len(rows) ** 2 * stages.y_size < stages.work_budget:
        side, place = np.divmod(
            rows, stages.trajectory_size
        )  # few enough for the active set to go on from
        stages.active_step[: len(rows)], stages.active_variable[: len(rows)] = np.divmod(
            place, stages.variables_padded
        )
        stages.active_side[: len(rows)] = side
        stages.n_warm_start = len(rows)
    else:
        stages.warm_multipliers = stages.multiplier.copy()
        stages.had_large_active_set = 1
    return True


def _is_settled(limits: Limits, guess: Guess) -> bool:
    """Say whether the plan is optimal, and the cost is sure even if the multipliers are vast.

    Unlike the active set, these methods leave a limit some room, which its multiplier prices.
    """
    room = np.abs(limits.excess() - limits.give**2 * guess.multipliers)
    if not _is_optimal(limits, guess):
        return False
    is_priced = limits.stages.multiplier.any()  # the check drops them where the cost is zero
    return not is_priced or bool(
        room @ np.abs(guess.multipliers) <= KKT_TOLERANCE * limits.stages.cost
    )


def _is_optimal(limits: Limits, guess: Guess) -> bool:
    """Check the plan, with these multipliers and the slacks that follow from them."""
    stages = limits.stages
    limits.unweigh()
    stages.is_active[:] = limits.gathered(1.0 * guess.active) > 0
    if stages.n_soft_steps:
        places = stages.slack_index.take(limits.rows)
        slacks = limits.give * guess.multipliers
        stages.slack[:] = np.bincount(places, slacks, stages.y_origin)[: stages.y_origin]
    for task in (TASK_CHECK_KKT, TASK_RESIMULATE):
        limits.write(guess.multipliers)
        if run_task(stages.memory, task) == OPTIMAL:
            return True
    return False


def _is_proof(limits: Limits, multipliers: FloatArray) -> bool:
    """Say whether these prove a conflict. They stay in the stages, for `conflict.suspected`."""
    limits.write(multipliers)
    return infeasibility.verify_certificate(limits.stages, limits.stages.multiplier) is not None


def _patiently(stages: Stages) -> int:
    patience = stages.work_budget
    stages.work_budget = UNLIMITED_BUDGET
    stages.stale |= STALE_WORKING_SET
    try:
        return run_task(stages.memory, TASK_SOLVE)
    finally:
        stages.work_budget = patience


def switch_to_sparse_solver(stages: Stages) -> int:
    """Do what `finish` does for a reduction, whose soft limits are crowded.

    Its few variables and their slacks make a sparse problem, with the identity for a Hessian.
    """
    stages.n_active = stages.n_warm_start = 0
    limits = Limits(stages)
    origin = stages.y_origin
    reach = stages.n_coordinates
    basis = stages.basis[stages.subspace, :reach]
    count = len(limits.rows)
    stages.multiplier[:] = 0
    run_task(stages.memory, TASK_NEWTON_STEP)
    target = np.pad(stages.step[origin : origin + reach], (origin, 0))
    moved = basis[:, limits.place].T
    movable = (np.abs(moved) > stages.basis_noise[stages.subspace, :reach]).any(axis=1)
    yielding = scipy.sparse.lil_array((count, origin))
    soft = np.flatnonzero(limits.give)
    if len(soft):
        yielding[soft, stages.slack_index.take(limits.rows[soft])] = -limits.give[soft]
    G = scipy.sparse.hstack([yielding, (limits.sign * movable)[:, None] * moved], "csr")
    identity = scipy.sparse.eye_array(len(target), format="csr")
    outcome = solve_sparse(MatrixForm(identity, target, G[:0], target[:0], G, -limits.excess()))
    if outcome.status == "optimal":
        limits.plan += outcome.point[origin:] @ basis
        if _is_optimal(limits, Guess(outcome.multipliers > 0, outcome.multipliers)):
            return OPTIMAL
    elif outcome.status == "infeasible" and _is_proof(limits, outcome.multipliers):
        return SUSPECTED_INFEASIBLE
    return _patiently(stages)
