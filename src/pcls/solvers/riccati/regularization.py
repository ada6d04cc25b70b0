"""Proximal weights, for a cost that is singular or does not see an unstable mode.

Such a weight pulls each round towards the one before, so the optimum stays what it is. It must be
small beside the cost, or it would hide a slope from the check, and large beside the cost's
rounding. So it is a share of what each signal can do to the cost, found from the model and the
weights alone.
"""

from collections.abc import Iterator

import numpy as np

from pcls._typing import FloatArray
from pcls.solvers.riccati.stages import Stages

SHARES = (1e-7, 1e-9, 1e-11, 1e-5, 1e-3, 1e-1)


def proximal_weights(stages: Stages) -> Iterator[FloatArray]:
    """Give roots of proximal weights to try, starting with none."""
    yield np.zeros(stages.variables_padded)
    effects = np.pad(_effects(stages), (0, stages.variables_padded - stages.n_variables))
    for share in SHARES:
        yield share * effects


def _effects(stages: Stages) -> FloatArray:
    """Give the largest root of the cost that a unit of each signal leads to.

    A signal that leads to none gets the most that adds nothing to those of its causes.
    """
    signals = stages.n_variables
    nu = stages.nu
    at = stages.input_column
    columns = np.abs(stages.model[:, :signals]).max(axis=0)
    links = np.zeros((signals, signals))  # to each signal from each, within one step
    links[:, stages.state_start : stages.state_stop] = columns[
        :, stages.state_start : stages.state_stop
    ]
    links[:, :nu] = np.maximum(links[:, :nu], columns[:, at : at + nu])
    np.fill_diagonal(links, 0)
    effects = (
        stages.sqrt_weight.max(axis=0) + np.abs(stages.sqrt_weight_dense).sum(axis=1).max(axis=0)
    )[:signals]
    give = stages.slack_gain.max(axis=(0, 1), initial=0)[:signals]

    def through(reached: FloatArray) -> FloatArray:
        return (reached[:, None] * links).max(axis=0)

    effects = np.maximum(effects, through(effects))
    while (found := (effects == 0) & (through(effects) > 0)).any():
        effects[found] = through(effects)[found]
    while not effects.all():
        known = (links > 0) & (effects > 0)
        caused = np.divide(effects, links, out=np.full_like(links, np.inf), where=known).min(axis=1)
        guess = np.minimum(caused, np.where(through(effects) > 0, through(effects), np.inf))
        if (found := (effects == 0) & (guess < np.inf) & (guess > 0)).any():
            effects[found] = guess[found]
        else:  # a part of the problem that is tied to no cost, unless it is soft
            i = np.argmax(np.where(effects == 0, give, -1))
            effects[i] = 1 / give[i] if give[i] else 1
    return effects
