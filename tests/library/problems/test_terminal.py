"""QT="lqr" against a horizon so long that its end does not matter."""

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given
from numpy.testing import assert_allclose

import pcls

CART = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "x0": [0, 0], "R": 0.1, "QT": "lqr"}


def long(problem):
    return pcls.solve(problem.replace(QT=None, horizon=600))


def random_references(rng):
    sizes = {"x_ref": 3, "u_ref": 2, "y_ref": 2, "y_offset": 2, "affine": 3}
    return {name: rng.normal(size=size) for name, size in sizes.items() if rng.random() < 0.6}


@given(seeds)
def test_any_references_and_offsets_give_the_trajectory_of_a_long_horizon(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D = (0.6 * rng.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))
    weights = {"Q": rng.choice([0, 1.0], 3), "Qy": [1, 2], "R": 0.3, "QT": "lqr"}
    problem = pcls.MPCProblem(
        A,
        B,
        C=C,
        D=D * (seed % 2),
        horizon=1 + seed % 3,
        x0=[1, 0, 0],
        **weights,
        **random_references(rng),
    )
    for method in (None, "qr"):
        assert_allclose(
            pcls.solve(problem, method).u, long(problem).u[: problem.horizon], atol=1e-6
        )
    controller = pcls.Controller(problem)
    for _ in range(3):
        changes = random_references(rng)
        problem = problem.replace(**changes)
        actual = controller(problem.x0, changes.pop("y_ref", None), **changes)
        assert_allclose(actual, pcls.solve(problem).u[0], atol=1e-9)


@pytest.mark.parametrize(
    "tracking", [{"C": [1, 0], "Qy": 1, "y_ref": 1}, {"Q": [1, 0], "x_ref": [1, 7]}]
)
def test_a_reference_with_a_steady_state_is_reached_at_the_infinite_cost(tracking):
    problem = pcls.MPCProblem(**CART, **tracking, horizon=5, affine=[0.005, 0.1], u_ref=-1)
    assert pcls.solve(problem).cost == pytest.approx(long(problem).cost, rel=1e-9)
    assert_allclose(pcls.simulate(problem, 300).x[-1], [1, 0], atol=1e-9)


def test_a_state_that_is_unobservable_in_the_cost_need_not_converge():
    problem = pcls.MPCProblem(**CART, Q=[0, 1], x_ref=[0, 2], horizon=2)
    assert_allclose(pcls.solve(problem).u, long(problem).u[:2], atol=1e-9)


def test_what_has_no_steady_state_is_refused_by_name():
    with pytest.raises(ValueError, match="no steady state for affine"):
        pcls.MPCProblem(**CART | {"A": np.eye(2), "B": [0, 1]}, Q=1, affine=[1, 0], horizon=2)
    with pytest.raises(ValueError, match="no steady state for y_ref"):  # of the speed, turned
        turned = {"A": [[0.95, 0.05], [-0.05, 1.05]], "B": [-1, 1], "C": [-1, 1]}
        pcls.MPCProblem(**CART | turned, Qy=1, y_ref=1, horizon=2)
