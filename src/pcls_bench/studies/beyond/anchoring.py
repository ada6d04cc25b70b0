"""Three ways to keep a reduced controller feasible, on a chain of masses that must come to rest.

A reduced problem can be infeasible where the exact one is not (the paper's Section III-B):

- "fallback" then solves the exact problem;
- "slack" softens the constraints, as the paper does;
- "anchored" moves the subspace so that it contains the previous trajectory, shifted by a step.

The problem has a terminal equality constraint. This study is an addition to the paper.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Table
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Study
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.measure.scenario import Scenario
from pcls_bench.models import chain
from pcls_bench.plotting.frames import Frame
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

CONTROLLER_OPTIONS: dict[str, dict[str, Any]] = {
    "fallback": {},
    "slack": {"slack_weight": closed_loop_reductions.SLACK_WEIGHT},
    "anchored": {"anchored": True},
}

VIOLATION_TOLERANCE = 1e-6
"""A bound counts as violated if it is exceeded by this share of its range."""

COST_INCREASE_TOLERANCE = 1e-9
"""A smaller increase of the predicted cost, relative to its first value, counts as rounding."""

TIMING_PASSES = 3


class Options(Settings):
    size: tuple[PositiveInt, PositiveInt, PositiveInt] = Field(description="nx, nu and T")
    speed: PositiveFloat = Field(description="largest initial speed of a mass")
    variables: PositiveInt = Field(description="number of variables that the reduction keeps")
    method: str = Field(description="a registered reduction")
    clusters: PositiveInt = Field(description="number of clusters K")
    training_runs: PositiveInt = Field(description="closed-loop runs to train on")
    runs: PositiveInt = Field(description="further closed-loop runs to test on")
    timed_runs: PositiveInt = Field(description="test runs that are replayed to time their steps")
    steps: PositiveInt = Field(description="number of steps in a run")


def has_cost_increase(run: pcls.Simulation) -> bool:
    """Check whether the predicted cost ever increases from one step of a run to the next."""
    costs = [step.solution.cost or 0 for step in run.steps]
    return np.diff(costs).max(initial=0) > COST_INCREASE_TOLERANCE * costs[0]


def count_runs(runs: list[pcls.Simulation]) -> Row:
    """Return the counts that every controller reports."""
    return {
        "runs": len(runs),
        "broken_runs": sum(run.violation > VIOLATION_TOLERANCE for run in runs),
        "rising_runs": sum(has_cost_increase(run) for run in runs),
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Train one reduction, and yield a record for the exact controller and for each reduced one."""
    problem = chain.problem(*options.size).replace(xT_min=0, xT_max=0)
    largest_x0 = np.repeat([0, options.speed], problem.nx // 2)  # Positions, then velocities.
    scenario = Scenario(x0_min=list(-largest_x0), x0_max=list(largest_x0), steps=options.steps)

    training_episodes = scenario.episodes(problem, case.rng, options.training_runs)
    training_runs = scenario.run(problem, pcls.Controller(problem), training_episodes)
    samples = closed_loop_reductions.collect_samples(problem, training_runs)
    reduction = closed_loop_reductions.train_reduction(
        options.method, samples, options.variables, options.clusters, case.seed
    )

    test_episodes = scenario.episodes(problem, case.rng, options.runs)
    benchmark = closed_loop_reductions.ClosedLoopBenchmark(problem, scenario, test_episodes)
    exact_scores = {
        "loss": 0.0,
        "violation": max(run.violation for run in benchmark.runs),
        "failed_runs": 0,
        "exact_share": 1.0,
        "exact_steps": None,
    }
    records = {"exact": exact_scores | count_runs(benchmark.runs)}
    replays = {"exact": (pcls.Controller(problem), benchmark.runs[: options.timed_runs])}

    for method, controller_options in CONTROLLER_OPTIONS.items():
        controller = pcls.Controller(problem, reduction, **controller_options)
        scores, runs = benchmark.evaluate(controller)
        exact_steps = controller.exact_steps
        if method == "anchored":  # Its first step has no previous trajectory, and is always exact.
            exact_steps -= len(runs)
        scores["exact_steps"] = exact_steps
        scores["exact_share"] = closed_loop_reductions.exact_share(exact_steps, runs)
        records[method] = scores | count_runs(runs)
        replays[method] = (controller, runs[: options.timed_runs])

    for method, times in closed_loop_reductions.replay_times(replays, TIMING_PASSES).items():
        later_steps = np.concatenate([run_times[1:] for run_times in times])
        yield records[method] | {
            "method": method,
            "infeasible_runs": benchmark.infeasible,
            "median": np.median(later_steps),
            "worst": later_steps.max(),
        }


def controller_table(results: Results) -> Frame:
    """Return the printed table, with one line for each controller."""
    table = results["anchoring"].set_index("method")
    columns = {
        "runs": table["runs"],
        "failed": table["failed_runs"],
        "with a violated bound": table["broken_runs"],
        "with a rise of the predicted cost": table["rising_runs"],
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
        "method": "exact, or how the reduced controller stays feasible",
        **{
            name: closed_loop_reductions.COLUMNS[name]
            for name in ("loss", "violation", "exact_share", "failed_runs")
        },
        "runs": "number of test runs",
        "infeasible_runs": "further runs, left out because the exact controller cannot finish them",
        "broken_runs": "runs that violate a bound by more than 1e-6 of its range",
        "exact_steps": "steps solved in all variables; if anchored, without the first of each run",
        "rising_runs": "runs in which the predicted cost ever increases",
        "median": "median time of a step, without the first of each run [s]",
        "worst": "longest time of a step, without the first of each run [s]",
    },
    timed=True,
    outputs=[
        Table(
            "anchoring_ways",
            controller_table,
            "This is an addition to the paper. The plant is a chain of masses with a terminal "
            "equality constraint and an exact model. The times, and the anchored controller's "
            "count of exact solves, leave out the first step of each run.",
        )
    ],
)
