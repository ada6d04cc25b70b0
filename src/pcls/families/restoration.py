"""Feasibility restoration: move approximate solutions to nearby feasible points.

The constraints are those of a `ParametricQP`::

    C z = e,    lower <= [z, M z] <= upper

There are two methods, both far cheaper than a solve:

- With simple bounds and at most one independent equality, z is projected onto the feasible set.
  This is the continuous quadratic knapsack problem, solved by a safeguarded Newton method on its
  multiplier.
- Otherwise z is projected onto the equalities, in the equilibrated variables. If a strictly
  feasible point `inside` is given, a ratio test then finds the last feasible point on the segment
  from there to z, or to the clipped z if more of that segment is feasible. If next to none of it
  is, the whole step is taken, and the verification decides.

An inequality whose value the equalities fix plays no part in either method. Each result is clipped
to the simple bounds, verified against all constraints, and replaced by NaN if it is infeasible.
This is an addition to the paper.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls.families.parametric_qp import TINY, ParametricQP

FEASIBILITY_TOLERANCE = 1e-11
"""The violation that a constraint may keep, relative to the magnitude of its summands."""

ROUNDING_MARGIN = FEASIBILITY_TOLERANCE / 10
"""The relative accuracy that both methods aim at, so that their results pass the verification."""

MIXING_ALLOWANCE = 1e-3
"""The share of the largest equilibrated variable that counts as a summand of every equality. The
projection mixes the rounding errors of all variables."""

MAX_SHRINKAGE = 1e3
"""A step that would have to shrink by this factor or more is taken whole, and then verified."""

TIGHT_SLACK = 1e-6
"""An inequality slack of `inside` counts as zero if errors of this share of the largest
equilibrated entry of z could use it up."""

MAX_NEWTON_ITERATIONS = 30


class FeasibilityRestoration:
    """The feasibility restoration for one `ParametricQP`."""

    def __init__(self, qp: ParametricQP) -> None:
        self._qp = qp
        self._abs_M = abs(qp.M_operator)

        # The most by which each constraint value changes if the equilibrated variables change by 1.
        of_variables = 1 / qp.column_norms
        of_coupled = self._abs_M @ of_variables + TINY
        self._sensitivity = np.concatenate([of_variables, of_coupled])

        # Of a knapsack's equalities, one that is not zero implies the others.
        self._plane = qp.equality_norms.argmax() if qp.C.any() else None

    def restore(self, thetas: FloatArray, z: FloatArray, inside: FloatArray | None) -> FloatArray:
        """Return a feasible point near each row of z, or NaN where none was found."""
        qp = self._qp
        lower, upper = qp.limits(thetas)
        e = qp.e(thetas)
        z_min = lower[:, : z.shape[1]]
        z_max = upper[:, : z.shape[1]]
        n_equalities = len(qp.C)

        if qp.is_knapsack:
            if self._plane is not None:
                z = _project_onto_box_and_plane(
                    z, qp.C[self._plane], e[:, self._plane], z_min, z_max
                )
        else:
            if n_equalities:
                z = z + (e - z @ qp.C.T) @ qp.equality_pseudoinverse
            # In this layout, sparse products and NumPy's inner loops run along the batch.
            z = np.asfortranarray(z)
            if inside is not None:
                # The clipped z is a second candidate, unless clipping would violate equalities.
                alternative = z if n_equalities else np.minimum(np.maximum(z, z_min), z_max)
                z = self._step_from_inside(inside, z, alternative, lower, upper)

        z = np.minimum(np.maximum(z, z_min), z_max)
        z[self._is_infeasible(z, e, lower, upper)] = np.nan
        return z

    def _is_infeasible(
        self, z: FloatArray, e: FloatArray, lower: FloatArray, upper: FloatArray
    ) -> np.ndarray:
        """Mark the rows of z that violate a constraint. They are already within simple bounds."""
        qp = self._qp
        z_size = z.shape[1]
        is_finite = np.isfinite(z @ np.ones(z_size))
        has_crossed_bounds = (lower > upper).any(axis=1)
        is_infeasible = ~is_finite | has_crossed_bounds
        if len(qp.M) == 0 and len(qp.C) == 0:
            return is_infeasible

        # The comparisons are negated so that a NaN counts as a violation.
        abs_z = np.abs(z)
        if len(qp.C):
            largest = (abs_z * qp.column_norms).max(axis=1)
            mixed = MIXING_ALLOWANCE * np.outer(largest, qp.equality_norms)
            tolerance = FEASIBILITY_TOLERANCE * (abs_z @ np.abs(qp.C).T + mixed)
            residual = np.abs(z @ qp.C.T - e)
            is_infeasible |= ~(residual <= tolerance).all(axis=1)
        if len(qp.M):
            values = (qp.M_operator @ z.T).T
            magnitudes = (self._abs_M @ abs_z.T).T
            violation = np.maximum(lower[:, z_size:] - values, values - upper[:, z_size:])
            is_infeasible |= ~(violation <= FEASIBILITY_TOLERANCE * magnitudes).all(axis=1)
        return is_infeasible

    def _step_from_inside(
        self,
        inside: FloatArray,
        z: FloatArray,
        alternative: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
    ) -> FloatArray:
        """Step from `inside` towards z, as far as the bounds allow.

        The step goes towards the `alternative` instead if a larger share of that step is feasible.
        The whole step is taken, and the verification decides, if `inside` is infeasible itself, if
        it lies on a bound that z violates, or if the step would shrink by `MAX_SHRINKAGE` or more.
        """
        qp = self._qp
        values = qp.constraint_values(inside)
        upper_slack = upper - values
        lower_slack = values - lower
        if len(qp.C):  # No step changes a value that the equalities fix.
            upper_slack[:, ~qp.can_bind] = np.inf
            lower_slack[:, ~qp.can_bind] = np.inf
        slack = np.minimum(upper_slack, lower_slack)

        # Relax each constraint that is active at `inside` by the rounding error. Tighten the others
        # by a hundredth of it.
        abs_inside = np.abs(inside)
        rounding = ROUNDING_MARGIN * np.hstack([abs_inside, (self._abs_M @ abs_inside.T).T]) + TINY
        margin = np.where(slack < rounding, rounding, -rounding / 100)
        is_inside_feasible = (slack + margin).min(axis=1, keepdims=True) > 0
        upper_reciprocal = 1 / (upper_slack + margin)
        lower_reciprocal = -1 / (lower_slack + margin)

        # Find the inequality slacks that the rounding errors of ADMM alone would use up.
        slack = slack / self._sensitivity
        noise = TIGHT_SLACK * (np.abs(z) * qp.column_norms).max(axis=1)[:, None]
        is_tight = None
        if (slack.min(axis=1, keepdims=True) < noise).any():
            is_tight = slack < noise

        def ratio_test(step: FloatArray) -> FloatArray:
            """Return the factor, at least 1, by which each step must shrink to be feasible."""
            change = qp.constraint_values(step)
            ratios = np.maximum(change * upper_reciprocal, change * lower_reciprocal)
            if is_tight is not None:
                # Such a violation is rounding noise, for which the step is not shrunk: see below.
                ratios[is_tight & (ratios > 1)] = MAX_SHRINKAGE
            return np.where(is_inside_feasible, ratios.max(axis=1, keepdims=True, initial=1), 1)

        step = z - inside
        shrinkage = ratio_test(step)
        if not np.array_equal(z, alternative):
            alternative_step = alternative - inside
            alternative_shrinkage = ratio_test(alternative_step)
            step = np.where(alternative_shrinkage < shrinkage, alternative_step, step)
            shrinkage = np.minimum(alternative_shrinkage, shrinkage)

        # A step that would have to shrink to next to nothing is taken whole, and verified later.
        is_shrinkable = shrinkage < MAX_SHRINKAGE
        return inside + step / np.where(is_shrinkable, shrinkage, 1)


def _project_onto_box_and_plane(
    z: FloatArray, c: FloatArray, e: FloatArray, z_min: FloatArray, z_max: FloatArray
) -> FloatArray:
    """Project each row of z onto the intersection of the box with the hyperplane ``c z = e``.

    The projection is ``clip(z - multiplier * c)``. Its residual ``c z - e`` is piecewise linear and
    non-increasing in the multiplier, so its sign gives a bracket that safeguards Newton's method.
    """
    multiplier = np.zeros(len(z))
    bracket_low = np.full(len(z), -np.inf)
    bracket_high = np.full(len(z), np.inf)
    for _ in range(MAX_NEWTON_ITERATIONS):
        shifted = z - multiplier[:, None] * c
        clipped = np.minimum(np.maximum(shifted, z_min), z_max)
        residual = clipped @ c - e
        is_unconverged = np.abs(residual) > ROUNDING_MARGIN * (np.abs(clipped) @ np.abs(c))
        if not is_unconverged.any():
            break

        bracket_low = np.where(residual > 0, multiplier, bracket_low)
        bracket_high = np.where(residual < 0, multiplier, bracket_high)

        # Where all variables are clipped the derivative is zero, so the search expands instead.
        derivative = (shifted == clipped) @ np.square(c)
        newton = multiplier + residual / derivative
        expansion = 2 * multiplier + residual / (c @ c)
        candidate = np.where(derivative > 0, newton, expansion)

        # Bisect where the candidate leaves the bracket.
        is_bracketed = (bracket_low < candidate) & (candidate < bracket_high)
        candidate = np.where(is_bracketed, candidate, (bracket_low + bracket_high) / 2)
        multiplier = np.where(is_unconverged, candidate, multiplier)
    return clipped
