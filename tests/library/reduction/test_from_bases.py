import numpy as np
import pytest

import pcls


@pytest.fixture
def samples(rng):
    """Optimizers on the first axis where theta is negative, and on the second elsewhere."""
    theta = rng.uniform(-1, 1, (200, 1))
    return pcls.Samples(theta, theta * np.where(theta < 0, [1, 0, 0], [0, 1, 0]))


def test_own_bases_get_a_classifier_and_solve_within_their_span(samples):
    bases = np.eye(3)[:, :1], 5 * np.eye(3)[:, 1:2]
    reduction = pcls.Reduction.from_bases(samples, bases, np.zeros((2, 3)))
    problem = pcls.CLSProblem(np.eye(3), [1, 2, 3])
    for theta, expected in ((-0.5, [1, 0, 0]), (0.5, [0, 2, 0])):
        solution = reduction.solve(problem, [theta], shortcut=False)
        np.testing.assert_allclose(solution.z, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "bases is empty"),
        ((np.eye(3),), "Give a list of matrices"),
        (([np.ones((3, 2))],), "depend on each other"),
        (([np.eye(3)], [0, 0]), "offsets needs 3 entries"),
    ],
)
def test_bad_bases_are_named(samples, arguments, message):
    with pytest.raises(ValueError, match=message):
        pcls.Reduction.from_bases(samples, *arguments)
