"""Polishing: turn the approximate solution of an interior-point method into an exact one.

An interior-point method never reaches the constraints, but it shows which are active. Starting from
that working set, each pass of `polish`

1. solves the problem with the working set as equalities, and without the other inequalities,
2. drops the constraints whose multipliers are negative, and adds those that are violated.

Step 1 is polishing as OSQP does it, and repeating it with step 2 is the primal-dual active-set
method. That can cycle, so the number of passes is limited. From a good working set it needs only a
pass or two. This is an addition to the paper.

There are two implementations of step 1: `pcls.solvers.riccati.polish` and
`pcls.solvers.sparse.polish`.
"""

from typing import Protocol

import numpy as np

from pcls._typing import FloatArray


class EqualitySubproblem(Protocol):
    """A problem that can be solved with some inequalities as equalities. It keeps its iterate."""

    multiplier_tolerance: float
    """A constraint leaves the working set if its multiplier is negative by more than this."""

    violation_tolerance: FloatArray | float
    """A constraint joins the working set if it is violated by more than this."""

    def solve(self, working_set: np.ndarray) -> bool:
        """Move the iterate to the optimum for this working set. Return False if that fails."""

    def is_finished(self) -> bool:
        """Check whether the iterate needs no further pass."""

    def multipliers_and_violations(self) -> tuple[FloatArray, FloatArray]:
        """Return each inequality's multiplier and violation, in the units of the tolerances."""


def polish(
    subproblem: EqualitySubproblem, working_set: np.ndarray, max_passes: int
) -> np.ndarray | None:
    """Correct a working set, which is a mask of the inequalities, until the subproblem is finished.

    Returns the final working set, or None if polishing failed. The solution is the subproblem's
    iterate.
    """
    for _ in range(max_passes):
        if not subproblem.solve(working_set):
            return None
        if subproblem.is_finished():
            return working_set

        multipliers, violations = subproblem.multipliers_and_violations()
        errors = working_set_errors(working_set, multipliers, violations)
        tolerances = np.where(
            working_set, subproblem.multiplier_tolerance, subproblem.violation_tolerance
        )
        is_misplaced = errors > tolerances
        working_set = np.where(is_misplaced, ~working_set, working_set)
    return None


def working_set_errors(
    working_set: np.ndarray, multipliers: FloatArray, violations: FloatArray
) -> FloatArray:
    """Return an error for each inequality, which is positive if the working set misplaces it.

    Inside the working set the error is minus the multiplier, and outside it is the violation.
    """
    return np.where(working_set, -multipliers, violations)
