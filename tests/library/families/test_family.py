"""`Family.solve`: agreement with other solvers, the guarantees of a batch, and reductions."""

import io
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import VECTORS, bounded_mpc, random_family, seeds
from hypothesis import given
from hypothesis import strategies as st
from large_active_set_problems import least_cost
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls.families import workers

STATE_BOUNDS = {"x_max": 1.2, "control_horizon": 4}
MPC_VARIANTS = [
    {},
    {"R_delta": 0.5, "du_min": -0.3, "du_max": 0.3},
    {"QT": "lqr", "affine": [0.1, 0, 0, -0.1]},
    {"C": np.eye(2, 4), "Qy": 3, "y_offset": 0.2, "y_max": 0.7, "soft": {"y": 100}},
    STATE_BOUNDS,
]


def is_feasible(family, theta):
    """Check with HiGHS whether an instance has a feasible point."""
    try:
        form = family(theta).stacked
    except ValueError:
        return False
    no_cost = np.zeros(form.A.shape[1])
    result = scipy.optimize.linprog(no_cost, form.G, form.g, form.C, form.e, bounds=(None, None))
    return result.status == 0


def hard_inequalities(form):
    """Mark the inequalities that have no slack."""
    if form.slacks is None:
        return np.ones(len(form.g), bool)
    return form.slacks.entries == 0


def optimal_cost_in_subspace(problem, reduction, cluster):
    """Return Clarabel's cost on the dense condensed problem, or None if it is infeasible."""
    condensed = pcls.condense(problem, keep=reduction.keep or None)
    form = problem.stacked
    Z = condensed.basis @ reduction.bases[cluster]
    origin = condensed.basis @ reduction.offsets[cluster] + condensed.offset
    G = form.G @ Z
    g = form.g - form.G @ origin

    hard = hard_inequalities(form)
    no_cost = np.zeros(Z.shape[1])
    if scipy.optimize.linprog(no_cost, G[hard], g[hard] + 1e-9, bounds=(None, None)).status != 0:
        return None
    reduced = pcls.CLSProblem(form.A @ Z, form.b - form.A @ origin, G=G, g=g, slacks=form.slacks)
    return least_cost(reduced)


@given(seeds, st.sets(st.sampled_from(VECTORS), min_size=1), st.sampled_from([10, 3]))
def test_costs_match_clarabel_and_feasibility_matches_highs(seed, parametric, n_cost_rows):
    rng = np.random.default_rng(seed)
    family = random_family(rng, sorted(parametric), rows=n_cost_rows)
    thetas = rng.normal(size=(4, 3))
    solutions = family.solve(thetas)

    for i, theta in enumerate(thetas):
        z = solutions.z[i]
        cost = solutions.cost[i]
        if not is_feasible(family, theta):
            assert solutions.status[i] == "infeasible"
            assert np.isnan(z).all()
            assert np.isnan(cost)
            continue

        problem = family(theta)
        assert solutions.status[i] == "optimal"
        assert cost == pytest.approx(least_cost(problem), rel=1e-6, abs=1e-7)
        assert cost == pytest.approx(problem.stacked.cost(z), rel=1e-9, abs=1e-18)
        assert (problem.stacked.G @ z <= problem.stacked.g + 1e-10).all()
        assert_allclose(problem.C @ z, problem.e, atol=1e-10)


def test_each_vector_depends_on_theta_by_its_matrix():
    problem = pcls.CLSProblem(np.eye(2), [1, 2], G=[[1, 1]], g=3, z_min=[0, None])
    family = pcls.Family(problem, b=2, g=[1, -1], z_min=scipy.sparse.eye_array(2))
    instance = family([10, 20])
    assert instance.b.tolist() == [21, 42]
    assert instance.g.tolist() == [-7]
    assert instance.z_min.tolist() == [10, -np.inf]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("shape", [(40, 8), (6, 9), (30, 60)], ids=str)
def test_many_right_hand_sides_match_scipys_nnls_at_any_scale(rng, shape, unit):
    A = rng.random(shape)
    spectra = unit * rng.normal(0.5, 1, (12, shape[0]))
    solutions = pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0), b=1).solve(spectra)

    residuals = [scipy.optimize.nnls(A, spectrum)[1] for spectrum in spectra]
    assert_allclose(np.sqrt(2 * solutions.cost), residuals, rtol=1e-8, atol=1e-9 * unit)
    assert (solutions.z >= 0).all()


def test_a_large_sparse_family_stays_sparse(rng):
    A = scipy.sparse.eye_array(30_000, format="csr")
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(30_000), z_min=0, z_max=1), b=1)
    thetas = rng.normal(size=(1, 30_000))
    assert_allclose(family.solve(thetas).z, thetas.clip(0, 1), atol=1e-9)


@pytest.mark.parametrize("changes", MPC_VARIANTS)
def test_an_mpc_family_has_the_theta_that_a_controller_passes_to_its_reduction(rng, changes):
    problem = bounded_mpc(rng, changes)
    steps = pcls.simulate(problem, 5, x0=0.5 * problem.x0, reference=0.3).steps
    solutions = pcls.Family(problem).solve([step.theta for step in steps])

    expected_costs = [least_cost(step.problem(problem)) for step in steps]
    assert_allclose(solutions.z, [step.solution.z for step in steps], atol=1e-8)
    assert_allclose(solutions.cost, expected_costs, rtol=1e-6)


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("kind", ["least squares", "singular", "mpc"])
def test_no_solution_depends_on_other_instances_or_on_the_threads(monkeypatch, rng, kind, reduced):
    monkeypatch.setattr(workers, "MIN_WORK_PER_THREAD", 1)
    family = random_family(rng, rows=10 if kind == "least squares" else 3)
    if kind == "mpc":
        family = pcls.Family(bounded_mpc(rng, STATE_BOUNDS))
    thetas = rng.normal(size=(120, family.n_parameters))
    samples = pcls.collect_samples(family, thetas)
    reduction = pcls.train_reduction(samples, 2, 3, steps=20) if reduced else None
    expected = family.solve(thetas, reduction, threads=1)
    assert set(expected.status) == {"optimal", "infeasible"}

    extreme = np.outer([np.nan, np.inf, 1e300, 1e90, 1e-300], np.ones(family.n_parameters))
    order = rng.permutation(len(thetas) + len(extreme))
    shuffled = family.solve(np.vstack([thetas, extreme])[order], reduction, threads=3)

    position = np.argsort(order)
    ordinary = position[:120]
    not_finite = position[120:122]
    for name in ("z", "cost", "status", "cluster", "exact"):
        assert_array_equal(getattr(shuffled, name)[ordinary], getattr(expected, name))
    assert shuffled.status[not_finite].tolist() == ["invalid", "invalid"]
    assert np.isnan(shuffled.z[not_finite]).all()


def test_threads_may_share_a_family_and_a_pickled_copy_agrees(rng):
    family = random_family(rng, "b")
    thetas = rng.normal(size=(300, 3))
    with ThreadPoolExecutor(4) as executor:
        results = list(executor.map(family.solve, [thetas] * 8))
    results.append(pickle.loads(pickle.dumps(family)).solve(thetas))

    for solutions in results:
        assert_array_equal(solutions.z, results[0].z)


def test_thetas_may_be_any_array_like_or_a_single_vector(rng):
    family = random_family(rng, "b")
    thetas = rng.integers(-3, 3, (5, 3))
    z = family.solve(thetas.astype(float)).z

    for array_like in (thetas, thetas.tolist(), np.asfortranarray(thetas, np.float32)):
        assert_array_equal(family.solve(array_like).z, z)
    assert_array_equal(family.solve(thetas[2]).z, z[2:3])
    assert family.solve(np.empty((0, 3))).z.shape == (0, 7)
    assert family.solve(np.ma.masked_equal([[1, 2, 3]], 2)).status.tolist() == ["invalid"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: pcls.Family(p), "Nothing depends on theta"),
        (lambda p: pcls.Family(p, b=np.ones((2, 3))), "needs 3 rows.*transposed"),
        (lambda p: pcls.Family(p, b=1, z_min=np.ones((3, 2))), "3 for b and 2 for z_min"),
        (lambda p: pcls.Family(p, z_max=1), "no finite z_max"),
        (lambda p: pcls.Family(p, b=[1, np.nan, 1]), r"b\[1\] is NaN"),
        (lambda p: pcls.Family(p, b=1).solve(np.ones((3, 5))), "is 3 x 5.*transposed"),
        (lambda p: pcls.Family(p, b=1).solve([["a", "b", "c"]]), "real numbers"),
        (lambda p: pcls.Family(p, b=1).solve([[1, 2, 3], [1]]), "rows of one length"),
        (lambda p: pcls.Family(p, b=1).solve([1, 2, 3], threads=0), "threads must be at least 1"),
        (lambda _: pcls.Family(pcls.MPCProblem(1, 1, horizon=2, x0=1, R=1), b=1), "to_cls"),
    ],
)
def test_invalid_input_is_named_in_the_error(call, message):
    with pytest.raises(ValueError, match=message):
        call(pcls.CLSProblem(np.eye(3), np.zeros(3), z_min=0))


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(monkeypatch, rng, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(workers, "PROGRESS_DELAY", 0)

    random_family(rng, "b").solve(rng.normal(size=(3000, 3)), threads=1)
    assert ("of 3,000 instances" in screen.getvalue()) == is_terminal


INTERRUPT_A_LONG_BATCH = """
import os
import signal
import subprocess

import numpy as np

import pcls

# A background job inherits SIGINT as ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)

rng = np.random.default_rng(0)
problem = pcls.CLSProblem(rng.normal(size=(900, 800)), np.zeros(900), z_min=0, z_max=0.01)
family = pcls.Family(problem, b=rng.normal(size=(900, 2)))
thetas = rng.normal(size=(50_000, 2))
expected = family.solve(thetas[0]).z

for threads in (1, 2):
    subprocess.Popen(f"sleep 0.3; kill -INT {os.getpid()}", shell=True)
    try:
        family.solve(thetas, threads=threads)
    except KeyboardInterrupt:
        print((family.solve(thetas[0]).z == expected).all())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="The test sends SIGINT with kill.")
def test_ctrl_c_ends_an_hour_long_batch_and_leaves_the_family_usable():
    output = subprocess.check_output([sys.executable, "-c", INTERRUPT_A_LONG_BATCH], timeout=240)
    assert output.split() == [b"True", b"True"]


@pytest.mark.parametrize("keep", [(), (0,), (3, 1)], ids=str)
@pytest.mark.parametrize("kind", [*VECTORS, "soft", *range(len(MPC_VARIANTS))])
def test_a_reduced_solution_is_optimal_in_its_subspace_or_else_exact(rng, kind, keep):
    if isinstance(kind, int):
        family = pcls.Family(bounded_mpc(rng, MPC_VARIANTS[kind]))
        keep = keep[-1:]
    elif kind == "soft":
        family = random_family(rng, "bg", slacks=pcls.Slacks.shared(6, 10))
    else:
        family = random_family(rng, ["b"] if kind == "b" else ["b", kind])
    thetas = rng.normal(size=(70, family.n_parameters))
    samples = pcls.collect_samples(family, thetas[8:], keep=keep)
    reduction = pcls.train_reduction(samples, [2, 3], 2, steps=20)

    reduced = family.solve(thetas[:8], reduction, shortcut=False)
    exact = family.solve(thetas[:8])
    assert_array_equal(reduced.status, exact.status)

    for i in np.flatnonzero(exact.status == "optimal"):
        problem = family(thetas[i])
        cluster = reduction.select(thetas[i])
        subspace_cost = optimal_cost_in_subspace(problem, reduction, cluster)
        if subspace_cost is None:
            assert reduced.exact[i]
            assert reduced.cluster[i] == -1
            assert reduced.cost[i] == pytest.approx(exact.cost[i], rel=1e-6)
        else:
            assert not reduced.exact[i]
            assert reduced.cluster[i] == cluster
            assert reduced.cost[i] == pytest.approx(subspace_cost, rel=1e-6)

        form = problem.stacked
        violation = form.G @ reduced.z[i] - form.g
        assert (violation[hard_inequalities(form)] <= 1e-10).all()
        assert_allclose(form.C @ reduced.z[i], form.e, atol=1e-10)


def test_the_shortcut_returns_the_unconstrained_optimum_and_bounds_hold_exactly(rng):
    A = rng.normal(size=(9, 6))
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(9), z_min=-0.3, z_max=0.3), b=1)
    thetas = rng.normal(size=(200, 9)) * rng.random((200, 1))
    reduction = pcls.train_reduction(pcls.collect_samples(family, thetas), 2)
    solutions = family.solve(thetas, reduction)

    unconstrained = np.linalg.lstsq(A, thetas.T)[0].T
    within_bounds = np.abs(unconstrained).max(axis=1) <= 0.3
    assert 20 < within_bounds.sum() < 180
    assert_array_equal(solutions.cluster, np.where(within_bounds, -1, 0))
    assert_allclose(solutions.z[within_bounds], unconstrained[within_bounds], atol=1e-13)

    costs = np.square(solutions.z @ A.T - thetas).sum(axis=1) / 2
    assert_allclose(solutions.cost, costs, rtol=1e-10)
    assert np.abs(solutions.z).max() == 0.3

    with pytest.raises(ValueError, match="trained on 9 parameters, but this family has 1"):
        pcls.Family(family.problem, b=np.ones(9)).solve([1], reduction)


@pytest.mark.parametrize("kind", ["least squares", "mpc"])
def test_sampling_a_family_matches_sampling_its_instances_one_at_a_time(rng, kind):
    if kind == "mpc":
        family = pcls.Family(bounded_mpc(rng, STATE_BOUNDS))
    else:
        family = random_family(rng, "be")
    thetas = rng.normal(size=(60, family.n_parameters))
    batch_thetas = iter(thetas)
    single_thetas = iter(thetas)
    options = {"count": 12, "threshold": 8, "keep": [1]}

    batched = pcls.collect_samples(family, batch_thetas, **options)
    single = pcls.collect_samples(lambda theta: family(theta), single_thetas, **options)
    assert_allclose(batched.optimizers, single.optimizers, atol=1e-9)
    assert batched.inactive == single.inactive
    assert batched.failed == single.failed

    n_unused = 60 - 12 - batched.inactive - batched.failed
    assert len(list(batch_thetas)) == n_unused
    assert len(list(single_thetas)) == n_unused


@pytest.mark.parametrize("slack_weight", [None, 100])
@pytest.mark.parametrize("changes", MPC_VARIANTS)
def test_a_controllers_precomputed_steps_match_those_on_its_stages(rng, changes, slack_weight):
    problem = bounded_mpc(rng, changes)
    family = pcls.Family(problem)
    samples = pcls.collect_samples(family, rng.normal(size=(60, family.n_parameters)), keep=[0])
    reduction = pcls.train_reduction(samples, 4, 2, steps=20)
    precomputed = pcls.Controller(problem, reduction, slack_weight=slack_weight)
    on_stages = pcls.Controller(problem, reduction, slack_weight=slack_weight)

    reference_size = 2 if "Qy" in changes else 4
    unique_fields = ["z", "cost", "slack"]
    if "control_horizon" not in changes:  # Held inputs repeat their bounds.
        unique_fields.append("multipliers")

    for scale in np.tile([1, 0.5, 0.01], 6):
        x, reference = np.split(scale * rng.normal(size=4 + reference_size), [4])
        actual = precomputed.step(x, reference.tolist())
        # Any change, even to the same value, makes a controller work on its stages.
        expected = on_stages.step(x, reference, u_max=0.4)

        if actual.cluster is not None:
            assert precomputed._reduced._precomputed_cluster == actual.cluster
        for name in ("status", "cluster", "extrapolated"):
            assert getattr(actual, name) == getattr(expected, name)
        if actual.z is not None:
            for name in unique_fields:
                assert_allclose(
                    getattr(actual, name), getattr(expected, name), rtol=1e-6, atol=1e-7
                )
    assert precomputed.exact_steps == on_stages.exact_steps
