"""Identify the active constraints by an interior-point method, when there are very many of them.

The method is Mehrotra's predictor-corrector, with each Newton system solved by a Riccati recursion
as Rao, Wright and Rawlings do for MPC. This is an addition to the paper. With an inequality slack s
and a multiplier lambda for each inequality, it follows the central path::

    gradient of the Lagrangian = 0
    violation - softness * lambda + s = 0
    s * lambda = mu,  with s > 0, lambda > 0 and mu -> 0

In this module a *slack* is always the inequality slack s, the distance to a bound. The slack
variable of a soft constraint has been eliminated, and leaves the term ``softness * lambda``. That
is exact if each soft bound has its own slack variable. With a shared one the result is only an
estimate, which the KKT check may reject.

Eliminating the steps in s and lambda too leaves a penalty with the weight
``1 / (s / lambda + softness)`` on each bounded stage variable. So an iteration is one
factorization, in time linear in the horizon, however many constraints are active.

The method's main job is to tell the active constraints from the others.
`pcls.solvers.riccati.polish` then meets those exactly. If polishing fails, the last iterate itself
goes to the KKT check.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray
from pcls._utils.tolerances import ROUNDING
from pcls.solvers.riccati.inequalities import ActiveSetEstimate, Inequalities

MAX_ITERATIONS = 80

ESTIMATE_TOLERANCES = (1e-7, 1e-10, 1e-13)
"""An estimate is yielded when the error first falls below each of these. The last ends the method.

The error is the larger of the primal residual, relative to the scales of the stage variables, and
the relative gap ``s' lambda / (scales' lambda)``. It leaves out the dual residual.
"""

FRACTION_TO_BOUNDARY = 0.995
"""A step goes at most this fraction of the way to where a slack or a multiplier would be zero."""


class _Iterate(NamedTuple):
    """The slacks s and the multipliers lambda. The trajectory is kept in the stages."""

    slacks: FloatArray
    multipliers: FloatArray


class _Step(NamedTuple):
    """A Newton direction for an `_Iterate`, and the step length that keeps the iterate positive."""

    slacks: FloatArray
    multipliers: FloatArray
    length: float


def estimate_active_sets(inequalities: Inequalities) -> Iterator[ActiveSetEstimate]:
    """Run the method on the stages' trajectory, and yield ever better estimates of the active set.

    The last estimate is the iterate at which the method stopped, for whatever reason. If the
    problem is infeasible, its multipliers are a candidate for a Farkas certificate. A caller that
    changes the trajectory must restore it before it asks for the next estimate.
    """
    tolerances = list(ESTIMATE_TOLERANCES)
    active = inequalities.width == 0
    iterate = _starting_point(inequalities)

    # If the problem is infeasible, the multipliers grow without bound.
    divergence_threshold = iterate.multipliers @ iterate.slacks / ROUNDING**2

    for _ in range(MAX_ITERATIONS):
        residuals = inequalities.residuals(iterate.multipliers)
        step = _predictor_corrector_step(inequalities, iterate, residuals)
        if step is None:
            break

        # Tapia's indicator: at an active constraint, the slack shrinks faster than the multiplier.
        active = step.slacks / iterate.slacks < step.multipliers / iterate.multipliers

        # The constraints are linear, so a step removes the fraction `length` of their residual.
        inequalities.trajectory += step.length * inequalities.trajectory_step
        scales = inequalities.scales()
        primal_error = (1 - step.length) * (np.abs(residuals + iterate.slacks) / scales).max()
        iterate = _advance(iterate, step)

        multiplier_norm = scales @ iterate.multipliers
        relative_gap = iterate.slacks @ iterate.multipliers / multiplier_norm
        error = max(primal_error, relative_gap)
        if error < tolerances[-1] or multiplier_norm > divergence_threshold:
            break
        if error < tolerances[0]:
            tolerances = [tolerance for tolerance in tolerances if tolerance <= error]
            yield ActiveSetEstimate(active, iterate.multipliers)
    yield ActiveSetEstimate(active, iterate.multipliers)


def _starting_point(inequalities: Inequalities) -> _Iterate:
    """Move the trajectory towards the interior, and return well-centered slacks and multipliers.

    The move is one penalized Newton step, so the trajectory may stay infeasible. Let c be the cost
    divided by the number of inequalities. The penalty weights are ``100 c / s^2``, and each product
    ``s * lambda`` is ``10 c``. The factors 100 and 10 were chosen by trial, on saturated double
    integrators and a few other plants.
    """
    stages = inequalities.stages
    count = len(inequalities)
    width = inequalities.width
    no_multipliers = np.zeros(count)

    # The cost may be zero so far. The floor is the cost of one stage variable at its full scale.
    largest_dense_weight = np.abs(stages.sqrt_weight_dense).max(axis=(0, 1), initial=0)
    sqrt_weights = stages.sqrt_weight.max(axis=0) + largest_dense_weight
    cost_floor = (sqrt_weights * inequalities.variable_scales()).max() ** 2 + 1e-300

    scales = inequalities.scales()
    min_slacks = np.where(width > 0, np.minimum(width / 2, scales), scales)

    # Penalize the distance from points that lie inside the bounds, at most halfway between them.
    inequalities.newton_step(no_multipliers)  # This is called only to evaluate `stages.cost`.
    slacks = np.maximum(min_slacks, -inequalities.violations())
    weights = 100 * (stages.cost + cost_floor) / count / slacks**2
    if inequalities.factorize(weights):
        distances = inequalities.violations() + np.minimum(slacks, width / 2)
        inequalities.newton_step(weights * distances)
        inequalities.trajectory += inequalities.trajectory_step
        inequalities.newton_step(no_multipliers)  # Evaluate the cost again.

    slacks = np.maximum(min_slacks, np.abs(inequalities.violations()))
    multipliers = 10 * (stages.cost + cost_floor) / count / slacks
    return _Iterate(slacks, multipliers)


def _predictor_corrector_step(
    inequalities: Inequalities, iterate: _Iterate, residuals: FloatArray
) -> _Step | None:
    """Compute Mehrotra's step, with one factorization. Return None if there is no usable step."""
    slacks, multipliers = iterate
    weights = 1 / (slacks / multipliers + inequalities.softness)
    if not inequalities.factorize(weights):
        return None

    # The predictor, or affine-scaling step, aims at complementarity products of zero.
    count = len(slacks)
    predictor = _newton_direction(inequalities, iterate, weights, residuals, np.zeros(count))

    # The less it gains, the more the corrector centers. The corrector also cancels the predictor's
    # second-order error.
    predicted = _advance(iterate, predictor)
    gap = slacks @ multipliers
    centering = (predicted.slacks @ predicted.multipliers / gap) ** 3
    target = centering * gap / count - predictor.slacks * predictor.multipliers
    step = _newton_direction(inequalities, iterate, weights, residuals, target)

    is_usable = step.length > ROUNDING and np.isfinite(step.multipliers).all()
    return step if is_usable else None


def _newton_direction(
    inequalities: Inequalities,
    iterate: _Iterate,
    weights: FloatArray,
    residuals: FloatArray,
    target: FloatArray,
) -> _Step:
    """Solve the Newton system for ``s * lambda = target``, with the factorization for `weights`.

    The trajectory's part of the direction is left in ``inequalities.trajectory_step``.
    """
    slacks, multipliers = iterate
    shifted_residuals = residuals + target / multipliers
    violation_step = inequalities.newton_step(multipliers + weights * shifted_residuals)
    multiplier_step = weights * (shifted_residuals + violation_step)
    slack_step = (target - slacks * multiplier_step) / multipliers - slacks

    # This is the ratio test. ROUNDING keeps the divisor positive if nothing decreases.
    fastest_decrease = -min(
        (multiplier_step / multipliers).min(), (slack_step / slacks).min(), -ROUNDING
    )
    length = min(1.0, FRACTION_TO_BOUNDARY / fastest_decrease)
    return _Step(slack_step, multiplier_step, length)


def _advance(iterate: _Iterate, step: _Step) -> _Iterate:
    """Return the slacks and multipliers after a step."""
    return _Iterate(
        iterate.slacks + step.length * step.slacks,
        iterate.multipliers + step.length * step.multipliers,
    )
