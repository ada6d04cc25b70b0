"""Farkas certificates on the stages, without forming a constraint matrix.

`pcls.solvers.farkas` states the lemma and tests a certificate. This module supplies the candidate
multipliers, and forms their combination ``sum multiplier * stage variable`` as an affine function
of the free inputs. It does so by a costate (adjoint) recursion backwards through the dynamics, in
time linear in the horizon. No weight or reference enters. This is an addition to the paper.

Multipliers here are signed: they have the shape (horizon, stage variables), and are positive at an
upper bound and negative at a lower bound.
"""

from collections.abc import Iterator

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.solvers.farkas import CANCELLATION_TOLERANCE, Combination, is_certificate
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import FULL_SPACE, INPUT_HELD, INPUT_ZERO

DROP_THRESHOLDS = (1e-13, 1e-10, 1e-7, 0)
"""Each candidate drops the multipliers that contribute less than one of these fractions of the
largest contribution. Several are tried, since it is not known which are rounding errors."""


def candidate_certificates(stages: Stages) -> Iterator[FloatArray]:
    """Yield signed multipliers that may prove infeasibility, after SUSPECTED_INFEASIBLE.

    The dual active-set method suspects infeasibility when its dual step is unbounded, and the
    direction of that step is the candidate. If the working set is empty, another method raised the
    suspicion, and left its multipliers in the stages.
    """
    count = stages.n_active
    if count == 0:
        yield stages.multiplier.copy()
        return

    signs = 1 - 2 * stages.active_side[:count]
    dual_ray = stages.dual_direction[:count] * signs
    contributions = np.abs(dual_ray) * stages.active_norm[:count]
    for threshold in DROP_THRESHOLDS:
        is_kept = contributions > threshold * contributions.max()
        is_kept[-1] = True  # The last constraint is the one that could not be met.
        multipliers = np.zeros_like(stages.multiplier)
        multipliers[stages.active_stage[:count], stages.active_variable[:count]] = (
            dual_ray * is_kept
        )
        yield multipliers


def verify_certificate(stages: Stages, multipliers: FloatArray) -> IntArray | None:
    """Check whether signed multipliers prove the hard constraints infeasible.

    Returns the indices of the rows of the problem's ``G z <= g`` that take part in the certificate,
    or None if the multipliers are no certificate.
    """
    # Only finite hard bounds can take part.
    is_hard = np.isfinite(stages.bounds)
    if stages.n_soft_stages:
        is_hard &= stages.slack_gain == 0
    has_upper, has_lower = is_hard
    multipliers = multipliers * np.where(multipliers > 0, has_upper, has_lower)

    if stages.subspace == FULL_SPACE:
        combination = _combine_by_costates(stages, multipliers, is_hard)
    else:
        combination = _combine_in_subspace(stages, multipliers)

    nominal_scale = stages.nominal_scale + np.abs(stages.trajectory[0])
    nominal_scale[: stages.nu] = 0  # The bounds of inputs hold exactly, without rounding.
    bounds = bounds_of_multipliers(stages, multipliers)
    if not is_certificate(combination, multipliers, bounds, nominal_scale):
        return None

    side, step, variable = stages.inequalities()
    signs = 1 - 2 * side
    return np.flatnonzero(signs * multipliers[step, variable] > 0)


def bounds_of_multipliers(stages: Stages, multipliers: FloatArray) -> FloatArray:
    """Return the bound that each signed multiplier belongs to, and zero where it is zero."""
    upper, lower = stages.bounds
    bounds = np.where(multipliers > 0, upper, lower)
    bounds[multipliers == 0] = 0
    return bounds


def _combine_by_costates(
    stages: Stages, multipliers: FloatArray, is_hard: np.ndarray
) -> Combination:
    """Form the combination by substituting the dynamics, from the last stage back to the first.

    The multipliers of the free inputs' own bounds are overwritten, with the values that cancel
    those inputs exactly. If an input lacks the bound that this takes, the recursion stops there,
    and returns the coefficient that is left. A pinned input counts as free here: its two equal
    bounds can cancel a coefficient of either sign.
    """
    nu = stages.nu
    n_variables = stages.n_variables
    inputs = slice(stages.input_column, stages.input_column + nu)
    states = slice(stages.state_start, stages.state_stop)
    has_upper, has_lower = is_hard[:, :, :nu]

    # The costate holds the coefficients of the state in the combination of all later stages.
    costate = np.zeros(n_variables)
    constant = 0.0
    magnitude = 0.0
    last_stage = np.flatnonzero(multipliers.any(axis=1)).max(initial=-1)
    for k in range(last_stage, -1, -1):
        model = stages.model[min(k, stages.n_models - 1)]
        mode = stages.input_mode[k]
        is_free = (mode != INPUT_HELD) & (mode != INPUT_ZERO)
        multipliers[k, :nu] *= ~is_free

        # Express the stage variables by the stage's state and input.
        stage_multipliers = multipliers[k, :n_variables]
        weights = costate + stage_multipliers
        coefficients = weights @ model
        terms = (np.abs(costate) + np.abs(stage_multipliers)) @ np.abs(model)
        if mode[0] == INPUT_HELD:  # The input equals the previous one, which is part of the state.
            coefficients[:nu] += coefficients[inputs]
            terms[:nu] += terms[inputs]

        # Zero what has cancelled, before earlier stages amplify its rounding errors. Multiplying by
        # the mask turns an overflow into NaN, and so never into a false certificate.
        coefficients *= np.abs(coefficients) > CANCELLATION_TOLERANCE * terms

        # An input's upper bound can cancel a negative coefficient, and its lower bound a positive.
        input_coefficients = coefficients[inputs] * is_free
        can_cancel = np.where(input_coefficients < 0, has_upper[k], has_lower[k])
        is_left = (input_coefficients != 0) & ~can_cancel
        if is_left.any():
            return Combination(input_coefficients[is_left], coefficient_noise=0.0)
        multipliers[k, :nu] -= input_coefficients

        costate[states] = coefficients[states]
        affine_terms = weights * stages.affine[k, :n_variables]
        constant += affine_terms.sum()
        magnitude += np.abs(affine_terms).sum()

    initial_terms = costate * stages.trajectory[0, :n_variables]
    return Combination(
        coefficients=np.empty(0),  # Every input has cancelled.
        coefficient_noise=0.0,
        constant=constant + initial_terms.sum(),
        constant_magnitude=magnitude + np.abs(initial_terms).sum(),
    )


def _combine_in_subspace(stages: Stages, multipliers: FloatArray) -> Combination:
    """Form the combination as a function of a step along a reduction's basis."""
    basis = stages.basis[stages.subspace, : stages.n_coordinates]
    basis_noise = stages.basis_noise[stages.subspace, : stages.n_coordinates]
    terms = multipliers * stages.trajectory[1:]
    return Combination(
        coefficients=basis @ multipliers.ravel(),
        coefficient_noise=basis_noise * np.abs(multipliers).sum(),
        constant=terms.sum(),
        constant_magnitude=np.abs(terms).sum(),
    )
