"""Weights for proximal regularization, for a singular cost or an unstable mode without a cost.

In the proximal-point method, each round of the solver minimizes::

    cost + 1/2 |sqrt_proximal * (trajectory - previous trajectory)|^2

The added term makes the factorization exist, and vanishes at convergence, so the optimum is that of
the original problem. This is an addition to the paper.

The weight must be small beside the cost, or it would hide a nonzero gradient from the KKT check. It
must also be large beside the cost's rounding errors. So each entry of `sqrt_proximal` is a fraction
of a *sensitivity*: how much a unit of that stage variable adds to the square root of the cost. This
is estimated from the model and the weights alone, so it follows a change of units.
"""

from collections.abc import Iterator

import numpy as np

from pcls._typing import FloatArray
from pcls.solvers.riccati.stages import Stages

RELATIVE_WEIGHTS = (1e-7, 1e-9, 1e-11, 1e-5, 1e-3, 1e-1)
"""The fractions of the sensitivities, in the order in which they are tried."""


def proximal_weights(stages: Stages) -> Iterator[FloatArray]:
    """Yield the square roots of proximal weights to try in turn. The first are zero."""
    yield np.zeros(stages.variables_padded)

    padding = stages.variables_padded - stages.n_variables
    sensitivities = np.pad(_cost_sensitivities(stages), (0, padding))
    for fraction in RELATIVE_WEIGHTS:
        yield fraction * sensitivities


def _cost_sensitivities(stages: Stages) -> FloatArray:
    """Estimate how much a unit of each stage variable adds to the square root of the cost.

    Every entry of the result is positive, even for a variable that the cost does not depend on.
    """
    n_variables = stages.n_variables
    coupling = _coupling(stages)

    # Start from the larger of each variable's own weight and its effect on the cost in one stage.
    dense_weights = np.abs(stages.sqrt_weight_dense).sum(axis=1).max(axis=0)
    own_weights = (stages.sqrt_weight.max(axis=0) + dense_weights)[:n_variables]
    sensitivities = np.maximum(own_weights, _through_successors(own_weights, coupling))

    # Other variables reach the cost only after several stages.
    while True:
        indirect = _through_successors(sensitivities, coupling)
        is_new = (sensitivities == 0) & (indirect > 0)
        if not is_new.any():
            break
        sensitivities[is_new] = indirect[is_new]

    # The rest never reach the cost.
    slack_gains = stages.slack_gain.max(axis=(0, 1), initial=0)[:n_variables]
    while not sensitivities.all():
        _extend_to_unweighted(sensitivities, coupling, slack_gains)
    return sensitivities


def _coupling(stages: Stages) -> FloatArray:
    """Return the matrix of the largest one-stage gains, from stage variable j to i at (i, j)."""
    nu = stages.nu
    n_variables = stages.n_variables
    states = slice(stages.state_start, stages.state_stop)
    inputs = slice(stages.input_column, stages.input_column + nu)
    gains = np.abs(stages.model[:, :n_variables]).max(axis=0)

    coupling = np.zeros((n_variables, n_variables))
    coupling[:, states] = gains[:, states]
    coupling[:, :nu] = np.maximum(coupling[:, :nu], gains[:, inputs])
    np.fill_diagonal(coupling, 0)
    return coupling


def _through_successors(sensitivities: FloatArray, coupling: FloatArray) -> FloatArray:
    """Return the largest sensitivity that each variable has through a variable that it drives."""
    return (sensitivities[:, None] * coupling).max(axis=0)


def _extend_to_unweighted(
    sensitivities: FloatArray, coupling: FloatArray, slack_gains: FloatArray
) -> None:
    """Fill in at least one of the sensitivities that are still zero.

    A variable gets the largest value that does not raise the sensitivity of any variable that
    drives it, and at most the value that it has through the variables that it drives.
    """
    is_known_driver = (coupling > 0) & (sensitivities > 0)
    ratios = np.full_like(coupling, np.inf)
    np.divide(sensitivities, coupling, out=ratios, where=is_known_driver)
    from_drivers = ratios.min(axis=1)

    indirect = _through_successors(sensitivities, coupling)
    candidates = np.minimum(from_drivers, np.where(indirect > 0, indirect, np.inf))
    is_new = (sensitivities == 0) & (candidates > 0) & (candidates < np.inf)
    if is_new.any():
        sensitivities[is_new] = candidates[is_new]
        return

    # What remains is not coupled to any cost. Seed it at one variable: with the weight of its slack
    # variable if one is soft, and otherwise with one.
    seed = np.argmax(np.where(sensitivities == 0, slack_gains, -1))
    sensitivities[seed] = 1 / slack_gains[seed] if slack_gains[seed] else 1
