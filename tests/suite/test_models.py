"""The models that the studies run on: the CSTR with its MPC problem, and the random systems."""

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
from pcls_bench.models.cstr_coordinates import STAGE_SIZE, QRCoordinates
from pcls_bench.models.cstr_mpc import Design
from pcls_bench.plotting.frames import shifted_geometric_mean

CONFIG = yaml.safe_load((ROOT / "config/paper.yaml").read_text())
DESIGN = Design(**CONFIG["cstr_samples"]["design"])
SYSTEMS = random_mpc.SystemDistribution(**CONFIG["systems"]["law"])
TASKS = random_mpc.TaskDistribution(**CONFIG["feasible_problems"]["task"])


# The CSTR.


def test_the_cstr_has_the_papers_steady_state():
    coolant = 298.15
    steady_state = scipy.optimize.fsolve(
        lambda state: DESIGN.reactor.derivative(*state, coolant), [311, 8.5]
    )
    assert_allclose(steady_state, [311.267, 8.5695], rtol=1e-4)


@pytest.mark.parametrize("point", [(311, 8.5, 298), (340, 6, 312), (375, 2.5, 286)])
def test_the_cstr_is_integrated_and_linearized_accurately(point):
    reactor = DESIGN.reactor
    *state, coolant = point

    accurate = scipy.integrate.solve_ivp(
        lambda _, x: reactor.derivative(*x, coolant), (0, 0.5), state, rtol=1e-12, atol=1e-12
    )
    assert_allclose(reactor.advance(*point), accurate.y[:, -1], rtol=1e-6)

    finite_differences = scipy.optimize.approx_fprime(
        point, lambda x: np.array(reactor.derivative(*x)), 1e-6
    )
    assert_allclose(reactor.jacobian(*state), finite_differences, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("coordinates", ["deviation", "absolute"])
def test_the_extended_state_formulation_equals_one_with_increment_weights(coordinates):
    theta = np.array([330, 6.5, 301, 5, 4])
    previous_coolant = theta[2]
    sample_time = 0.5
    jacobian = sample_time * np.array(DESIGN.reactor.jacobian(*theta[:2]))
    euler_step = sample_time * np.array(DESIGN.reactor.derivative(*theta[:3]))
    plain = pcls.MPCProblem(
        np.eye(2) + jacobian[:, :2],
        jacobian[:, 2],
        affine=euler_step - jacobian @ theta[:3],
        horizon=20,
        control_horizon=3,
        x0=theta[:2],
        u_prev=previous_coolant,
        C=[0, 1],
        Qy=1,
        y_ref=4,
        R_delta=0.01,
        u_min=285.15,
        u_max=312.15,
        du_min=-3,
        du_max=3,
    )

    design = DESIGN.model_copy(update={"coordinates": coordinates})
    increments = pcls.solve(design.problem(theta, moves=3, increment_weight=0.1)).u
    assert_allclose(previous_coolant + increments.cumsum(), pcls.solve(plain).u.ravel())


def test_with_one_bounded_move_only_the_first_respects_the_bounds():
    theta = np.array([311, 8.5, 298, 2, 2.0])

    def move_sizes(design):
        solution = pcls.solve(design.problem(theta, moves=3, increment_weight=0.01))
        return np.abs(solution.u[:3, 0])

    all_bounded = move_sizes(DESIGN)
    first_bounded = move_sizes(DESIGN.model_copy(update={"bounded_moves": 1}))
    assert_allclose(all_bounded, 3)
    assert_allclose(first_bounded[0], 3)
    assert first_bounded[1:].max() > 10


def test_householder_coordinates_are_those_of_lapacks_qr():
    theta = np.array([340, 5, 300, 3, 3.0])
    moves = 3
    problem = DESIGN.problem(theta, moves, increment_weight=0.01)
    C = dynamics(problem)[0]
    z = pcls.solve(problem).z

    # z2 has every state, and the free increments but the first.
    z2_indices = [j for j in range(1, len(z)) if j % STAGE_SIZE != 0 or j < moves * STAGE_SIZE]
    Q, _ = scipy.linalg.qr(C[:, z2_indices].T)
    s2 = z[z2_indices] @ Q[:, -2:]

    coordinates = QRCoordinates(DESIGN, moves)
    s = coordinates.of_trajectory(theta, z)
    assert_allclose(s @ coordinates.rotation_from_householder(theta), [z[0], *s2])


def test_a_controller_in_householder_coordinates_solves_the_rotated_reduction(rng):
    thetas = [340, 5, 300, 3, 3] + rng.normal(size=(8, 5)) * [10, 1, 3, 1, 1]
    samples = pcls.Samples(thetas, rng.normal(size=(8, 3)), (0,))
    reduction = pcls.train_reduction(samples, 2, 2, steps=5)
    rotation_at = QRCoordinates(DESIGN, 3).rotation_from_householder
    control_law = DESIGN.controller(3, 0.01, rotation_at, reduction=reduction, slack_weight=1e5)

    for theta in thetas:
        rotation = rotation_at(theta)
        rotated = replace(
            reduction,
            offsets=reduction.offsets @ rotation.T,
            bases=tuple(rotation @ reduction.bases),
        )
        problem = DESIGN.problem(theta, 3, 0.01)
        expected = rotated.solve(problem, theta, slacks=pcls.Slacks.shared(12, 1e5))
        assert expected.cluster is not None
        assert_allclose(control_law(theta).u, expected.u, atol=1e-7)


# The random systems.


def test_random_systems_follow_the_papers_distribution(rng):
    eigenvalue_ranges = {"stable": (0.499, 0.999), "unstable": (1, 1.25)}
    weight_ranks = set()
    for stability, (low, high) in eigenvalue_ranges.items():
        for _ in range(40):
            system = SYSTEMS.draw(rng, stability)
            eigenvalues = np.linalg.eigvals(system["A"]).real
            assert eigenvalues.min() >= low
            assert eigenvalues.max() <= high

            weights = system["Rx"][system["Rx"] != 0]
            assert weights.min() >= 1
            assert weights.max() <= 10
            weight_ranks.add(np.linalg.matrix_rank(system["Rx"]))
    assert weight_ranks == {2, 3, 4, 5}


@pytest.mark.parametrize("form", ["companion", "triangular"])
def test_every_form_of_the_state_matrix_has_the_same_eigenvalues(form):
    def eigenvalues(distribution):
        A = distribution.draw(np.random.default_rng(1), "stable")["A"]
        return np.sort(np.linalg.eigvals(A))

    in_other_form = SYSTEMS.model_copy(update={"form": form})
    assert_allclose(eigenvalues(in_other_form), eigenvalues(SYSTEMS), atol=1e-8)


def test_a_time_varying_system_is_stable_at_each_step_and_over_the_horizon(rng):
    system = SYSTEMS.draw(rng, "stable")
    A = SYSTEMS.draw_time_varying(system, rng, 30)["A"]

    eigenvalues = np.sort(np.linalg.eigvals(A).real)
    assert eigenvalues.min() >= 0.499
    assert eigenvalues.max() <= 0.999
    assert eigenvalues.std(axis=0).min() > 0.02

    transition = np.linalg.multi_dot(list(A))
    assert np.abs(np.linalg.eigvals(transition)).max() < 0.01


def test_the_reachability_test_rejects_only_infeasible_problems(rng):
    rejected = 0
    bound_counts = set()
    for _ in range(150):
        drawn = SYSTEMS.draw(rng, "stable") | TASKS.draw(rng, 5, 3)
        bound_counts.add(np.isfinite([drawn["x_min"], drawn["x_max"]]).sum())
        if random_mpc.has_unreachable_state_bound(drawn, 8):
            rejected += 1
            assert pcls.solve(random_mpc.mpc_problem(drawn, 8)).status == "infeasible"
    assert rejected > 50
    assert bound_counts == {2, 3, 4, 5, 6}


# The metrics, on examples with known values.


def test_a_violation_is_scaled_by_the_norm_of_its_row_and_bound():
    problem = pcls.MPCProblem(0, 1, horizon=1, x0=0, Q=1, R=1, u_max=1)
    assert metrics.scaled_violation(problem, np.array([3.0, 3.0])) == pytest.approx(2 / 2**0.5)
    assert metrics.scaled_violation(problem, np.array([0.0, 1.0])) == pytest.approx(1 / 2**0.5)


def test_the_condition_number_of_the_hessian_is_that_of_the_cost_matrix_squared():
    condensed = pcls.condense(pcls.CLSProblem(np.diag([1e6, 1e-4]), [0, 0]))
    assert metrics.hessian_condition(condensed) == pytest.approx(1e20)


def test_the_shifted_geometric_mean_agrees_with_scipy():
    times = np.array([1.0, 5.0, 90.0])
    assert shifted_geometric_mean(times, 10) == pytest.approx(scipy.stats.gmean(times + 10) - 10)
