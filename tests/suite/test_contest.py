"""The contest's referee, its scores and its fair play."""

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
from pcls_bench.measure import family_benchmark, ranking
from pcls_bench.measure.family_scores import Scorer
from pcls_bench.measure.reference_solution import ReferenceSolver, reference_trajectories
from pcls_bench.studies.beyond import approximations
from pcls_bench.workflow import discovery
from pcls_bench.workflow.records import measure_case
from pcls_bench.workflow.watchdog import Watchdog

discovery.import_user_modules(ROOT / "studies")


@given(seeds)
def test_the_referee_finds_scipys_optimum_from_a_wrong_guess(seed):
    """Each upper bound is given twice, so the active rows depend on each other."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(9, 6))
    b = 5 * rng.normal(size=9)
    G = np.vstack([np.eye(6), -np.eye(6), np.eye(6)])
    best = scipy.optimize.lsq_linear(A, b, (-1, 1), "bvls").x
    guess = np.clip(best + 0.3 * rng.normal(size=6), -1, 1)
    assert_allclose(
        ReferenceSolver(A, A[:0], G).certified(b, b[:0], np.ones(18), guess), best, atol=1e-11
    )


def test_the_referee_certifies_a_plan_and_nothing_that_is_infeasible(rng):
    problem = random_mpc(rng, u_min=-0.2, u_max=0.2, x_max=0.5, soft={"x": 100})
    rough = pcls.solve(problem.replace(x0=1.01 * problem.x0))
    assert_allclose(
        next(reference_trajectories([problem], [rough])), pcls.solve(problem).z, atol=1e-10
    )
    one = np.ones((1, 1))
    assert ReferenceSolver(one, one[:0], [[1], [-1]]).certified(one[0], [], [0, -1], one[0]) is None


def test_scores_follow_from_z_alone():
    family = pcls.Family(pcls.CLSProblem(np.eye(2), [0, 0], C=[[1, 0]], e=0, z_max=1), b=1)
    scorer = Scorer(family, np.array([[0.0, 2]] * 2))
    exact = np.array([[0.0, 1]] * 2)
    assert_allclose(scorer.losses(np.array([[0, 1], [0, 0.5]]), exact), [0, 0.5])
    assert_allclose(scorer.violations(np.array([[0, 1], [0, 1.5]]), exact), [0, 0.25], 1e-5)


@pytest.mark.parametrize("name", ["digits", "chain", "terrain", "membrane"])
def test_every_entrant_is_feasible_and_the_exact_ones_lose_nothing(rng, name):
    family, thetas, *inside = FAMILIES[name](rng, 40)
    rules = {
        "sizes": [4],
        "clusters": [2],
        "steps": 5,
        "seconds": 0,
        "training": 34,
        "validation": 2,
        "test": 4,
    }
    table = pcls_bench.contest(family, thetas, inside=next(iter(inside), None), **rules)
    assert table["error"].isna().all()
    assert table["feasible"].all()
    assert (table["rows_left_out"] == 0).all()
    assert table.query("method in ('pcls', 'daqp')")["loss_95"].abs().max() < 1e-8
    assert table["loss"].min() > -1e-8
    assert table.query("method == 'admm'")["tuned"].str.fullmatch(r"rho=[\d.]+").all()
    if name == "membrane":  # the device's subspace holds the repaired prediction, and more
        losses = table.groupby("method")["loss"].max()
        assert losses["network_subspace"] < losses["network"]


def test_an_entrant_sees_no_test_row_in_training_and_cannot_change_them(monkeypatch, rng):
    seen = []

    class Nosy(pcls_bench.Approximation):
        def train(self, task):
            seen.extend(task.thetas[:, 0])
            task.best([1], lambda thetas, _: seen.extend(thetas[:, 0]) or self.solve(thetas))

        def solve(self, thetas):
            z = self.task.family.solve(thetas).z
            thetas[:] = 0
            return z

    monkeypatch.setitem(APPROXIMATIONS._loaded, "admm", Nosy)
    family, thetas = FAMILIES["box_20"](rng, 20)
    rules = family_benchmark.FamilyBenchmarkSettings(
        methods=["admm", "pcls"], reductions=["svd"], training=10, validation=4, test=6
    )
    rows = family_benchmark.run_family_benchmark(family, thetas, rules, 0)
    assert sorted(seen) == sorted(thetas[:14, 0])
    assert abs(rows[0]["loss"]) < 1e-12 > abs(rows[1]["loss"])


def test_an_entrant_that_fails_while_it_is_timed_is_one_row_and_units_hurt_no_rival(
    monkeypatch, rng
):
    class Small(pcls_bench.Approximation):
        def solve(self, thetas):
            return np.zeros((6, 20))[np.arange(len(thetas))]

    monkeypatch.setitem(APPROXIMATIONS._loaded, "admm", Small)
    family, thetas = FAMILIES["box_20"](rng, 20)
    tiny = family.replace(
        A=1e3 * family.problem.A, b=1e-5 * family.problem.b, z_min=-1e-8, z_max=1e-8
    )
    rules = family_benchmark.FamilyBenchmarkSettings(
        methods=["admm", "daqp", "osqp"],
        reductions=["svd"],
        sizes=[2],
        training=10,
        validation=4,
        test=6,
        seconds=0.01,
    )
    small, cold, warm, _, tight, _ = family_benchmark.run_family_benchmark(
        tiny, 1e-5 * thetas, rules, 0
    )
    assert small["error"].startswith("IndexError")
    assert all(row["feasible"] and row["loss_95"] < 1e-5 for row in (cold, warm, tight))


def test_the_winner_is_chosen_by_validation_among_the_feasible():
    columns = "method", "seconds", "feasible", "validation_loss", "loss"
    rows = pd.DataFrame(
        [("breaks", 1, False, 0, 0), ("lucky", 2, True, 0.02, 0), ("fair", 3, True, 0.009, 0.011)],
        columns=columns,
    )
    assert [ranking.fastest(rows, limit)["method"] for limit in (0.01, 0.05)] == ["fair", "lucky"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_crash_is_a_row_when_the_contest_is_called_from_python(monkeypatch, rng):
    class Crashing(pcls_bench.Approximation):
        def solve(self, thetas):
            os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setitem(APPROXIMATIONS._loaded, "admm", Crashing)
    monkeypatch.setattr(registry, "all_user_names", lambda: {"admm"})
    rules = {"methods": ["admm", "pcls"], "reductions": ["svd"], "sizes": [2], "seconds": 0}
    table = pcls_bench.contest(*FAMILIES["box_20"](rng, 24), **rules)
    assert table["feasible"].tolist() == [False, True, True]
    assert "admm ended its process, with SIGKILL" in table["error"][0]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_late_hang_in_a_familys_inner_point_is_the_familys_row(monkeypatch, rng):
    family, thetas = FAMILIES["box_20"](rng, 48)

    def inside(rows):
        return np.zeros(20) if len(rows) > 1 else time.sleep(99)

    monkeypatch.setitem(FAMILIES._loaded, "box_20", lambda *_: (family, thetas, inside))
    options = approximations.Options(families=["box_20"], bends=[], methods=["admm"], sizes=[2])
    case = Case("approximations", 0, {"family": "box_20"}, None)
    work = partial(measure_case, approximations.study, options)
    with closing(Watchdog(work, {"box_20"}, 0.3, 1000)) as measure:
        (row,) = measure(case)
    assert "box_20 gave no answer within 0.3 s" in row["error"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.parametrize(
    ("inside", "said"),
    [
        (lambda _: os.kill(os.getpid(), signal.SIGKILL), "failed: .* with SIGKILL"),
        (lambda _: 1 / 0, "failed: ZeroDivisionError"),
        (lambda _: None, "needs 20 finite numbers"),
        (np.zeros((24, 20)), "needs .* the shape .24, 20."),
    ],
)
def test_a_faulty_inner_point_is_blamed_on_no_entrant(rng, inside, said):
    with pytest.raises(ValueError, match=f"The family's inner point {said}"):
        pcls_bench.contest(*FAMILIES["box_20"](rng, 24), inside=inside, methods=["admm"])


def test_a_method_without_a_feasible_point_leaves_the_panels_their_size():
    rows = pd.DataFrame({"method": ["admm", "svd"], "seconds": [1e-6, 1e-5], "loss": 0.01})
    rows = rows.assign(family="mine", variables=3, coupled_share=0)
    sizes = []
    for feasible in ([True, True], [True, False]):
        figure = Figure(layout="constrained")
        ranking.draw(figure, rows.assign(feasible=feasible), {})
        figure.draw_without_rendering()
        sizes.append(figure.axes[0].get_position().size)
    assert_allclose(*sizes, rtol=0.05)
