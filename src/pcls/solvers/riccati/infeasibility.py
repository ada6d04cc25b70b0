"""Proof that limits contradict each other.

By Farkas' lemma they do if some combination of them, with multipliers that are not negative, does
not depend on the free inputs and is exceeded all the same. The proof uses no weight or reference.
"""

from collections.abc import Iterator

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls._utils.tolerances import ROUNDING
from pcls.solvers.farkas import CANCELLED, MARGIN
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import FULL_SPACE, INPUT_HELD, INPUT_ZERO


def candidate_certificates(stages: Stages) -> Iterator[FloatArray]:
    """Give the multipliers with which a solve ended in a conflict; those of lower limits are < 0.

    Which of the small ones are rounding errors is not known, so several cuts are offered. Without
    active rows, they are those that another method left.
    """
    if (count := stages.n_active) == 0:
        yield stages.multiplier.copy()
        return
    ray = stages.dual_direction[:count] * (1 - 2 * stages.active_side[:count])
    shares = np.abs(ray) * stages.active_norm[:count]
    for cut in (1e-13, 1e-10, 1e-7, 0):
        multipliers = np.zeros_like(stages.multiplier)
        kept = np.append(shares[:-1] > cut * shares.max(), True)
        multipliers[stages.active_step[:count], stages.active_variable[:count]] = ray * kept
        yield multipliers


def verify_certificate(stages: Stages, multipliers: FloatArray) -> IntArray | None:
    """Give the rows of ``G z <= g`` that these multipliers show to conflict, if they do."""
    hard = np.isfinite(stages.bounds)
    if stages.n_soft_steps:
        hard &= stages.slack_gain == 0
    multipliers = multipliers * np.where(multipliers > 0, *hard)
    combine = _on_the_stages if stages.subspace == FULL_SPACE else _in_the_subspace
    value, terms = combine(stages, multipliers, hard)
    limits = np.where(multipliers == 0, 0, np.where(multipliers > 0, *stages.bounds))
    terms += np.abs(multipliers * limits).sum()
    sizes = stages.nominal_scale + np.abs(
        stages.trajectory[0]
    )  # at a limit of zero, rounding is of these
    sizes[: stages.nu] = 0  # their limits hold exactly
    floor = ROUNDING * np.abs(multipliers).sum(axis=0) @ sizes
    if not value - (multipliers * limits).sum() > MARGIN * terms + floor:
        return None
    side, step, signal = stages.inequalities()
    return np.flatnonzero((1 - 2 * side) * multipliers[step, signal] > 0)


def _on_the_stages(
    stages: Stages, multipliers: FloatArray, hard: np.ndarray
) -> tuple[float, float]:
    """Give the combination's value and the size of its terms; NaN if it depends on an input.

    An input's own bound takes up what is left of the dependence, so its multiplier is overwritten.
    """
    nu = stages.nu
    at = stages.input_column
    state = slice(stages.state_start, stages.state_stop)
    costate = np.zeros(stages.n_variables)
    value = 0.0
    terms = 0.0
    for k in range(np.flatnonzero(multipliers.any(axis=1)).max(initial=-1), -1, -1):
        model = stages.model[min(k, stages.n_models - 1)]
        mode = stages.input_mode[k]
        free = (mode != INPUT_HELD) & (mode != INPUT_ZERO)
        multipliers[k, :nu] *= ~free
        force = costate + multipliers[k, : stages.n_variables]
        slope = force @ model
        sizes = (np.abs(costate) + np.abs(multipliers[k, : stages.n_variables])) @ np.abs(model)
        if mode[0] == INPUT_HELD:
            slope[:nu] += slope[at : at + nu]
            sizes[:nu] += sizes[at : at + nu]
        slope *= np.abs(slope) > CANCELLED * sizes
        left = slope[at : at + nu] * free
        if ((left != 0) & ~np.where(left < 0, *hard[:, k, :nu])).any():
            return np.nan, np.nan
        multipliers[k, :nu] -= left
        costate[state] = slope[state]
        drift = force * stages.affine[k, : stages.n_variables]
        value = value + drift.sum()
        terms = terms + np.abs(drift).sum()
    start = costate * stages.trajectory[0, : stages.n_variables]
    return value + start.sum(), terms + np.abs(start).sum()


def _in_the_subspace(stages: Stages, multipliers: FloatArray, _: np.ndarray) -> tuple[float, float]:
    """Do the same for the directions of a reduction."""
    slot = stages.subspace
    reach = stages.n_coordinates
    slope = stages.basis[slot, :reach] @ multipliers.ravel()
    if (np.abs(slope) > stages.basis_noise[slot, :reach] * np.abs(multipliers).sum()).any():
        return np.nan, np.nan
    products = multipliers * stages.trajectory[1:]
    return products.sum(), np.abs(products).sum()
