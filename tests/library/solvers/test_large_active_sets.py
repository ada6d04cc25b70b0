"""Problems on which most constraints are active, against Clarabel and SciPy."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import random_mpc, seeds, sizes
from hypothesis import given
from large_active_set_problems import (
    SPARSE,
    assert_optimal,
    bang_bang,
    differences,
    least_cost,
    sparse_arguments,
)
from numpy.testing import assert_allclose

import pcls
from pcls.solvers import dispatch
from pcls.solvers.dispatch import solve_by_riccati
from pcls.solvers.riccati import large_active_set
from pcls.solvers.riccati.stages import build_stages


@pytest.fixture
def forbid_resuming(monkeypatch):
    """Fail if a solve has to resume the active-set method without a work budget."""

    def fail(stages):
        pytest.fail("The active-set method was resumed.")

    monkeypatch.setattr(large_active_set, "_resume_without_budget", fail)


@pytest.fixture
def forbid_dense_stage(monkeypatch):
    """Fail if a problem is written as a dense stage for the Riccati solver."""

    def fail(problem):
        pytest.fail("The problem was made dense.")

    monkeypatch.setattr(dispatch, "build_stages", fail)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"x_min": [None, -2] * 2},
        {"x_min": [None, -2] * 2, "soft": {"x": 100}},
        {"du_min": -0.1, "du_max": 0.1},
        {"xT_min": 0, "xT_max": 0},
        {"R": 0},
        {"R": 0, "Q": 0, "QT": 1, "x0": [30, 0, 29, 0]},
        {"x_min": [0, None] * 2},
        {"move_blocks": [2] * 200},
        {"u_min": [-1, -0.3], "u_max": [1, -0.3]},
    ],
    ids=str,
)
def test_bang_bang_control_is_optimal_and_saturates_exactly(changes, forbid_resuming):
    problem = bang_bang(400, 2, **changes)
    solution = pcls.solve(problem)
    assert_optimal(problem, solution)
    assert np.abs(solution.u).max() == 1


def test_warm_starts_equal_cold_solves_as_the_active_set_grows_and_shrinks(forbid_resuming):
    problem = bang_bang(600, 1)
    controller = pcls.Controller(problem)
    x = problem.x0
    for jump in (None, None, None, [-9, 1], None, [0.001, 0], None, [12, 0]):
        if jump is not None:
            x = np.array(jump, float)
        step = controller.step(x)
        assert_allclose(step.z, pcls.solve(problem.replace(x0=x)).z, atol=1e-7)
        x = step.x[0]
    assert controller.fallbacks == 0


def test_tanks_that_start_empty_have_many_weakly_active_constraints(forbid_resuming):
    B = 0.05 * (np.eye(4) - np.eye(4, k=1))
    bounds = {"u_min": 0, "u_max": [0.5, 1, 1, 1], "x_min": 0}
    problem = pcls.MPCProblem(
        np.eye(4), B, horizon=500, x0=np.zeros(4), Q=[0, 0, 0, 1], x_ref=10, R=1e-3, **bounds
    )
    assert_optimal(problem, pcls.solve(problem))


def test_infeasibility_is_proven_with_a_large_active_set():
    problem = bang_bang(800, 1, x0=[40, 0], xT_min=0, xT_max=0)
    assert least_cost(problem) is None
    assert "xT_max[0] = 0" in pcls.solve(problem).message


@given(seeds, sizes)
def test_the_interior_point_method_agrees_with_daqp_on_the_condensed_problem(seed, size):
    bounds = {"u_min": -0.3, "u_max": 0.4, "du_max": 0.2, "x_max": 0.5}
    soft = {"x": 10} if seed % 2 else {}
    problem = random_mpc(np.random.default_rng(seed), *size, **bounds, soft=soft)
    actual = solve_by_riccati(problem, build_stages(problem, capacity=1))
    expected = pcls.solve(problem, "qr")
    assert actual.status == expected.status
    if expected.status == "optimal":
        assert_allclose(actual.z, expected.z, atol=1e-7)
        assert_allclose(actual.slack, expected.slack, atol=1e-7)


@pytest.mark.parametrize("horizon", [600, 3000])
def test_a_reduction_solves_with_many_active_soft_bounds(horizon, forbid_resuming):
    bounds = {"x_max": [1, None], "u_min": -1e-3, "u_max": 1e-3, "soft": {"x": 100}}
    A = [[1, 0.1], [0, 1]]
    B = [0.005, 0.1]
    problem = pcls.MPCProblem(A, B, Q=1, R=0.1, horizon=horizon, x0=[5, 0], **bounds)
    input_indices = tuple(range(0, 3 * horizon, 3))
    samples = pcls.Samples(np.zeros((2, 1)), np.zeros((2, horizon)), input_indices)
    reduction = pcls.Reduction.from_bases(samples, [np.eye(horizon, 3)])

    solution = reduction.solve(problem, [0])
    assert solution.status == "optimal"
    assert_allclose(solution.slack, np.maximum(solution.x[:, 0] - 1, 0), atol=1e-9)
    assert pcls.solve(problem).cost <= solution.cost


@pytest.mark.parametrize("shape", [(60, 60), (20, 90), (200, 60)])
def test_one_sided_bounds_agree_with_scipy(rng, shape):
    A = rng.normal(size=shape)
    b = rng.normal(size=shape[0])
    sides = rng.choice(["lower", "upper", "free"], shape[1], p=[0.7, 0.2, 0.1])
    bounds = 0.1 * rng.normal(size=shape[1])
    mixed_lower = np.where(sides == "lower", bounds, -np.inf)
    mixed_upper = np.where(sides == "upper", bounds, np.inf)

    for lower, upper in ((0, np.inf), (mixed_lower, mixed_upper)):
        expected = scipy.optimize.lsq_linear(A, b, (lower, upper), "bvls", tol=1e-14)
        problem = pcls.CLSProblem(A, b, z_min=lower, z_max=upper)
        solution = pcls.solve(problem)
        assert solution.cost == pytest.approx(expected.cost, abs=1e-12)
        assert ((lower <= solution.z) & (solution.z <= upper)).all()
        gradient = (A @ solution.z - b) @ A
        assert_allclose(solution.multipliers @ problem.stacked.G, -gradient, atol=1e-9)


@pytest.mark.parametrize("kind", SPARSE)
def test_sparse_problems_are_never_made_dense(rng, kind, forbid_dense_stage):
    problem = pcls.CLSProblem(**sparse_arguments(kind, 1000, rng))
    assert_optimal(problem, pcls.solve(problem))
    assert not {"A", "C", "G"} & vars(problem).keys()


def test_a_sparse_problem_does_not_depend_on_units_and_may_be_soft(rng):
    arguments = sparse_arguments("scattered", 300, rng)
    z_units, row_units = 10 ** rng.uniform(-8, 8, (2, 300))
    problem = pcls.CLSProblem(**arguments)
    scaled = problem.replace(
        A=1e-9 * arguments["A"] / z_units,
        b=1e-9 * arguments["b"],
        G=arguments["G"] * row_units[:, None] / z_units,
        g=row_units * arguments["g"],
    )
    assert_allclose(pcls.solve(scaled).z / z_units, pcls.solve(problem).z, atol=1e-8)

    soft = problem.replace(slacks=pcls.Slacks(np.eye(300)[:, ::2], 3), z_max=1)
    assert_optimal(soft, pcls.solve(soft))


def test_a_heavy_penalty_leaves_a_sparse_problem_sparse(rng, forbid_dense_stage):
    A = scipy.sparse.vstack([scipy.sparse.eye_array(300), 3000 * differences(300, 2)])
    b = np.pad(np.sin(np.arange(300) / 50) + 0.1 * rng.normal(size=300), (0, 298))
    expected = scipy.optimize.nnls(A.toarray(), b, maxiter=10**5)[0]
    assert_allclose(pcls.solve(pcls.CLSProblem(A, b, z_min=0)).z, expected, atol=1e-7)


def test_sparse_infeasibility_is_proven_and_its_constraints_are_named():
    """z must not decrease, but its last two entries must be at least 1 and at most 0."""
    lower = np.append(np.full(19_998, -np.inf), [1, -1])
    upper = np.append(np.full(19_999, np.inf), 0)
    problem = pcls.CLSProblem(
        scipy.sparse.eye_array(20_000), np.zeros(20_000), G=-differences(20_000), g=0, z_max=upper
    )
    solution = pcls.solve(problem.replace(z_min=lower))
    assert solution.status == "infeasible"
    assert "rows 19998 of G z <= g and z_max[19999] and z_min[19998]" in solution.message


def test_a_warm_start_with_vast_multipliers_gets_the_cost_of_a_cold_solve():
    """An inverted pendulum is asked for an angle that its bounded input cannot hold."""
    c = np.cosh(0.15)
    s = np.sinh(0.15)
    arguments = {"x0": [0, 0], "Q": [1, 0], "x_ref": [2, 0], "R": 1e-3, "u_min": -1, "u_max": 1}
    problem = pcls.MPCProblem([[c, s], [s, c]], [c - 1, s], horizon=200, **arguments)
    for step in pcls.simulate(problem, 75).steps[60:]:
        cold = pcls.solve(step.problem(problem))
        assert step.solution.cost == pytest.approx(cold.cost, rel=1e-6)
