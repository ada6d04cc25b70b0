"""The two passes over the stages: from a step in y to the plan, and from forces on it back to y."""

from pcls.kernels.jit import routine, short_routine
from pcls.kernels.lanes import RUN, spread, total
from pcls.kernels.staged.grids import run, tail
from pcls.kernels.staged.layout import EXACT, HELD, KEPT, PINNED, Layout
from pcls.kernels.staged.rows import Row, add, add_rows, combine, dot, dots, fill

TINY = 1e-120
"""Adding and subtracting this ends a decay before it reaches the slow subnormal numbers."""


@short_routine
def fixed_input(w: Layout, k: int, i: int, before: Row, free: float, drifting: float) -> float:
    """Give input i of step k: `free`, unless something else than the solver sets it."""
    mode = w.mode[k, i]
    if mode <= KEPT:
        return free
    return before[i] if mode == HELD else drifting * w.limit[0, k, i] if mode == PINNED else 0.0


@routine
def forward(w: Layout, plan: Row, step: Row, keep: float, drifting: float) -> None:
    """Move a plan by the stages' part of a `step` in y: from where it is if `keep` is 1, and from
    zero if it is 0. With `drifting` at 0 the model's constant terms are left out.

    The inputs change by feedback on the change of the state, and the states follow from them anew.
    So the dynamics hold to the rounding of their own terms, however far the plan has come.
    """
    moved, u = w.scratch[0], w.scratch[1]
    nu, at, first, last = w.inputs, w.at, w.first, w.last
    for j in range(0, last, RUN):
        moved[j] = (1 - keep) * run(plan[0], j)
    for k in range(w.horizon):
        gain, model = w.gain_transposed[k], w.transposed[min(k, w.models - 1)]
        now, following, y = plan[k], plan[k + 1], w.origin + k * nu
        if keep == 0:
            fill(following, 0, w.signals, 0.0)
        for j in range(0, nu, RUN):
            lanes = run(following, j)
            for i in range(nu):
                lanes += step[y + i] * run(gain[at + i], j)
            u[j] = combine(lanes, moved, gain, first, last, j)
        for i in range(nu if k >= w.free_steps else 0):
            u[i] = fixed_input(w, k, i, now, u[i], drifting)
        for j in range(0, w.signals, RUN):
            lanes = combine(drifting * run(w.drift[k], j), now, model, first, last, j)
            for i in range(nu):
                lanes += u[i] * run(model[at + i], j)
            lanes = lanes + spread(TINY) - spread(TINY)
            moved[j] = lanes - run(following, j)
            following[j] = lanes


@short_routine
def simulate_step(w: Layout) -> None:
    """Write by how much the pending step would change the plan."""
    fill(w.plan_change[0], 0, w.width, 0.0)
    forward(w, w.plan_change, w.step, 0.0, 0.0)


@routine
def move(w: Layout, small: bool) -> None:
    """Take the pending step.

    A `small` one is simulated on its own and then added, so that it feeds no rounding error of the
    large states back into the inputs.
    """
    if w.subspace == EXACT and small:
        simulate_step(w)
        add(w.plan[1], 1.0, w.plan_change[1], 0, w.flat)
    elif w.subspace == EXACT:
        forward(w, w.plan, w.step, 1.0, 1.0)
    else:
        step, start = tail(w.step, w.origin), w.input_span if w.tabulated else 0
        add(w.plan[1], 1.0, step, 0, start)
        add_rows(w.plan[1], 1.0, step, w.basis[w.subspace], w.reach, start, w.flat)
    add(w.slack, 1.0, w.step, 0, w.origin)
    fill(w.step, 0, w.origin + w.reach, 0.0)


@short_routine
def _pull_back(w: Layout, out: Row, k: int, start: int, stop: int) -> None:
    """Move the `costate` back over stage k, and write its slope in that stage's part of y.

    Only its signals from `start` to `stop` are read.
    """
    costate, slope, turned = w.costate, w.scratch[0], w.scratch[1]
    model, gain, nu, at = w.model[min(k, w.models - 1)], w.gain[k], w.inputs, w.at
    if start == 0 and stop > 8 * RUN:  # a tall model is read row by row
        fill(slope, 0, w.columns, 0.0)
        add_rows(slope, 1.0, costate, model, stop, 0, w.columns)
    else:
        for j in range(0, w.columns, RUN):
            slope[j] = combine(spread(TINY), costate, model, start, stop, j) - spread(TINY)
    for j in range(0, w.widest, RUN):
        if j < w.columns:
            lanes = run(w.in_state, j) * run(slope, j)
            for i in range(nu):
                lanes += slope[at + i] * run(gain[i], j)
            turned[j], costate[j] = lanes, run(w.in_state, j) * lanes
        else:
            costate[j] = spread(0.0)
    for i in range(nu):
        out[w.origin + k * nu + i] = turned[at + i]


@routine
def constraint_row(w: Layout, out: Row, k: int, i: int, sign: float) -> None:
    """Write into zeros how ``sign * plan[k + 1, i]`` depends on the stages' part of y."""
    if w.subspace == EXACT:
        w.costate[i], start, stop = sign, i, i + 1
        for stage in range(k, -1, -1):
            _pull_back(w, out, stage, start, stop)
            start, stop = w.first, w.last
        return
    if w.tabulated:
        add(tail(out, w.origin), sign, w.model[0, i], 0, w.reach)
        return
    basis, movable = w.basis[w.subspace], False
    for d in range(w.reach):
        movable |= abs(basis[d, k * w.width + i]) > w.noise[w.subspace, d]
    for d in range(w.reach):
        out[w.origin + d] = movable * sign * basis[d, k * w.width + i]


@routine
def lagrangian_slope(w: Layout, plan: Row, out: Row) -> float:
    """Write the slope of the Lagrangian in the stages' part of y, and give twice the plan's cost.

    `force` is left holding the slope in the signals; without a subspace, that includes the costate.
    """
    lanes, squares, gap = spread(0.0), 0.0, w.scratch[0]
    for k in range(w.horizon):
        cost, force = max(k + w.costs - w.horizon, 0), w.force[k]
        for j in range(0, w.weighed, RUN):
            root = run(w.root[cost], j)
            gap[j] = distance = run(plan[k + 1], j) - run(w.reference[k], j)
            residual = root * distance
            lanes += residual * residual
            force[j] = run(w.multiplier[k], j) + root * residual
        for row in range(w.mixed):
            value = dot(w.mixing[cost, row], gap, 0, w.signals)
            add(force, value, w.mixing[cost, row], 0, w.signals)
            squares += value * value
    if w.subspace == EXACT:
        fill(w.costate, 0, w.widest, 0.0)
        for k in range(w.horizon - 1, -1, -1):
            for j in range(0, w.signals, RUN):
                w.force[k, j] = w.costate[j] = run(w.costate, j) + run(w.force[k], j)
            _pull_back(w, out, k, 0, w.signals)
    elif w.tabulated:  # the rows have no cost, and only the active ones push
        for j in range(0, w.reach, RUN):
            out[w.origin + j] = run(w.force[0], j)
        for c in range(w.count):
            i = w.signal_of[c]
            add(tail(out, w.origin), w.multiplier[0, i], w.model[0, i], 0, w.reach)
    else:
        dots(tail(out, w.origin), w.basis[w.subspace], w.reach, w.force[0], 0, w.flat)
    return squares + total(lanes)
