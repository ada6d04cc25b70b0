"""Three ways to keep a reduced controller feasible, on a chain of masses that must come to rest."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Table
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Study
from pcls_bench.measure import closed_loop_reductions, timing
from pcls_bench.measure.scenario import Scenario
from pcls_bench.models import chain
from pcls_bench.plotting.frames import Frame
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

WAYS: dict[str, dict[str, Any]] = {
    "fallback": {},
    "slack": {"slack_weight": closed_loop_reductions.SLACK_WEIGHT},
    "anchored": {"anchored": True},
}
BROKEN = 1e-6
"""A bound is broken if it is exceeded by this share of its range."""


class Options(Settings):
    size: tuple[PositiveInt, PositiveInt, PositiveInt] = Field(description="nx, nu and T")
    speed: PositiveFloat = Field(description="largest initial speed of a mass")
    variables: PositiveInt = Field(description="that the reduction keeps")
    method: str = Field(description="an entered reduction")
    clusters: PositiveInt = Field(description="K")
    training_runs: PositiveInt = Field(description="runs to train on")
    runs: PositiveInt = Field(description="other runs, to test on")
    timed_runs: PositiveInt = Field(description="how many of those are replayed for their times")
    steps: PositiveInt = Field(description="length of a run")


def step_times(controller: pcls.Controller, runs: list[pcls.Simulation]) -> np.ndarray:
    """Give the time of each step but the first of a run, the shortest of three replays."""
    steps = [
        (k, step) for run in runs for k, step in enumerate(run.steps) if step.solution.z is not None
    ]

    def start(_: str, i: int) -> None:
        if steps[i][0] == 0:
            controller.reset()

    calls = [partial(controller.step, step.x, step.reference) for _, step in steps]
    return timing.in_sequence({"": calls}, 3, start)[""][[k > 0 for k, _ in steps]]


def measure(options: Options, case: Case) -> Iterator[Row]:
    problem = chain.problem(*options.size).replace(xT_min=0, xT_max=0)
    speeds = np.repeat([0, options.speed], problem.nx // 2)
    scenario = Scenario(x0_min=list(-speeds), x0_max=list(speeds), steps=options.steps)
    episodes = scenario.episodes(problem, case.rng, options.training_runs)
    samples = closed_loop_reductions.sample(
        problem, scenario.run(problem, pcls.Controller(problem), episodes)
    )
    reduction = closed_loop_reductions.learned(
        options.method, samples, options.variables, options.clusters, case.seed
    )
    trial = closed_loop_reductions.Trial(
        problem, scenario, scenario.episodes(problem, case.rng, options.runs)
    )
    worst = max(run.violation for run in trial.runs)
    exact = {"loss": 0.0, "violation": worst, "failed_runs": 0}, trial.runs
    controllers = {way: pcls.Controller(problem, reduction, **keys) for way, keys in WAYS.items()}
    for way, controller in {"exact": pcls.Controller(problem), **controllers}.items():
        row, runs = trial.judge(controller) if way in WAYS else exact
        later = controller.exact_steps - len(runs) * (way == "anchored")
        plans = [[step.solution.cost or 0 for step in run.steps] for run in runs]
        times = step_times(controller, runs[: options.timed_runs])
        yield row | {
            "method": way,
            "exact_share": closed_loop_reductions.exact_share(later, runs) if way in WAYS else 1.0,
            "runs": len(runs),
            "infeasible_runs": trial.infeasible,
            "broken_runs": sum(run.violation > BROKEN for run in runs),
            "exact_steps": later if way in WAYS else None,
            "rising_runs": sum(np.diff(costs).max(initial=0) > 1e-9 * costs[0] for costs in plans),
            "median": np.median(times),
            "worst": times.max(),
        }


def ways(results: Results) -> Frame:
    table = results["anchoring"].set_index("method")
    columns = {
        "runs": table["runs"],
        "failed": table["failed_runs"],
        "with a broken bound": table["broken_runs"],
        "with a rise of the plan's cost": table["rising_runs"],
        "exact solves": table["exact_steps"].map("{:.0f}".format, na_action="ignore").fillna(""),
        "of constrained steps [%]": (100 * table["exact_share"]).map("{:.0f}".format),
        "extra cost [%]": (100 * table["loss"]).map("{:.2f}".format),
        "median step [µs]": (1e6 * table["median"]).map("{:.0f}".format),
        "worst step [µs]": (1e6 * table["worst"]).map("{:.0f}".format),
    }
    return table[[]].assign(**columns).reset_index(names="controller")


study = Study(
    name="anchoring",
    summary="Loss, violation and step time of three ways to keep a reduced controller feasible.",
    settings=Options,
    grid=lambda _: {"index": [0]},
    measure=measure,
    columns={
        "index": "always 0",
        "method": "exact, or how the reduced controller keeps feasible",
        **{
            name: closed_loop_reductions.COLUMNS[name]
            for name in ("loss", "violation", "exact_share")
        },
        "failed_runs": closed_loop_reductions.COLUMNS["failed_runs"],
        "runs": "test runs",
        "infeasible_runs": "further ones, left out because the exact controller cannot finish them",
        "broken_runs": "runs that exceed a bound by over 1e-6 of its range",
        "exact_steps": "steps solved in all variables; when anchored, after the first of a run",
        "rising_runs": "runs in which the cost of the plan ever rises",
        "median": "median time of a step after the first [s]",
        "worst": "longest such time [s]",
    },
    timed=True,
    outputs=[
        Table(
            "anchoring_ways",
            ways,
            "An addition to the paper: a chain of masses with a terminal point and an exact model. "
            "Times and the anchored controller's exact solves leave out the first step of a run.",
        )
    ],
)
