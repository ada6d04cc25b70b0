"""The polishing loop and the test of a Farkas certificate, which two solvers share."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pcls.solvers import farkas
from pcls.solvers.polish import polish


class Projection:
    """The `EqualitySubproblem` of ``min 1/2 |z - target|^2`` subject to ``z <= 0``."""

    multiplier_tolerance = 1e-12
    violation_tolerance = 1e-12

    def __init__(self, target):
        self.target = np.array(target, float)

    def solve(self, working_set):
        self.z = np.where(working_set, 0, self.target)
        return True

    def is_finished(self):
        return np.array_equal(self.z, np.minimum(self.target, 0))

    def multipliers_and_violations(self):
        return self.target - self.z, self.z


def test_polishing_drops_negative_multipliers_and_adds_violated_constraints():
    target = [1, -1, 2, -2]
    start = np.array([True, True, False, False])
    assert_array_equal(polish(Projection(target), start, max_passes=2), [True, False, True, False])
    assert polish(Projection(target), start, max_passes=1) is None


@pytest.mark.parametrize(
    ("coefficients", "bounds", "expected"),
    [
        pytest.param([1, -1], [1, -2], True, id="infeasible"),
        pytest.param([1, -1], [2, -1], False, id="feasible"),
        pytest.param([1, -0.5], [1, -2], False, id="does not cancel"),
        pytest.param([1, -1], [1, -1 - 1e-10], False, id="within the margin"),
        pytest.param([1, -1], [0, -1e-17], False, id="rounding at a bound of zero"),
        pytest.param([1, np.nan], [1, -2], False, id="NaN"),
    ],
)
def test_a_certificate_must_cancel_and_be_violated_by_a_margin(coefficients, bounds, expected):
    """The two constraints are ``coefficients * v <= bounds``, for a scalar v."""
    multipliers = np.ones(2)
    rows = np.array(coefficients)[:, None]
    combination = farkas.Combination(multipliers @ rows, farkas.CANCELLATION_TOLERANCE)
    assert farkas.is_certificate(combination, multipliers, np.array(bounds), 1.0) is expected
