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
BOXES = {"u_min": -1, "u_max": 1, "x_min": [None, -1], "x_max": [None, 1]}


def only_prepared():
    """Make any step fail that builds a problem: to lay it out anew, or for the slow way out."""
    return patch("pcls.MPCProblem.replace", side_effect=AssertionError("built a problem"))


@given(seeds, sizes, st.booleans(), st.booleans())
def test_steps_equal_fresh_solves_and_need_no_new_factorization(seed, size, outputs, preview):
    rng = np.random.default_rng(seed)
    (nx, _, T) = size
    extras = {"C": rng.normal(size=(2, nx)), "Qy": [1, 0], "y_min": -1} if outputs else {}
    problem = random_mpc(
        rng, *size, u_min=-0.3, u_max=0.4, du_max=0.2, R_delta=0.1, x_max=0.5,
        soft={"x": 10, "y": 5}, control_horizon=-(-T // 2), **extras,
    )  # fmt: skip
    controller = pcls.Controller(problem)
    u = problem.u_prev
    for _ in range(3):
        x = rng.normal(size=nx)
        reference = rng.normal(size=(T if preview else 1, 2 if outputs else nx))
        expected = pcls.solve(
            problem.replace(x0=x, u_prev=u, **{"xy"[outputs] + "_ref": reference}), "qr_sweep"
        )
        with only_prepared():
            actual = controller.step(x, reference)
        for name in ("z", "cost", "slack"):
            assert_allclose(getattr(actual, name), getattr(expected, name), atol=1e-7)
        G = pcls.condense(problem).G  # the multipliers of repeated bounds are not unique
        assert_allclose(actual.multipliers @ G, expected.multipliers @ G, atol=1e-5)
        u = actual.u[0]


def test_without_bounds_it_is_the_lq_regulator():
    problem = pcls.MPCProblem(**INTEGRATOR)
    gain, P, _ = control.dlqr(problem.A[0], problem.B[0], np.eye(2), 0.1)
    assert_allclose(pcls.Controller(problem.replace(QT=P))([1, -2]), -gain @ [1, -2])


def test_an_infeasible_step_names_the_bound_and_leaves_no_trace():
    problem = pcls.MPCProblem(**INTEGRATOR, x_max=[0.5, None], u_min=-1, u_max=1, R_delta=1)
    controller = pcls.Controller(problem)
    for infeasible in ([2, 0], [0.3, 1.5]):  # out of bounds already, and too fast to stop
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
def test_bad_input_is_named_and_changes_nothing(arguments, message):
    problem = pcls.MPCProblem(**INTEGRATOR, u_min=-1, x_ref=[0.2, 0])
    controller = pcls.Controller(problem)
    with pytest.raises(ValueError, match=message):
        controller(**arguments)
    assert_allclose(controller([2, 0]), pcls.solve(problem.replace(x0=[2, 0])).u[0])


def test_a_new_model_stays_in_force_until_reset(rng):
    problem = random_mpc(rng, varying=False, u_min=-0.2)
    controller = pcls.Controller(problem)
    x = rng.normal(size=4)
    A = 0.5 * problem.A[0]
    expected = pcls.solve(problem.replace(A=A, x0=x)).u[0]
    assert_allclose(controller(x, A=A), expected)
    with only_prepared():
        assert_allclose(controller(x, A=A.copy()), expected)
        assert_allclose(controller(x), expected)
    controller.reset()
    assert_allclose(controller(x), pcls.solve(problem.replace(x0=x)).u[0])


@pytest.mark.parametrize(
    "changes", [{"Q": 1e-9, "R": 1e-10}, {"Q": 1e9, "R": 1e8}, {"x_min": -1e15, "x_max": 1e19}]
)
def test_scaled_weights_and_huge_bounds_leave_the_input_alone(changes):
    problem = pcls.MPCProblem(**INTEGRATOR, u_min=-1, u_max=1)
    plan = pcls.Controller(problem.replace(**changes)).step([2, 0])
    assert_allclose(plan.u, pcls.solve(problem.replace(x0=[2, 0]), "qr_sweep").u, atol=1e-9)
    assert not plan.fallback


def test_equal_bounds_and_undetermined_inputs(rng):
    pinned = random_mpc(rng, u_min=[0.3, -1], u_max=[0.3, 1])
    assert_allclose(pcls.Controller(pinned).step(pinned.x0).z, pcls.solve(pinned).z, atol=1e-8)
    loose = pcls.MPCProblem(**INTEGRATOR | {"Q": [1, 0], "R": 0, "x0": [1, 0]}, u_min=-1, u_max=1)
    assert cost(loose, pcls.Controller(loose).step([1, 0]).u) == pytest.approx(
        pcls.solve(loose).cost
    )


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
def test_state_space_objects(make):
    system = make([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], [[0]])
    held = control.c2d(control.ss(system.A, system.B, system.C, system.D), 0.2)
    rest = {"horizon": 5, "x0": [1, 0], "Qy": 1, "R": 1}
    for model, dt in ((system, 0.2), (held, None)):
        problem = pcls.MPCProblem.from_state_space(model, dt=dt, **rest)
        assert_allclose(np.hstack([problem.A[0], problem.B[0]]), np.hstack([held.A, held.B]))
    other = pcls.Controller(pcls.MPCProblem(np.eye(2), [1, 1], C=[0, 1], **rest), dt=0.2)
    assert_allclose(other([1, 0], model=system), pcls.solve(problem).u[0])
    with pytest.raises(ValueError, match="dt is missing"):
        pcls.MPCProblem.from_state_space(system, **rest)
    direct = pcls.MPCProblem.from_state_space(
        make(system.A, system.B, system.C, [[3]]), dt=1, **rest
    )
    assert (direct.D[0], direct.dt) == (3, 1)
    with pytest.raises(ValueError, match="control.ss"):
        pcls.MPCProblem.from_state_space(control.tf(1, [1, 1]), dt=1, **rest)


@pytest.fixture(scope="module")
def trained():
    problem = pcls.MPCProblem(**INTEGRATOR, **BOXES)
    scenario = Scenario(x0_min=[-3, -0.5], x0_max=[3, 0.5], steps=15)
    episodes = scenario.episodes(problem, np.random.default_rng(0), 30)
    samples = closed_loop_reductions.sample(
        problem, scenario.run(problem, pcls.Controller(problem), episodes)
    )
    return problem, samples, pcls.train_reduction(samples, 2, 3, tau=20, steps=100)


def test_reduced_steps_equal_the_reductions_own_solves(trained):
    problem, samples, reduction = trained
    controller = pcls.Controller(problem, reduction, slack_weight=1e5)
    slacks = pcls.Slacks.shared(len(problem.stacked.g), 1e5)
    for theta in samples.parameters[::20]:
        expected = reduction.solve(problem.replace(x0=theta[:2]), theta, slacks=slacks)
        actual = controller.step(theta[:2])
        assert actual.cluster == expected.cluster == reduction.classifier.predict(theta[None])[0]
        assert_allclose(actual.z, expected.z, atol=1e-6)


def test_by_default_a_reduction_never_breaks_a_hard_bound(trained):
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
        f"import sys, pcls; p = pcls.MPCProblem(**{INTEGRATOR | BOXES})\n"
        f"print(pcls.Controller(p, sys.argv[1])({x})[0], 'sklearn' in sys.modules)"
    )
    u, loaded = subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "r.npz"], text=True
    ).split()
    assert (float(u), loaded) == (pytest.approx(pcls.Controller(problem, reduction)(x)[0]), "False")


def test_move_blocking_is_a_control_horizon_when_its_first_blocks_are_single_steps(rng):
    problem = random_mpc(rng, u_min=-0.1, u_max=0.1)
    blocked = fixed_bases.fixed_reduction(problem, fixed_bases.move_blocking(problem, [1, 1, 1]), 1)
    assert_allclose(
        blocked.solve(problem, [0]).u, pcls.solve(problem.replace(control_horizon=3)).u, atol=1e-8
    )
    with pytest.raises(ValueError, match="blocks take 7 steps, but horizon is 6"):
        fixed_bases.move_blocking(problem, [1, 2, 4])


@given(st.integers(1, 120), st.integers(1, 120))
def test_growing_blocks_cover_the_horizon(a, b):
    blocks = fixed_bases.growing_blocks(max(a, b), min(a, b))
    assert (len(blocks), sum(blocks)) == (min(a, b), max(a, b))
    assert min(blocks) >= 1


def test_laguerre_functions_and_hessian_components(rng):
    problem = random_mpc(rng, horizon=80)
    functions = fixed_bases.laguerre(problem, 4, 0.5)
    assert_allclose(functions.T @ functions, np.eye(8), atol=1e-12)
    hessian = pcls.condense(problem, "standard").hessian
    components = fixed_bases.hessian_components(problem, 3)
    assert_allclose(
        hessian @ components, components * scipy.linalg.eigvalsh(hessian)[:-4:-1], atol=1e-7
    )
