"""A family's problems, one for each theta: vectors -> active set -> check.

With constant matrices, the problem within a subspace is *tabulated* as a small one::

    min 1/2 |v - target(theta)|^2   subject to   lower <= N v + drift(theta) <= upper

It is one stage, whose signals are v and those rows, and the one solver solves it. No pass over the
family's own stages is needed. A reduction's answer is checked on its small problem. An exact
least-squares problem is the case of a subspace that is everything, and is checked on its stages.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.jit import kernel, part, routine, short_routine
from pcls.kernels.lanes import RUN, larger, magnitude, spread, total
from pcls.kernels.signals import attach, detach, heed_signals
from pcls.kernels.staged.arena import Arena, Array, Number, Size
from pcls.kernels.staged.grids import run
from pcls.kernels.staged.layout import BAD_BOUNDS, BOUNDS, OPTIMAL, ROWS, UNSOLVED, Layout, opened
from pcls.kernels.staged.networks import classify
from pcls.kernels.staged.rows import Row, add_rows, dot, fill
from pcls.kernels.staged.sizes import find_typical_sizes
from pcls.kernels.staged.solve import CHECK, DRAFT, PREPARE, SMOOTH, SOLVE, solve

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

UNCONSTRAINED, ALL = -1, -2
"""The cluster of the shortcut, and of an exact solve."""


class Tables(Arena):
    """What is made once. Each table of *terms* has a row for each entry of ``[1, theta]``.

    There is a *slot* for each small problem, and with a reduction a last one for the shortcut.
    """

    parameters, terms, terms_span = Size(), Size(), Size()
    moved, moved_limits, starts, links = Size(), Size(), Size(), Size()
    reduced, clusters, slots, drifting_terms = Size(), Size(), Size(), Size()
    span, width, signals, small_size = Size(), Size(), Size(), Size()  # of the small problems
    entries, length, flat, two = Size(), Size(), Size(), Size()  # of z, that padded, and the plan

    shortcut, cluster = Number(), Number()
    theta, z = Array("terms_span"), Array("length")
    residual = Array("terms_span")
    history = Array("width")  # the size whose rounding errors a row may carry from earlier steps

    # The words of the stages that move, the limits first, as a sparse matrix times [1, theta].
    place, start = Array("moved", dtype=np.int64), Array("starts", dtype=np.int64)
    column, factor = Array("links", dtype=np.int64), Array("links")
    held_at = Array("parameters", dtype=np.int64)  # where an MPC problem's stages hold theta
    price = Array("two", "flat")  # from a signal's multiplier to that of its inequality

    # Each side of a row is a limit of the stages, whose place in `limit` it gives; or else -1.
    source, entry = Array("two", "width", dtype=np.int64), Array("width", dtype=np.int64)

    # z is lift' v + offset' [1, theta], and the cost has 1/2 |rest' [1, theta]|^2 more.
    used = Array("slots", dtype=np.int64)  # the terms that matter to the drift and the offset
    target, lift = Array("clusters", "terms", "span"), Array("clusters", "span", "length")
    drift = Array("slots", "drifting_terms", "width")
    offset = Array("slots", "drifting_terms", "length")
    rest = Array("slots", "drifting_terms", "terms_span")

    # Other arenas within this one, and where they start.
    networks_size, networks_at, small_at = Size(), Number(), Number()
    networks = Array("networks_size")
    small = Array("clusters", "small_size", raw=True)


tables_in = Tables.opener()


@routine
def _write(t: Tables, words: FloatArray, stop: int) -> None:
    """Move the first `stop` of the stages' words that move."""
    for c in range(stop):
        value = 0.0
        for link in range(t.start[c], t.start[c + 1]):
            value += t.factor[link] * t.theta[t.column[link]]
        words[t.place[c]] = value


@routine
def _evaluate(out: Row, table: Row, theta: Row, terms: int, stop: int) -> None:
    fill(out, 0, stop, 0.0)
    add_rows(out, 1.0, theta, table, terms, 0, stop)


@routine
def _follow_limits(t: Tables, small: Layout, w: Layout) -> bool:
    """Take over the stages' limits, and say whether they are in order."""
    ordered = True
    for i in range(t.span, t.signals):
        for side in range(2):
            if t.source[side, i] >= 0:
                small.limit[side, 0, i] = w.limit[0, 0, t.source[side, i]]
        ordered &= small.limit[1, 0, i] <= small.limit[0, 0, i]
    return ordered


@routine
def _is_unconstrained(t: Tables, small: Layout) -> bool:
    """Say whether the unconstrained optimum meets the limits, to rounding."""
    table = t.drift[t.clusters]
    for j in range(t.span, t.signals, RUN):
        value = terms = spread(0.0)
        for i in range(t.terms):
            term = t.theta[i] * run(table[i], j)
            value, terms = value + term, terms + magnitude(term)
        over = larger(value - run(small.limit[0, 0], j), run(small.limit[1, 0], j) - value)
        rounding = 1e-12 * magnitude(value) + 4e-15 * (terms + run(t.history, j))
        if total(larger(over - rounding, spread(0.0))) > 0:
            return False
    return True


@routine
def _pose(t: Tables, small: Layout, slot: int) -> None:
    """Write a small problem's vectors, and start its plan from v = 0."""
    _evaluate(small.reference[0], t.target[slot], t.theta, t.terms, t.span)
    _evaluate(small.drift[0], t.drift[slot], t.theta, t.used[slot], t.width)
    for j in range(0, t.width, RUN):
        small.plan[1, j] = run(small.drift[0], j)


@routine
def _lift(t: Tables, small: Layout, stop: int) -> None:
    """Write the first entries of z, exactly within their hard bounds and on the active ones."""
    solved, slot = t.cluster >= 0, t.cluster % t.slots
    _evaluate(t.z, t.offset[slot], t.theta, t.used[slot], stop)
    add_rows(t.z, 1.0, small.plan[1], t.lift[slot], small.reach if solved else 0, 0, stop)
    for i in range(t.span, t.signals):
        j, high, low = t.entry[i], small.limit[0, 0, i], small.limit[1, 0, i]
        if j >= stop:
            break
        if j >= 0:
            value = min(max(t.z[j], low), high)
            nearest = high if high - value < value - low else low
            t.z[j] = nearest if solved and small.active[0, i] != 0 else value


@routine
def _reduced_cost(t: Tables, small: Layout) -> float:
    _evaluate(t.residual, t.rest[t.cluster % t.slots], t.theta, t.terms, t.terms)
    return dot(t.residual, t.residual, 0, t.terms) / 2 + (small.cost if t.cluster >= 0 else 0.0)


@routine
def _hand_over(t: Tables, small: Layout, w: Layout, plan: Row) -> None:
    """Write z into a `plan` of the stages, with the small problem's multipliers and slacks."""
    for k in range(w.horizon):
        for j in range(w.last):
            plan[k + 1, j] = t.z[k * w.last + j]
    fill(w.multiplier[0], 0, w.flat, 0.0)
    for c in range(small.count if t.cluster >= 0 else 0):
        source = t.source[small.side_of[c], small.signal_of[c]]
        w.multiplier[0, source % w.flat] = small.dual[c] if source < w.flat else -small.dual[c]
    for j in range(w.origin):
        w.slack[j] = small.slack[j] if t.cluster >= 0 else 0.0


@routine
def _guess(t: Tables, small: Layout, w: Layout) -> None:
    """Let a stage start from the small problem's active set."""
    w.guesses = small.count
    for c in range(small.count):
        source = t.source[small.side_of[c], small.signal_of[c]]
        w.step_of[c], w.signal_of[c], w.side_of[c] = 0, source % w.flat, source // w.flat


@short_routine
def _forget(w: Layout) -> None:
    w.count = w.guesses = w.crowded = 0
    w.stale |= ROWS


@routine
def _wipe(w: Layout) -> None:
    """Clear what a failed solve may have left that is no number."""
    fill(w.plan[1], 0, w.flat, 0.0)
    fill(w.answer[1], 0, w.flat, 0.0)
    fill(w.costate, 0, w.widest, 0.0)
    fill(w.shift, 0, w.room, 0.0)
    fill(w.change, 0, w.room, 0.0)
    _forget(w)


@routine
def _force(t: Tables, w: Layout) -> float:
    """Give the largest multiplier of an inequality."""
    lanes, force = spread(0.0), 0.0
    for j in range(0, w.flat, RUN):
        signed = run(w.multiplier[0], j)
        lanes = larger(larger(signed * run(t.price[0], j), signed * run(t.price[1], j)), lanes)
    t.residual[0] = lanes
    for j in range(RUN):
        force = max(force, t.residual[j])
    return force


@short_routine
def _chosen(t: Tables) -> int:
    """Give where the `cluster`'s small problem starts. For the shortcut, the first one serves."""
    return t.small_at + max(t.cluster, 0) * t.small_size


@part
def _in_subspace(t: Tables, block: FloatArray, w: Layout, cold: bool) -> bool:
    """Solve a small problem, and say whether that has worked."""
    small = opened(block)
    if t.moved_limits and not _follow_limits(t, small, w):
        return False
    if cold:
        _forget(small)
    _pose(t, small, t.cluster)
    if w.last == w.inputs:  # with dynamics, the target says nothing of a state's history
        find_typical_sizes(small)
    if solve(block, SOLVE if t.reduced else DRAFT) == OPTIMAL:
        return True
    _wipe(small)
    return False


@part
def _exactly(t: Tables, memory: FloatArray, stages: FloatArray) -> int:
    """Solve in all variables: by the small problem if there is one, and else on the stages."""
    w = opened(stages)
    _write(t, stages, t.moved)
    _forget(w)
    w.stale |= BOUNDS if t.moved_limits else 0
    if t.clusters and not t.reduced:
        block, t.cluster = memory[t.small_at :], 0
        if t.moved_limits and solve(stages, PREPARE) != OPTIMAL:
            return BAD_BOUNDS
        find_typical_sizes(w)
        if _in_subspace(t, block, w, True):
            _lift(t, opened(block), t.entries)
            _hand_over(t, opened(block), w, w.plan)
            fill(w.active[0], 0, w.flat, 0.0)
            if solve(stages, CHECK) == OPTIMAL and w.roughness <= SMOOTH:
                return OPTIMAL
            _guess(t, opened(block), w)
    return solve(stages, SOLVE)


@routine
def _is_tame(t: Tables) -> bool:
    """Say whether theta holds numbers whose squares are far from overflowing."""
    return dot(t.theta, t.theta, 0, t.terms) < 1e200


@part
def _reduce(
    t: Tables, memory: FloatArray, stages: FloatArray, told: FloatArray, cold: bool
) -> bool:
    """Take the shortcut, or else solve in the `cluster` that the parameters `told` choose."""
    w, first = opened(stages), opened(memory[t.small_at :])
    _write(t, stages, t.moved_limits)
    if t.moved_limits and not _follow_limits(t, first, w):
        return False
    if t.shortcut and _is_unconstrained(t, first):
        t.cluster = UNCONSTRAINED
        return True
    t.cluster = classify(memory[t.networks_at :], told) if t.clusters > 1 else 0
    return _in_subspace(t, memory[_chosen(t) :], w, cold)


@part
def _each_row(
    memory: FloatArray,
    stages: FloatArray,
    thetas: FloatArray,
    z: FloatArray,
    notes: FloatArray,
) -> None:
    t, w = tables_in(memory), opened(stages)
    for row in range(len(thetas)):
        heed_signals(w.attention)
        for i in range(t.parameters):
            t.theta[1 + i] = thetas[row, i]
        notes[row, CODE], notes[row, CLUSTER] = OPTIMAL, ALL
        if not _is_tame(t):
            notes[row, CODE] = UNSOLVED
        elif t.reduced and _reduce(t, memory, stages, thetas[row], True):
            small = opened(memory[_chosen(t) :])
            _lift(t, small, t.entries)
            notes[row, COST], notes[row, CLUSTER] = _reduced_cost(t, small), t.cluster
            for j in range(t.entries):
                z[row, j] = t.z[j]
        else:
            notes[row, CODE] = _exactly(t, memory, stages)
            if notes[row, CODE] != OPTIMAL:
                _wipe(w)
                continue
            notes[row, COST], notes[row, FORCE] = w.cost, _force(t, w)
            for k in range(w.horizon):
                for j in range(w.last):
                    z[row, k * w.last + j] = w.answer[k + 1, j]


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
    t, w = tables_in(memory), opened(stages)
    if task == EACH_ROW:
        detach()
        _each_row(memory, stages, thetas, z, notes)
        attach()
        return ALL
    if task == WHOLE_PLAN:
        small = opened(memory[_chosen(t) :])
        _lift(t, small, t.entries)
        _hand_over(t, small, w, w.answer)
        w.cost = _reduced_cost(t, small)
        return t.cluster
    for i in range(t.parameters):
        t.theta[1 + i] = stages[t.held_at[i]]
        if task == STEP:
            thetas[0, i] = t.theta[1 + i]
    if not (_is_tame(t) and _reduce(t, memory, stages, thetas[0], False)):
        return ALL
    _lift(t, opened(memory[_chosen(t) :]), w.inputs)
    for j in range(w.inputs):
        w.answer[1, j] = t.z[j]
    return t.cluster
