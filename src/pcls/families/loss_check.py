"""The comparison of `Family.approximate` with exact solves, on a small sample of a batch.

The loss of an approximate z is the paper's: ``|A z - b| / |A z* - b| - 1`` for an optimizer z*. An
exact solve can take a hundred times as long as an approximate one, so few calls are checked. No
result depends on the check.
"""

import warnings

import numpy as np

from pcls._typing import FloatArray
from pcls.families.parametric_qp import TINY, ParametricQP
from pcls.families.solve import FamilySolver

SAMPLE_SIZE = 8
"""The most instances of one batch that are solved exactly."""

INSTANCES_PER_SAMPLE = 2500
"""The number of approximate solutions over which the time of one exact solve is spread."""

MAX_LOSS = 0.1
"""A larger mean loss causes a warning."""

CLOSE_FIT = 0.01
"""A loss is relative to at least this share of ``|b|``, since the least residual may be zero."""


class LossCheck:
    """Warns of a large loss in the approximate solutions of one family.

    A large batch is always checked. Smaller ones are checked only if pcls chose rho, and each
    sample then stands for a number of further instances.
    """

    def __init__(self, qp: ParametricQP, solver: FamilySolver) -> None:
        self._qp = qp
        self._solver = solver

        # For each number of iterations, the instances that may pass before the next check.
        self._countdown: dict[int, int] = {}

    def run(self, thetas: FloatArray, z: FloatArray, iterations: int, rho: float | None) -> None:
        """Warn if a check is due, and the solutions `z` fail it."""
        is_due = len(z) >= SAMPLE_SIZE * INSTANCES_PER_SAMPLE
        if rho is None:
            self._countdown[iterations] = self._countdown.get(iterations, 0) - len(z)
            is_due |= self._countdown[iterations] < 0
        if not is_due:
            return

        losses = self._sample_losses(thetas, z)
        if rho is None:
            self._countdown[iterations] = INSTANCES_PER_SAMPLE * len(losses)
        if len(losses) == 0 or losses.mean() <= MAX_LOSS:
            return

        remedies = ["more iterations"]
        if rho is not None:
            remedies.append("rho=None")
        if not self._qp.is_knapsack:
            remedies.append("a point `inside` that is far from all bounds")
        warnings.warn(
            f"On a sample of {len(losses)} from this batch, the residual |A z - b| is on average "
            f"{losses.mean():,.0%} above its optimum. Try {' or '.join(remedies)}, or use solve.",
            stacklevel=3,
        )

    def _sample_losses(self, thetas: FloatArray, z: FloatArray) -> FloatArray:
        """Return the losses of instances that are spread evenly over those with a solution."""
        solved = np.flatnonzero(~np.isnan(z[:, 0]))
        size = min(SAMPLE_SIZE, len(solved))
        if size == 0:
            return np.empty(0)
        sample = solved[np.linspace(0, len(solved) - 1, size).astype(int)]
        thetas = np.asarray(thetas[sample], float)
        solutions, _ = self._solver.solve(thetas, threads=1)

        A = self._qp.A
        b = self._qp.b(thetas)
        residuals = np.linalg.norm(z[sample] @ A.T - b, axis=1)
        least = np.linalg.norm(solutions.z @ A.T - b, axis=1)
        floor = CLOSE_FIT * np.linalg.norm(b, axis=1) + TINY
        losses = (residuals - least) / np.maximum(least, floor)
        return losses[~np.isnan(losses)]
