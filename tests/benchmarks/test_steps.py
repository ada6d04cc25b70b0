"""Whole public calls with their KKT checks. The studies compare them with other solvers."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from helpers import ROOT

import pcls
from pcls.io.text import read_mapping
from pcls_bench.measure import timing
from pcls_bench.measure.closed_loop_reductions import ClosedLoopBenchmark, all_steps
from pcls_bench.models import chain
from pcls_bench.studies.beyond import plants

CONFIG = read_mapping(ROOT / "config/paper.yaml")


@pytest.mark.parametrize("horizon", [0, 40, 100])
@pytest.mark.parametrize("name", CONFIG["plants"]["plants"])
def test_a_step_with_new_vectors_against_a_plain_one(ratio, full, only_if, rng, name, horizon):
    only_if(full or horizon == 0)
    plant = plants.Plant(**CONFIG["plants"]["plants"][name])
    problem = plant.load(horizon)
    episodes = plant.scenario.episodes(problem, rng, 8 if full else 1)
    steps = all_steps(ClosedLoopBenchmark(problem, plant.scenario, episodes).runs)

    vectors = {key: getattr(problem, key)[0] for key in ("affine", "u_min", "u_max")}
    calls = {}
    for label, changes in {"new": vectors, "plain": {}}.items():
        controller = pcls.Controller(problem)
        calls[label] = [
            partial(controller, s.x, s.reference, u_prev=s.u_prev, **changes) for s in steps
        ]
    for call, step in zip(calls["new"], steps, strict=True):
        np.testing.assert_allclose(call(), step.solution.u[0], atol=1e-6)

    times = timing.in_sequence(calls, 20 if full else 1)
    ratio(f"new affine and bounds / plain, {name}, T = {problem.horizon}", *times.values())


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
