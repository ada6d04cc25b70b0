"""The equality-constrained solve with which `pcls.solvers.polish` makes a trajectory exact.

The Riccati recursion cannot take equalities on arbitrary stage variables, but it can take weights.
So the working set is enforced by the method of multipliers (the augmented Lagrangian method of
Hestenes and Powell), which repeats::

    trajectory   <- argmin  cost + multipliers @ residuals + 1/2 weights @ residuals^2
    multipliers  <- multipliers + weights * residuals

A *residual* is the violation of a bound, less what its slack variable absorbs if it is soft.

The weights are heavy, so each iteration gains many digits, and all iterations for one working set
share one factorization. This is an addition to the paper.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls._utils.tolerances import EPSILON, KKT_TOLERANCE, ROUNDING
from pcls.solvers.polish import polish, working_set_errors
from pcls.solvers.riccati.driver import REFINEMENT_TOLERANCE
from pcls.solvers.riccati.inequalities import ActiveSetEstimate, Inequalities

PENALTY = 1e10
"""The relative weight. Under the penalty alone, an active constraint with a typical multiplier
would be violated by ``1 / PENALTY`` of its scale."""

MAX_MULTIPLIER_UPDATES = 8
"""The iteration limit of the method of multipliers, for one working set."""


def polish_trajectory(
    inequalities: Inequalities, estimate: ActiveSetEstimate, max_passes: int
) -> ActiveSetEstimate | None:
    """Move the stages' trajectory to the optimum, starting from an estimate of the active set.

    Returns the final working set and its multipliers, which the caller must still put to the KKT
    check. Returns None if polishing failed, and the trajectory is then of no use.
    """
    # Equal hard bounds are an equality: always in the working set, with a multiplier of any sign.
    is_equality = (inequalities.width == 0) & (inequalities.softness == 0)
    working_set = estimate.active | is_equality

    # The typical product of a multiplier and its variable's scale has the unit of the cost.
    scales = inequalities.scales()
    n_active = int(np.count_nonzero(estimate.multipliers[working_set]))
    cost_scale = float(estimate.multipliers @ scales / max(n_active, 1))
    if not cost_scale > 0:
        return None

    subproblem = _RiccatiSubproblem(
        inequalities, estimate.multipliers, is_equality, scales, cost_scale
    )
    final_set = polish(subproblem, working_set, max_passes)
    if final_set is None:
        return None
    multipliers = subproblem.multipliers
    return ActiveSetEstimate(final_set, np.where(is_equality, multipliers, multipliers.clip(min=0)))


class _RiccatiSubproblem:
    """An `EqualitySubproblem` on the stages. It is finished once the working set is right."""

    multiplier_tolerance: float = ROUNDING
    violation_tolerance: FloatArray | float = ROUNDING

    def __init__(
        self,
        inequalities: Inequalities,
        multipliers: FloatArray,
        is_equality: np.ndarray,
        scales: FloatArray,
        cost_scale: float,
    ) -> None:
        self.inequalities = inequalities
        self.multipliers = multipliers
        self.is_equality = is_equality
        self.scales = scales
        self.cost_scale = cost_scale

        # A soft constraint is weighted no more heavily than its slack variable.
        self.weights = 1 / (inequalities.softness + scales**2 / (PENALTY * cost_scale))

    def solve(self, working_set: np.ndarray) -> bool:
        """Run the method of multipliers until it converges, or shows a wrong working set."""
        inequalities = self.inequalities
        weights = self.weights * working_set
        self.multipliers = self.multipliers * working_set
        if not inequalities.factorize(weights):
            return False

        for iteration in range(MAX_MULTIPLIER_UPDATES):
            residuals = inequalities.residuals(self.multipliers)
            residual_step = inequalities.newton_step(self.multipliers + weights * residuals)
            inequalities.trajectory += inequalities.trajectory_step
            self.residuals = residuals + residual_step
            self.multipliers = self.multipliers + weights * self.residuals
            self.errors = working_set_errors(working_set, *self.multipliers_and_violations())

            step_size = (np.abs(residual_step) / self.scales).max()
            if step_size < REFINEMENT_TOLERANCE:
                break

            # An error beyond the iterate's own uncertainty will not go away, so stop early. The
            # rounding errors of the first iteration are PENALTY times those of the later ones.
            uncertainty = 100 * EPSILON * PENALTY if iteration == 0 else step_size + KKT_TOLERANCE
            if self.errors.max() > uncertainty:
                break
        return True

    def is_finished(self) -> bool:
        """Check that no multiplier is negative and no constraint is violated, beyond rounding."""
        return not (self.errors > ROUNDING).any()

    def multipliers_and_violations(self) -> tuple[FloatArray, FloatArray]:
        """Return each inequality's multiplier and residual, scaled to have no units.

        Equalities report a multiplier of zero, so that they stay in the working set.
        """
        multipliers = self.multipliers * self.scales / self.cost_scale
        multipliers[self.is_equality] = 0
        return multipliers, self.residuals / self.scales
