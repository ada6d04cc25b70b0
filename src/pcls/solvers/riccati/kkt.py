"""The KKT check on the stages: whether a trajectory and its multipliers are optimal.

It judges the results of the Riccati solver, and those of other solvers once they are written into
the workspace. Large sparse problems are never written as stages. They have a second KKT check, on
their matrices, in `pcls.solvers.sparse.kkt`.

In the notation of `pcls.solvers.riccati.workspace`, let g be the gradient of the Lagrangian with
respect to y. The `kkt_error` is the largest of these relative residuals:

===============  ===================================================================================
Dynamics         ``|x[k+1] - (model[k] @ v[k] + affine[k])|``, relative to its magnitude.
Feasibility      The violation of a bound, relative to the scale of its variable and of the bound.
Complementarity  ``sum(multiplier * |violation|) / sum(multiplier * scale)``, with the same scales.
Stationarity     ``|g|``, relative to its magnitude.
Optimality gap   A bound on how far the cost is above its minimum, relative to the cost. In y the
                 Hessian is the identity, so twice that gap is at most ``|g|^2``.
===============  ===================================================================================

Dual feasibility needs no test, since the sign of a multiplier tells to which bound it belongs. If
the cost is zero to rounding, stationarity and the optimality gap are not tested.

The *magnitude* of a sum is the sum of the absolute values of its terms. The dynamics and
feasibility are tested entry by entry, each against its own terms, so the unit of another variable
cannot hide an error. The other three are each one ratio for the whole trajectory. The residuals
come from the problem's own data. The factorization only chooses the costates, and the norm in which
the gradient is measured.

The thresholds follow from `KKT_TOLERANCE`, the accuracy that is promised, and `ROUNDING`, the
relative rounding error that is allowed for. The workspace's `cost_tolerance` can loosen them. This
is an addition to the paper.
"""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.simd import VLEN, splat, vabs, vmax, vsum
from pcls._jit.views import vload
from pcls._utils.tolerances import EPSILON, KKT_TOLERANCE, ROUNDING, SCALE_FLOOR
from pcls.solvers.riccati.linalg import abs_dot, axpy, dot, fill
from pcls.solvers.riccati.passes import apply_input_mode, lagrangian_gradient
from pcls.solvers.riccati.violations import bound_violation, has_hard_bounds
from pcls.solvers.riccati.workspace import FULL_SPACE, INPUT_KEPT, INPUT_PINNED, Workspace

_TINY = 1e-300
"""Added to a denominator, this turns 0 / 0 into zero."""

_CLOSE_FIT = 1e-3
"""A fit is close if its residual is below this fraction of its terms. Refinement then goes further,
by up to the same factor."""


@subroutine
def check_kkt(w: Workspace) -> None:
    """Check the `trajectory`, `slack` and `multiplier` of the workspace.

    Write the `solution`, its `cost`, `kkt_error` and `refinement_error`, and the multipliers of the
    pinned inputs. If the cost is zero to rounding, set all multipliers to zero.
    """
    dynamics_error = evaluate_solution(w)
    bound_error, slack_terms = _check_bounds(w)
    twice_cost = lagrangian_gradient(w, w.solution, w.gradient)
    twice_cost += dot(w.slack, w.slack, 0, w.y_origin)

    # A pinned input is no variable. Its multiplier is the one that makes it stationary.
    for k in range(w.first_fixed_stage, w.horizon):
        for i in range(w.nu):
            if w.input_mode[k, i] == INPUT_PINNED:
                column = w.model_transposed[min(k, w.n_models - 1), w.input_column + i]
                w.multiplier[k, i] -= dot(w.stage_gradient[k], column, 0, w.n_variables)

    # Each name that ends in `_terms` is the squared norm of a vector of magnitudes.
    cost_terms, data_terms, proximal_terms = _cost_magnitudes(w)
    gradient_terms = _gradient_magnitude(w) + slack_terms
    gradient_terms += dot(w.gradient, w.gradient, 0, w.y_origin)
    # Terms can also cancel in the costate, before they reach an input.
    gradient_terms += SCALE_FLOOR**2 * cost_terms

    # Complete the entries of the slack variables, which `_check_bounds` has begun.
    axpy(w.gradient, -1.0, w.slack, 0, w.y_origin)
    squared_gradient = dot(w.gradient, w.gradient, 0, w.y_origin + w.n_coordinates)

    # A proximal weight P shrinks g, which can hide a further gap of |g| |sqrt(P) t|. And no cost
    # can be resolved below the rounding of its terms.
    resolution = EPSILON**2 * cost_terms
    gap = squared_gradient + np.sqrt(squared_gradient * proximal_terms) + resolution

    # Rounding excuses a gap in proportion to the terms of the cost, unless the trajectory has grown
    # so large that the problem's data are lost in those terms.
    credible_terms = min(cost_terms, data_terms / KKT_TOLERANCE**2)
    negligible_cost = max(ROUNDING, w.cost_tolerance) ** 2 * (credible_terms + slack_terms)

    if twice_cost + resolution <= negligible_cost:
        # No cost is below zero, so a feasible point is optimal, whatever the multipliers say.
        fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
        optimality_error = 0.0
        relative_newton_step = 0.0
    else:
        gap_tolerance = max(KKT_TOLERANCE, 10 * w.cost_tolerance)
        stationarity_error = np.sqrt(squared_gradient / (gradient_terms + _TINY))
        gap_error = gap / (twice_cost + negligible_cost / gap_tolerance)
        optimality_error = max(stationarity_error, gap_error)
        relative_newton_step = np.sqrt(squared_gradient / (cost_terms + slack_terms + _TINY))

    # In least squares, the step that is left changes z by up to cond(A) times its relative length.
    # A close fit can be refined further than others, since its gradient has less rounding error.
    if w.state_stop == w.nu and not w.is_ldp:
        close_fit_terms = _CLOSE_FIT**2 * (cost_terms + slack_terms) + twice_cost / _CLOSE_FIT**2
        close_fit_step = np.sqrt(squared_gradient / (close_fit_terms + _TINY))
        relative_newton_step = max(relative_newton_step, close_fit_step)

    error = max(dynamics_error, bound_error, optimality_error)
    # A maximum can lose a NaN, but a sum cannot.
    if not error + bound_error + twice_cost + squared_gradient + gradient_terms < np.inf:
        error = np.inf
    w.cost = twice_cost / 2
    w.kkt_error = error
    w.refinement_error = max(error, relative_newton_step)


@subroutine
def evaluate_solution(w: Workspace) -> float:
    """Write `solution`, `magnitude` and `residual_scale`. Return the error of the dynamics.

    The solution has the states of the trajectory. Its inputs are clipped to their hard bounds, and
    put exactly on the active ones. All its other stage variables are computed from those two.

    Rounding errors travel forwards in time, so `magnitude` is a running maximum over the stages.
    Errors of earlier solves arrive through the initial state, and only the nominal scale tells how
    large they may be. The scales include a small fraction of both.
    """
    trajectory = w.trajectory
    solution = w.solution
    u = w.scratch[0]
    running_maximum = w.scratch[1]
    nu = w.nu
    input_column = w.input_column
    errors = splat(0.0)
    floor_fraction = 10 * SCALE_FLOOR if w.cost_tolerance else SCALE_FLOOR

    has_state = w.state_stop > nu
    if has_state:
        for j in range(0, w.n_variables, VLEN):
            initial = vload(trajectory[0], j)
            solution[0, j] = initial
            running_maximum[j] = vabs(initial)

    for k in range(w.horizon):
        model_transposed = w.model_transposed[min(k, w.n_models - 1)]
        state = solution[k]

        for i in range(nu):
            value = trajectory[k + 1, i]
            upper = w.bounds[0, k, i]
            lower = w.bounds[1, k, i]
            if w.input_mode[k, i] > INPUT_KEPT:
                value = apply_input_mode(w, k, i, state, value, 1.0)
            elif has_hard_bounds(w, k, i):
                is_on_bound = value > upper or value < lower or w.is_active[k, i] != 0
                if is_on_bound:
                    value = upper if upper - value < value - lower else lower
            u[i] = value

        for j in range(0, w.n_variables, VLEN):
            # Evaluate the model, and the magnitude of that sum.
            predicted = vload(w.affine[k], j)
            magnitude = vabs(predicted)
            for i in range(w.state_start, w.state_stop):
                term = state[i] * vload(model_transposed[i], j)
                predicted = predicted + term
                magnitude = magnitude + vabs(term)
            for i in range(nu):
                term = u[i] * vload(model_transposed[input_column + i], j)
                predicted = predicted + term
                magnitude = magnitude + vabs(term)

            if not has_state:
                solution[k + 1, j] = predicted
                w.magnitude[k, j] = magnitude
                floor = floor_fraction * (magnitude + vload(w.nominal_scale, j))
                w.residual_scale[k, j] = magnitude + floor
                continue

            is_x = vload(w.x_mask, j)
            given = vload(trajectory[k + 1], j)
            largest = vmax(magnitude, vload(running_maximum, j))
            w.magnitude[k, j] = largest
            running_maximum[j] = largest
            floor = floor_fraction * (largest + vload(w.nominal_scale, j))
            errors = vmax(is_x * vabs(given - predicted) / (magnitude + floor), errors)

            # The masks select lane by lane: the given value for x, and the model's for the rest.
            is_other = splat(1.0) - is_x
            solution[k + 1, j] = is_x * given + is_other * predicted
            w.residual_scale[k, j] = is_x * vabs(given) + is_other * magnitude + floor

    # The sum of the lanes' maxima is at most VLEN times the largest error.
    return vsum(errors)


@subroutine
def _check_bounds(w: Workspace) -> tuple[float, float]:
    """Check primal feasibility and complementarity.

    Return the larger of those two errors, and the squared magnitude of the slack variables whose
    bounds have a multiplier. Clear `gradient`, and write the sum of multiplier times `slack_gain`
    into its entry for each slack variable.
    """
    feasibility_error = 0.0
    complementarity = 0.0
    complementarity_scale = 0.0
    slack_terms = 0.0
    fill(w.gradient, 0, w.y_origin + w.n_coordinates, 0.0)

    for k in range(w.horizon):
        for j in range(0, w.n_variables, VLEN):
            # Most SIMD vectors have neither a violation nor a multiplier.
            values = vload(w.solution[k + 1], j)
            upper = w.bounds[0, k]
            lower = w.bounds[1, k]
            outside = vmax(vmax(values - vload(upper, j), vload(lower, j) - values), splat(0.0))
            if vsum(outside + vabs(vload(w.multiplier[k], j))) == 0:
                continue

            for i in range(j, min(j + VLEN, w.n_variables)):
                value = w.solution[k + 1, i]
                signed_multiplier = w.multiplier[k, i]
                if signed_multiplier == 0 and lower[i] <= value <= upper[i]:
                    continue

                for side in range(2):
                    violation = bound_violation(w, value, k, i, side)
                    multiplier = (1 - 2 * side) * signed_multiplier
                    if not (violation > 0 or multiplier > 0):
                        continue

                    scale = w.residual_scale[k, i] + abs(w.bounds[side, k, i])
                    if violation > feasibility_error * scale:
                        feasibility_error = max(feasibility_error, violation / scale)
                    if multiplier > 0:
                        complementarity += multiplier * abs(violation)
                        complementarity_scale += multiplier * scale
                        if w.n_soft_stages and w.slack_gain[side, k, i] != 0:
                            slack_gain = w.slack_gain[side, k, i]
                            w.gradient[w.slack_index[side, k, i]] += multiplier * slack_gain
                            slack_terms += (scale / slack_gain) ** 2

    # Compare before dividing, since the scale is zero if there is no multiplier.
    if complementarity <= feasibility_error * complementarity_scale:
        return feasibility_error, slack_terms
    return complementarity / complementarity_scale, slack_terms


@subroutine
def _cost_magnitudes(w: Workspace) -> tuple[float, float, float]:
    """Write `gradient_magnitude`, and return three squared magnitudes.

    The first is that of the cost's residuals ``W (t - reference)``. The second is the same with the
    problem's data alone: the references, the affine terms, and the variables of stage 0,
    which stand in for the initial state. The third is that of ``sqrt_proximal * t``.
    """
    deviations = w.scratch[0]  # The magnitude of t[k] - reference[k].
    data_deviations = w.scratch[1]  # The part of it that the data explain.
    cost_terms = splat(0.0)
    data_terms = splat(0.0)
    proximal_terms = splat(0.0)
    dense_cost_terms = 0.0
    dense_data_terms = 0.0

    for k in range(w.horizon):
        cost_index = max(k + w.n_costs - w.horizon, 0)
        gradient_magnitude = w.gradient_magnitude[k]

        for j in range(0, w.n_weighted, VLEN):
            weight = vload(w.sqrt_weight[cost_index], j)
            reference = vabs(vload(w.reference[k], j))
            magnitude = vload(w.magnitude[k], j)
            floor = SCALE_FLOOR * vload(w.nominal_scale, j)
            deviation = magnitude + reference + floor
            deviations[j] = deviation
            data_magnitude = magnitude if k == 0 else vabs(vload(w.affine[k], j))
            data_deviation = reference + data_magnitude + floor
            data_deviations[j] = data_deviation

            residual = weight * deviation
            data_residual = weight * data_deviation
            proximal_residual = vload(w.sqrt_proximal, j) * magnitude
            cost_terms += residual * residual
            data_terms += data_residual * data_residual
            proximal_terms += proximal_residual * proximal_residual

            dual_magnitude = vabs(vload(w.stage_gradient[k], j)) + vabs(vload(w.multiplier[k], j))
            gradient_magnitude[j] = dual_magnitude + weight * residual

        for row in range(w.n_dense_cost_rows):
            weight_row = w.sqrt_weight_dense[cost_index, row]
            row_residual = abs_dot(deviations, weight_row, w.n_variables)
            dense_cost_terms += row_residual**2
            dense_data_terms += abs_dot(data_deviations, weight_row, w.n_variables) ** 2
            for j in range(0, w.n_variables, VLEN):
                contribution = row_residual * vabs(vload(weight_row, j))
                gradient_magnitude[j] = vload(gradient_magnitude, j) + contribution

    return (
        vsum(cost_terms) + dense_cost_terms,
        vsum(data_terms) + dense_data_terms,
        vsum(proximal_terms),
    )


@subroutine
def _gradient_magnitude(w: Workspace) -> float:
    """Map `gradient_magnitude` from the stage variables to y, and return its squared norm."""
    if w.is_ldp:
        # A constraint has no cost, so its `stage_gradient` is its multiplier. The sum of their
        # absolute values, which `_cost_magnitudes` takes for the other variables, gives the 2.
        magnitudes = w.gradient_magnitude[0]
        for c in range(w.n_active):
            i = w.active_variable[c]
            for j in range(0, w.n_coordinates, VLEN):
                contribution = 2 * abs(w.multiplier[0, i]) * vabs(vload(w.model[0, i], j))
                magnitudes[j] = vload(magnitudes, j) + contribution
        return dot(magnitudes, magnitudes, 0, w.n_coordinates)

    squared_norm = 0.0
    if w.subspace != FULL_SPACE:
        for d in range(w.n_coordinates):
            direction = w.basis[w.subspace, d]
            squared_norm += abs_dot(w.gradient_magnitude[0], direction, w.trajectory_size) ** 2
        return squared_norm

    # Map to each input through the model, and on to y through the diagonal of inv(R_uu).
    for k in range(w.horizon):
        model_transposed = w.model_transposed[min(k, w.n_models - 1)]
        for i in range(w.nu):
            column = w.input_column + i
            magnitude = abs_dot(w.gradient_magnitude[k], model_transposed[column], w.n_variables)
            squared_norm += (magnitude * w.gain[k, i, column]) ** 2
    return squared_norm
