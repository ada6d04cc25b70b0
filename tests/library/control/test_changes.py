"""A controller whose problem changes between steps, and one that is copied or shared."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import random_mpc, seeds, sizes
from hypothesis import given
from numpy.testing import assert_allclose

import pcls
from pcls.reduction import fixed_bases


def random_change(rng, nx, nu, T):
    """Draw a change of the problem. Most can be written in place; the others need new stages."""
    pinned = np.where(rng.random((T, nu)) < 0.3, 0.1, np.nan)
    options = [
        {"A": 0.4 * rng.normal(size=(nx, nx)), "B": rng.normal(size=(nx, nu))},
        {"A": 0.4 * rng.normal(size=(T, nx, nx))},
        {"C": rng.normal(size=(2, nx)).tolist()},
        {"affine": rng.normal(size=(T, nx) if rng.random() < 0.5 else nx)},
        {"u_min": -rng.random(nu), "u_max": 0.3},
        {"u_min": np.nan_to_num(pinned, nan=-1), "u_max": np.nan_to_num(pinned, nan=1e30)},
        {"x_max": rng.choice([0.5, np.inf], (T, nx))},
        {"y_min": [None, -0.2], "u_ref": rng.normal(size=nu)},
        {"x_max": None, "du_min": -0.5},
        {"Q": rng.random(nx), "R_delta": rng.random()},
        {"control_horizon": int(rng.integers(1, T + 1))},
    ]
    return options[rng.integers(len(options))]


@given(seeds, sizes)
def test_any_sequence_of_changes_matches_fresh_condensed_solves(seed, size):
    rng = np.random.default_rng(seed)
    nx = size[0]
    C = rng.normal(size=(2, nx))
    problem = random_mpc(rng, *size, varying=False, C=C, soft={"x": 10, "y": 5})
    controller = pcls.Controller(problem)

    for _ in range(8):
        changes = random_change(rng, *size)
        x = rng.normal(size=nx)
        problem = problem.replace(**changes, x0=x)
        expected = pcls.solve(problem, "qr")
        actual = controller.step(x, **changes)
        assert actual.status == expected.status
        assert not actual.fallback

        if expected.status == "optimal":
            assert_allclose(actual.z, expected.z, atol=1e-7)
            assert_allclose(actual.slack, expected.slack, atol=1e-7)

            # The multipliers must satisfy stationarity.
            condensed = pcls.condense(problem)
            gradient = condensed.A.T @ (problem.stacked.A @ actual.z - problem.stacked.b)
            assert_allclose(actual.multipliers @ condensed.G, -gradient, atol=1e-7)
            problem = problem.replace(u_prev=actual.u[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.full((4, 4), np.nan)}, r"A\[0, 0\] is NaN"),
        ({"affine": np.array([0, np.inf, 0, 0])}, r"affine\[1\] is inf"),
        ({"u_ref": np.array([np.nan, 0])}, r"u_ref\[0\] is NaN"),
        ({"x_max": np.array([0, np.nan, 0, 0])}, r"x_max\[1\] is NaN"),
        ({"x_max": np.full(4, -np.inf)}, r"x_max\[0\] is -inf"),
        ({"u_max": np.full(2, -1.0)}, "Are they swapped"),
        ({"affine": np.ones(3)}, "affine is a vector of 3"),
        ({"B": np.ones((4, 3)), "R": 1, "u_ref": 0}, "u_prev is a vector of 2|18 free variables"),
        ({"y_max": 1}, "y_max is given but C is not"),
        ({"x": [1, 2]}, "x is a vector of 2"),
        ({"u_prev": np.array([np.nan, 0])}, r"u_prev\[0\] is NaN"),
    ],
)
@pytest.mark.parametrize("reduced", [False, True])
def test_an_invalid_change_is_rolled_back(rng, changes, message, reduced):
    problem = random_mpc(rng, varying=False, u_min=-0.2)
    reduction = fixed_bases.fixed_reduction(problem, np.eye(12), 8) if reduced else None
    controller = pcls.Controller(problem, reduction)
    B = rng.normal(size=(4, 2))
    controller(problem.x0, B=B)

    arguments = {"x": problem.x0, "B": 2 * B} | changes
    with pytest.raises(ValueError, match=message):
        controller(**arguments)
    assert_allclose(controller.step(problem.x0).z, pcls.solve(problem.replace(B=B), "qr").z)


def test_the_controller_copies_the_arrays_that_it_is_given(rng):
    problem = random_mpc(rng, varying=False, u_min=-0.2)
    controller = pcls.Controller(problem)
    B = rng.normal(size=(4, 2))
    reference = np.ones(4)
    u = controller(problem.x0, reference, B=B)

    B[:] = 0
    reference[:] = 0
    assert_allclose(controller(problem.x0, R=problem.R), u)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize("reduced", [False, True])
def test_a_copy_continues_from_the_same_state_independently(rng, duplicate, reduced):
    problem = random_mpc(rng, varying=False, u_min=-0.2, R_delta=1)
    reduction = fixed_bases.fixed_reduction(problem, np.eye(12)[:, :6], 10) if reduced else None
    original = pcls.Controller(problem, reduction)
    original(problem.x0, np.ones(4), A=0.5 * np.eye(4))
    clone = duplicate(original)

    states = rng.normal(size=(5, 4))
    inputs = [original(x) for x in states]
    original(states[0], B=np.ones((4, 2)))
    assert_allclose([clone(x) for x in states], inputs, atol=1e-10)
    assert np.ptp(inputs, axis=0).max() > 0.01


def test_threads_that_share_a_controller_each_get_their_own_input(rng):
    problem = random_mpc(rng, u_min=-0.2, u_max=0.2)
    controller = pcls.Controller(problem)
    states = rng.normal(size=(40, 4))
    expected = [pcls.solve(problem.replace(x0=x), "qr").u[0] for x in states]

    def run_steps(_):
        return [controller(x) for x in list(states) * 20]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as executor:
            runs = list(executor.map(run_steps, range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert_allclose(runs, [expected * 20] * 4, atol=1e-9)


def test_a_control_error_survives_pickling(rng):
    with pytest.raises(pcls.ControlError) as failure:
        pcls.Controller(random_mpc(rng, u_min=0, u_max=0, x_min=9))(np.zeros(4))

    clone = pickle.loads(pickle.dumps(failure.value))
    assert clone.status == "infeasible"
    assert str(clone) == str(failure.value)


def test_a_singular_cost_needs_the_fallback_only_once():
    problem = pcls.MPCProblem(0.9, [[1, 0.5]], horizon=10, x0=2, Q=1, u_min=-1, u_max=1)
    controller = pcls.Controller(problem)
    costs = [controller.step([x]).cost for x in (2, 3, -2)]
    assert_allclose(costs, [0.3**2 / 2, 1.2**2 / 2, 0.3**2 / 2])
    assert controller.fallbacks == 1


@given(seeds)
def test_a_step_with_a_singular_cost_matches_a_fresh_solve_after_any_history(seed):
    rng = np.random.default_rng(seed)
    nx = rng.integers(1, 4)
    nu = rng.integers(2, 4)
    B = rng.normal(size=(nx, nu))
    C = rng.normal(size=(1, nx))
    A = 0.95 * np.linalg.qr(rng.normal(size=(nx, nx))).Q
    x = rng.normal(size=nx)
    problem = pcls.MPCProblem(A, B, C=C, Qy=1, y_ref=1, horizon=3, x0=x)
    controller = pcls.Controller(problem)

    factors = 10 ** rng.uniform(-10, 3, 4)
    for factor in (1, *factors):
        first_input_scaled = B.copy()
        first_input_scaled[:, 0] *= factor
        options = [{"B": B * factor}, {"C": C * factor}, {"B": first_input_scaled}]
        change = options[rng.integers(3)]

        problem = problem.replace(**change)
        expected_cost = pcls.solve(problem).cost
        assert controller.step(x, **change).cost == pytest.approx(expected_cost, abs=1e-7)
