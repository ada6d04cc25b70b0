"""`solve` agrees with independent solvers and with known optima, on each of its routes."""

import numpy as np
import pytest
import scipy.optimize
from helpers import METHODS, cost, random_mpc, rollout, seeds, sizes, stage_variables
from hypothesis import given
from numpy.testing import assert_allclose

import pcls
from pcls.solvers.riccati.results import external_kkt_error
from pcls.solvers.riccati.stages import build_stages
from pcls.solvers.solution import SolverResult

INTEGRATOR = {"A": [[1, 0.1], [0, 1]], "B": [0, 0.1], "horizon": 12, "x0": [1, 0], "Q": 1, "R": 0.1}


@given(seeds, sizes)
def test_all_exact_methods_agree_with_osqp_on_the_uncondensed_problem(seed, size):
    rng = np.random.default_rng(seed)
    bounds = {"u_min": -0.3, "u_max": 0.4, "du_max": 0.2, "x_max": 0.5, "soft": {"x": 10}}
    problem = random_mpc(rng, *size, R_delta=0.1, **bounds)
    reference = pcls.solve(problem, solver="osqp")
    assert reference.status == "optimal"
    for method in [None, *METHODS]:
        solution = pcls.solve(problem, method)
        assert_allclose(solution.z, reference.z, atol=1e-6)
        assert_allclose(solution.x, rollout(problem, solution.u), atol=1e-9)
        assert_allclose(solution.cost, cost(problem, solution.u), rtol=1e-9)


@given(seeds)
def test_box_constraints_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(9, 6))
    b = 4 * rng.normal(size=9)
    problem = pcls.CLSProblem(A, b, G=np.vstack([np.eye(6), -np.eye(6)]), g=[1] * 11 + [np.inf])
    reference = scipy.optimize.lsq_linear(A, b, ([-1] * 5 + [-np.inf], 1), "bvls")
    assert_allclose(pcls.solve(problem).z, reference.x, atol=1e-9)


@given(seeds)
def test_feasibility_agrees_with_a_linear_program(seed):
    problem = random_mpc(np.random.default_rng(seed), 3, 2, 4, u_min=-0.6, u_max=0.6, x_max=0.2)
    form = problem.to_cls()
    solution = pcls.solve(problem)
    lp = scipy.optimize.linprog(np.zeros(20), form.G, form.g, form.C, form.e, (None, None))
    assert solution.status == {0: "optimal", 2: "infeasible"}[lp.status]


@pytest.mark.parametrize(
    "options",
    [
        *({"method": m} for m in [None, *METHODS]),
        {"solver": "osqp"},
        {"solver": "admm"},
        {"dtype": np.float32},
    ],
)
def test_an_infeasible_problem_returns_no_numbers_and_names_the_bound(options):
    solution = pcls.solve(pcls.MPCProblem(**INTEGRATOR, x_max=[0.5, None]), **options)
    assert solution.status == "infeasible"
    assert solution.z is None
    assert solution.u is None
    assert solution.x is None
    assert solution.cost is None
    assert "x_max[0] = 0.5" in solution.message
    assert "starts outside it, at 1" in solution.message
    assert "soft" in solution.message


def test_soft_bounds_are_relaxed_and_hard_components_stay_hard():
    problem = pcls.MPCProblem(
        **INTEGRATOR, x_max=[0.5, None], x_min=[None, -1], soft={"x": [1e10, None]}
    )
    solution = pcls.solve(problem)
    assert_allclose(solution.slack, np.maximum(solution.x[:, 0] - 0.5, 0), atol=1e-8)
    assert solution.x[:, 1].min() == pytest.approx(-1)


@pytest.mark.parametrize(("tail", "vanishing"), [("hold", "du"), ("zero", "u")])
def test_inputs_are_held_or_zero_after_the_control_horizon(tail, vanishing):
    problem = pcls.MPCProblem(**INTEGRATOR, control_horizon=3, input_tail=tail, u_min=-1)
    inputs = pcls.solve(problem).u
    assert_allclose(stage_variables(problem, inputs)[vanishing][3:], 0, atol=1e-12)
    assert_allclose(inputs, pcls.solve(problem, solver="osqp").u, atol=1e-6)


def test_standard_condensing_of_an_unstable_model_is_never_called_optimal_or_infeasible(rng):
    problem = random_mpc(rng, horizon=150, radius=1.5, varying=False, u_min=-20, u_max=20)
    assert pcls.solve(problem).status == "optimal"
    for dtype in (np.float64, np.float32):
        solution = pcls.solve(problem, "standard", dtype=dtype)
        assert (solution.status, solution.z) == ("numerical_error", None)


def test_admm_is_optimal_only_once_it_has_converged(rng):
    problem = random_mpc(rng, u_min=-0.2, u_max=0.2)
    assert pcls.solve(problem, solver="admm", iterations=2).status == "iteration_limit"
    for linear_solve in ("cholesky", "inverse"):
        solution = pcls.solve(problem, solver="admm", iterations=3000, linear_solve=linear_solve)
        assert_allclose(solution.z, pcls.solve(problem).z, atol=1e-7)
    with pytest.raises(ValueError, match="alpha must lie between"):
        pcls.solve(problem, solver="admm", alpha=2)


def test_the_kkt_check_refuses_points_that_are_feasible_but_not_optimal(rng):
    problem = random_mpc(rng, u_min=-0.2, u_max=0.2)
    best = pcls.solve(problem)
    suboptimal = pcls.solve(problem.replace(u_max=0.19))

    def passes(z, multipliers):
        result = SolverResult("optimal", z, multipliers)
        return external_kkt_error(build_stages(problem), result, 1e-7) <= 1e-7

    assert passes(best.z, best.multipliers)
    assert not passes(suboptimal.z, suboptimal.multipliers)
    assert not passes(best.z, 0 * best.multipliers)
    assert not passes(best.z * np.nan, best.multipliers)


@pytest.mark.parametrize(
    "changes",
    [
        {"Q": 1e-9, "R": 1e-10},
        {"Q": 1e9, "R": 1e8},
        {"u_max": 1e9, "x_min": -1e15, "x_max": 1e19},
        {"du_min": -1e30, "du_max": np.finfo(float).max},
    ],
)
def test_scaled_weights_and_huge_bounds_do_not_change_the_optimizer(changes):
    problem = pcls.MPCProblem(**INTEGRATOR, u_min=-1)
    assert_allclose(pcls.solve(problem.replace(**changes)).u, pcls.solve(problem).u, atol=1e-9)


def test_equal_bounds_fix_a_variable(rng):
    problem = random_mpc(rng, u_min=[0.3, -1], u_max=[0.3, 1])
    solution = pcls.solve(problem)
    assert_allclose(solution.u[:, 0], 0.3)
    assert_allclose(solution.z, pcls.solve(problem, solver="osqp").z, atol=1e-6)


@pytest.mark.parametrize("method", [None, *METHODS])
@pytest.mark.parametrize("weights", [{"Q": [1, 0]}, {"Q": 0}])
def test_a_cost_that_leaves_inputs_undetermined_still_has_an_optimum(method, weights):
    problem = pcls.MPCProblem(**INTEGRATOR | {"R": 0} | weights, u_min=0.1, u_max=2)
    solution = pcls.solve(problem, method)
    assert solution.status == "optimal"
    assert solution.u.min() >= 0.1 - 1e-9
    assert solution.cost == pytest.approx(cost(problem, np.full((12, 1), 0.1)), abs=1e-8)


def test_equalities_may_leave_no_freedom():
    fixed = {"A": np.eye(2), "b": [0, 0], "C": np.eye(2), "e": [1, 2], "G": [[1, 1]]}
    assert pcls.solve(pcls.CLSProblem(**fixed, g=[3])).cost == pytest.approx(2.5)
    assert pcls.solve(pcls.CLSProblem(**fixed, g=[2.9])).status == "infeasible"


UNIT_BOUNDS = {"u_min": -1, "u_max": 1}


@pytest.mark.parametrize(
    ("A", "B", "arguments", "expected"),
    [
        # The plant rests on a bound, so the optimum is z = 0.
        (0.9, 0.1, {"horizon": 10, "x0": 0, "Q": 1, "R": 0.1, "x_ref": -1, "u_min": 0}, 5),
        # There are two unweighted actuators, and only x[1] = 1.8 - 1.5 is not zero.
        (0.9, [[1, 0.5]], {"horizon": 10, "x0": 2, "Q": 1, **UNIT_BOUNDS}, 0.3**2 / 2),
        # The same actuators reach a cost of zero.
        (0.9, [[1, 0.5]], {"horizon": 20, "x0": -2, "Q": 1, "u_min": 0}, 0),
        # The only cost is that of a soft bound, at x[1] = 3.5 and x[2] = 2.15.
        (
            0.9,
            1,
            {"horizon": 5, "x0": 5, "x_max": 2, "soft": {"x": 1e4}, **UNIT_BOUNDS},
            5e3 * (1.5**2 + 0.15**2),
        ),
        # A transmission zero at 2 makes the cost nearly singular, and costs (2^2 - 1) / 2.
        (
            [[1.5, -0.56], [1, 0]],
            [1, 0],
            {"horizon": 40, "x0": [0, 0], "C": [1, -2], "Qy": 1, "y_ref": 1, **UNIT_BOUNDS},
            1.5,
        ),
    ],
)
def test_degenerate_problems_have_their_known_costs(A, B, arguments, expected):
    problem = pcls.MPCProblem(A, B, **arguments)
    assert pcls.solve(problem).cost == pytest.approx(expected, rel=1e-6)
    assert pcls.Controller(problem).step(problem.x0).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("horizon", [20, 40, 42, 50, 70])
def test_a_diverging_plant_is_neither_infeasible_nor_given_inputs_beyond_their_bounds(horizon):
    problem = pcls.MPCProblem(1.5, 1, horizon=horizon, x0=10, Q=1, R=1, **UNIT_BOUNDS)
    for solution in (pcls.solve(problem), pcls.Controller(problem).step([10])):
        if horizon == 20 or solution.status != "numerical_error":
            assert np.abs(solution.u).max() <= 1 + 1e-5
    assert pcls.solve(problem.replace(u_prev=5, du_min=-1)).status == "infeasible"
