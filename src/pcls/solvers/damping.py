"""Proximal weights, for a cost that is singular or does not see an unstable mode.

Such a weight pulls each round towards the one before, so the optimum stays what it is. It must be
small beside the cost and large beside its rounding, in whatever units the signals have.
"""

from collections.abc import Iterator

import numpy as np

from pcls._typing import FloatArray
from pcls.problems.stages import Stages


def dampings(stages: Stages) -> Iterator[FloatArray]:
    """Give roots of proximal weights to try, from none to one that drowns the cost."""
    yield np.zeros(stages.width)
    units = _units(stages)
    roots = stages.root.max(axis=0) + np.abs(stages.mixing).sum(axis=1).max(axis=0)
    sizes = roots * units
    if not sizes.any() and stages.soft_steps:
        give = stages.give.max(axis=(0, 1))
        sizes = np.divide(units, give, out=sizes, where=give > 0)
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    level = max(1e-7 * sizes.min(), 1e-11 * sizes.max())
    while level < 1e3 * sizes.max():
        yield level / units * (np.arange(stages.width) < stages.signals)
        level *= 100


def _units(stages: Stages) -> FloatArray:
    """Guess the size of each signal, from what the data ask of it and how the model links them."""
    signals, nu, at = stages.signals, stages.inputs, stages.at
    upper, lower = stages.limit[:, :, :signals]
    weighted = (stages.root.any(axis=0) | stages.mixing.any(axis=(0, 1)))[:signals]
    reach = np.maximum(np.abs(upper), np.abs(lower)).max(axis=0)
    reach[reach == 0] = np.inf
    asked = np.abs([stages.drift[:, :signals], stages.reference[:, :signals] * weighted])
    asked = np.maximum(asked.max(axis=0), np.maximum(lower, -upper)).max(axis=0)
    units = np.minimum(np.maximum(asked, np.abs(stages.plan[0, :signals])), reach)
    links = np.abs(stages.model[:, :, : stages.columns]).max(axis=0)
    owner = np.arange(stages.columns)
    owner[at : at + nu] = range(nu)
    for _ in range(signals):
        if units.all():
            break
        forwards = links @ units[owner]
        ratios = np.divide(units[:, None], links, out=np.zeros_like(links), where=links > 0)
        ratios[ratios == 0] = np.inf
        backwards = np.full(signals, np.inf)
        np.minimum.at(backwards, owner, ratios.min(axis=0))
        guess = np.minimum(np.where(forwards > 0, forwards, backwards), reach)
        if not (found := (units == 0) & (guess < np.inf)).any():
            break
        units[found] = guess[found]
    return np.pad(np.where(units > 0, units, 1), (0, stages.width - signals), constant_values=1)
