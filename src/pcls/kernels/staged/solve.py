"""A solve: the unconstrained optimum, the active set, and the check.

A round takes a Newton step on the Lagrangian and then meets the limits. One round is exact but for
rounding. Further ones are iterative refinement, for example after the plan has come from a distant
reference. With damping they are the proximal-point method, which copes with a singular cost.
"""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.jit import kernel, routine, short_routine
from pcls.kernels.staged.active_set import (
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
from pcls.kernels.staged.check import ROUNDING, TOLERANCE, check, measure
from pcls.kernels.staged.factorize import factorize
from pcls.kernels.staged.layout import (
    CONFLICT,
    CROWDED,
    EXACT,
    OPTIMAL,
    ROWS,
    SINGULAR,
    UNSOLVED,
    VIOLATED,
    Layout,
    opened,
)
from pcls.kernels.staged.passes import forward, lagrangian_slope, move, simulate_step
from pcls.kernels.staged.refresh import refresh
from pcls.kernels.staged.rows import dot, dots, fill

SMOOTH = 10 * ROUNDING
"""A roughness that calls for no further round."""

ROUNDS = 40

SOLVE, NEXT_STEP, UNCONSTRAINED, PREPARE, CHECK, REPAIR, REWEIGH, NEWTON, DRAFT = range(9)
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
def solve(memory: FloatArray, task: int) -> int:
    """Do a task. In a subspace the stages must be prepared, with one of its points as the plan."""
    w = opened(memory)
    if task == PREPARE:
        return refresh(w)
    if task == REWEIGH:
        return OPTIMAL if factorize(w, True) else SINGULAR
    if task == NEWTON:
        w.cost = _descend(w) / 2
        if w.subspace == EXACT:
            simulate_step(w)
        return OPTIMAL
    fill(w.step, 0, w.dimension, 0.0)
    if task == REPAIR:
        forward(w, w.plan, w.step, 1.0, 1.0)
        task = CHECK
    if task == CHECK:
        check(w)
        return OPTIMAL if w.error <= TOLERANCE else UNSOLVED

    if w.subspace == EXACT:
        code = refresh(w)
        if code != OPTIMAL:
            return code
        forward(w, w.plan, w.feed, 0.0, 1.0)
    if task == UNCONSTRAINED:  # the active set is kept, as a guess for later
        earlier, w.count, w.guesses = max(w.count, w.guesses), 0, 0
        _start(w, 0)
        w.guesses, start, stop = earlier, w.inputs, w.equalities
    else:
        _start(w, 1 if task == NEXT_STEP else 0)
        start, stop = 0, w.signals

    before = np.inf
    for turn in range(ROUNDS):
        code = _meet_limits(w, turn, start, stop)
        if code != OPTIMAL:
            w.stale = ROWS
            return code
        if task == UNCONSTRAINED and worst(w, 0, w.signals)[0] >= 0:
            return VIOLATED
        if task == DRAFT:
            return OPTIMAL
        _publish(w)
        check(w)
        if _is_finished(w, turn, before):
            break
        before = w.roughness
        _publish(w)
    return OPTIMAL if w.error <= TOLERANCE else UNSOLVED


@routine
def _start(w: Layout, lag: int) -> None:
    """Keep the active rows if they still hold, or else make them anew, `lag` steps earlier."""
    w.work = w.dropped = 0
    if w.stale or w.count == 0:
        w.guesses = max(w.count, w.guesses)
        rebuild(w, lag)
        w.stale = 0
    fill(w.dual, 0, w.count, 0.0)
    fill(w.slack, 0, w.origin, 0.0)
    _publish(w)


@short_routine
def _is_finished(w: Layout, turn: int, before: float) -> bool:
    """Say whether another round is of no use, given the roughness of the one `before`."""
    if w.roughness <= SMOOTH or w.roughness == np.inf:
        return True
    if w.roughness <= before / 2:
        return False
    return w.error <= TOLERANCE or turn > (10 if w.damped else 2)


@routine
def _publish(w: Layout) -> None:
    """Write the active rows' multipliers in their places, and forget what was waived."""
    fill(w.multiplier[0], 0, w.flat, 0.0)
    fill(w.allowance[0], 0, w.flat, 0.0)
    for c in range(w.count):
        w.multiplier[w.step_of[c], w.signal_of[c]] = (1 - 2 * w.side_of[c]) * w.dual[c]


@short_routine
def _descend(w: Layout) -> float:
    """Make the step to the Lagrangian's minimum over the stages the pending one.

    Gives twice the plan's cost.
    """
    squares = lagrangian_slope(w, w.plan, w.step)
    for j in range(w.origin, w.origin + w.reach):
        w.step[j] = -w.step[j]
    return squares


@routine
def _newton_step(w: Layout) -> None:
    """Do so for the slacks too, and add to the misses what that step does to them."""
    step = w.step
    _descend(w)
    for j in range(w.origin):
        step[j] = -w.slack[j]
    for c in range(w.count if w.soft_steps else 0):
        k, i, side = w.step_of[c], w.signal_of[c], w.side_of[c]
        if w.give[side, k, i] != 0:
            step[w.slack_at[side, k, i]] += w.dual[c] * w.give[side, k, i]
    fill(w.shift, 0, w.count, 0.0)
    dots(w.shift, w.orthonormal, w.count, step, w.low, w.high)
    for c in range(w.count):
        w.miss[c] += dot(w.triangular[c], w.shift, 0, c + 1)


@routine
def _meet_limits(w: Layout, turn: int, start: int, stop: int) -> int:
    """Add the worst limit of the signals from `start` to `stop`, until none is exceeded."""
    exact = w.subspace == EXACT
    pending = turn > 0 or not exact
    small = turn % 2 == 1 and not w.damped  # each way to move mends the other's rounding
    if turn == 1 and not exact:  # where directions cancel, rounding breaks the dynamics
        forward(w, w.plan, w.step, 1.0, 1.0)
    read_misses(w)
    if pending:
        _newton_step(w)
    for added in range(10 * (w.capacity + w.bounded_count) + 100):
        pending |= w.count > 0
        short = settle(w)
        if short != 0:
            measure(w)
            k, i = w.step_of[w.count - 1], w.signal_of[w.count - 1]
            if not short < TOLERANCE * w.scale[k, i]:
                return CONFLICT
            waive(w)
            continue
        if pending:
            move(w, small)
        k, i, side = worst(w, start, stop)
        if k < 0:
            return OPTIMAL
        if w.count == w.capacity or w.work > w.patience or (w.crowded and exact):
            return CROWDED
        read_misses(w)
        w.miss[w.count] = excess(w, w.plan[k + 1, i], k, i, side)
        independent = append(w, k, i, side)
        if exact:
            w.work += w.pass_work
            saturating = added >= 8 and 3 * w.dropped <= w.count  # many rows came, and most stay
            if saturating and independent and i < w.inputs:
                append_inputs(w, added)
        elif w.tabulated and independent:
            append_far(w, i)
    return UNSOLVED


@kernel
def export(memory: FloatArray, order: IntArray, z: FloatArray, multipliers: FloatArray) -> int:
    """Copy out the answer's z, and a multiplier for each finite limit; give their number.

    They go step by step, the upper limits first, with the signals in `order`.
    """
    w, count = opened(memory), 0
    for k in range(w.horizon):
        for j in range(w.last):
            z[k * w.last + j] = w.answer[k + 1, j]
        for side in range(2):
            for i in order:
                if abs(w.limit[side, k, i]) < np.inf:
                    multipliers[count] = max((1 - 2 * side) * w.multiplier[k, i], 0.0)
                    count += 1
    return count
