"""A family's answers against other solvers', and what a batch promises."""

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


def is_feasible(family, theta):
    try:
        form = family(theta).stacked
    except ValueError:
        return False
    result = scipy.optimize.linprog(0 * form.A[0], form.G, form.g, form.C, form.e, (None, None))
    return result.status == 0


@given(seeds, st.sets(st.sampled_from(VECTORS), min_size=1), st.sampled_from([10, 3]))
def test_each_row_has_clarabels_cost_and_highs_verdict(seed, moved, rows):
    rng = np.random.default_rng(seed)
    family = random_family(rng, sorted(moved), rows=rows)
    thetas = rng.normal(size=(4, 3))
    found = family.solve(thetas)
    for theta, z, cost, status in zip(thetas, found.z, found.cost, found.status, strict=True):
        if not is_feasible(family, theta):
            assert (status, np.isnan(z).all(), np.isnan(cost)) == ("infeasible", True, True)
            continue
        problem = family(theta)
        assert status == "optimal"
        assert cost == pytest.approx(least_cost(problem), rel=1e-6, abs=1e-7)
        assert cost == pytest.approx(problem.stacked.cost(z), rel=1e-9, abs=1e-18)
        assert (problem.stacked.G @ z <= problem.stacked.g + 1e-10).all()
        assert_allclose(problem.C @ z, problem.e, atol=1e-10)


def test_theta_moves_each_vector_by_its_matrix():
    problem = pcls.CLSProblem(np.eye(2), [1, 2], G=[[1, 1]], g=3, z_min=[0, None])
    moved = pcls.Family(problem, b=2, g=[1, -1], z_min=scipy.sparse.eye_array(2))([10, 20])
    assert (moved.b.tolist(), moved.g.tolist()) == ([21, 42], [-7])
    assert moved.z_min.tolist() == [10, -np.inf]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("shape", [(40, 8), (6, 9), (30, 60)], ids=str)
def test_many_right_hand_sides_give_scipys_nnls_in_any_unit(rng, shape, unit):
    A = rng.random(shape)
    spectra = unit * rng.normal(0.5, 1, (12, shape[0]))
    found = pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0), b=1).solve(spectra)
    residuals = [scipy.optimize.nnls(A, spectrum)[1] for spectrum in spectra]
    assert_allclose(np.sqrt(2 * found.cost), residuals, rtol=1e-8, atol=1e-9 * unit)
    assert (found.z >= 0).all()


def test_a_large_sparse_family_stays_sparse(rng):
    A = scipy.sparse.eye_array(30_000, format="csr")
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(30_000), z_min=0, z_max=1), b=1)
    thetas = rng.normal(size=(1, 30_000))
    assert_allclose(family.solve(thetas).z, thetas.clip(0, 1), atol=1e-9)


MPC = [
    {},
    {"R_delta": 0.5, "du_min": -0.3, "du_max": 0.3},
    {"QT": "lqr", "affine": [0.1, 0, 0, -0.1]},
    {"C": np.eye(2, 4), "Qy": 3, "y_offset": 0.2, "y_max": 0.7, "soft": {"y": 100}},
    {"x_max": 1.2, "control_horizon": 4},
]


@pytest.mark.parametrize("changes", MPC)
def test_an_mpc_familys_theta_is_what_a_controller_tells_its_reduction(rng, changes):
    problem = bounded_mpc(rng, changes)
    steps = pcls.simulate(problem, 5, x0=0.5 * problem.x0, reference=0.3).steps
    found = pcls.Family(problem).solve([step.theta for step in steps])
    assert_allclose(found.z, [step.solution.z for step in steps], atol=1e-8)
    assert_allclose(found.cost, [least_cost(step.problem(problem)) for step in steps], rtol=1e-6)


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("kind", ["least squares", "singular", "mpc"])
def test_no_row_depends_on_another_or_on_the_threads(monkeypatch, rng, kind, reduced):
    monkeypatch.setattr(workers, "BRIEF", 1)
    family = random_family(rng, rows=10 if kind == "least squares" else 3)
    family = pcls.Family(bounded_mpc(rng, MPC[-1])) if kind == "mpc" else family
    thetas = rng.normal(size=(120, family.n_parameters))
    samples = pcls.collect_samples(family, thetas)
    reduction = pcls.train_reduction(samples, 2, 3, steps=20) if reduced else None
    clean = family.solve(thetas, reduction, threads=1)
    assert {*clean.status} == {"optimal", "infeasible"}

    odd = np.outer([np.nan, np.inf, 1e300, 1e90, 1e-300], np.ones(family.n_parameters))
    order = rng.permutation(len(thetas) + len(odd))
    mixed = family.solve(np.vstack([thetas, odd])[order], reduction, threads=3)
    back = np.argsort(order)
    for name in ("z", "cost", "status", "cluster", "exact"):
        assert_array_equal(getattr(mixed, name)[back[:120]], getattr(clean, name))
    assert mixed.status[back[120:122]].tolist() == ["invalid"] * 2
    assert np.isnan(mixed.z[back[120:122]]).all()


def test_threads_may_share_a_family_and_a_copy_gives_the_same(rng):
    family = random_family(rng, "b")
    thetas = rng.normal(size=(300, 3))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(family.solve, [thetas] * 8))
    for other in [*found, pickle.loads(pickle.dumps(family)).solve(thetas)]:
        assert_array_equal(other.z, found[0].z)


def test_thetas_may_be_any_table_or_one_row(rng):
    family = random_family(rng, "b")
    thetas = rng.integers(-3, 3, (5, 3))
    z = family.solve(thetas.astype(float)).z
    for table in (thetas, thetas.tolist(), np.asfortranarray(thetas, np.float32)):
        assert_array_equal(family.solve(table).z, z)
    assert_array_equal(family.solve(thetas[2]).z, z[2:3])
    assert family.solve(np.empty((0, 3))).z.shape == (0, 7)
    assert family.solve(np.ma.masked_equal([[1, 2, 3]], 2)).status.tolist() == ["invalid"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: pcls.Family(p), "Say what theta moves"),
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
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(pcls.CLSProblem(np.eye(3), np.zeros(3), z_min=0))


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_work_shows_progress_on_a_terminal_alone(monkeypatch, rng, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(workers, "PATIENCE", 0)
    random_family(rng, "b").solve(rng.normal(size=(3000, 3)), threads=1)
    assert ("of 3,000 rows" in screen.getvalue()) == is_terminal


ENDLESS = """
import numpy as np, pcls, subprocess, os
rng = np.random.default_rng(0)
problem = pcls.CLSProblem(rng.normal(size=(900, 800)), np.zeros(900), z_min=0, z_max=0.01)
family, thetas = pcls.Family(problem, b=rng.normal(size=(900, 2))), rng.normal(size=(50_000, 2))
first = family.solve(thetas[0]).z
for threads in (1, 2):
    subprocess.Popen(f"sleep 0.3; kill -INT {os.getpid()}", shell=True)
    try:
        family.solve(thetas, threads=threads)
    except KeyboardInterrupt:
        print((family.solve(thetas[0]).z == first).all())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal by kill")
def test_ctrl_c_ends_a_batch_of_an_hour_and_leaves_the_family_usable():
    said = subprocess.check_output([sys.executable, "-c", ENDLESS], timeout=240)
    assert said.split() == [b"True"] * 2


def least_in_subspace(problem, reduction, cluster):
    """Clarabel's cost on the dense condensing, or None if HiGHS finds no feasible point."""
    condensed = pcls.condense(problem, keep=reduction.keep or None)
    form = problem.stacked
    Z = condensed.basis @ reduction.bases[cluster]
    origin = condensed.basis @ reduction.offsets[cluster] + condensed.offset
    G = form.G @ Z
    g = form.g - form.G @ origin
    hard = np.ones(len(g), bool) if form.slacks is None else form.slacks.entries == 0
    if scipy.optimize.linprog(0 * Z[0], G[hard], g[hard] + 1e-9, bounds=(None, None)).status:
        return None
    small = pcls.CLSProblem(form.A @ Z, form.b - form.A @ origin, G=G, g=g, slacks=form.slacks)
    return least_cost(small)


@pytest.mark.parametrize("keep", [(), (0,), (3, 1)], ids=str)
@pytest.mark.parametrize("kind", [*VECTORS, "soft", *range(len(MPC))])
def test_a_reduced_row_is_the_best_in_its_subspace_or_else_exact(rng, kind, keep):
    if isinstance(kind, int):
        family = pcls.Family(bounded_mpc(rng, MPC[kind]))
        keep = keep[-1:]
    elif kind == "soft":
        family = random_family(rng, "bg", slacks=pcls.Slacks.shared(6, 10))
    else:
        family = random_family(rng, {"b", kind} if kind == "b" else ["b", kind])
    thetas = rng.normal(size=(70, family.n_parameters))
    samples = pcls.collect_samples(family, thetas[8:], keep=keep)
    reduction = pcls.train_reduction(samples, [2, 3], 2, steps=20)
    found = family.solve(thetas[:8], reduction, shortcut=False)
    exact = family.solve(thetas[:8])
    assert_array_equal(found.status, exact.status)
    for row in np.flatnonzero(exact.status == "optimal"):
        problem = family(thetas[row])
        cluster = reduction.select(thetas[row])
        least = least_in_subspace(problem, reduction, cluster)
        assert (found.exact[row], found.cluster[row]) == ((True, -1), (False, cluster))[bool(least)]
        assert found.cost[row] == pytest.approx(least or exact.cost[row], rel=1e-6)
        form = problem.stacked
        z = found.z[row]
        hard = slice(None) if form.slacks is None else form.slacks.entries == 0
        assert ((form.G @ z - form.g)[hard] <= 1e-10).all()
        assert_allclose(form.C @ z, form.e, atol=1e-10)


def test_the_shortcut_gives_the_unconstrained_optimum_and_bounds_hold_exactly(rng):
    A = rng.normal(size=(9, 6))
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(9), z_min=-0.3, z_max=0.3), b=1)
    thetas = rng.normal(size=(200, 9)) * rng.random((200, 1))
    reduction = pcls.train_reduction(pcls.collect_samples(family, thetas), 2)
    found = family.solve(thetas, reduction)
    free = np.linalg.lstsq(A, thetas.T)[0].T
    inside = np.abs(free).max(axis=1) <= 0.3
    assert 20 < inside.sum() < 180
    assert_array_equal(found.cluster, np.where(inside, -1, 0))
    assert_allclose(found.z[inside], free[inside], atol=1e-13)
    assert_allclose(found.cost, np.square(found.z @ A.T - thetas).sum(axis=1) / 2, rtol=1e-10)
    assert np.abs(found.z).max() == 0.3
    with pytest.raises(ValueError, match="trained on 9 parameters, but this family has 1"):
        pcls.Family(family.problem, b=np.ones(9)).solve([1], reduction)


@pytest.mark.parametrize("kind", ["least squares", "mpc"])
def test_samples_of_a_family_are_those_of_its_problems_one_by_one(rng, kind):
    family = pcls.Family(bounded_mpc(rng, MPC[-1])) if kind == "mpc" else random_family(rng, "be")
    thetas = rng.normal(size=(60, family.n_parameters))
    ways = (family, lambda theta: family(theta))
    left = [iter(thetas), iter(thetas)]
    options = {"count": 12, "threshold": 8, "keep": [1]}
    ours, theirs = map(lambda way, rows: pcls.collect_samples(way, rows, **options), ways, left)
    assert_allclose(ours.optimizers, theirs.optimizers, atol=1e-9)
    assert (ours.inactive, ours.failed) == (theirs.inactive, theirs.failed)
    assert len([*left[0]]) == len([*left[1]]) == 60 - 12 - ours.inactive - ours.failed


@pytest.mark.parametrize("slack_weight", [None, 100])
@pytest.mark.parametrize("changes", MPC)
def test_a_controllers_small_problems_give_the_steps_of_its_stages(rng, changes, slack_weight):
    """Any change in force, even to the same value, makes a controller work on its stages."""
    problem = bounded_mpc(rng, changes)
    family = pcls.Family(problem)
    samples = pcls.collect_samples(family, rng.normal(size=(60, family.n_parameters)), keep=[0])
    reduction = pcls.train_reduction(samples, 4, 2, steps=20)
    fast, staged = (pcls.Controller(problem, reduction, slack_weight=slack_weight) for _ in "ab")
    for size in np.tile([1, 0.5, 0.01], 6):
        x, reference = np.split(size * rng.normal(size=6 if "Qy" in changes else 8), [4])
        ours = fast.step(x, reference.tolist())
        theirs = staged.step(x, reference, u_max=0.4)
        assert ours.cluster is None or fast._reduced._by_tables == ours.cluster
        for name in ("status", "cluster", "extrapolated"):
            assert getattr(ours, name) == getattr(theirs, name)
        unique = ["z", "cost", "slack", *["multipliers"] * ("control_horizon" not in changes)]
        for name in unique * (ours.z is not None):
            assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-7)
    assert fast.exact_steps == staged.exact_steps
