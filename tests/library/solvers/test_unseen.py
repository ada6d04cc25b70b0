"""Variables whose columns of A are zero get the feasible values nearest to zero."""

import numpy as np
import pytest
import scipy.sparse
from large_active_set_problems import differences, least_cost
from numpy.testing import assert_allclose

import pcls

ROUTES = [{}, {"solver": "daqp"}, {"solver": "piqp"}]


def with_unseen(size, n_unseen):
    """Return a matrix that sees all but the last variables."""
    return scipy.sparse.eye_array(size - n_unseen, size)


@pytest.mark.parametrize("options", ROUTES, ids=str)
@pytest.mark.parametrize("size", [8, 300])
def test_with_simple_bounds_they_are_zero_or_on_a_bound(rng, size, options):
    lower = np.append(np.zeros(size - 5), [0, -np.inf, 2, -7, -1])
    upper = np.append(np.full(size - 5, np.inf), [np.inf, np.inf, np.inf, -3, 100])
    b = rng.normal(size=size - 5)
    problem = pcls.CLSProblem(with_unseen(size, 5), b, z_min=lower, z_max=upper)
    solution = pcls.solve(problem, **options)
    assert solution.z[-5:].tolist() == [0, 0, 2, -3, 0]
    assert_allclose(solution.z[:-5], b.clip(min=0), atol=1e-6)


@pytest.mark.parametrize("options", ROUTES, ids=str)
@pytest.mark.parametrize("size", [8, 300])
def test_with_coupled_constraints_their_norm_is_least(size, options):
    """The seen variables are 1. Two unseen ones sum to 3, and z must then rise to the last two."""
    C = np.zeros(size)
    C[[0, -4, -3]] = [-3, 1, 1]
    G = -differences(size)[-2:]
    problem = pcls.CLSProblem(with_unseen(size, 4), np.ones(size - 4), C=C, e=0, G=G, g=[0, -1])
    # The last four are 3 - t, t, t and t + 1, whose norm is least at t = 1/2.
    assert_allclose(pcls.solve(problem, **options).z[-4:], [2.5, 0.5, 0.5, 1.5], atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_random_constraints_against_clarabel(seed):
    rng = np.random.default_rng(seed)
    size = 300 if seed % 4 == 0 else 12
    n_seen = size - 5
    G = scipy.sparse.random_array((6, size), density=3 / size, rng=rng).toarray()
    G[:, n_seen:] = rng.normal(size=(6, 5)) * (rng.random((6, 5)) < 0.5)
    C = rng.normal(size=(1, size))
    feasible = rng.random(size)
    slacks = pcls.Slacks(np.eye(6)[:, :2], 3) if seed % 3 == 0 else None
    constraints = {"C": C, "e": C @ feasible, "G": G, "g": G @ feasible + 0.1, "z_min": 0}
    problem = pcls.CLSProblem(
        with_unseen(size, 5), rng.normal(size=n_seen), slacks=slacks, **constraints
    )
    solution = pcls.solve(problem)
    assert solution.cost == pytest.approx(least_cost(problem), rel=1e-7)

    seen, unseen = np.split(solution.z, [n_seen])
    g = problem.g - G[:, :n_seen] @ seen + np.pad(solution.slack, (0, 6 - len(solution.slack)))
    e = problem.e - C[:, :n_seen] @ seen
    assert (G[:, n_seen:] @ unseen <= g + 1e-9).all()
    assert_allclose(C[:, n_seen:] @ unseen, e, atol=1e-9)
    least_norm = pcls.CLSProblem(
        np.eye(5), np.zeros(5), C=C[:, n_seen:], e=e, G=G[:, n_seen:], g=g + 1e-9, z_min=-1e-9
    )
    assert unseen @ unseen / 2 == pytest.approx(least_cost(least_norm), rel=1e-5, abs=1e-7)


@pytest.mark.filterwarnings("error")
def test_without_any_cost_the_solution_is_the_feasible_point_of_least_norm():
    problem = pcls.CLSProblem(np.zeros((2, 300)), [1, 1], C=np.ones(300), e=3, z_min=-1)
    assert_allclose(pcls.solve(problem).z, 0.01)
