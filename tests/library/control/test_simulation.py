"""Closed-loop simulation, and reduced controllers in closed loop, anchored or not."""

import copy
import io
import warnings

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pcls
from pcls_bench.models import chain

A = np.array([[1, 0.1], [0, 1]])
B = np.array([[0.005], [0.1]])
CART = pcls.MPCProblem(A, B, horizon=40, x0=[2, 0], Q=1, R=0.1, u_min=-1, u_max=1, dt=0.1)


def test_the_closed_loop_matches_the_lq_regulator_on_a_nonlinear_plant():
    problem = CART.replace(QT="lqr", u_min=None, u_max=None)
    gain = control.dlqr(A, B, np.eye(2), 0.1)[0]

    def pendulum(x, u):
        return A @ x + B @ u - [0, 0.1 * np.sin(x[0])]

    references = np.repeat([[0, 0], [1, 0]], 5, axis=0)
    disturbance = np.array([0, 0.01])
    run = pcls.simulate(
        problem,
        20,
        reference=references,
        disturbance=disturbance,
        noise=0.1,
        seed=3,
        plant=pendulum,
    )

    x = problem.x0
    cost = 0
    errors = 0.1 * np.random.default_rng(3).normal(size=(20, 2))
    for k, error in enumerate(errors):
        reference = references[min(k, 9)]
        u = gain @ (reference - x - error)
        x = pendulum(x, u) + disturbance
        cost += (np.sum((x - reference) ** 2) + 0.1 * u @ u) / 2
        assert_allclose(run.x[k + 1], x, atol=1e-9)
    assert run.cost == pytest.approx(cost)


def test_a_failed_step_is_reported_and_applies_the_next_input_of_the_last_trajectory():
    disturbances = np.zeros((4, 2))
    disturbances[1:3, 1] = 5, -5
    run = pcls.simulate(CART.replace(x_max=[np.inf, 1]), 6, disturbance=disturbances)
    assert run.failed == [2]
    assert run.status[2] == "infeasible"
    assert_allclose(run.u[2], run.steps[1].solution.u[1])
    assert run.violation > 3


def trained(family):
    """Train a reduction, and return it as it comes back from a file."""
    starts = np.random.default_rng(0).uniform([-2, -0.3, 0, 0], [2, 0.3, 0, 0], (60, 4))
    samples = pcls.collect_samples(family, starts, keep=[0])
    file = io.BytesIO()
    pcls.train_reduction(samples, 3).save(file)
    return pcls.Reduction.load(file.getvalue())


def test_a_reduction_records_its_model_its_sample_time_and_its_ranges():
    reduction = trained(lambda theta: CART.replace(x0=theta[:2]))
    of_varying_model = trained(lambda theta: CART.replace(x0=theta[:2], B=B * (1 + theta[1])))
    for changes, message in (({"B": 2 * B}, "another model: B"), ({"dt": 0.2}, "sample time")):
        with pytest.warns(UserWarning, match=message):
            pcls.Controller(CART.replace(**changes), reduction)

    with warnings.catch_warnings(action="error"):
        pcls.Controller(CART.replace(A=0.9 * A), of_varying_model)
        controller = pcls.Controller(CART, reduction)
        extrapolated = [controller.step([x, 0], A=A).extrapolated for x in (1, 5, 0)]
    assert extrapolated == [False, True, False]

    with pytest.warns(UserWarning, match="another model: A"):
        controller([1, 0], A=0.9 * A)


def test_an_anchor_that_is_the_only_feasible_trajectory_is_not_lost(rng):
    problem = chain.problem(6, 2, 60).replace(xT_min=0, xT_max=0)
    starts = np.pad(rng.uniform(-1, 1, (150, 3)), [(0, 0), (3, 6)])
    samples = pcls.collect_samples(lambda theta: problem.replace(x0=theta[:6]), starts[:20])
    controller = pcls.Controller(problem, pcls.train_reduction(samples, 3), anchored=True)
    for x0 in starts[:, :6]:
        assert not pcls.simulate(problem, 4, controller=controller, x0=x0).failed
    assert controller.exact_steps == len(starts)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_of_an_anchored_controller_is_independent(duplicate):
    problem = CART.replace(xT_min=0, xT_max=0)
    reduction = trained(lambda theta: problem.replace(x0=theta[:2]))
    controller = pcls.Controller(problem, reduction, anchored=True)
    x = controller.step([2, 0]).x[0]
    clone = duplicate(controller)

    expected = controller.step(x).z
    controller.step([-1, 0])
    assert_allclose(clone.step(x).z, expected, atol=1e-9)
    assert clone.exact_steps == 1


def test_an_anchored_reduction_stays_feasible_and_its_cost_decreases(rng):
    problem = CART.replace(xT_min=0, xT_max=0, x_min=[-9, -0.8])
    reduction = trained(lambda theta: problem.replace(x0=theta[:2]))
    controller = pcls.Controller(problem, reduction, anchored=True)

    for n_runs in range(1, 9):
        run = pcls.simulate(problem, 60, controller=controller, x0=[rng.uniform(-2, 2), 0])
        assert run.failed == []
        assert controller.exact_steps == n_runs
        assert run.violation < 1e-9
        assert np.diff([step.solution.cost for step in run.steps]).max() < 0
    assert pcls.simulate(problem, 30, controller=controller, noise=0.01).violation < 0.05


def test_the_default_plant_is_the_controllers_model_in_any_form():
    def states(**changes):
        return pcls.simulate(CART.replace(affine=[0, 0.01]), 20, adapt=lambda *_: changes).x

    expected = pcls.simulate(CART.replace(B=-B), 20).x
    assert_allclose(states(B=-B, affine=None), expected, atol=1e-12)
    model = control.ss(A, -B, np.eye(2), 0, 0.1)
    assert_allclose(states(model=model, affine=0), expected, atol=1e-12)


def test_a_plant_that_returns_nan_causes_a_warning():
    with pytest.warns(UserWarning, match="NaN at step 0"):
        pcls.simulate(CART, 5, plant=lambda x, u: np.nan * x)


def test_a_saved_reduction_records_its_horizon_and_its_move_blocks(tmp_path):
    problem = CART.replace(horizon=40, move_blocks=[1, 1, 2, 4, 32])
    trained(lambda theta: problem.replace(x0=theta[:2])).save(tmp_path / "blocks.npz")
    with warnings.catch_warnings(action="error"):
        pcls.Controller(problem, tmp_path / "blocks.npz")
    for other in (CART.replace(horizon=5), problem.replace(move_blocks=[8] * 5)):
        with pytest.warns(UserWarning, match="another horizon"):
            pcls.Controller(other, tmp_path / "blocks.npz")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"control_horizon": 9}, "control_horizon"),
        ({"move_blocks": [2] * 15}, "move_blocks"),
        ({"du_max": 0.5}, "bounds on increments"),
        ({"x_max": 3, "xT_max": 0, "soft": {"xT": 1}}, "bounds on the states"),
        ({"u_max": np.linspace(1, 2, 30)}, "data that vary"),
    ],
)
def test_anchoring_without_its_guarantee_causes_a_warning(changes, cause):
    problem = CART.replace(horizon=30, **changes)
    reduction = trained(lambda theta: problem.replace(x0=theta[:2]))
    with pytest.warns(UserWarning, match=f"no guarantee with {cause}"):
        pcls.Controller(problem, reduction, anchored=True)


def test_an_anchored_step_with_time_varying_data_causes_a_warning():
    reduction = trained(lambda theta: CART.replace(x0=theta[:2]))
    controller = pcls.Controller(CART, reduction, anchored=True)
    with pytest.warns(UserWarning, match="no guarantee with data that vary"):
        controller([1, 0], u_max=np.linspace(1, 2, 40)[:, None])


def test_an_anchored_step_may_remove_the_same_bound_again():
    reduction = trained(lambda theta: CART.replace(x0=theta[:2]))
    controller = pcls.Controller(CART, reduction, anchored=True)
    first = controller.step([-9, 0], u_max=None)
    assert first.u.max() > 1
    assert controller.step(first.x[0], u_max=None).status == "optimal"


def test_warnings_of_a_controller_point_at_its_caller():
    reduction = trained(lambda theta: CART.replace(x0=theta[:2]))
    with pytest.warns(UserWarning, match="another model|no guarantee") as caught:
        pcls.Controller(CART.replace(B=2 * B), reduction)
        pcls.Controller(CART, reduction)([1, 0], B=2 * B)
        pcls.Controller(CART, reduction).step([1, 0], B=2 * B, R=3)
        pcls.Controller(CART, reduction, anchored=True)([1, 0], du_max=1)
    assert [warning.filename for warning in caught] == [__file__] * 4


@pytest.mark.parametrize("anchored", [False, True])
def test_an_invalid_state_is_no_exact_step_but_an_infeasible_one_is(anchored):
    reduction = trained(lambda theta: CART.replace(x0=theta[:2]))
    controller = pcls.Controller(CART.replace(xT_min=0, xT_max=0), reduction, anchored=anchored)
    with pytest.raises(ValueError, match="NaN"):
        controller(np.array([np.nan, 0]))
    assert controller.exact_steps == 0
    assert controller.step([1000, 0]).status == "infeasible"
    assert controller.exact_steps == 1
