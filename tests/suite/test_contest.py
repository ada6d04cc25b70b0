"""The contest on families: its reference solution, its scores, its fairness and its failures."""

import os
import signal
import sys
import time
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from helpers import ROOT, random_mpc, seeds
from hypothesis import given
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pcls
import pcls_bench
from pcls_bench.api import registry
from pcls_bench.api.case import Case
from pcls_bench.api.registry import APPROXIMATIONS, FAMILIES
from pcls_bench.measure import family_benchmark, ranking, timing
from pcls_bench.measure.family_scores import Scorer
from pcls_bench.measure.reference_solution import ReferenceSolver, reference_trajectories
from pcls_bench.studies.beyond import approximations
from pcls_bench.workflow import discovery
from pcls_bench.workflow.records import measure_case
from pcls_bench.workflow.watchdog import Watchdog

discovery.import_user_modules(ROOT / "studies")

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


@given(seeds)
def test_the_reference_solver_finds_scipys_optimum_from_a_poor_warm_start(seed):
    """Each upper bound appears twice, so the active constraints are linearly dependent."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(9, 6))
    b = 5 * rng.normal(size=9)
    G = np.vstack([np.eye(6), -np.eye(6), np.eye(6)])
    expected = scipy.optimize.lsq_linear(A, b, (-1, 1), "bvls").x
    warm_start = np.clip(expected + 0.3 * rng.normal(size=6), -1, 1)

    solver = ReferenceSolver(A, C=np.zeros((0, 6)), G=G)
    z = solver.solve(b, e=np.zeros(0), g=np.ones(18), warm_start=warm_start)
    assert_allclose(z, expected, atol=1e-11)


def test_the_reference_solver_finds_a_trajectory_with_soft_bounds(rng):
    problem = random_mpc(rng, u_min=-0.2, u_max=0.2, x_max=0.5, soft={"x": 100})
    warm_start = pcls.solve(problem.replace(x0=1.01 * problem.x0))
    (z,) = reference_trajectories([problem], [warm_start])
    assert_allclose(z, pcls.solve(problem).z, atol=1e-10)


def test_the_reference_solver_certifies_nothing_for_an_infeasible_problem():
    solver = ReferenceSolver(np.ones((1, 1)), C=np.zeros((0, 1)), G=[[1], [-1]])
    assert solver.solve(np.ones(1), e=[], g=[0, -1], warm_start=np.ones(1)) is None


def test_loss_and_violation_follow_from_z_alone():
    family = pcls.Family(pcls.CLSProblem(np.eye(2), [0, 0], C=[[1, 0]], e=0, z_max=1), b=1)
    scorer = Scorer(family, np.array([[0.0, 2]] * 2))
    exact = np.array([[0.0, 1]] * 2)
    assert_allclose(scorer.losses(np.array([[0, 1], [0, 0.5]]), exact), [0, 0.5])
    assert_allclose(scorer.violations(np.array([[0, 1], [0, 1.5]]), exact), [0, 0.25], 1e-5)

    scores = scorer.summarize(np.array([[0, 1], [0, np.nan]]), exact)
    assert scores["loss"] == np.inf
    assert scores["violation"] == np.inf


def test_methods_take_turns_and_only_their_shortest_call_counts(monkeypatch):
    """The clock is simulated, and each function advances it by a given time."""
    elapsed = []

    def taking(*durations):
        remaining = iter(durations)

        def call():
            elapsed.append(next(remaining))
            return elapsed[-1]

        return call

    monkeypatch.setattr(time, "perf_counter", lambda: sum(elapsed))
    timed = timing.interleaved({"a": taking(5, 2, 3), "b": taking(1, 7, 4)}, 3, turn=1)
    assert elapsed == [1, 5, 7, 2, 4, 3]
    assert timed == {"a": (2, 2), "b": (1, 1)}

    def untimed(*_):
        elapsed.append(100)

    # Each pass starts with untimed calls, which here would be the shortest.
    times = timing.in_sequence({"a": [taking(0, 4, 0, 3), taking(0, 1, 0, 2)]}, 2, before=untimed)
    assert times["a"].tolist() == [3, 1]

    # A function that exceeds the time budget at once still gets three turns.
    assert timing.shortest({"a": taking(9, 8, 7, 6)}, 1, before=untimed) == {"a": 7}


@pytest.mark.parametrize("name", ["digits", "chain", "terrain", "membrane"])
def test_every_method_is_feasible_and_the_exact_ones_have_no_loss(rng, name):
    family, thetas, *feasible_point = FAMILIES[name](rng, 40)
    table = pcls_bench.contest(
        family,
        thetas,
        inside=feasible_point[0] if feasible_point else None,
        sizes=[4],
        clusters=[2],
        steps=5,
        seconds=0,
        training=34,
        validation=2,
        test=4,
    )
    assert table["error"].isna().all()
    assert table["feasible"].all()
    assert (table["rows_left_out"] == 0).all()
    assert table.query("method in ('pcls', 'daqp')")["loss_95"].abs().max() < 1e-8
    assert table["loss"].min() > -1e-8
    assert table.query("method == 'admm'")["tuned"].str.fullmatch(r"rho=[\d.]+").all()

    assert ("fast_gradient" in set(table["method"])) == (name in ("digits", "chain"))
    assert (table["stored_bytes"] > 0).all()
    assert (table["seconds_one"] > 0).all()

    if (
        name == "chain"
    ):  # Its condensed Hessian is dense, and each method stores a map of that size.
        size = table["variables"].max()
        stored = table.groupby("method")["stored_bytes"].min()
        assert stored[["pcls", "daqp", "osqp", "admm", "fast_gradient"]].min() >= 4 * size**2

        # Each iterative method gets within the limit, and its grid ends there.
        for method in ("admm", "fast_gradient", "osqp_early"):
            is_within = table.loc[table["method"] == method, "validation_loss_95"] <= 0.01
            assert is_within.tolist() == [False] * (len(is_within) - 1) + [True]

    if name == "membrane":  # The subspace contains the network's answer, and more.
        losses = table.groupby("method")["loss"].max()
        assert losses["network_subspace"] < losses["network"]


def test_the_fast_gradient_method_converges_under_an_equality_and_m_grows_as_needed(rng):
    A = rng.normal(size=(30, 8)) * np.logspace(0, 1, 8)
    problem = pcls.CLSProblem(A, np.zeros(30), C=np.ones((1, 8)), e=1, z_min=0)
    family = pcls.Family(problem, b=20)
    thetas = rng.normal(size=(36, 30))
    task = pcls_bench.Task(family, thetas, None, lambda *_, **__: 0)
    method = APPROXIMATIONS["fast_gradient"](task, 200)
    assert_allclose(method.solve(thetas), task.optimizers, atol=1e-4)
    assert_allclose(method.solve(thetas[:1]), task.optimizers[:1], atol=1e-4)

    table = pcls_bench.contest(family, thetas, methods=["pcls"], reductions=["svd"], seconds=0)
    assert table["setting"].tolist() == ["", "m=5, K=1", "m=6, K=1"]


def test_a_method_sees_no_test_instance_in_training_and_changes_nothing_for_others(
    monkeypatch, rng
):
    seen = []
    observed = {}

    def data(task):
        problem = task.family.problem
        return [
            *(task.thetas, task.optimizers, task.inside(task.thetas)),
            *(task.form.A, task.form.column_norms, task.family.matrices["b"].data),
            *(problem.A, problem.b, problem.z_max),
            task.once(lambda: rng.random(3), "shared"),
        ]

    class Observing(pcls_bench.Approximation):
        def train(self, task):
            observed["after"] = data(task)

        def solve(self, thetas):
            return self.task.family.solve(thetas).z

    class Cheating(pcls_bench.Approximation):
        def train(self, task):
            def record_and_solve(thetas, _):
                seen.extend(thetas[:, 0])
                return self.solve(thetas)

            seen.extend(task.thetas[:, 0])
            task.best([1], record_and_solve)

            observed["before"] = [array.copy() for array in data(task)]
            for array in data(task):
                array.flags.writeable = True
                array *= 0.5

        def solve(self, thetas):
            z = family.solve(thetas).z
            thetas[:] = 0
            return z

    monkeypatch.setitem(APPROXIMATIONS._loaded, "admm", Cheating)
    monkeypatch.setitem(APPROXIMATIONS._loaded, "pcls", Observing)
    family, thetas = FAMILIES["box_20"](rng, 20)
    settings = family_benchmark.FamilyBenchmarkSettings(
        methods=["admm", "pcls"], reductions=["svd"], training=10, validation=4, test=6
    )
    cheating, exact, *_ = family_benchmark.run_family_benchmark(family, thetas, settings, 0)
    assert sorted(seen) == sorted(thetas[:14, 0])
    assert abs(cheating["loss"]) < 1e-12
    assert abs(exact["loss"]) < 1e-12
    for before, after in zip(observed["before"], observed["after"], strict=True):
        assert np.array_equal(before, after)


def test_a_failure_while_timing_is_one_record_and_bad_scaling_hurts_no_solver(monkeypatch, rng):
    class FailsOnLongBatches(pcls_bench.Approximation):
        def solve(self, thetas):
            return np.zeros((6, 20))[np.arange(len(thetas))]

    monkeypatch.setitem(APPROXIMATIONS._loaded, "admm", FailsOnLongBatches)
    family, thetas = FAMILIES["box_20"](rng, 20)
    badly_scaled = family.replace(
        A=1e3 * family.problem.A, b=1e-5 * family.problem.b, z_min=-1e-8, z_max=1e-8
    )
    settings = family_benchmark.FamilyBenchmarkSettings(
        methods=["admm", "daqp", "osqp"],
        reductions=["svd"],
        sizes=[2],
        training=10,
        validation=4,
        test=6,
        seconds=0.01,
    )
    records = family_benchmark.run_family_benchmark(badly_scaled, 1e-5 * thetas, settings, 0)

    failing, cold_daqp, warm_daqp, _, tight_osqp, _ = records
    assert failing["error"].startswith("IndexError")
    for record in (cold_daqp, warm_daqp, tight_osqp):
        assert record["feasible"]
        assert record["loss_95"] < 1e-5


def test_a_setting_is_chosen_on_validation_and_must_keep_its_95_percent_loss_on_the_test_set():
    columns = ["method", "setting", "seconds", "seconds_one", "validation_loss_95", "loss_95"]
    records = pd.DataFrame(
        [
            ("infeasible", "", 1, 9, 0, 0),
            ("lucky", "", 2, 9, 0.02, 0),
            ("overfitted", "fast", 3, 9, 0.009, 0.011),
            ("overfitted", "slow", 4, 10, 0, 0),
            ("fair", "batch", 5, 8, 0.009, 0.009),
            ("fair", "single", 6, 7, 0.009, 0.009),
        ],
        columns=columns,
    )
    records = records.assign(feasible=records["method"] != "infeasible", loss=0, exact_share=None)

    result = ranking.rank(records, 0.01)
    assert result.winner[["method", "setting"]].tolist() == ["fair", "batch"]
    assert [record["method"] for record in result.missed] == ["infeasible", "overfitted"]
    assert ranking.rank(records, 0.01, "seconds_one").winner["setting"] == "single"
    assert ranking.rank(records, 0.05).winner["method"] == "lucky"

    alone = ranking.rank(records, 0.01, methods=["overfitted"])
    assert ranking.describe(alone) == "none; overfitted fast missed, with 1.10%"


@needs_fork
def test_a_crash_is_a_failed_record_when_the_contest_is_called_from_python(monkeypatch, rng):
    class Crashing(pcls_bench.Approximation):
        def solve(self, thetas):
            os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setitem(APPROXIMATIONS._loaded, "admm", Crashing)
    monkeypatch.setattr(registry, "all_user_names", lambda: {"admm"})
    family, thetas = FAMILIES["box_20"](rng, 24)
    table = pcls_bench.contest(
        family, thetas, methods=["admm", "pcls"], reductions=["svd"], sizes=[2], seconds=0
    )
    assert table["feasible"].tolist() == [False, True, True]
    assert "admm ended its process, with SIGKILL" in table["error"][0]


@needs_fork
def test_a_late_hang_in_the_strictly_feasible_point_is_blamed_on_the_family(monkeypatch, rng):
    family, thetas = FAMILIES["box_20"](rng, 48)
    family = family.replace(G=np.ones((1, 20)), g=1)  # Simple bounds need no such point.

    def hangs_on_one_instance(instances):
        if len(instances) == 1:
            time.sleep(99)
        return np.zeros(20)

    drawn = (family, thetas, hangs_on_one_instance)
    monkeypatch.setitem(FAMILIES._loaded, "box_20", lambda *_: drawn)
    options = approximations.Options(families=["box_20"], bends=[], methods=["admm"], sizes=[2])
    case = Case("approximations", 0, {"family": "box_20"}, None)
    work = partial(measure_case, approximations.study, options)
    with closing(Watchdog(work, {"box_20"}, 0.3, 1000)) as measure:
        (record,) = measure(case)
    assert "box_20 gave no answer within 0.3 s" in record["error"]


@needs_fork
@pytest.mark.parametrize(
    ("inside", "message"),
    [
        (lambda _: os.kill(os.getpid(), signal.SIGKILL), "failed: .* with SIGKILL"),
        (lambda _: 1 / 0, "failed: ZeroDivisionError"),
        (lambda _: None, "needs 20 finite numbers"),
        (np.zeros((24, 20)), "needs .* the shape .24, 20."),
    ],
    ids=["crashes", "raises", "returns nothing", "has the wrong shape"],
)
def test_a_failing_strictly_feasible_point_is_blamed_on_no_method(rng, inside, message):
    family, thetas = FAMILIES["box_20"](rng, 24)
    with pytest.raises(ValueError, match=f"The family's strictly feasible point {message}"):
        pcls_bench.contest(family, thetas, inside=inside, methods=["admm"])


def test_a_method_that_is_never_feasible_does_not_shrink_the_panels():
    records = pd.DataFrame({"method": ["admm", "svd"], "seconds": [1e-6, 1e-5], "loss_95": 0.01})
    records = records.assign(family="mine", variables=3, coupled_share=0)

    def panel_size(feasible):
        figure = Figure(layout="constrained")
        ranking.draw(figure, records.assign(feasible=feasible), {})
        figure.draw_without_rendering()
        return figure.axes[0].get_position().size

    assert_allclose(panel_size([True, True]), panel_size([True, False]), rtol=0.05)
