"""The one check of optimality, for every solver's plan and multipliers.

Each residual is set against the terms that it sums, so no unit, weight or reference of another
signal can hide it. The factorization only chooses the costates, and the norm of the slope.

Two numbers set every threshold here: the `KKT_TOLERANCE` that is promised, and the `ROUNDING` that is
excused. `pcls.solvers.riccati.workspace` names the fields.
"""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.simd import VLEN, splat, vabs, vmax, vsum
from pcls._jit.views import vload
from pcls._utils.tolerances import EPSILON, KKT_TOLERANCE, ROUNDING, SCALE_FLOOR
from pcls.solvers.riccati.active_set import excess
from pcls.solvers.riccati.linalg import abs_dot, axpy, dot, fill
from pcls.solvers.riccati.passes import fixed_input, lagrangian_gradient
from pcls.solvers.riccati.workspace import FULL_SPACE, INPUT_KEPT, INPUT_PINNED, Workspace


@subroutine
def measure(w: Workspace) -> float:
    """Write the `answer`, and its signals' `size` and `scale`. Give the error of its dynamics.

    The answer is the plan, with the inputs put exactly within their hard bounds and on the active
    ones. The size is the largest so far of the terms that make up a signal. Their rounding errors
    travel on, and so do those of earlier solves, of which only the typical size is known.
    """
    plan = w.trajectory
    answer = w.solution
    u = w.scratch[0]
    running = w.scratch[1]
    nu = w.nu
    at = w.input_column
    errors = splat(0.0)
    history = SCALE_FLOOR * (10 if w.cost_tolerance else 1)
    has_state = w.state_stop > nu
    for j in range(0, w.n_variables if has_state else 0, VLEN):
        answer[0, j], running[j] = vload(plan[0], j), vabs(vload(plan[0], j))
    for k in range(w.horizon):
        model = w.model_transposed[min(k, w.n_models - 1)]
        now = answer[k]
        for i in range(nu):
            value = plan[k + 1, i]
            high = w.bounds[0, k, i]
            low = w.bounds[1, k, i]
            if w.input_mode[k, i] > INPUT_KEPT:
                value = fixed_input(w, k, i, now, value, 1.0)
            elif w.n_soft_steps == 0 or w.slack_gain[0, k, i] + w.slack_gain[1, k, i] == 0:
                on_limit = value > high or value < low or w.is_active[k, i] != 0
                if on_limit:
                    value = high if high - value < value - low else low
            u[i] = value
        for j in range(0, w.n_variables, VLEN):
            lanes = vload(w.affine[k], j)
            terms = vabs(lanes)
            for i in range(w.state_start, w.state_stop):
                term = now[i] * vload(model[i], j)
                lanes = lanes + term
                terms = terms + vabs(term)
            for i in range(nu):
                term = u[i] * vload(model[at + i], j)
                lanes = lanes + term
                terms = terms + vabs(term)
            if not has_state:
                answer[k + 1, j] = lanes
                w.magnitude[k, j] = terms
                w.residual_scale[k, j] = terms + history * (terms + vload(w.nominal_scale, j))
                continue
            is_x = vload(w.x_mask, j)
            given = vload(plan[k + 1], j)
            w.magnitude[k, j] = running[j] = size = vmax(terms, vload(running, j))
            least = history * (size + vload(w.nominal_scale, j))
            errors = vmax(is_x * vabs(given - lanes) / (terms + least), errors)
            other = splat(1.0) - is_x
            answer[k + 1, j] = is_x * given + other * lanes
            w.residual_scale[k, j] = is_x * vabs(given) + other * terms + least
    return vsum(errors)


@subroutine
def _limits(w: Workspace) -> tuple[float, float]:
    """Give the error of feasibility and complementarity, and the squared size of the soft terms.

    The slacks' part of `gradient` gets the pull of the multipliers.
    """
    error = loose = pull = soft = 0.0
    fill(w.gradient, 0, w.y_origin + w.n_coordinates, 0.0)
    for k in range(w.horizon):
        for j in range(0, w.n_variables, VLEN):
            values = vload(w.solution[k + 1], j)
            upper = w.bounds[0, k]
            lower = w.bounds[1, k]
            outside = vmax(vmax(values - vload(upper, j), vload(lower, j) - values), splat(0.0))
            if vsum(outside + vabs(vload(w.multiplier[k], j))) == 0:
                continue
            for i in range(j, min(j + VLEN, w.n_variables)):
                value = w.solution[k + 1, i]
                multiplier = w.multiplier[k, i]
                if multiplier == 0 and lower[i] <= value <= upper[i]:
                    continue
                for side in range(2):
                    over = excess(w, value, k, i, side)
                    force = (1 - 2 * side) * multiplier
                    if over > 0 or force > 0:
                        scale = w.residual_scale[k, i] + abs(w.bounds[side, k, i])
                        error = max(error, over / scale) if over > error * scale else error
                        if force > 0:
                            loose = loose + force * abs(over)
                            pull = pull + force * scale
                            if w.n_soft_steps and w.slack_gain[side, k, i] != 0:
                                w.gradient[w.slack_index[side, k, i]] += (
                                    force * w.slack_gain[side, k, i]
                                )
                                soft += (scale / w.slack_gain[side, k, i]) ** 2
    return (error if loose <= error * pull else loose / pull), soft


@subroutine
def _cost_terms(w: Workspace) -> tuple[float, float, float]:
    """Write the `force_terms`. Give three squared sizes of the cost's terms.

    They are those of the plan, of the data alone, and of the damping.
    """
    sizes = w.scratch[0]
    given = w.scratch[1]
    plan = data = damping = splat(0.0)
    mixed = mixed_data = 0.0
    for k in range(w.horizon):
        cost = max(k + w.n_costs - w.horizon, 0)
        force = w.gradient_magnitude[k]
        for j in range(0, w.n_weighted, VLEN):
            root = vload(w.sqrt_weight[cost], j)
            reference = vabs(vload(w.reference[k], j))
            size = vload(w.magnitude[k], j)
            least = SCALE_FLOOR * vload(w.nominal_scale, j)
            sizes[j] = whole = size + reference + least
            known = reference + (size if k == 0 else vabs(vload(w.affine[k], j)))
            given[j] = known = known + least
            whole = root * whole
            known = root * known
            size = vload(w.sqrt_proximal, j) * size
            plan = plan + whole * whole
            data = data + known * known
            damping = damping + size * size
            pushes = vabs(vload(w.stage_gradient[k], j)) + vabs(vload(w.multiplier[k], j))
            force[j] = pushes + root * whole
        for row in range(w.n_dense_cost_rows):
            mixing = w.sqrt_weight_dense[cost, row]
            value = abs_dot(sizes, mixing, w.n_variables)
            mixed = mixed + value**2
            mixed_data = mixed_data + abs_dot(given, mixing, w.n_variables) ** 2
            for j in range(0, w.n_variables, VLEN):
                force[j] = vload(force, j) + value * vabs(vload(mixing, j))
    return vsum(plan) + mixed, vsum(data) + mixed_data, vsum(damping)


@subroutine
def _slope_terms(w: Workspace) -> float:
    """Give the squared size of the terms in the slope."""
    squares = 0.0
    if w.is_ldp:
        terms = w.gradient_magnitude[0]
        for c in range(w.n_active):
            i = w.active_variable[c]
            for j in range(0, w.n_coordinates, VLEN):
                terms[j] = vload(terms, j) + 2 * abs(w.multiplier[0, i]) * vabs(
                    vload(w.model[0, i], j)
                )
        return dot(terms, terms, 0, w.n_coordinates)
    if w.subspace != FULL_SPACE:
        for d in range(w.n_coordinates):
            squares += (
                abs_dot(w.gradient_magnitude[0], w.basis[w.subspace, d], w.trajectory_size) ** 2
            )
        return squares
    for k in range(w.horizon):
        model = w.model_transposed[min(k, w.n_models - 1)]
        for i in range(w.nu):
            terms = abs_dot(w.gradient_magnitude[k], model[w.input_column + i], w.n_variables)
            squares += (terms * w.gain[k, i, w.input_column + i]) ** 2
    return squares


@subroutine
def check_kkt(w: Workspace) -> None:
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
    squares = lagrangian_gradient(w, w.solution, w.gradient) + dot(w.slack, w.slack, 0, w.y_origin)
    for k in range(w.first_fixed_step, w.horizon):
        for i in range(w.nu):
            if w.input_mode[k, i] == INPUT_PINNED:
                column = w.model_transposed[min(k, w.n_models - 1), w.input_column + i]
                w.multiplier[k, i] -= dot(w.stage_gradient[k], column, 0, w.n_variables)
    plan, data, damping = _cost_terms(w)
    terms = _slope_terms(w) + soft + dot(w.gradient, w.gradient, 0, w.y_origin)
    terms += SCALE_FLOOR**2 * plan  # forces can cancel in the costate, before they reach an input
    axpy(w.gradient, -1.0, w.slack, 0, w.y_origin)
    slope = dot(w.gradient, w.gradient, 0, w.y_origin + w.n_coordinates)

    # Rounding excuses a gap on the scale of the cost's terms, unless they have outgrown the data so
    # far that these are lost in them.
    unseen = EPSILON**2 * plan
    gap = slope + np.sqrt(slope * damping) + unseen
    excused = max(ROUNDING, w.cost_tolerance) ** 2 * (min(plan, data / KKT_TOLERANCE**2) + soft)
    if squares + unseen <= excused:  # no cost is below zero, whatever the multipliers say
        fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
        stationarity = rough = 0.0
    else:
        wanted = max(KKT_TOLERANCE, 10 * w.cost_tolerance)
        stationarity = max(np.sqrt(slope / (terms + 1e-300)), gap / (squares + excused / wanted))
        rough = np.sqrt(slope / (plan + soft + 1e-300))
    error = max(error, limits, stationarity)
    if not error + limits + squares + slope + terms < np.inf:
        error = np.inf
    w.cost = squares / 2
    w.kkt_error = error
    w.refinement_error = max(error, rough)
