"""A solve: the unconstrained optimum, the active set, and the check.

A round takes a Newton step on the Lagrangian and then meets the limits. One round is exact but for
rounding. Further ones are iterative refinement, for example after the plan has come from a distant
reference. With damping they are the proximal-point method, which copes with a singular cost.
"""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.jit import kernel, routine
from pcls.kernels.staged.active_set import (
    append,
    excess,
    read_misses,
    rebuild,
    settle,
    waive,
    worst,
)
from pcls.kernels.staged.check import ERROR, ROUGHNESS, TOLERANCE, check, measure
from pcls.kernels.staged.layout import (
    CONFLICT,
    EXACT,
    FULL,
    OPTIMAL,
    ROWS,
    UNSOLVED,
    VIOLATED,
    Layout,
    opened,
)
from pcls.kernels.staged.passes import forward, lagrangian_slope, move
from pcls.kernels.staged.refresh import refresh
from pcls.kernels.staged.rows import dot, fill

SMOOTH = 1e-11
"""A roughness that calls for no further round."""

ROUNDS = 40

SOLVE, NEXT_STEP, UNCONSTRAINED, PREPARE, CHECK, REPAIR = range(6)
"""The tasks. In a next step the last active set comes one step closer. The unconstrained optimum
is VIOLATED if it leaves the limits. A check is of the plan and multipliers as they were written
into prepared stages; a repair first simulates that plan anew."""


@routine
def _publish(w: Layout) -> None:
    """Write the active rows' multipliers in their places, and forget what was waived."""
    fill(w.multiplier[0], 0, w.flat, 0.0)
    fill(w.allowance[0], 0, w.flat, 0.0)
    for c in range(w.count):
        k, i = w.step_of[c], w.signal_of[c]
        w.multiplier[k, i], w.allowance[k, i] = (1 - 2 * w.side_of[c]) * w.dual[c], np.inf


@routine
def _newton_step(w: Layout) -> None:
    """Make the step to the Lagrangian's minimum the pending one, with the misses after it."""
    step = w.step
    lagrangian_slope(w, w.plan, step)
    for j in range(w.origin):
        step[j] = w.slack[j]
    for c in range(w.count if w.soft_steps else 0):
        k, i, side = w.step_of[c], w.signal_of[c], w.side_of[c]
        if w.give[side, k, i] != 0:
            step[w.slack_at[side, k, i]] -= w.dual[c] * w.give[side, k, i]
    for j in range(w.origin + w.reach):
        step[j] = -step[j]
    fill(w.shift, 0, w.count, 0.0)
    for c in range(w.count):
        w.shift[c] = dot(w.orthonormal[c], step, w.low, w.high)
    for c in range(w.count):
        w.miss[c] += dot(w.triangular[c], w.shift, 0, c + 1)


@routine
def _meet_limits(w: Layout, turn: int, stop: int) -> int:
    """Add the worst limit of the signals before `stop`, until none is exceeded."""
    pending = turn > 0 or w.subspace != EXACT
    if turn == 1 and w.subspace != EXACT:  # where directions cancel, rounding breaks the dynamics
        forward(w, w.plan, w.step, 1.0, 1.0)
    read_misses(w)
    if pending:
        _newton_step(w)
    for _ in range(10 * w.capacity + 100):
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
            move(w, turn % 2 == 1 and not w.damped)
        k, i, side = worst(w, stop)
        if k < 0:
            return OPTIMAL
        if w.count == w.capacity:
            return FULL
        read_misses(w)
        w.miss[w.count] = excess(w, w.plan[k + 1, i], k, i, side)
        append(w, k, i, side)
        w.iterations += 1
    return UNSOLVED


@kernel
def solve(memory: FloatArray, task: int) -> int:
    """Do a task. In a subspace the stages must be prepared, with one of its points as the plan."""
    w = opened(memory)
    code = refresh(w) if task < CHECK and w.subspace == EXACT else OPTIMAL
    if code != OPTIMAL or task == PREPARE:
        return code
    fill(w.step, 0, w.dimension, 0.0)
    if w.subspace == EXACT:
        w.reach = w.horizon * w.inputs
    if task < CHECK:
        if w.stale or w.count == 0 or task == UNCONSTRAINED:
            earlier = w.guesses = max(w.count, w.guesses)
            if task == UNCONSTRAINED:
                w.guesses = 0
            rebuild(w, int(task == NEXT_STEP))
            w.stale, w.guesses = 0, earlier * (task == UNCONSTRAINED)
        fill(w.dual, 0, w.count, 0.0)
        fill(w.slack, 0, w.origin, 0.0)
        _publish(w)
    if task == REPAIR or (task < CHECK and w.subspace == EXACT):
        forward(w, w.plan, w.step if task == REPAIR else w.feed, 1.0 * (task == REPAIR), 1.0)

    before, w.iterations = np.inf, 0
    for turn in range(ROUNDS):
        if task < CHECK:
            code = _meet_limits(w, turn, w.equalities if task == UNCONSTRAINED else w.signals)
            if code == OPTIMAL and task == UNCONSTRAINED and worst(w, w.signals)[0] >= 0:
                return VIOLATED
            if code != OPTIMAL:
                w.stale = ROWS
                return code
            _publish(w)
        check(w)
        roughness = w.report[ROUGHNESS]
        stalled = roughness > before / 2 and (
            w.report[ERROR] <= TOLERANCE or turn > 8 * w.damped + 2
        )
        if task >= CHECK or roughness <= SMOOTH or stalled or roughness == np.inf:
            break
        before = roughness
        _publish(w)
    return OPTIMAL if w.report[ERROR] <= TOLERANCE else UNSOLVED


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
