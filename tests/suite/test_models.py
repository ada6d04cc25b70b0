from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.optimize
import scipy.stats
import yaml
from helpers import ROOT, dynamics
from numpy.testing import assert_allclose

import pcls
from pcls_bench.measure import metrics
from pcls_bench.models import random_mpc
from pcls_bench.models.reactor_coordinates import Coordinates
from pcls_bench.models.reactor_mpc import Design
from pcls_bench.plotting.frames import shifted_geometric_mean

CONFIG = yaml.safe_load((ROOT / "config/paper.yaml").read_text())
DESIGN = Design(**CONFIG["cstr_samples"]["design"])
LAW = random_mpc.SystemLaw(**CONFIG["systems"]["law"])
TASK = random_mpc.TaskLaw(**CONFIG["feasible_problems"]["task"])


def test_the_reactor_rests_at_the_papers_steady_state():
    rest = scipy.optimize.fsolve(lambda x: DESIGN.reactor.derivative(*x, 298.15), [311, 8.5])
    assert_allclose(rest, [311.267, 8.5695], rtol=1e-4)


@pytest.mark.parametrize("point", [(311, 8.5, 298), (340, 6, 312), (375, 2.5, 286)])
def test_the_reactor_is_integrated_and_linearized_accurately(point):
    reactor = DESIGN.reactor
    flow = scipy.integrate.solve_ivp(
        lambda _, x: reactor.derivative(*x, point[2]), (0, 0.5), point[:2], rtol=1e-12, atol=1e-12
    )
    assert_allclose(reactor.advance(*point), flow.y[:, -1], rtol=1e-6)
    slopes = scipy.optimize.approx_fprime(point, lambda x: np.array(reactor.derivative(*x)), 1e-6)
    assert_allclose(reactor.jacobian(*point[:2]), slopes, rtol=1e-4, atol=1e-7)


def test_the_extended_reactor_problem_equals_the_one_with_increment_weights():
    theta = np.array([330, 6.5, 301, 5, 4])
    J = 0.5 * np.array(DESIGN.reactor.jacobian(330, 6.5))
    drift = 0.5 * np.array(DESIGN.reactor.derivative(*theta[:3]))
    plain = pcls.MPCProblem(
        np.eye(2) + J[:, :2], J[:, 2], affine=drift - J @ theta[:3], horizon=20, control_horizon=3,
        x0=theta[:2], u_prev=301, C=[0, 1], Qy=1, y_ref=4, R_delta=0.01,
        u_min=285.15, u_max=312.15, du_min=-3, du_max=3,
    )  # fmt: skip
    for coordinates in ("deviation", "absolute"):
        extended = DESIGN.model_copy(update={"coordinates": coordinates}).problem(theta, 3, 0.1)
        assert_allclose(301 + pcls.solve(extended).u.cumsum(), pcls.solve(plain).u.ravel())


def test_with_one_bounded_move_only_the_first_keeps_its_bounds():
    theta = np.array([311, 8.5, 298, 2, 2.0])
    first = DESIGN.model_copy(update={"bounded_moves": 1})
    every, one = (np.abs(pcls.solve(x.problem(theta, 3, 0.01)).u[:3, 0]) for x in (DESIGN, first))
    assert_allclose([*every, one[0]], 3)
    assert one[1:].max() > 10


def test_a_varying_model_has_stable_steps_and_stable_products(rng):
    drawn = LAW.draw(rng, "stable")
    A = LAW.vary(drawn, rng, 30)["A"]
    eigenvalues = np.sort(np.linalg.eigvals(A).real)
    assert eigenvalues.min() >= 0.499 and eigenvalues.max() <= 0.999
    assert eigenvalues.std(axis=0).min() > 0.02
    assert np.abs(np.linalg.eigvals(np.linalg.multi_dot(list(A)))).max() < 0.01


def test_random_systems_follow_the_papers_law(rng):
    ranks = set()
    for stability, (low, high) in {"stable": (0.499, 0.999), "unstable": (1, 1.25)}.items():
        for _ in range(40):
            drawn = LAW.draw(rng, stability)
            eigenvalues = np.linalg.eigvals(drawn["A"])
            entries = drawn["Rx"][drawn["Rx"] != 0]
            assert low <= eigenvalues.real.min() and eigenvalues.real.max() <= high
            assert entries.min() >= 1 and entries.max() <= 10
            ranks.add(np.linalg.matrix_rank(drawn["Rx"]))
    assert ranks == {2, 3, 4, 5}


def test_the_screen_rejects_only_infeasible_draws(rng):
    rejected = 0
    sides = set()
    for _ in range(150):
        drawn = LAW.draw(rng, "stable") | TASK.draw(rng, 5, 3)
        sides.add(np.isfinite([drawn["x_min"], drawn["x_max"]]).sum())
        if random_mpc.out_of_reach(drawn, 8):
            rejected += 1
            assert pcls.solve(random_mpc.mpc_problem(drawn, 8)).status == "infeasible"
    assert rejected > 50
    assert sides == {2, 3, 4, 5, 6}


def test_metrics_on_values_worked_by_hand():
    problem = pcls.MPCProblem(0, 1, horizon=1, x0=0, Q=1, R=1, u_max=1)
    assert metrics.scaled_violation(problem, np.array([3.0, 3.0])) == pytest.approx(2 / 2**0.5)
    assert metrics.scaled_violation(problem, np.array([0.0, 1.0])) == pytest.approx(1 / 2**0.5)
    diagonal = pcls.condense(pcls.CLSProblem(np.diag([1e6, 1e-4]), [0, 0]))
    assert metrics.hessian_condition(diagonal) == pytest.approx(1e20)
    times = np.array([1.0, 5.0, 90.0])
    assert shifted_geometric_mean(times, 10) == pytest.approx(scipy.stats.gmean(times + 10) - 10)


@pytest.mark.parametrize("form", ["companion", "triangular"])
def test_every_form_of_a_has_the_same_eigenvalues(form):
    law = LAW
    plain, other = (
        np.linalg.eigvals(x.draw(np.random.default_rng(1), "stable")["A"])
        for x in (law, law.model_copy(update={"form": form}))
    )
    assert_allclose(np.sort(other), np.sort(plain), atol=1e-8)


def test_householder_coordinates_are_those_of_the_papers_qr_by_lapack(rng):
    design = DESIGN
    theta = np.array([340, 5, 300, 3, 3.0])
    coordinates = Coordinates(design, 3)
    problem = design.problem(theta, 3, 0.01)
    C = dynamics(problem)[0]
    z = pcls.solve(problem).z
    rest = [j for j in range(1, 80) if j % 4 or j < 12]
    s2 = z[rest] @ scipy.linalg.qr(C[:, rest].T)[0][:, -2:]
    assert_allclose(coordinates.of(theta, z) @ coordinates.from_householder(theta), [z[0], *s2])


def test_a_controller_in_householder_coordinates_solves_the_turned_reduction(rng):
    thetas = [340, 5, 300, 3, 3] + rng.normal(size=(8, 5)) * [10, 1, 3, 1, 1]
    samples = pcls.Samples(thetas, rng.normal(size=(8, 3)), (0,))
    reduction = pcls.train_reduction(samples, 2, 2, steps=5)
    turn = Coordinates(DESIGN, 3).from_householder
    control = DESIGN.controller(3, 0.01, turn, reduction=reduction, slack_weight=1e5)
    for theta in thetas:
        M = turn(theta)
        turned = replace(
            reduction, offsets=reduction.offsets @ M.T, bases=tuple(M @ reduction.bases)
        )
        fresh = turned.solve(
            DESIGN.problem(theta, 3, 0.01), theta, slacks=pcls.Slacks.shared(12, 1e5)
        )
        assert fresh.cluster is not None
        assert_allclose(control(theta).u, fresh.u, atol=1e-7)
