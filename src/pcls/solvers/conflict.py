"""Proof that limits contradict each other.

By Farkas' lemma they do if some combination of them, with multipliers that are not negative, does
not depend on the free inputs and is exceeded all the same. The proof uses no weight or reference.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, IntArray
from pcls.kernels.staged.check import ROUNDING
from pcls.kernels.staged.layout import EXACT, HELD, ZERO
from pcls.problems.stacked import Stacked
from pcls.problems.stages import Stages
from pcls.solvers.aside import interruptibly, sparse_work

CANCELLED = 100 * ROUNDING
"""A sum that is this small a share of its terms counts as zero."""

MARGIN = 1e-9
"""By this share of its terms the combination must be exceeded."""


def suspected(stages: Stages) -> Iterator[FloatArray]:
    """Give the multipliers with which a solve ended in a conflict; those of lower limits are < 0.

    Which of the small ones are rounding errors is not known, so several cuts are offered. Without
    active rows, they are those that another method left.
    """
    if (count := stages.count) == 0:
        yield stages.multiplier.copy()
        return
    ray = stages.change[:count] * (1 - 2 * stages.side_of[:count])
    shares = np.abs(ray) * stages.length[:count]
    for cut in (1e-13, 1e-10, 1e-7, 0):
        multipliers = np.zeros_like(stages.multiplier)
        kept = np.append(shares[:-1] > cut * shares.max(), True)
        multipliers[stages.step_of[:count], stages.signal_of[:count]] = ray * kept
        yield multipliers


def by_simplex(program: Stacked) -> FloatArray:
    """Give the multipliers of ``G z <= g`` when HiGHS widens all limits by as little as it can."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    G, C = scipy.sparse.csr_array(program.G), scipy.sparse.csr_array(program.C)
    size = G.shape[1]
    widening = partial(
        linprog,
        np.eye(1, size + 1, size)[0],
        scipy.sparse.hstack([G, -np.ones((len(program.g), 1))]),
        program.g,
        scipy.sparse.hstack([C, np.zeros((len(program.e), 1))]),
        program.e,
        [(None, None)] * size + [(0, None)],
    )
    result = interruptibly(widening, 10 * sparse_work(program))
    return -result.ineqlin.marginals if result.status == 0 else 0 * program.g


def proven(stages: Stages, multipliers: FloatArray) -> IntArray | None:
    """Give the rows of ``G z <= g`` that these multipliers show to conflict, if they do."""
    hard = np.isfinite(stages.limit)
    if stages.soft_steps:
        hard &= stages.give == 0
    multipliers = multipliers * np.where(multipliers > 0, *hard)
    combine = _on_the_stages if stages.subspace == EXACT else _in_the_subspace
    value, terms = combine(stages, multipliers, hard)
    limits = np.where(multipliers == 0, 0, np.where(multipliers > 0, *stages.limit))
    terms += np.abs(multipliers * limits).sum()
    sizes = stages.typical + np.abs(stages.plan[0])  # at a limit of zero, rounding is of these
    sizes[: stages.inputs] = 0  # their limits hold exactly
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
    nu, at, state = stages.inputs, stages.at, slice(stages.first, stages.last)
    costate, value, terms = np.zeros(stages.signals), 0.0, 0.0
    for k in range(np.flatnonzero(multipliers.any(axis=1)).max(initial=-1), -1, -1):
        model, mode = stages.model[min(k, stages.models - 1)], stages.mode[k]
        free = (mode != HELD) & (mode != ZERO)
        multipliers[k, :nu] *= ~free
        force = costate + multipliers[k, : stages.signals]
        slope = force @ model
        sizes = (np.abs(costate) + np.abs(multipliers[k, : stages.signals])) @ np.abs(model)
        if mode[0] == HELD:
            slope[:nu] += slope[at : at + nu]
            sizes[:nu] += sizes[at : at + nu]
        slope *= np.abs(slope) > CANCELLED * sizes
        left = slope[at : at + nu] * free
        if ((left != 0) & ~np.where(left < 0, *hard[:, k, :nu])).any():
            return np.nan, np.nan
        multipliers[k, :nu] -= left
        costate[state] = slope[state]
        drift = force * stages.drift[k, : stages.signals]
        value, terms = value + drift.sum(), terms + np.abs(drift).sum()
    start = costate * stages.plan[0, : stages.signals]
    return value + start.sum(), terms + np.abs(start).sum()


def _in_the_subspace(stages: Stages, multipliers: FloatArray, _: np.ndarray) -> tuple[float, float]:
    """Do the same for the directions of a reduction."""
    slot, reach = stages.subspace, stages.reach
    slope = stages.basis[slot, :reach] @ multipliers.ravel()
    if (np.abs(slope) > stages.noise[slot, :reach] * np.abs(multipliers).sum()).any():
        return np.nan, np.nan
    products = multipliers * stages.plan[1:]
    return products.sum(), np.abs(products).sum()
