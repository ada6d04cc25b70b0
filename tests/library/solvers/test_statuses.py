"""No status is false, even on degenerate problems, and bad arguments are named."""

import os
import signal
import threading

import hard_problems
import numpy as np
import pytest
import scipy.optimize
from helpers import METHODS, cost, random_mpc, rollout, seeds
from hypothesis import given
from numpy.testing import assert_allclose

import pcls
from pcls.solvers.dispatch import solve_by_riccati
from pcls.solvers.riccati import interior_point
from pcls.solvers.riccati.stages import build_stages

INTEGRATOR = {"A": [[1, 0.1], [0, 1]], "B": [0, 0.1], "horizon": 12, "Q": 1, "R": 0.1}


@pytest.mark.parametrize("kind", hard_problems.KINDS)
def test_hard_problems_get_no_false_status(kind):
    n_kinds = len(hard_problems.KINDS)
    outcomes = []
    for seed in range(hard_problems.KINDS.index(kind), 30 * n_kinds, n_kinds):
        _, problem, rescaled, z_units = hard_problems.draw(seed)
        outcomes.append(hard_problems.audit(problem, pcls.solve(rescaled), z_units))
    assert set(outcomes) <= {"optimal", "infeasible", "unsolved"}
    assert outcomes.count("unsolved") <= 1


def heating_problem(weight):
    """Return a price of heat, and a building at 21 degrees with the price as a far reference."""
    price = 1 + 0.8 * np.sin(np.arange(48) * np.pi / 24)
    bounds = {"u_min": 0, "u_max": 8, "x_min": [21, None], "x_max": [30, None]}
    A = [[0.79, 0.18], [0.03, 0.97]]
    B = [0.003, 0.035]
    return price, pcls.MPCProblem(
        A, B, horizon=48, x0=[22, 24], R=weight, u_ref=-price / weight, **bounds
    )


@pytest.mark.parametrize("weight", [1e-8, 1e-10, 1e-12])
def test_a_distant_reference_loosens_no_bound(weight):
    price, problem = heating_problem(weight)
    form = problem.to_cls()
    costs = np.column_stack([price, np.zeros((48, 2))]).ravel()
    lp = scipy.optimize.linprog(costs, form.G, form.g, form.C, form.e, (None, None))
    for solution in (pcls.solve(problem), pcls.Controller(problem).step(problem.x0)):
        assert rollout(problem, solution.u)[:, 0].min() >= 21 - 1e-9
        assert price @ solution.u[:, 0] == pytest.approx(lp.fun, rel=1e-6)
    for options in [*({"method": method} for method in METHODS), {"solver": "piqp"}]:
        solution = pcls.solve(problem, **options)
        if solution.status == "optimal":
            assert solution.x[:, 0].min() >= 21 - 1e-5
    assert pcls.solve(form).z[1::3].min() >= 21 - 1e-7


@pytest.mark.parametrize("options", [{}, {"method": "qr"}, {"solver": "piqp"}])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_row_of_zeros_is_infeasible_only_beyond_rounding(options, unit):
    def solve(right_side):
        G = unit * np.array([[0], [1]])
        g = unit * np.array([right_side, 0.5])
        return pcls.solve(pcls.CLSProblem([[1]], [1], G=G, g=g), **options)

    assert solve(-1e-3).status == "infeasible"
    solution = solve(-1e-17)
    assert solution.status != "infeasible"
    if "solver" not in options:
        assert_allclose(solution.z, 0.5)


@pytest.mark.parametrize("method", [None, *METHODS])
def test_resting_on_a_state_bound_of_zero_is_feasible(method):
    problem = pcls.MPCProblem(**INTEGRATOR, x0=[-1e-17, 0], x_min=[0, None], x_ref=[-1, 0])
    assert_allclose(pcls.solve(problem, method).cost, 6)
    assert pcls.solve(problem.replace(x0=[-1e-9, 0]), method).status == "infeasible"


def test_a_controller_can_stay_on_a_state_bound_of_zero():
    problem = pcls.MPCProblem(**INTEGRATOR, x0=[0.3, 0], x_min=[0, None], x_ref=[-1, 0], u_max=2)
    controller = pcls.Controller(problem)
    x = problem.x0
    for _ in range(300):
        x = problem.A[0] @ x + problem.B[0] @ controller(x)
    assert_allclose(x, 0, atol=1e-12)
    assert controller.fallbacks == 0


@given(seeds)
def test_general_problems_with_dependent_rows_agree_with_highs_and_piqp(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rng.integers(2, 9), 6))
    C = rng.normal(size=(2, 6))
    G = rng.normal(size=(9, 6))
    C = np.vstack([C, C.sum(axis=0)])
    G = np.vstack([G, G[:2], -G[2], C[0]])
    e = C @ rng.normal(size=6)
    g = rng.normal(size=13) + 1
    problem = pcls.CLSProblem(A, 3 * rng.normal(size=len(A)), C=C, e=e, G=G, g=g)
    lp = scipy.optimize.linprog(0 * A[0], G, g, C, e, (None, None))
    solution = pcls.solve(problem)
    assert solution.status == {0: "optimal", 2: "infeasible"}[lp.status]
    if lp.status == 0:
        assert solution.cost == pytest.approx(pcls.solve(problem, solver="piqp").cost, abs=1e-8)


@pytest.mark.parametrize("horizon", [30, 300])
def test_an_unstable_mode_without_a_cost_is_kept_within_its_bounds(horizon):
    """Holding x at its bound of 1 takes u = -1 for ever, so it is singularer to bring x to zero."""
    problem = pcls.MPCProblem(2, 1, horizon=horizon, x0=0.9, R=1, x_min=-1, x_max=1)
    assert pcls.solve(problem).cost == pytest.approx(3 * 0.9**2 / 2, rel=1e-7)


def test_piqp_is_the_fallback_when_the_working_set_is_full(rng, monkeypatch):
    monkeypatch.setattr(interior_point, "MAX_ITERATIONS", 0)
    problem = random_mpc(rng, horizon=20, u_min=-0.05, u_max=0.05)
    solution = solve_by_riccati(problem, build_stages(problem, capacity=4))
    assert solution.fallback
    assert not pcls.solve(problem).fallback
    assert_allclose(solution.z, pcls.solve(problem, "qr").z, atol=1e-7)

    x_min = np.full((20, 4), -np.inf)
    x_min[-1] = 9
    infeasible = problem.replace(x_min=x_min)
    assert solve_by_riccati(infeasible, build_stages(infeasible, capacity=4)).status == "infeasible"


def test_a_long_horizon_is_the_lq_regulator_once_its_bounds_are_inactive():
    problem = pcls.MPCProblem(**INTEGRATOR | {"horizon": 20_000}, x0=[2, 0], u_min=-1, u_max=1)
    short = pcls.solve(problem.replace(horizon=300), "qr_sweep")
    assert_allclose(pcls.solve(problem).u[:100], short.u[:100], atol=1e-9)


@pytest.mark.parametrize("solver", ["osqp", "piqp"])
def test_a_loose_tolerance_is_named_as_the_cause(rng, solver):
    solution = pcls.solve(random_mpc(rng, u_max=0.1), solver=solver, tolerance=1e-2)
    assert solution.status == "iteration_limit"
    assert "tolerance=0.01" in solution.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 1e-6}, "daqp has no option tolerance"),
        ({"solver": "osqp", "tolerence": 1}, "no option tolerence. It takes tolerance, iterations"),
        ({"solver": "osqp", "tolerance": -1}, "tolerance must be positive"),
        ({"solver": "osqp", "iterations": 0}, "iterations must be at least 1"),
        ({"solver": "piqp", "tolerance": np.nan}, "tolerance must be positive"),
        ({"solver": "piqp", "tolerance": "tight"}, "tolerance must be positive"),
        ({"solver": "piqp", "method": "q"}, "There is no method 'q'"),
        ({"solver": "admm", "rho": None}, "rho must be positive"),
        ({"solver": "admm", "alpha": "1"}, "alpha must lie"),
        ({"dtype": "single precision"}, "dtype must be float32 or float64"),
    ],
)
def test_bad_options_are_named(rng, options, message):
    with pytest.raises(ValueError, match=message):
        pcls.solve(random_mpc(rng), **options)


@pytest.mark.parametrize("shapes", [((3, 2), (36,)), ((36, 2), (3,)), ((36,), (36,))])
def test_a_condensed_problem_of_the_wrong_shape_is_refused(rng, shapes):
    with pytest.raises(ValueError, match="The problem has 36 variables"):
        pcls.Condensed(random_mpc(rng), *map(np.ones, shapes))


def test_ctrl_c_interrupts_osqp(rng):
    problem = random_mpc(rng, horizon=30, u_max=0.1)
    pcls.solve(problem, solver="osqp")
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        pcls.solve(problem, solver="osqp", tolerance=1e-300, iterations=10**7)


@pytest.mark.parametrize("speed", [0, 1e-17, 1e-12])
def test_rounding_errors_in_the_initial_state_do_not_stall_a_singular_problem(speed):
    singular = INTEGRATOR | {"Q": [1, 0], "R": 0, "u_min": -1, "u_max": 1}
    problem = pcls.MPCProblem(**singular, x0=[1, speed], u_prev=speed)
    assert pcls.solve(problem).cost == pytest.approx(cost(problem, -np.ones((12, 1))))


@pytest.mark.parametrize("options", [{"dtype": np.float32}, {"solver": "osqp"}, {"solver": "piqp"}])
def test_other_solvers_may_reach_a_cost_of_zero_to_their_own_accuracy(options):
    resting = pcls.MPCProblem(**INTEGRATOR, x0=[1, 0], x_ref=[1, 0], u_min=-1, u_max=2)
    for problem in (resting, pcls.CLSProblem([[1, 2], [3, 4]], [1, 1], G=[[1, 1]], g=[5])):
        assert pcls.solve(problem, **options).cost < 1e-10
