"""A solve: the unconstrained optimum, the active set, and the check.

A round takes a Newton step on the Lagrangian and then meets the limits. One round is exact but for
rounding. Further ones are iterative refinement, for example after the plan has come from a distant
reference. With damping they are the proximal-point method, which copes with a singular cost.
"""

import numpy as np

from pcls._jit.decorators import inline_subroutine, kernel, subroutine
from pcls._typing import FloatArray, IntArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING
from pcls.solvers.riccati.active_set import (
    append,
    append_far,
    append_inputs,
    excess,
    read_misses,
    rebuild,
    settle,
    waive,
    worst,
)
from pcls.solvers.riccati.factorize import factorize
from pcls.solvers.riccati.kkt import check_kkt, measure
from pcls.solvers.riccati.linalg import dot, fill, gemv
from pcls.solvers.riccati.passes import forward_pass, lagrangian_gradient, move, simulate_step
from pcls.solvers.riccati.update import refresh
from pcls.solvers.riccati.workspace import (
    BUDGET_EXCEEDED,
    FULL_SPACE,
    OPTIMAL,
    SINGULAR,
    STALE_WORKING_SET,
    SUSPECTED_INFEASIBLE,
    UNSOLVED,
    VIOLATED,
    Workspace,
    open_workspace,
)

REFINEMENT_TOLERANCE = 10 * ROUNDING
"""A roughness that calls for no further round."""

ROUNDS = 40

(
    TASK_SOLVE,
    TASK_SOLVE_SHIFTED,
    TASK_UNCONSTRAINED,
    TASK_FACTORIZE,
    TASK_CHECK_KKT,
    TASK_RESIMULATE,
    TASK_FACTORIZE_BARRIER,
    TASK_NEWTON_STEP,
    TASK_SOLVE_UNCHECKED,
) = range(9)
"""The tasks of `solve`. They share one kernel, as its parts would otherwise be compiled for each.

=============  =====================================================================================
SOLVE          Find the optimum, from the last active set.
NEXT_STEP      The same, with that set a step closer if the model has changed.
UNCONSTRAINED  Meet the equalities alone, and give VIOLATED if that leaves the limits.
PREPARE        Bring the factors up to date. The tasks below need that.
CHECK          Check the `plan` and the `multiplier` that the caller has written.
REPAIR         Simulate that plan anew, and check it.
REWEIGH        Factorize with the `barrier` too. The caller must put the gains back.
NEWTON         Write the `cost`, and the `step` and `plan_change` to the Lagrangian's minimum.
DRAFT          Make the first round of SOLVE, and leave the check to the caller.
=============  =====================================================================================

A task that has nothing to find gives OPTIMAL if it was done.
"""


@kernel
def run_task(memory: FloatArray, task: int) -> int:
    """Do a task. In a subspace the stages must be prepared, with one of its points as the plan."""
    w = open_workspace(memory)
    if task == TASK_FACTORIZE:
        return refresh(w)
    if task == TASK_FACTORIZE_BARRIER:
        return OPTIMAL if factorize(w, True) else SINGULAR
    if task == TASK_NEWTON_STEP:
        w.cost = _descend(w) / 2
        if w.subspace == FULL_SPACE:
            simulate_step(w)
        return OPTIMAL
    fill(w.step, 0, w.y_size, 0.0)
    if task == TASK_RESIMULATE:
        forward_pass(w, w.trajectory, w.step, 1.0, 1.0)
        task = TASK_CHECK_KKT
    if task == TASK_CHECK_KKT:
        check_kkt(w)
        return OPTIMAL if w.kkt_error <= KKT_TOLERANCE else UNSOLVED

    if w.subspace == FULL_SPACE:
        code = refresh(w)
        if code != OPTIMAL:
            return code
        forward_pass(w, w.trajectory, w.feedforward, 0.0, 1.0)
    if task == TASK_UNCONSTRAINED:  # the active set is kept, as a guess for later
        earlier = max(w.n_active, w.n_warm_start)
        w.n_active = 0
        w.n_warm_start = 0
        _start(w, 0)
        w.n_warm_start = earlier
        start = w.nu
        stop = w.equalities_stop
    else:
        _start(w, 1 if task == TASK_SOLVE_SHIFTED else 0)
        start = 0
        stop = w.n_variables

    before = np.inf
    for turn in range(ROUNDS):
        code = _meet_limits(w, turn, start, stop)
        if code != OPTIMAL:
            w.stale = STALE_WORKING_SET
            return code
        if task == TASK_UNCONSTRAINED and worst(w, 0, w.n_variables)[0] >= 0:
            return VIOLATED
        if task == TASK_SOLVE_UNCHECKED:
            return OPTIMAL
        _publish(w)
        check_kkt(w)
        if _is_finished(w, turn, before):
            break
        before = w.refinement_error
        _publish(w)
    return OPTIMAL if w.kkt_error <= KKT_TOLERANCE else UNSOLVED


@subroutine
def _start(w: Workspace, lag: int) -> None:
    """Keep the active rows if they still hold, or else make them anew, `lag` steps earlier."""
    w.work = w.n_dropped = 0
    if w.stale or w.n_active == 0:
        w.n_warm_start = max(w.n_active, w.n_warm_start)
        rebuild(w, lag)
        w.stale = 0
    fill(w.active_multiplier, 0, w.n_active, 0.0)
    fill(w.slack, 0, w.y_origin, 0.0)
    _publish(w)


@inline_subroutine
def _is_finished(w: Workspace, turn: int, before: float) -> bool:
    """Say whether another round is of no use, given the roughness of the one `before`."""
    if w.refinement_error <= REFINEMENT_TOLERANCE or w.refinement_error == np.inf:
        return True
    if w.refinement_error <= before / 2:
        return False
    return w.kkt_error <= KKT_TOLERANCE or turn > (10 if w.is_regularized else 2)


@subroutine
def _publish(w: Workspace) -> None:
    """Write the active rows' multipliers in their places, and forget what was waived."""
    fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
    fill(w.allowed_violation[0], 0, w.trajectory_size, 0.0)
    for c in range(w.n_active):
        w.multiplier[w.active_step[c], w.active_variable[c]] = (
            1 - 2 * w.active_side[c]
        ) * w.active_multiplier[c]


@inline_subroutine
def _descend(w: Workspace) -> float:
    """Make the step to the Lagrangian's minimum over the stages the pending one.

    Gives twice the plan's cost.
    """
    squares = lagrangian_gradient(w, w.trajectory, w.step)
    for j in range(w.y_origin, w.y_origin + w.n_coordinates):
        w.step[j] = -w.step[j]
    return squares


@subroutine
def _newton_step(w: Workspace) -> None:
    """Do so for the slacks too, and add to the misses what that step does to them."""
    step = w.step
    _descend(w)
    for j in range(w.y_origin):
        step[j] = -w.slack[j]
    for c in range(w.n_active if w.n_soft_steps else 0):
        k = w.active_step[c]
        i = w.active_variable[c]
        side = w.active_side[c]
        if w.slack_gain[side, k, i] != 0:
            step[w.slack_index[side, k, i]] += w.active_multiplier[c] * w.slack_gain[side, k, i]
    fill(w.primal_direction, 0, w.n_active, 0.0)
    gemv(w.primal_direction, w.active_q, w.n_active, step, w.support_start, w.support_stop)
    for c in range(w.n_active):
        w.active_violation[c] += dot(w.active_l[c], w.primal_direction, 0, c + 1)


@subroutine
def _meet_limits(w: Workspace, turn: int, start: int, stop: int) -> int:
    """Add the worst limit of the signals from `start` to `stop`, until none is exceeded."""
    exact = w.subspace == FULL_SPACE
    pending = turn > 0 or not exact
    small = turn % 2 == 1 and not w.is_regularized  # each way to move mends the other's rounding
    if turn == 1 and not exact:  # where directions cancel, rounding breaks the dynamics
        forward_pass(w, w.trajectory, w.step, 1.0, 1.0)
    read_misses(w)
    if pending:
        _newton_step(w)
    for added in range(10 * (w.capacity + w.n_bounded) + 100):
        pending |= w.n_active > 0
        short = settle(w)
        if short != 0:
            measure(w)
            k = w.active_step[w.n_active - 1]
            i = w.active_variable[w.n_active - 1]
            if not short < KKT_TOLERANCE * w.residual_scale[k, i]:
                return SUSPECTED_INFEASIBLE
            waive(w)
            continue
        if pending:
            move(w, small)
        k, i, side = worst(w, start, stop)
        if k < 0:
            return OPTIMAL
        if w.n_active == w.capacity or w.work > w.work_budget or (w.had_large_active_set and exact):
            return BUDGET_EXCEEDED
        read_misses(w)
        w.active_violation[w.n_active] = excess(w, w.trajectory[k + 1, i], k, i, side)
        independent = append(w, k, i, side)
        if exact:
            w.work += w.pass_work
            saturating = (
                added >= 8 and 3 * w.n_dropped <= w.n_active
            )  # many rows came, and most stay
            if saturating and independent and i < w.nu:
                append_inputs(w, added)
        elif w.is_ldp and independent:
            append_far(w, i)
    return UNSOLVED


@kernel
def export_solution(
    memory: FloatArray, order: IntArray, z: FloatArray, multipliers: FloatArray
) -> int:
    """Copy out the answer's z, and a multiplier for each finite limit; give their number.

    They go step by step, the upper limits first, with the signals in `order`.
    """
    w = open_workspace(memory)
    count = 0
    for k in range(w.horizon):
        for j in range(w.state_stop):
            z[k * w.state_stop + j] = w.solution[k + 1, j]
        for side in range(2):
            for i in order:
                if abs(w.bounds[side, k, i]) < np.inf:
                    multipliers[count] = max((1 - 2 * side) * w.multiplier[k, i], 0.0)
                    count += 1
    return count
