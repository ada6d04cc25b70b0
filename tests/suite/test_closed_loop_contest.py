"""The controllers of the closed-loop contest, and how their settings are chosen."""

import numpy as np
import pytest
from helpers import random_mpc

import pcls
from pcls.internal import QPBuilder, RiccatiADMM
from pcls_bench.adapters.mpc_controllers import (
    ADMMController,
    ClippedController,
    DAQPController,
    OSQPController,
)
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.measure.controller_benchmark import ControllerBenchmark, Limits, Setting
from pcls_bench.measure.scenario import Scenario

FEATURES = {
    "input bounds": {},
    "soft state bounds": {"x_max": 0.3, "soft": {"x": 50}},
    "increments": {"du_min": -0.2, "du_max": 0.2, "R_delta": 1},
    "control horizon": {"control_horizon": 3},
    "terminal bounds": {"xT_min": -0.4, "xT_max": 0.4},
}
CART = pcls.MPCProblem(
    [[1, 0.1], [0, 1]], [0.005, 0.1], horizon=9, x0=[2, 0], Q=[10, 1], R=0.1, u_min=-1, u_max=1
).replace(x_min=[-np.inf, -0.5], x_max=[np.inf, 0.5])


@pytest.mark.parametrize("feature", FEATURES)
def test_each_baseline_converges_to_the_exact_controller(rng, feature):
    """Eleven stages leave ADMM's last block incomplete."""
    changes = {"x_ref": np.zeros(4), "u_min": -0.5, "u_max": 0.5} | FEATURES[feature]
    problem = random_mpc(rng, horizon=11, **changes)
    arguments = {"steps": 4, "reference": [1, -1, 0.5, 0]}
    exact = pcls.simulate(problem, **arguments)
    assert all(closed_loop_reductions.has_active_bound(step.solution) for step in exact.steps)

    for controller in (
        ADMMController(problem, 3000, 4, "Jacobi"),
        ADMMController(problem, 3000, 16, "range"),
        OSQPController(problem, 2000, 3),
        DAQPController(problem, "standard"),
    ):
        run = pcls.simulate(problem, controller=controller, **arguments)
        np.testing.assert_allclose(run.u, exact.u, atol=1e-5)


def test_admm_takes_the_steps_of_the_textbook_method_from_the_shifted_iterate():
    rho = 8
    qp = QPBuilder(CART).at(CART)
    H, C, G = qp.H.toarray(), qp.A.toarray(), qp.G.toarray()

    def kkt_inverse(hessian):
        return np.linalg.inv(np.block([[hessian, C.T], [C, np.zeros((len(C), len(C)))]]))[: len(H)]

    dual_diagonal = np.diag(G @ kkt_inverse(H)[:, : len(H)] @ G.T).reshape(CART.horizon, -1)
    penalty = np.tile(rho / dual_diagonal.max(axis=0), CART.horizon)
    update = kkt_inverse(H + G.T @ (penalty[:, None] * G))

    admm = RiccatiADMM(CART, rho, "Jacobi")
    z = np.clip(G @ kkt_inverse(H) @ np.append(-qp.q, qp.b), qp.lower, qp.upper)
    w = np.zeros_like(z)
    shift = np.r_[2 : len(z), -2, -1]
    for is_warm in (False, True):
        for _ in range(3):
            trajectory = update @ np.append(G.T @ (penalty * (z - w)) - qp.q, qp.b)
            relaxed = 1.6 * G @ trajectory - 0.6 * z + w
            z = np.clip(relaxed, qp.lower, qp.upper)
            w = relaxed - z
        u = admm.first_input(np.r_[1, CART.x0, 0, 0, 0], 3, is_warm)
        np.testing.assert_allclose(u, trajectory[:1], rtol=1e-9)
        z, w = z[shift], w[shift]


def test_early_stopping_and_the_slack_keep_the_inputs_within_their_bounds():
    problem = CART.replace(du_min=-0.3, du_max=0.3)
    samples = pcls.Samples(np.zeros((1, 5)), np.full((1, 9), 5.0))
    useless = pcls.Reduction.from_bases(samples, [np.eye(9)[:, -1:]])
    for controller in (
        ADMMController(problem, 1, 0.1),
        OSQPController(problem, 1, 0.1),
        ClippedController(problem, useless, 1.0),
    ):
        u = pcls.simulate(problem, 8, controller=controller).u
        assert np.abs(u).max() <= 1
        assert np.abs(np.diff(u, axis=0, prepend=0)).max() == pytest.approx(0.3)


def test_a_setting_is_chosen_on_the_validation_runs_and_can_miss_on_the_test_runs():
    easy = [(np.array([0.01, 0]), np.zeros(2))]
    hard = [(CART.x0, np.zeros(2))]
    limits = Limits(loss=0.01, violation=0.001, exact_share=0.1)
    levels = [[Setting(str(count), ADMMController(CART, count, 8))] for count in (1, 500, 1000)]

    def last_trial(validation, test):
        benchmark = ControllerBenchmark(CART, Scenario(steps=10), validation, test, limits)
        *rejected, trial = benchmark.search("admm", levels)
        assert trial.is_acceptable
        assert not any(trial.is_acceptable for trial in rejected)
        return trial.setting.label, benchmark.score(trial.setting)[0]["within_limits"]

    assert last_trial(hard, easy) == ("500", True)
    assert last_trial(hard, hard) == ("500", True)
    assert last_trial(easy, hard) == ("1", False)
