"""The bounds of a `Stages` object as a flat list of inequalities, and Newton steps under them.

The interior-point method and polishing work on this list in NumPy. Both need the same operation:
minimize the Lagrangian plus a quadratic penalty on each inequality::

    cost + sum_i multiplier_i * violation_i + 1/2 sum_i weight_i * (change of violation_i)^2

Each inequality bounds a single stage variable, so its penalty is one more diagonal weight in the
stage cost. One Riccati factorization therefore serves, however many inequalities there are.
"""

from typing import Any, NamedTuple

import numpy as np

from pcls._typing import FloatArray
from pcls.solvers.riccati.driver import TASK_FACTORIZE_BARRIER, TASK_NEWTON_STEP, run_task
from pcls.solvers.riccati.scaling import NOMINAL_FLOOR
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import INPUT_PINNED, OPTIMAL


class ActiveSetEstimate(NamedTuple):
    """A mask of the `Inequalities` that are taken to be active, and the multipliers of all."""

    active: np.ndarray
    multipliers: FloatArray


class Inequalities:
    """The finite bounds of the stages, as ``sign * trajectory[position] <= bound``.

    The bounds of pinned inputs are left out, since those inputs are not variables. The first seven
    attributes have an entry for each inequality.

    Attributes
    ----------
    index
        The flat index into ``stages.bounds``, which encodes the side, stage and stage variable.
    position
        The flat index into `trajectory`, which encodes the stage and stage variable.
    sign
        1 for an upper bound, and -1 for a lower bound.
    bound
        The right-hand side.
    width
        The distance between the variable's two bounds. It is zero for an equality, and infinite if
        the other bound is absent.
    slack_gain
        How far a unit of the weighted slack variable relaxes a soft bound; zero for a hard one.
    softness
        The square of `slack_gain`. At the optimum, a soft bound with a slack variable of its own is
        violated by ``softness * multiplier``.
    trajectory, trajectory_step
        Flat views of the stages' iterate and of its last Newton step, without the initial state.
    """

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        is_inequality = np.abs(stages.bounds) < np.inf
        is_inequality[:, :, : stages.nu] &= stages.input_mode != INPUT_PINNED
        self.index = np.flatnonzero(is_inequality)
        side, self.position = np.divmod(self.index, stages.trajectory_size)
        self.sign = 1.0 - 2 * side

        upper, lower = stages.bounds.reshape(2, -1)
        self.bound = self.sign * stages.bounds.take(self.index)
        self.width = upper.take(self.position) - lower.take(self.position)
        if stages.n_soft_stages:
            self.slack_gain = stages.slack_gain.take(self.index)
        else:
            self.slack_gain = np.zeros(len(self.index))
        self.softness = self.slack_gain**2

        self.trajectory = stages.trajectory[1:].reshape(-1)
        self.trajectory_step = stages.trajectory_step[1:].reshape(-1)
        self._gain = stages.gain.copy()
        self._gain_transposed = stages.gain_transposed.copy()

    def __len__(self) -> int:
        return len(self.index)

    def violations(self) -> FloatArray:
        """Return by how much the trajectory exceeds each bound; negative where it is within."""
        return self.sign * self.trajectory.take(self.position) - self.bound

    def residuals(self, multipliers: FloatArray) -> FloatArray:
        """Return the violations, less what the slack variables absorb under these multipliers.

        This takes each soft bound to have a slack variable of its own.
        """
        return self.violations() - self.softness * multipliers

    def variable_scales(self) -> FloatArray:
        """Return the scale of each stage variable.

        That is its largest absolute value on the trajectory clipped to the bounds, plus a floor.
        """
        stages = self.stages
        upper, lower = stages.bounds
        largest = np.abs(stages.trajectory[1:].clip(lower, upper)).max(axis=0)
        return largest + NOMINAL_FLOOR * stages.nominal_scale

    def scales(self) -> FloatArray:
        """Return, for each inequality, the scale of the stage variable that it bounds."""
        return self.variable_scales().take(self.position % self.stages.variables_padded)

    def sum_by_variable(self, values: FloatArray) -> FloatArray:
        """Sum one value for each inequality into an array of shape (horizon, stage variables)."""
        sums: Any = np.bincount(self.position, values, self.stages.trajectory_size)
        return sums.reshape(self.stages.horizon, -1)

    def write_multipliers(self, multipliers: FloatArray) -> None:
        """Write multipliers into the stages, where those of lower bounds are negative."""
        self.stages.multiplier[:] = self.sum_by_variable(self.sign * multipliers)

    def factorize(self, weights: FloatArray) -> bool:
        """Factorize the cost plus these penalty weights. Return False if the sum is singular.

        This overwrites the stages' gains, so call `restore_factorization` afterwards.
        """
        np.sqrt(self.sum_by_variable(weights), out=self.stages.sqrt_barrier)
        return run_task(self.stages.memory, TASK_FACTORIZE_BARRIER) == OPTIMAL

    def restore_factorization(self) -> None:
        """Restore the gains of the cost alone, for the KKT check and the active-set method."""
        self.stages.gain[:] = self._gain
        self.stages.gain_transposed[:] = self._gain_transposed

    def newton_step(self, multipliers: FloatArray) -> FloatArray:
        """Compute the `trajectory_step` for these multipliers, with the current factorization.

        Returns the change that the step would make to the violations. The step is not taken. This
        also writes the multipliers into the stages, and sets ``stages.cost`` to the current cost
        without that of the slack variables.
        """
        self.write_multipliers(multipliers)
        run_task(self.stages.memory, TASK_NEWTON_STEP)
        return self.sign * self.trajectory_step.take(self.position)
