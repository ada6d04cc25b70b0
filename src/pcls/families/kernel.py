"""A family's problems, one for each theta: vectors -> active set -> check.

With constant matrices, the problem within a subspace is *tabulated* as a small one::

    min 1/2 |v - target(theta)|^2   subject to   lower <= N v + drift(theta) <= upper

It is one stage, whose signals are v and those rows, and the one solver solves it. No pass over the
family's own stages is needed. A reduction's answer is checked on its small problem. An exact
least-squares problem is the case of a subspace that is everything, and is checked on its stages.
"""

import numpy as np

from pcls._jit.arena import Arena, Array, Number, Size
from pcls._jit.decorators import inline_subroutine, kernel, source_inlined, subroutine
from pcls._jit.interrupts import acquire_gil, check_interrupt, release_gil
from pcls._jit.simd import VLEN, splat, vabs, vmax, vsum
from pcls._jit.views import vload
from pcls._kernels.classifier_predict import classify
from pcls._typing import FloatArray
from pcls.solvers.riccati.driver import (
    REFINEMENT_TOLERANCE,
    TASK_CHECK_KKT,
    TASK_FACTORIZE,
    TASK_SOLVE,
    TASK_SOLVE_UNCHECKED,
    run_task,
)
from pcls.solvers.riccati.linalg import Vector, dot, fill, gemv_transposed
from pcls.solvers.riccati.scaling import update_nominal_scales
from pcls.solvers.riccati.workspace import (
    BAD_BOUNDS,
    OPTIMAL,
    STALE_BOUNDS,
    STALE_WORKING_SET,
    UNSOLVED,
    Workspace,
    open_workspace,
)

EACH_ROW, STEP, STEP_AS_TOLD, WHOLE_PLAN = range(4)
"""The tasks of `solve_family`.

============  ======================================================================================
EACH_ROW      Solve for each theta from a cold start, and exactly where a subspace fails. Other
              threads run meanwhile, so the stages must not be LISTENING.
STEP          Take theta from the stages, and write the first input of the reduced answer there.
STEP_AS_TOLD  The same, with the cluster chosen for the one row of `thetas`.
WHOLE_PLAN    Write the rest of that answer there too.
============  ======================================================================================
"""

CODE, COST, CLUSTER, FORCE = range(4)
"""The notes on a row. Its force is its largest multiplier, if it was solved in all variables."""

UNCONSTRAINED = -1
ALL = -2
"""The cluster of the shortcut, and of an exact solve."""


class PrecomputedLDPs(Arena):
    """What is made once. Each table of *terms* has a row for each entry of ``[1, theta]``.

    There is a *slot* for each small problem, and with a reduction a last one for the shortcut.
    """

    parameters = Size()
    terms = Size()
    terms_span = Size()
    moved = Size()
    moved_limits = Size()
    starts = Size()
    links = Size()
    reduced = Size()
    clusters = Size()
    slots = Size()
    drifting_terms = Size()
    span = Size()
    width = Size()
    signals = Size()
    small_size = Size()  # of the small problems
    entries = Size()
    length = Size()
    flat = Size()
    two = Size()  # of z, that padded, and the plan

    shortcut = Number()
    cluster = Number()
    theta = Array("terms_span")
    z = Array("length")
    residual = Array("terms_span")
    history = Array("width")  # the size whose rounding errors a row may carry from earlier steps

    # The words of the stages that move, the limits first, as a sparse matrix times [1, theta].
    place = Array("moved", dtype=np.int64)
    start = Array("starts", dtype=np.int64)
    column = Array("links", dtype=np.int64)
    factor = Array("links")
    held_at = Array("parameters", dtype=np.int64)  # where an MPC problem's stages hold theta
    price = Array("two", "flat")  # from a signal's multiplier to that of its inequality

    # Each side of a row is a limit of the stages, whose place in `limit` it gives; or else -1.
    source = Array("two", "width", dtype=np.int64)
    entry = Array("width", dtype=np.int64)

    # z is lift' v + offset' [1, theta], and the cost has 1/2 |rest' [1, theta]|^2 more.
    used = Array("slots", dtype=np.int64)  # the terms that matter to the drift and the offset
    target = Array("clusters", "terms", "span")
    lift = Array("clusters", "span", "length")
    drift = Array("slots", "drifting_terms", "width")
    offset = Array("slots", "drifting_terms", "length")
    rest = Array("slots", "drifting_terms", "terms_span")

    # Other arenas within this one, and where they start.
    networks_size = Size()
    networks_at = Number()
    small_at = Number()
    networks = Array("networks_size")
    small = Array("clusters", "small_size", raw=True)


tables_in = PrecomputedLDPs.opener()


@subroutine
def _write(t: PrecomputedLDPs, words: FloatArray, stop: int) -> None:
    """Move the first `stop` of the stages' words that move."""
    for c in range(stop):
        value = 0.0
        for link in range(t.start[c], t.start[c + 1]):
            value += t.factor[link] * t.theta[t.column[link]]
        words[t.place[c]] = value


@subroutine
def _evaluate(out: Vector, table: Vector, theta: Vector, terms: int, stop: int) -> None:
    fill(out, 0, stop, 0.0)
    gemv_transposed(out, 1.0, theta, table, terms, 0, stop)


@subroutine
def _follow_limits(t: PrecomputedLDPs, small: Workspace, w: Workspace) -> bool:
    """Take over the stages' limits, and say whether they are in order."""
    ordered = True
    for i in range(t.span, t.signals):
        for side in range(2):
            if t.source[side, i] >= 0:
                small.bounds[side, 0, i] = w.bounds[0, 0, t.source[side, i]]
        ordered &= small.bounds[1, 0, i] <= small.bounds[0, 0, i]
    return ordered


@subroutine
def _is_unconstrained(t: PrecomputedLDPs, small: Workspace) -> bool:
    """Say whether the unconstrained optimum meets the limits, to rounding."""
    table = t.drift[t.clusters]
    for j in range(t.span, t.signals, VLEN):
        value = terms = splat(0.0)
        for i in range(t.terms):
            term = t.theta[i] * vload(table[i], j)
            value = value + term
            terms = terms + vabs(term)
        over = vmax(value - vload(small.bounds[0, 0], j), vload(small.bounds[1, 0], j) - value)
        rounding = 1e-12 * vabs(value) + 4e-15 * (terms + vload(t.history, j))
        if vsum(vmax(over - rounding, splat(0.0))) > 0:
            return False
    return True


@subroutine
def _pose(t: PrecomputedLDPs, small: Workspace, slot: int) -> None:
    """Write a small problem's vectors, and start its plan from v = 0."""
    _evaluate(small.reference[0], t.target[slot], t.theta, t.terms, t.span)
    _evaluate(small.affine[0], t.drift[slot], t.theta, t.used[slot], t.width)
    for j in range(0, t.width, VLEN):
        small.trajectory[1, j] = vload(small.affine[0], j)


@subroutine
def _lift(t: PrecomputedLDPs, small: Workspace, stop: int) -> None:
    """Write the first entries of z, exactly within their hard bounds and on the active ones."""
    solved = t.cluster >= 0
    slot = t.cluster % t.slots
    _evaluate(t.z, t.offset[slot], t.theta, t.used[slot], stop)
    gemv_transposed(
        t.z, 1.0, small.trajectory[1], t.lift[slot], small.n_coordinates if solved else 0, 0, stop
    )
    for i in range(t.span, t.signals):
        j = t.entry[i]
        high = small.bounds[0, 0, i]
        low = small.bounds[1, 0, i]
        if j >= stop:
            break
        if j >= 0:
            value = min(max(t.z[j], low), high)
            nearest = high if high - value < value - low else low
            t.z[j] = nearest if solved and small.is_active[0, i] != 0 else value


@subroutine
def _reduced_cost(t: PrecomputedLDPs, small: Workspace) -> float:
    _evaluate(t.residual, t.rest[t.cluster % t.slots], t.theta, t.terms, t.terms)
    return dot(t.residual, t.residual, 0, t.terms) / 2 + (small.cost if t.cluster >= 0 else 0.0)


@subroutine
def _hand_over(t: PrecomputedLDPs, small: Workspace, w: Workspace, plan: Vector) -> None:
    """Write z into a `plan` of the stages, with the small problem's multipliers and slacks."""
    for k in range(w.horizon):
        for j in range(w.state_stop):
            plan[k + 1, j] = t.z[k * w.state_stop + j]
    fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
    for c in range(small.n_active if t.cluster >= 0 else 0):
        source = t.source[small.active_side[c], small.active_variable[c]]
        w.multiplier[0, source % w.trajectory_size] = (
            small.active_multiplier[c]
            if source < w.trajectory_size
            else -small.active_multiplier[c]
        )
    for j in range(w.y_origin):
        w.slack[j] = small.slack[j] if t.cluster >= 0 else 0.0


@subroutine
def _guess(t: PrecomputedLDPs, small: Workspace, w: Workspace) -> None:
    """Let a stage start from the small problem's active set."""
    w.n_warm_start = small.n_active
    for c in range(small.n_active):
        source = t.source[small.active_side[c], small.active_variable[c]]
        w.active_step[c] = 0
        w.active_variable[c] = source % w.trajectory_size
        w.active_side[c] = source // w.trajectory_size


@inline_subroutine
def _forget(w: Workspace) -> None:
    w.n_active = w.n_warm_start = w.had_large_active_set = 0
    w.stale |= STALE_WORKING_SET


@subroutine
def _wipe(w: Workspace) -> None:
    """Clear what a failed solve may have left that is no number."""
    fill(w.trajectory[1], 0, w.trajectory_size, 0.0)
    fill(w.solution[1], 0, w.trajectory_size, 0.0)
    fill(w.costate, 0, w.scratch_size, 0.0)
    fill(w.primal_direction, 0, w.capacity_padded, 0.0)
    fill(w.dual_direction, 0, w.capacity_padded, 0.0)
    _forget(w)


@subroutine
def _force(t: PrecomputedLDPs, w: Workspace) -> float:
    """Give the largest multiplier of an inequality."""
    lanes = splat(0.0)
    force = 0.0
    for j in range(0, w.trajectory_size, VLEN):
        signed = vload(w.multiplier[0], j)
        lanes = vmax(vmax(signed * vload(t.price[0], j), signed * vload(t.price[1], j)), lanes)
    t.residual[0] = lanes
    for j in range(VLEN):
        force = max(force, t.residual[j])
    return force


@inline_subroutine
def _chosen(t: PrecomputedLDPs) -> int:
    """Give where the `cluster`'s small problem starts. For the shortcut, the first one serves."""
    return t.small_at + max(t.cluster, 0) * t.small_size


@source_inlined
def _in_subspace(t: PrecomputedLDPs, block: FloatArray, w: Workspace, cold: bool) -> bool:
    """Solve a small problem, and say whether that has worked."""
    small = open_workspace(block)
    if t.moved_limits and not _follow_limits(t, small, w):
        return False
    if cold:
        _forget(small)
    _pose(t, small, t.cluster)
    if w.state_stop == w.nu:  # with dynamics, the target says nothing of a state's history
        update_nominal_scales(small)
    if run_task(block, TASK_SOLVE if t.reduced else TASK_SOLVE_UNCHECKED) == OPTIMAL:
        return True
    _wipe(small)
    return False


@source_inlined
def _exactly(t: PrecomputedLDPs, memory: FloatArray, stages: FloatArray) -> int:
    """Solve in all variables: by the small problem if there is one, and else on the stages."""
    w = open_workspace(stages)
    _write(t, stages, t.moved)
    _forget(w)
    w.stale |= STALE_BOUNDS if t.moved_limits else 0
    if t.clusters and not t.reduced:
        block = memory[t.small_at :]
        t.cluster = 0
        if t.moved_limits and run_task(stages, TASK_FACTORIZE) != OPTIMAL:
            return BAD_BOUNDS
        update_nominal_scales(w)
        if _in_subspace(t, block, w, True):
            _lift(t, open_workspace(block), t.entries)
            _hand_over(t, open_workspace(block), w, w.trajectory)
            fill(w.is_active[0], 0, w.trajectory_size, 0.0)
            if (
                run_task(stages, TASK_CHECK_KKT) == OPTIMAL
                and w.refinement_error <= REFINEMENT_TOLERANCE
            ):
                return OPTIMAL
            _guess(t, open_workspace(block), w)
    return run_task(stages, TASK_SOLVE)


@subroutine
def _is_tame(t: PrecomputedLDPs) -> bool:
    """Say whether theta holds numbers whose squares are far from overflowing."""
    return dot(t.theta, t.theta, 0, t.terms) < 1e200


@source_inlined
def _reduce(
    t: PrecomputedLDPs, memory: FloatArray, stages: FloatArray, told: FloatArray, cold: bool
) -> bool:
    """Take the shortcut, or else solve in the `cluster` that the parameters `told` choose."""
    w = open_workspace(stages)
    first = open_workspace(memory[t.small_at :])
    _write(t, stages, t.moved_limits)
    if t.moved_limits and not _follow_limits(t, first, w):
        return False
    if t.shortcut and _is_unconstrained(t, first):
        t.cluster = UNCONSTRAINED
        return True
    t.cluster = classify(memory[t.networks_at :], told) if t.clusters > 1 else 0
    return _in_subspace(t, memory[_chosen(t) :], w, cold)


@source_inlined
def _each_row(
    memory: FloatArray,
    stages: FloatArray,
    thetas: FloatArray,
    z: FloatArray,
    notes: FloatArray,
) -> None:
    t = tables_in(memory)
    w = open_workspace(stages)
    for row in range(len(thetas)):
        check_interrupt(w.interrupt_mode)
        for i in range(t.parameters):
            t.theta[1 + i] = thetas[row, i]
        notes[row, CODE] = OPTIMAL
        notes[row, CLUSTER] = ALL
        if not _is_tame(t):
            notes[row, CODE] = UNSOLVED
        elif t.reduced and _reduce(t, memory, stages, thetas[row], True):
            small = open_workspace(memory[_chosen(t) :])
            _lift(t, small, t.entries)
            notes[row, COST] = _reduced_cost(t, small)
            notes[row, CLUSTER] = t.cluster
            for j in range(t.entries):
                z[row, j] = t.z[j]
        else:
            notes[row, CODE] = _exactly(t, memory, stages)
            if notes[row, CODE] != OPTIMAL:
                _wipe(w)
                continue
            notes[row, COST] = w.cost
            notes[row, FORCE] = _force(t, w)
            for k in range(w.horizon):
                for j in range(w.state_stop):
                    z[row, k * w.state_stop + j] = w.solution[k + 1, j]


@kernel
def solve_family(
    memory: FloatArray,
    stages: FloatArray,
    task: int,
    thetas: FloatArray,
    z: FloatArray,
    notes: FloatArray,
) -> int:
    """Do a task. A step gives its cluster, or ALL if it fails."""
    t = tables_in(memory)
    w = open_workspace(stages)
    if task == EACH_ROW:
        release_gil()
        _each_row(memory, stages, thetas, z, notes)
        acquire_gil()
        return ALL
    if task == WHOLE_PLAN:
        small = open_workspace(memory[_chosen(t) :])
        _lift(t, small, t.entries)
        _hand_over(t, small, w, w.solution)
        w.cost = _reduced_cost(t, small)
        return t.cluster
    for i in range(t.parameters):
        t.theta[1 + i] = stages[t.held_at[i]]
        if task == STEP:
            thetas[0, i] = t.theta[1 + i]
    if not (_is_tame(t) and _reduce(t, memory, stages, thetas[0], False)):
        return ALL
    _lift(t, open_workspace(memory[_chosen(t) :]), w.nu)
    for j in range(w.nu):
        w.solution[1, j] = t.z[j]
    return t.cluster
