"""The one check of optimality, for every solver's plan and multipliers.

Each residual is set against the terms that it sums, so no unit, weight or reference of another
signal can hide it. The factorization only chooses the costates, and the norm of the slope.

Two numbers set every threshold here: the `TOLERANCE` that is promised, and the `ROUNDING` that is
excused. `pcls.kernels.staged.layout` names the fields.
"""

import numpy as np

from pcls.kernels.jit import routine
from pcls.kernels.lanes import RUN, larger, magnitude, spread, total
from pcls.kernels.staged.active_set import excess
from pcls.kernels.staged.grids import run
from pcls.kernels.staged.layout import EXACT, KEPT, PINNED, Layout
from pcls.kernels.staged.passes import fixed_input, lagrangian_slope
from pcls.kernels.staged.rows import add, dot, dot_of_sizes, fill

EPSILON = np.finfo(np.float64).eps

ROUNDING = 1e-12
"""The share of its terms that rounding may leave in a sum: some thousand times `EPSILON`, since
errors add up over the stages."""

TOLERANCE = 1e-7
"""The largest relative residual of an optimal point. It is a few times the root of `EPSILON`: a
smaller slope would change the cost by less than its own rounding."""

HISTORY = ROUNDING / TOLERANCE
"""A scale that includes this share of some size excuses the rounding errors of that size."""


@routine
def measure(w: Layout) -> float:
    """Write the `answer`, and its signals' `size` and `scale`. Give the error of its dynamics.

    The answer is the plan, with the inputs put exactly within their hard bounds and on the active
    ones. The size is the largest so far of the terms that make up a signal. Their rounding errors
    travel on, and so do those of earlier solves, of which only the typical size is known.
    """
    plan, answer, u, running = w.plan, w.answer, w.scratch[0], w.scratch[1]
    nu, at, errors = w.inputs, w.at, spread(0.0)
    history = HISTORY * (10 if w.lenience else 1)
    has_state = w.last > nu
    for j in range(0, w.signals if has_state else 0, RUN):
        answer[0, j], running[j] = run(plan[0], j), magnitude(run(plan[0], j))
    for k in range(w.horizon):
        model, now = w.transposed[min(k, w.models - 1)], answer[k]
        for i in range(nu):
            value, high, low = plan[k + 1, i], w.limit[0, k, i], w.limit[1, k, i]
            if w.mode[k, i] > KEPT:
                value = fixed_input(w, k, i, now, value, 1.0)
            elif w.soft_steps == 0 or w.give[0, k, i] + w.give[1, k, i] == 0:
                on_limit = value > high or value < low or w.active[k, i] != 0
                if on_limit:
                    value = high if high - value < value - low else low
            u[i] = value
        for j in range(0, w.signals, RUN):
            lanes = run(w.drift[k], j)
            terms = magnitude(lanes)
            for i in range(w.first, w.last):
                term = now[i] * run(model[i], j)
                lanes, terms = lanes + term, terms + magnitude(term)
            for i in range(nu):
                term = u[i] * run(model[at + i], j)
                lanes, terms = lanes + term, terms + magnitude(term)
            if not has_state:
                answer[k + 1, j], w.size[k, j] = lanes, terms
                w.scale[k, j] = terms + history * (terms + run(w.typical, j))
                continue
            is_x, given = run(w.is_x, j), run(plan[k + 1], j)
            w.size[k, j] = running[j] = size = larger(terms, run(running, j))
            least = history * (size + run(w.typical, j))
            errors = larger(is_x * magnitude(given - lanes) / (terms + least), errors)
            other = spread(1.0) - is_x
            answer[k + 1, j] = is_x * given + other * lanes
            w.scale[k, j] = is_x * magnitude(given) + other * terms + least
    return total(errors)


@routine
def _limits(w: Layout) -> tuple[float, float]:
    """Give the error of feasibility and complementarity, and the squared size of the soft terms.

    The slacks' part of `gradient` gets the pull of the multipliers.
    """
    error = loose = pull = soft = 0.0
    fill(w.gradient, 0, w.origin + w.reach, 0.0)
    for k in range(w.horizon):
        for j in range(0, w.signals, RUN):
            values, upper, lower = run(w.answer[k + 1], j), w.limit[0, k], w.limit[1, k]
            outside = larger(larger(values - run(upper, j), run(lower, j) - values), spread(0.0))
            if total(outside + magnitude(run(w.multiplier[k], j))) == 0:
                continue
            for i in range(j, min(j + RUN, w.signals)):
                value, multiplier = w.answer[k + 1, i], w.multiplier[k, i]
                if multiplier == 0 and lower[i] <= value <= upper[i]:
                    continue
                for side in range(2):
                    over, force = excess(w, value, k, i, side), (1 - 2 * side) * multiplier
                    if over > 0 or force > 0:
                        scale = w.scale[k, i] + abs(w.limit[side, k, i])
                        error = max(error, over / scale) if over > error * scale else error
                        if force > 0:
                            loose, pull = loose + force * abs(over), pull + force * scale
                            if w.soft_steps and w.give[side, k, i] != 0:
                                w.gradient[w.slack_at[side, k, i]] += force * w.give[side, k, i]
                                soft += (scale / w.give[side, k, i]) ** 2
    return (error if loose <= error * pull else loose / pull), soft


@routine
def _cost_terms(w: Layout) -> tuple[float, float, float]:
    """Write the `force_terms`. Give three squared sizes of the cost's terms.

    They are those of the plan, of the data alone, and of the damping.
    """
    sizes, given = w.scratch[0], w.scratch[1]
    plan = data = damping = spread(0.0)
    mixed = mixed_data = 0.0
    for k in range(w.horizon):
        cost, force = max(k + w.costs - w.horizon, 0), w.force_terms[k]
        for j in range(0, w.weighed, RUN):
            root, reference = run(w.root[cost], j), magnitude(run(w.reference[k], j))
            size = run(w.size[k], j)
            least = HISTORY * run(w.typical, j)
            sizes[j] = whole = size + reference + least
            known = reference + (size if k == 0 else magnitude(run(w.drift[k], j)))
            given[j] = known = known + least
            whole, known, size = root * whole, root * known, run(w.damping, j) * size
            plan, data, damping = plan + whole * whole, data + known * known, damping + size * size
            pushes = magnitude(run(w.force[k], j)) + magnitude(run(w.multiplier[k], j))
            force[j] = pushes + root * whole
        for row in range(w.mixed):
            mixing = w.mixing[cost, row]
            value = dot_of_sizes(sizes, mixing, w.signals)
            mixed, mixed_data = (
                mixed + value**2,
                mixed_data + dot_of_sizes(given, mixing, w.signals) ** 2,
            )
            for j in range(0, w.signals, RUN):
                force[j] = run(force, j) + value * magnitude(run(mixing, j))
    return total(plan) + mixed, total(data) + mixed_data, total(damping)


@routine
def _slope_terms(w: Layout) -> float:
    """Give the squared size of the terms in the slope."""
    squares = 0.0
    if w.tabulated:
        terms = w.force_terms[0]
        for c in range(w.count):
            i = w.signal_of[c]
            for j in range(0, w.reach, RUN):
                terms[j] = run(terms, j) + 2 * abs(w.multiplier[0, i]) * magnitude(
                    run(w.model[0, i], j)
                )
        return dot(terms, terms, 0, w.reach)
    if w.subspace != EXACT:
        for d in range(w.reach):
            squares += dot_of_sizes(w.force_terms[0], w.basis[w.subspace, d], w.flat) ** 2
        return squares
    for k in range(w.horizon):
        model = w.transposed[min(k, w.models - 1)]
        for i in range(w.inputs):
            terms = dot_of_sizes(w.force_terms[k], model[w.at + i], w.signals)
            squares += (terms * w.gain[k, i, w.at + i]) ** 2
    return squares


@routine
def check(w: Layout) -> None:
    """Write `cost`, `error` and `roughness`, and the multipliers of the pinned inputs.

    The error is the largest of these shares:

    - a state's distance from what the model gives, of its scale;
    - a limit's excess, of its scale, and the same for the room of those that push;
    - the slope of the Lagrangian, of its terms;
    - the `gap`, of the cost. In y the Hessian is the identity, so the cost is above the least by at
      most the squared slope. Damping may hide ``|slope| |damped plan|`` more, and rounding what is
      `unseen` beside the plan's terms.
    """
    error = measure(w)
    limits, soft = _limits(w)
    squares = lagrangian_slope(w, w.answer, w.gradient) + dot(w.slack, w.slack, 0, w.origin)
    for k in range(w.free_steps, w.horizon):
        for i in range(w.inputs):
            if w.mode[k, i] == PINNED:
                column = w.transposed[min(k, w.models - 1), w.at + i]
                w.multiplier[k, i] -= dot(w.force[k], column, 0, w.signals)
    plan, data, damping = _cost_terms(w)
    terms = _slope_terms(w) + soft + dot(w.gradient, w.gradient, 0, w.origin)
    terms += HISTORY**2 * plan  # forces can cancel in the costate, before they reach an input
    add(w.gradient, -1.0, w.slack, 0, w.origin)
    slope = dot(w.gradient, w.gradient, 0, w.origin + w.reach)

    # Rounding excuses a gap on the scale of the cost's terms, unless they have outgrown the data so
    # far that these are lost in them.
    unseen = EPSILON**2 * plan
    gap = slope + np.sqrt(slope * damping) + unseen
    excused = max(ROUNDING, w.lenience) ** 2 * (min(plan, data / TOLERANCE**2) + soft)
    if squares + unseen <= excused:  # no cost is below zero, whatever the multipliers say
        fill(w.multiplier[0], 0, w.flat, 0.0)
        stationarity = rough = 0.0
    else:
        wanted = max(TOLERANCE, 10 * w.lenience)
        stationarity = max(np.sqrt(slope / (terms + 1e-300)), gap / (squares + excused / wanted))
        rough = np.sqrt(slope / (plan + soft + 1e-300))
    error = max(error, limits, stationarity)
    if not error + limits + squares + slope + terms < np.inf:
        error = np.inf
    w.cost, w.error, w.roughness = squares / 2, error, max(error, rough)
