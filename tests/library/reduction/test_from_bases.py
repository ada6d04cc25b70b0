"""Reductions from user-defined bases."""

import numpy as np
import pytest

import pcls


@pytest.fixture
def samples(rng):
    """Optimizers on the first axis where theta is negative, and on the second elsewhere."""
    theta = rng.uniform(-1, 1, (200, 1))
    return pcls.Samples(theta, theta * np.where(theta < 0, [1, 0, 0], [0, 1, 0]))


def test_user_defined_bases_get_a_classifier_and_restrict_the_solution(samples):
    first_axis = np.eye(3)[:, :1]
    second_axis = 5 * np.eye(3)[:, 1:2]
    reduction = pcls.Reduction.from_bases(samples, [first_axis, second_axis], np.zeros((2, 3)))
    problem = pcls.CLSProblem(np.eye(3), [1, 2, 3])
    for theta, expected in ((-0.5, [1, 0, 0]), (0.5, [0, 2, 0])):
        solution = reduction.solve(problem, [theta], shortcut=False)
        np.testing.assert_allclose(solution.z, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("bases", "offsets", "message"),
    [
        ([], None, "bases is empty"),
        (np.eye(3), None, "Give a list of matrices"),
        ([np.ones((3, 2))], None, "are linearly dependent"),
        ([np.eye(3)], [0, 0], "offsets needs 3 entries"),
    ],
)
def test_invalid_bases_and_offsets_are_rejected(samples, bases, offsets, message):
    with pytest.raises(ValueError, match=message):
        pcls.Reduction.from_bases(samples, bases, offsets)
