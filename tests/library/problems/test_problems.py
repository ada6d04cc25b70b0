import numpy as np
import pytest
import scipy.sparse
from helpers import cost, dynamics, random_mpc, rollout, seeds, sizes, stage_variables
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import pcls

BASE = {"A": [[1, 1], [0, 1]], "B": [[0], [1]], "horizon": 4, "x0": [1, 0], "Q": 1, "R": 1}


@given(seeds, sizes)
def test_stacked_form_agrees_with_a_simulation(seed, size):
    rng = np.random.default_rng(seed)
    (nx, nu, T) = size
    root = rng.normal(size=(1, 2))
    problem = random_mpc(
        rng,
        *size,
        QT=np.diag(rng.integers(0, 3, nx)),
        C=rng.normal(size=(T, 2, nx)),
        Qy=root.T @ root,
        y_ref=rng.normal(size=2),
        R_delta=rng.uniform(size=nu),
        u_prev=rng.normal(size=nu),
        du_max=0.5,
        y_min=[-1, None],
    )
    u = rng.normal(size=(T, nu))
    z = np.hstack([u, rollout(problem, u)]).ravel()
    form = problem.to_cls()
    s = stage_variables(problem, u)
    assert_allclose(np.sum((form.A @ z - form.b) ** 2) / 2, cost(problem, u))
    assert_allclose(form.C, dynamics(problem)[0])
    assert_allclose(form.e, dynamics(problem)[1])
    excess = np.hstack([s["du"] - 0.5, -1 - s["y"][:, :1]]).ravel()
    assert_allclose(form.G @ z - form.g, excess, atol=1e-10)


def test_square_root_weights_may_be_rectangular(rng):
    Rx = rng.normal(size=(1, 2))
    problem = pcls.MPCProblem.from_square_roots(
        BASE["A"], BASE["B"], horizon=3, x0=[1, 0], Rx=Rx, Ru=3
    )
    assert_allclose(problem.Q[2], Rx.T @ Rx)
    assert_allclose(problem.R[0], [[9]])
    assert len(problem.to_cls().A) == 3 * 2  # one row for u, and one for the rank-one state weight


def test_a_small_weight_beside_a_large_one_survives():
    Q = np.array([[1e12, 1.0], [1.0, 1e-8]])
    A = pcls.MPCProblem(**BASE | {"Q": Q, "R": None, "horizon": 1}).to_cls().A
    assert_allclose((A.T @ A)[1:, 1:], Q, rtol=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        {"A": np.array(BASE["A"], np.uint8), "B": np.array([0, 1], np.int16)},
        {"A": scipy.sparse.csc_array(BASE["A"])},
        {"x0": [[1], [0]], "Q": [1, 1], "R": [[1]]},
        {"x0": [[1, 0]], "Q": np.ones((4, 2)), "R": np.ones(4), "horizon": 4.0},
        {"u_min": -np.inf, "u_max": [np.inf], "x_min": [None, -1e20], "x_max": [1e30, None]},
    ],
)
def test_ordinary_spellings_give_the_same_problem(changes):
    expected = pcls.MPCProblem(**BASE).to_cls()
    actual = pcls.MPCProblem(**BASE | changes).to_cls()
    for name in "AbCeGg":
        assert_array_equal(getattr(actual, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[1, 1]]}, "A is 1 x 2. It must be square"),
        ({"A": [[1, 1], [0]]}, "A has rows of different lengths"),
        ({"A": [[1, np.nan], [0, 1]]}, r"A\[0, 1\] is NaN"),
        ({"A": [[1, 1j], [0, 1]]}, "A must hold real numbers"),
        ({"A": np.ones((3, 2, 2))}, "A is 3 x 2 x 2 but the horizon is 4"),
        ({"B": [[0, 1]]}, "B has 1 rows but A is 2 x 2.*transposed"),
        ({"x0": [1, 2, 3]}, "x0 is a vector of 3. It needs 2"),
        ({"x0": [1, "a"]}, "x0 must hold real numbers, but holds 'a'"),
        ({"x0": [1, np.inf]}, r"x0\[1\] is inf"),
        ({"x0": None}, "x0 must hold real numbers"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"horizon": True}, "horizon must be a whole number"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is indefinite"),
        ({"R": -1}, "R is indefinite"),
        ({"QT": [[1, 1], [0, 1]]}, "QT is not symmetric"),
        ({"Q": np.eye(3)}, "Q is 3 x 3. It needs to be 2 x 2"),
        ({"Qy": 1}, "Qy is given but C is not"),
        ({"C": [[1], [0]]}, "C has 1 columns.*transposed"),
        ({"u_min": 2, "u_max": 1}, r"u_min\[0\] = 2 is above u_max\[0\] = 1"),
        ({"x_min": [0, np.nan]}, r"x_min\[1\] is NaN"),
        ({"u_max": -np.inf}, "u_max is -inf"),
        ({"control_horizon": 5}, "control_horizon is 5 but the horizon is 4"),
        ({"soft": {"z": 1}}, "soft has the key 'z'"),
        ({"soft": {"x": 0}}, r"soft\['x'\] must be positive"),
        ({"soft": True}, "soft must map"),
        ({"input_tail": "free"}, "input_tail must be"),
    ],
)
def test_bad_mpc_input_names_the_field(changes, message):
    with pytest.raises(ValueError, match=message):
        pcls.MPCProblem(**BASE | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": [1]}, "b is a vector of 1. It needs 2"),
        ({"b": [1, np.nan]}, r"b\[1\] is NaN"),
        ({"C": [[1, 1]]}, "e is missing"),
        ({"g": [1]}, "G is missing"),
        ({"G": [[1, 1, 1]], "g": [1]}, "G has 3 columns but A has 2"),
        ({"C": [[1, 1]], "e": [np.inf]}, r"e\[0\] is inf"),
        ({"slacks": pcls.Slacks.shared(2, 1)}, "slacks has 2 rows but G has 0"),
    ],
)
def test_bad_cls_input_names_the_field(changes, message):
    with pytest.raises(ValueError, match=message):
        pcls.CLSProblem(**{"A": np.eye(2), "b": [1, 1]} | changes)


def test_a_problem_does_not_follow_later_edits_of_its_arguments():
    x0 = np.array([1.0, 0.0])
    problem = pcls.MPCProblem(**BASE | {"x0": x0})
    x0[0] = 7
    assert problem.x0[0] == problem.replace(horizon=9).x0[0] == 1


def test_grouping_slacks_keeps_their_cost():
    slacks = pcls.Slacks(np.eye(3), [3, 4, 2]).grouped([[1, 0], [1, 0], [0, 1]])
    assert_array_equal(slacks.V, [[1, 0], [1, 0], [0, 1]])
    assert_allclose(slacks.weights, [5, 2])
    with pytest.raises(ValueError, match="no empty column"):
        slacks.grouped([[1, 0], [1, 0]])
