"""A controller's steps, exact and reduced, against fresh solves. Also the fixed bases."""

import subprocess
import sys
from unittest.mock import patch

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from helpers import cost, random_mpc, seeds, sizes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pcls
from pcls.reduction import fixed_bases
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.measure.scenario import Scenario

INTEGRATOR = {"A": [[1, 0.1], [0, 1]], "B": [0, 0.1], "horizon": 15, "x0": [0, 0], "Q": 1, "R": 0.1}
BOUNDS = {"u_min": -1, "u_max": 1, "x_min": [None, -1], "x_max": [None, 1]}


def forbid_building_problems():
    """Make any step fail that builds a problem, as new stages and the fallbacks both do."""
    return patch("pcls.MPCProblem.replace", side_effect=AssertionError("built a problem"))


@given(seeds, sizes, st.booleans(), st.booleans())
def test_steps_match_fresh_solves_and_need_no_new_factorization(seed, size, outputs, preview):
    rng = np.random.default_rng(seed)
    nx, _, T = size
    if outputs:
        output_arguments = {"C": rng.normal(size=(2, nx)), "Qy": [1, 0], "y_min": -1}
        reference_name = "y_ref"
        reference_size = 2
    else:
        output_arguments = {}
        reference_name = "x_ref"
        reference_size = nx
    problem = random_mpc(
        rng,
        *size,
        u_min=-0.3,
        u_max=0.4,
        du_max=0.2,
        R_delta=0.1,
        x_max=0.5,
        soft={"x": 10, "y": 5},
        control_horizon=(T + 1) // 2,
        **output_arguments,
    )
    controller = pcls.Controller(problem)

    u = problem.u_prev
    for _ in range(3):
        x = rng.normal(size=nx)
        reference = rng.normal(size=(T if preview else 1, reference_size))
        step_problem = problem.replace(x0=x, u_prev=u, **{reference_name: reference})
        expected = pcls.solve(step_problem, "qr_sweep")
        with forbid_building_problems():
            actual = controller.step(x, reference)

        for name in ("z", "cost", "slack"):
            assert_allclose(getattr(actual, name), getattr(expected, name), atol=1e-7)
        G = pcls.condense(problem).G  # The multipliers of repeated bounds are not unique.
        assert_allclose(actual.multipliers @ G, expected.multipliers @ G, atol=1e-5)
        u = actual.u[0]


def test_without_bounds_the_controller_is_the_lq_regulator():
    problem = pcls.MPCProblem(**INTEGRATOR)
    gain, P, _ = control.dlqr(problem.A[0], problem.B[0], np.eye(2), 0.1)
    assert_allclose(pcls.Controller(problem.replace(QT=P))([1, -2]), -gain @ [1, -2])


def test_an_infeasible_step_names_the_bound_and_does_not_affect_later_steps():
    problem = pcls.MPCProblem(**INTEGRATOR, x_max=[0.5, None], u_min=-1, u_max=1, R_delta=1)
    controller = pcls.Controller(problem)
    out_of_bounds = [2, 0]
    too_fast_to_stop = [0.3, 1.5]
    for infeasible in (out_of_bounds, too_fast_to_stop):
        with pytest.raises(pcls.ControlError, match=r"x_max\[0\] = 0.5.*soft") as failure:
            controller(infeasible)
        assert failure.value.status == "infeasible"
        assert controller.step(infeasible).u is None
    assert_allclose(controller([0.2, 0.7]), pcls.solve(problem.replace(x0=[0.2, 0.7])).u[0])
    assert controller.fallbacks == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": np.array([np.nan, 0])}, r"x\[0\] is NaN"),
        ({"x": np.array([np.inf, 0])}, r"x\[0\] is inf"),
        ({"x": [1, 2, 3]}, "x is a vector of 3"),
        ({"x": [0, 0], "reference": np.array([np.nan, 0])}, r"reference\[0\] is NaN"),
        ({"x": [0, 0], "reference": [1, 2, 3]}, "reference is a vector of 3"),
        ({"x": [0, 0], "B": np.ones((3, 1))}, "B has 3 rows"),
        ({"x": [0, 0], "horizon": 3}, "horizon cannot change"),
        ({"x": [0, 0], "x_ref": [0, 0]}, "as its argument reference"),
    ],
)
def test_invalid_input_is_named_in_the_error_and_changes_nothing(arguments, message):
    problem = pcls.MPCProblem(**INTEGRATOR, u_min=-1, x_ref=[0.2, 0])
    controller = pcls.Controller(problem)
    with pytest.raises(ValueError, match=message):
        controller(**arguments)
    assert_allclose(controller([2, 0]), pcls.solve(problem.replace(x0=[2, 0])).u[0])


def test_a_new_model_stays_in_effect_until_reset(rng):
    problem = random_mpc(rng, varying=False, u_min=-0.2)
    controller = pcls.Controller(problem)
    x = rng.normal(size=4)
    A = 0.5 * problem.A[0]
    expected = pcls.solve(problem.replace(A=A, x0=x)).u[0]
    assert_allclose(controller(x, A=A), expected)
    with forbid_building_problems():
        assert_allclose(controller(x, A=A.copy()), expected)
        assert_allclose(controller(x), expected)

    controller.reset()
    assert_allclose(controller(x), pcls.solve(problem.replace(x0=x)).u[0])


@pytest.mark.parametrize(
    "changes", [{"Q": 1e-9, "R": 1e-10}, {"Q": 1e9, "R": 1e8}, {"x_min": -1e15, "x_max": 1e19}]
)
def test_scaled_weights_and_huge_bounds_do_not_change_the_inputs(changes):
    problem = pcls.MPCProblem(**INTEGRATOR, u_min=-1, u_max=1)
    solution = pcls.Controller(problem.replace(**changes)).step([2, 0])
    assert_allclose(solution.u, pcls.solve(problem.replace(x0=[2, 0]), "qr_sweep").u, atol=1e-9)
    assert not solution.fallback


def test_equal_bounds_pin_an_input(rng):
    pinned = random_mpc(rng, u_min=[0.3, -1], u_max=[0.3, 1])
    assert_allclose(pcls.Controller(pinned).step(pinned.x0).z, pcls.solve(pinned).z, atol=1e-8)


def test_inputs_that_the_cost_does_not_determine_are_still_optimal():
    arguments = INTEGRATOR | {"Q": [1, 0], "R": 0, "x0": [1, 0]}
    problem = pcls.MPCProblem(**arguments, u_min=-1, u_max=1)
    inputs = pcls.Controller(problem).step([1, 0]).u
    assert cost(problem, inputs) == pytest.approx(pcls.solve(problem).cost)


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
def test_state_space_objects_are_accepted_and_discretized(make):
    system = make([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], [[0]])
    discrete = control.c2d(control.ss(system.A, system.B, system.C, system.D), 0.2)
    arguments = {"horizon": 5, "x0": [1, 0], "Qy": 1, "R": 1}
    for model, dt in ((system, 0.2), (discrete, None)):
        problem = pcls.MPCProblem.from_state_space(model, dt=dt, **arguments)
        assert_allclose(
            np.hstack([problem.A[0], problem.B[0]]), np.hstack([discrete.A, discrete.B])
        )

    controller = pcls.Controller(pcls.MPCProblem(np.eye(2), [1, 1], C=[0, 1], **arguments), dt=0.2)
    assert_allclose(controller([1, 0], model=system), pcls.solve(problem).u[0])
    with pytest.raises(ValueError, match="dt is missing"):
        pcls.MPCProblem.from_state_space(system, **arguments)

    with_feedthrough = make(system.A, system.B, system.C, [[3]])
    problem = pcls.MPCProblem.from_state_space(with_feedthrough, dt=1, **arguments)
    assert problem.D[0] == 3
    assert problem.dt == 1

    with pytest.raises(ValueError, match="control.ss"):
        pcls.MPCProblem.from_state_space(control.tf(1, [1, 1]), dt=1, **arguments)


@pytest.fixture(scope="module")
def trained():
    problem = pcls.MPCProblem(**INTEGRATOR, **BOUNDS)
    scenario = Scenario(x0_min=[-3, -0.5], x0_max=[3, 0.5], steps=15)
    episodes = scenario.episodes(problem, np.random.default_rng(0), 30)
    runs = scenario.run(problem, pcls.Controller(problem), episodes)
    samples = closed_loop_reductions.collect_samples(problem, runs)
    return problem, samples, pcls.train_reduction(samples, 2, 3, tau=20, steps=100)


def test_reduced_steps_match_the_reductions_own_solves(trained):
    problem, samples, reduction = trained
    controller = pcls.Controller(problem, reduction, slack_weight=1e5)
    slacks = pcls.Slacks.shared(len(problem.stacked.g), 1e5)
    for theta in samples.parameters[::20]:
        expected = reduction.solve(problem.replace(x0=theta[:2]), theta, slacks=slacks)
        actual = controller.step(theta[:2])
        assert actual.cluster == expected.cluster == reduction.classifier.predict(theta[None])[0]
        assert_allclose(actual.z, expected.z, atol=1e-6)


def test_by_default_a_reduction_never_violates_a_hard_bound(trained):
    problem, _, reduction = trained
    controller = pcls.Controller(problem, reduction)
    assert pcls.simulate(problem, 60, controller=controller, x0=[30, 0.99]).violation < 1e-7
    assert controller.step([0, 5]).status == "infeasible"
    with pytest.raises(ValueError, match="trained on 15"):
        pcls.Controller(problem.replace(horizon=9), reduction)


def test_a_saved_reduction_runs_without_scikit_learn(trained, tmp_path):
    problem, samples, reduction = trained
    reduction.save(tmp_path / "r.npz")
    x = samples.parameters[0, :2].tolist()
    code = (
        "import sys, pcls\n"
        f"problem = pcls.MPCProblem(**{INTEGRATOR | BOUNDS})\n"
        f"print(pcls.Controller(problem, sys.argv[1])({x})[0], 'sklearn' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "r.npz"], text=True)

    u, sklearn_was_imported = output.split()
    assert float(u) == pytest.approx(pcls.Controller(problem, reduction)(x)[0])
    assert sklearn_was_imported == "False"


def test_move_blocking_is_a_control_horizon_when_its_first_blocks_are_single_steps(rng):
    problem = random_mpc(rng, u_min=-0.1, u_max=0.1)
    blocked = fixed_bases.fixed_reduction(problem, fixed_bases.move_blocking(problem, [1, 1, 1]), 1)
    expected = pcls.solve(problem.replace(control_horizon=3))
    assert_allclose(blocked.solve(problem, [0]).u, expected.u, atol=1e-8)

    with pytest.raises(ValueError, match="blocks take 7 steps, but horizon is 6"):
        fixed_bases.move_blocking(problem, [1, 2, 4])


@given(st.integers(1, 120), st.integers(1, 120))
def test_growing_blocks_cover_the_horizon(a, b):
    n_blocks, horizon = sorted((a, b))
    blocks = fixed_bases.growing_blocks(horizon, n_blocks)
    assert len(blocks) == n_blocks
    assert sum(blocks) == horizon
    assert min(blocks) >= 1


def test_laguerre_functions_are_orthonormal(rng):
    problem = random_mpc(rng, horizon=80)
    functions = fixed_bases.laguerre(problem, 4, 0.5)
    assert_allclose(functions.T @ functions, np.eye(8), atol=1e-12)


def test_hessian_components_are_the_leading_eigenvectors(rng):
    problem = random_mpc(rng, horizon=80)
    hessian = pcls.condense(problem, "standard").hessian
    components = fixed_bases.hessian_components(problem, 3)
    largest_eigenvalues = scipy.linalg.eigvalsh(hessian)[::-1][:3]
    assert_allclose(hessian @ components, components * largest_eigenvalues, atol=1e-7)
