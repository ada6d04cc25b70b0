"""The time of a controller's step when the model is new at every step."""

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
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results


class Options(Settings):
    solvers: Solvers
    sizes: list[tuple[PositiveInt, PositiveInt, PositiveInt]] = Field(
        min_length=1, description="nx, nu and T of each chain of nx / 2 masses"
    )
    steps: PositiveInt = Field(description="length of the closed-loop run that is replayed")
    tolerance: PositiveFloat = Field(description="of HPIPM's solver")
    accuracy: PositiveFloat = Field(description="largest error of an input, relative to its bound")
    passes: PositiveInt = Field(description="replays; each step's shortest time counts")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        for nx, nu, _ in self.sizes:
            if nx % 2 or nu > nx // 2:
                yield f"sizes has nx = {nx}, nu = {nu}. A mass has two states and at most one input"


def grid(options: Options) -> Grid:
    return {"size": range(len(options.sizes))}


def measure(options: Options, case: Case) -> Iterator[Row]:
    nx, nu, horizon = options.sizes[case["size"]]
    problems = list(chain.run(chain.problem(nx, nu, horizon), case.rng, options.steps))
    guesses = [pcls.solve(problem) for problem in problems]
    counts = np.array([np.sum(np.asarray(solution.multipliers) > 1e-6) for solution in guesses])
    contest = MPCBenchmark(problems, guesses, "solve_changed", chain.FORCE)
    for name in options.solvers:
        contest.enter(name, options.accuracy, [options.tolerance] * (name == "hpipm"))
    times = contest.times(options.passes)
    facts = {"nx": nx, "nu": nu, "horizon": horizon}
    facts["active"] = np.median(counts[counts > 0])
    for row in contest.rows({name: t[counts > 0] for name, t in times.items()}, options.accuracy):
        yield row | facts | ({"worst": times[row["solver"]].max()} if "worst" in row else {})


def ratios(results: Results) -> plotting.Frame:
    import pandas as pd

    lines = []
    for size, rows in results["changing_model"].groupby(["nx", "nu", "horizon"], sort=False):
        rows = rows.set_index("solver")
        line = {"nx, nu, T": "{:.0f}, {:.0f}, {:.0f}".format(*size)}
        line["active"] = f"{rows['active'].max():.0f}"
        times = rows[["median", "worst"]].astype(float).dropna()
        for name, row in rows.iterrows():
            label = "pcls" if name == "pcls" else plotting.look(name).label
            if name not in times.index:
                line[f"{label} [µs]"] = "failed"
                continue
            line[f"{label} [µs]"] = "{:.0f} ({:.0f})".format(*1e6 * times.loc[name])
            line[f"{label}, error"] = f"{row['input_error']:.0e}"
            if name != "pcls" and "pcls" in times.index:
                shares = times.loc["pcls"] / times.loc[name]
                line[f"pcls / {label}"] = "{:.2f} ({:.2f})".format(*shares)
        lines.append(line | {"slow steps": f"{rows['fallbacks'].sum():.0f}"})
    return pd.DataFrame(lines).fillna("")


def standings(figure: plotting.Figure, results: Results) -> None:
    table = results["changing_model"]
    (left, right) = figure.subplots(1, 2)
    profiles.profile(left, table, ["size"])
    profiles.time_against_error(right, table, results.settings("changing_model").accuracy)


def headline(results: Results) -> str:
    """Sum the table up in a sentence."""
    table = results["changing_model"].dropna(subset="median")
    times = table.pivot(index="size", columns="solver", values="median")
    if not {"pcls", "hpipm"} <= set(times):
        return ""
    shares = times["pcls"] / times["hpipm"]
    return (
        f"With a new model at every step, a checked step takes {shares.min():.2f} to "
        f"{shares.max():.2f} of the time of HPIPM's bare solve, in the median at "
        f"{len(times)} sizes."
    )


study = Study(
    name="changing_model",
    summary="Time of a controller's step with a new model, on chains of masses.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "size": "place in the setting sizes",
        "nx": "states",
        "nu": "inputs",
        "horizon": "prediction horizon T [steps]",
        "solver": "an entered solver",
        "setting": "its cheapest accurate setting",
        "accurate": "whether its error is within the setting accuracy",
        "steps": "steps with an active bound",
        "active": "median number of active bounds in those",
        "median": "median time of those [s]",
        "worst": "longest time of any step [s]",
        "input_error": "largest error against a certified first input, relative to its bound",
        "uncertified": "steps without a certified optimum, which are timed and not scored",
        "fallbacks": "steps that took the slow way out",
    },
    timed=True,
    outputs=[
        Plot(
            "changing_model_profile",
            standings,
            "An addition to the paper: the performance profile of a step with a new A and B, and "
            "its time against its accuracy.",
            size=(8.5, 4),
        ),
        Table(
            "changing_model_ratios",
            ratios,
            "An addition to the paper: a step with a new A and B. Median over the steps with an "
            "active bound, with the worst step in brackets. Ours is the whole checked call, and "
            "HPIPM's the bare solve. Errors are those of the first input, against a "
            "certified optimum.",
        ),
    ],
)
