"""Whole public calls with their checks, in turns with what they are held against."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from helpers import ROOT

import pcls
from pcls._text import read_mapping
from pcls_bench.measuring import hpipm, reducing, timing
from pcls_bench.models import chain
from pcls_bench.studies.beyond import changing_model, plants, step_timing

CONFIG = read_mapping(ROOT / "config/paper.yaml")


def only_if(condition):
    if not condition:
        pytest.skip("only in make bench")


@pytest.mark.skipif(hpipm.version() is None, reason="HPIPM is missing")
@pytest.mark.parametrize("size", CONFIG["changing_model"]["sizes"], ids=str)
def test_a_new_model_against_hpipm(ratio, full, rng, size):
    only_if(full or size[2] <= 20)
    problems = list(chain.run(chain.problem(*size), rng, 40))
    times, inputs, fallbacks = changing_model.side_by_side(problems, 1e-6, 5)
    exact = [pcls.solve(problem, solver="piqp").u[0] for problem in problems]
    errors = [np.abs(u - exact).max() for u in inputs.values()]
    assert (np.array(errors) < [1e-6, 1e-2]).all()
    note = "errors {:.0e} and {:.0e}, {} slow steps".format(*errors, fallbacks)
    ratio(f"new model / HPIPM, {size}", *times.values(), note)


@pytest.fixture(params=[0, 40, 100])
def horizon(request, full):
    only_if(full or request.param == 0)
    return request.param


@pytest.fixture(params=CONFIG["plants"]["plants"])
def replay(request, rng, horizon):
    plant = plants.Plant(**CONFIG["plants"]["plants"][request.param])
    problem, scenario = plant.load(horizon), plant.scenario
    runs = reducing.Trial(problem, scenario, scenario.episodes(problem, rng, 8)).runs
    replay = step_timing.Replay(problem, [step for run in runs for step in run])
    return f"{request.param}, T = {problem.horizon}", problem, replay


def test_steps_and_single_solves(ratio, full, replay):
    name, problem, replay = replay
    vectors = {key: getattr(problem, key)[0] for key in ("affine", "u_min", "u_max")}
    calls = {
        "plain": replay.ours(pcls.Controller(problem)),
        "vectors": [partial(call, **vectors) for call in replay.ours(pcls.Controller(problem))],
        "daqp": list(map(replay.cheapest("daqp", 1e-4)[1]()[0], replay.problems)),
    }
    error = np.abs([ours() - peer() for ours, peer in zip(*list(calls.values())[1:], strict=True)])
    assert error.max() < 1e-4 * np.abs(replay.inputs).max()
    times = timing.in_sequence(calls, 20 if full else 1)
    active = [reducing.has_active_bound(step.solution) for step in replay.steps]
    note = f"{sum(active)} steps, inputs differ by {error.max():.0e}"
    ratio(f"active step / DAQP, {name}", times["plain"][active], times["daqp"][active], note)
    ratio(f"new affine and bounds / plain, {name}", times["vectors"], times["plain"])

    options = step_timing.Options(**CONFIG["step_timing"] | {"passes": 20 if full else 1})
    rows = {
        row["solver"]: row for row in step_timing.single_solves(options, problem, replay.steps[0])
    }
    ours, peer = rows["pcls"], rows["piqp"]
    note = f"PIQP at {peer['setting']}, off by {peer['input_error']:.0e}"
    ratio(f"build and solve / PIQP, {name}", ours["median"], peer["median"], note)


def test_ten_times_the_horizon(ratio, full, rng):
    start = np.concatenate([np.zeros(6), rng.uniform(-2, 2, 6)])

    def solve(horizon):
        return pcls.solve(chain.problem(12, 4, horizon).replace(x0=start))

    long = 10_000 if full else 3000
    tracemalloc.start()
    solution, peak = solve(long), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    error = np.abs(
        solution.u[:20] - pcls.solve(chain.problem(12, 4, 200).replace(x0=start), "qr_sweep").u[:20]
    ).max()
    assert error < 1e-8
    times = timing.shortest({T: partial(solve, T) for T in (long, long // 10)}, 1 if full else 1e-4)
    note = f"{peak / 1e9:.2f} GB reserved, error {error:.0e}"
    ratio(f"(12, 4), T = {long} / T = {long // 10}", *times.values(), note)
