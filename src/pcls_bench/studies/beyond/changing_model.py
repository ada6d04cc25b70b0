"""The time of a controller's step when the model is new at every step, on chains of masses.

Every solver replays the same closed-loop run. This study is an addition to the paper.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import Solvers
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.mpc_benchmark import MPCBenchmark
from pcls_bench.models import chain
from pcls_bench.plotting import profiles
from pcls_bench.plotting.frames import format_range
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

ACTIVE_MULTIPLIER = 1e-6
"""A bound counts as active if its multiplier is above this."""


class Options(Settings):
    solvers: Solvers
    sizes: list[tuple[PositiveInt, PositiveInt, PositiveInt]] = Field(
        min_length=1, description="nx, nu and T of each chain of nx / 2 masses"
    )
    steps: PositiveInt = Field(description="number of steps in the run that is replayed")
    tolerance: PositiveFloat = Field(description="tolerance of HPIPM's solver")
    accuracy: PositiveFloat = Field(description="largest error of an input, relative to its bound")
    passes: PositiveInt = Field(description="number of replays; each step's shortest time counts")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        for nx, nu, _ in self.sizes:
            if nx % 2 != 0 or nu > nx // 2:
                yield f"sizes has nx = {nx}, nu = {nu}. A mass has two states and at most one input"


def grid(options: Options) -> Grid:
    """Return a case for each size of the chain."""
    return {"size": range(len(options.sizes))}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield each solver's record for one chain."""
    nx, nu, horizon = options.sizes[case["size"]]
    problems = list(
        chain.closed_loop_problems(chain.problem(nx, nu, horizon), case.rng, options.steps)
    )
    solutions = [pcls.solve(problem) for problem in problems]
    active_counts = np.array(
        [np.sum(np.asarray(solution.multipliers) > ACTIVE_MULTIPLIER) for solution in solutions]
    )
    is_constrained = active_counts > 0

    benchmark = MPCBenchmark(problems, solutions, "solve_changed", scale=chain.MAX_FORCE)
    for name in options.solvers:
        settings = [options.tolerance] if name == "hpipm" else []
        benchmark.add_solver(name, options.accuracy, settings)
    times = benchmark.times(options.passes)

    # The median is over the steps with an active bound, and the worst case over all steps.
    constrained_times = {name: seconds[is_constrained] for name, seconds in times.items()}
    median_active = np.median(active_counts[is_constrained])
    for record in benchmark.records(constrained_times, options.accuracy):
        if record["solver"] in times:
            record["worst"] = times[record["solver"]].max()
        yield record | {"nx": nx, "nu": nu, "horizon": horizon, "active": median_active}


def ratios(results: Results) -> plotting.Frame:
    """Return the printed table of times, errors and time ratios, with one line for each size."""
    import pandas as pd

    lines = []
    for size, records in results["changing_model"].groupby(["nx", "nu", "horizon"], sort=False):
        lines.append(
            {
                "nx, nu, T": "{:.0f}, {:.0f}, {:.0f}".format(*size),
                "active": f"{records['active'].max():.0f}",
                **_solver_cells(records.set_index("solver")),
                "slow steps": f"{records['fallbacks'].sum():.0f}",
            }
        )
    return pd.DataFrame(lines).fillna("")


def _solver_cells(records: plotting.Frame) -> dict[str, str]:
    """Return each solver's time, its error, and the ratio of the time of pcls to its time."""
    times = records[["median", "worst"]].astype(float).dropna()
    cells = {}
    for name, record in records.iterrows():
        label = "pcls" if name == "pcls" else plotting.look(name).label
        if name not in times.index:
            cells[f"{label} [µs]"] = "failed"
            continue

        cells[f"{label} [µs]"] = "{:.0f} ({:.0f})".format(*1e6 * times.loc[name])
        cells[f"{label}, error"] = f"{record['input_error']:.0e}"
        if name != "pcls" and "pcls" in times.index:
            time_ratios = times.loc["pcls"] / times.loc[name]
            cells[f"pcls / {label}"] = "{:.2f} ({:.2f})".format(*time_ratios)
    return cells


def performance_profile(figure: plotting.Figure, results: Results) -> None:
    """Plot the solvers' performance profile, and their time against their error."""
    table = results["changing_model"]
    left, right = figure.subplots(1, 2)
    profiles.profile(left, table, ["size"])
    profiles.time_against_error(right, table, results.settings("changing_model").accuracy)


def headline(results: Results) -> str:
    """Return the README's sentence on the speed against HPIPM, or "" without its times."""
    table = results["changing_model"].dropna(subset="median")
    if not {"pcls", "hpipm"} <= set(table["solver"]):
        return ""

    times = table.pivot(index="size", columns="solver", values=["median", "worst"])
    median, worst = (times[kind, "pcls"] / times[kind, "hpipm"] for kind in ("median", "worst"))
    return (
        f"With a new model at every step, over {len(times)} problem sizes, the median step takes "
        f"{format_range(median)} times as long as HPIPM's solve alone, and the worst step "
        f"{format_range(worst)} times."
    )


study = Study(
    name="changing_model",
    summary="Time of a controller's step with a new model, on chains of masses.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "size": "index into the setting sizes",
        "nx": "number of states",
        "nu": "number of inputs",
        "horizon": "prediction horizon T [steps]",
        "solver": "a registered solver",
        "setting": "the solver's cheapest accurate setting",
        "accurate": "whether the input error is within the setting accuracy",
        "steps": "number of steps with an active bound",
        "active": "median number of active bounds in those steps",
        "median": "median time of a step with an active bound [s]",
        "worst": "longest time of any step [s]",
        "input_error": "largest error of the first input, relative to its bound",
        "uncertified": "steps without a certified optimum, which are timed but not scored",
        "fallbacks": "steps that needed the fallback",
    },
    timed=True,
    outputs=[
        Plot(
            "changing_model_profile",
            performance_profile,
            "This is an addition to the paper. The left panel is the performance profile of a step "
            "with a new A and B. The right panel shows the time of that step against its error.",
            size=(8.5, 4),
        ),
        Table(
            "changing_model_ratios",
            ratios,
            "This is an addition to the paper. Each step has a new A and B. Times are medians over "
            "the steps with an active bound, with the worst step in brackets. The time of pcls is "
            "that of the whole call with its checks, and HPIPM's is that of its solve alone. "
            "Errors are those of the first input, against a certified optimum.",
        ),
    ],
)
