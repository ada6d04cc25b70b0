"""Whole public calls with their KKT checks, interleaved with the solvers that they compete with."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from helpers import ROOT

import pcls
from pcls.io.text import read_mapping
from pcls_bench.adapters import hpipm
from pcls_bench.measure import closed_loop_reductions, timing
from pcls_bench.measure.mpc_benchmark import MPCBenchmark
from pcls_bench.models import chain
from pcls_bench.studies.beyond import plants, step_timing
from pcls_bench.workflow import discovery

CONFIG = read_mapping(ROOT / "config/paper.yaml")
discovery.import_user_modules(ROOT / "studies")


@pytest.mark.skipif(hpipm.version() is None, reason="HPIPM is missing")
@pytest.mark.parametrize("size", CONFIG["changing_model"]["sizes"], ids=str)
def test_a_new_model_against_hpipm(ratio, full, only_if, rng, size):
    only_if(full or size[2] <= 20)
    problems = list(chain.closed_loop_problems(chain.problem(*size), rng, 40))
    exact = [pcls.solve(problem, solver="piqp") for problem in problems]
    comparison = MPCBenchmark(problems, exact, "solve_changed", 1.0)
    comparison.add_solver("pcls", 1e-6)
    comparison.add_solver("hpipm", 1e-2, [1e-6])
    errors = [max(entry.errors) for entry in comparison.runs.values()]
    assert (np.array(errors) < [1e-6, 1e-2]).all()
    note = "errors {:.0e} and {:.0e}, {} fallbacks".format(
        *errors, comparison.runs["pcls"].fallbacks
    )
    ratio(f"new model / HPIPM, {size}", *comparison.times(5).values(), note)


@pytest.mark.parametrize("horizon", [0, 40, 100])
@pytest.mark.parametrize("name", CONFIG["plants"]["plants"])
def test_steps_and_single_solves(ratio, full, only_if, rng, name, horizon):
    only_if(full or horizon == 0)
    plant = plants.Plant(**CONFIG["plants"]["plants"][name])
    passes = 20 if full else 1
    problem = plant.load(horizon)
    scenario = plant.scenario
    runs = closed_loop_reductions.ClosedLoopBenchmark(
        problem, scenario, scenario.episodes(problem, rng, 8)
    ).runs
    steps = [step for run in runs for step in run.steps]
    name = f"{name}, T = {problem.horizon}"

    def replay(peer, steps, way):
        options = step_timing.Options(**CONFIG["step_timing"] | {"solvers": ["pcls", peer]})
        comparison = step_timing.replay_benchmark(options, problem, steps, way)
        entry = comparison.runs[peer]
        assert max(entry.errors) < 1e-4
        return comparison, f"{peer} at {entry.setting}, off by {max(entry.errors):.0e}"

    comparison, note = replay("daqp", steps, "solve")
    calls = {solver: entry.calls() for solver, entry in comparison.runs.items()}
    vectors = {key: getattr(problem, key)[0] for key in ("affine", "u_min", "u_max")}
    changed = pcls.Controller(problem)
    calls["vectors"] = [
        partial(changed, s.x, s.reference, u_prev=s.u_prev, **vectors) for s in steps
    ]
    times = timing.in_sequence(calls, passes)
    active = [closed_loop_reductions.has_active_bound(step.solution) for step in steps]
    ratio(f"active step / DAQP, {name}", times["pcls"][active], times["daqp"][active], note)
    ratio(f"new affine and bounds / plain, {name}", times["vectors"], times["pcls"])

    comparison, note = replay("piqp", steps[:1], "solve_once")
    times = comparison.times(passes)
    ratio(f"build and solve / PIQP, {name}", times["pcls"], times["piqp"], note)


def test_ten_times_the_horizon(ratio, full, rng):
    start = np.concatenate([np.zeros(6), rng.uniform(-2, 2, 6)])

    def solve(horizon):
        return pcls.solve(chain.problem(12, 4, horizon).replace(x0=start))

    long = 10_000 if full else 3000
    tracemalloc.start()
    solution = solve(long)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    condensed = pcls.solve(chain.problem(12, 4, 200).replace(x0=start), "qr_sweep")
    error = np.abs(solution.u[:20] - condensed.u[:20]).max()
    assert error < 1e-8
    times = timing.shortest({T: partial(solve, T) for T in (long, long // 10)}, 1 if full else 1e-4)
    note = f"{peak / 1e9:.2f} GB reserved, error {error:.0e}"
    ratio(f"(12, 4), T = {long} / T = {long // 10}", *times.values(), note)


@pytest.mark.parametrize(
    ("name", "method", "size"),
    [
        ("afti16", "ksvd", 8),
        ("ball_on_plate", "ksvd", 6),
        ("dc_servomotor", "ksvd", 4),
        ("quadcopter", "svd", 8),
    ],
)
def test_a_reduced_step_against_the_exact_one(ratio, full, only_if, rng, name, method, size):
    """The reductions are of the kinds that the study plant_reductions chooses."""
    only_if(full)
    plant = plants.Plant(**CONFIG["plants"]["plants"][name])
    problem = plant.load(100)
    scenario = plant.scenario
    runs = scenario.run(problem, pcls.Controller(problem), scenario.episodes(problem, rng, 150))
    reduction = closed_loop_reductions.train_reduction(
        method, closed_loop_reductions.collect_samples(problem, runs), size, 8, 0
    )
    test_runs = closed_loop_reductions.ClosedLoopBenchmark(
        problem, scenario, scenario.episodes(problem, rng, 20)
    )
    controllers = {
        "exact": pcls.Controller(problem),
        "reduced": pcls.Controller(problem, reduction),
    }
    row = test_runs.evaluate(controllers["reduced"])[0]
    steps = [s for run in test_runs.runs for s in run.steps]
    assert row["violation"] < 1e-9
    calls = {
        way: [partial(controller, s.x, s.reference, u_prev=s.u_prev) for s in steps]
        for way, controller in controllers.items()
    }
    times = timing.in_sequence(calls, 20)
    active = [closed_loop_reductions.has_active_bound(s.solution) for s in steps]
    note = "loss {loss:.2%}, violation {violation:.0e}, {exact_share:.0%} exact".format(**row)
    ratio(f"exact / reduced step, {name}", times["exact"][active], times["reduced"][active], note)
