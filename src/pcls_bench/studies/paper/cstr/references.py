"""The orderings of Table I, over many references, since the paper's own is unpublished."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import closed_loop, control, costs, explanations, orderings


class Options(Settings):
    count: PositiveInt = Field(description="random references; the first is that of Fig. 6")
    ramp: tuple[float, float] = Field(description="first and last set-point of the ramp [kmol/m3]")
    ramp_share: float = Field(gt=0, le=1, description="share of the run that the ramp takes")


def grid(options: Options) -> Grid:
    return {"index": range(-1, options.count)}


def ramp(options: Options, steps: int) -> Sequence[float]:
    return np.interp(np.arange(steps + 1), [0, options.ramp_share * steps], options.ramp).tolist()


def measure(options: Options, case: Case) -> Iterator[Row]:
    index = case["index"]
    steps = case.settings_of("cstr").steps
    if index == 0:  # Table I has run it
        rows: Iterable[Row] = case.inputs.rows("cstr_costs", {})
    else:
        reference = ramp(options, steps) if index < 0 else control.reference(case, index, steps)
        rows = costs.every_controller(case, reference)
    for row in rows:
        cells = {name: value for name, value in row.items() if value is not None}
        yield cells | {"reference": "ramp" if index < 0 else "steps"}


def cost_ratios(figure: plotting.Figure, results: Results) -> None:
    sampling = results.settings("cstr_samples")
    table = results["cstr_references"]
    base = f"exact_{sampling.moves}"
    paper = closed_loop.PAPER_COSTS
    panels = figure.subplots(len(sampling.increment_weights), squeeze=False, sharey=True)[:, 0]
    for axes, weight in zip(panels, sampling.increment_weights, strict=True):
        runs = select(table, increment_weight=weight)
        runs["ratio"] = runs["cost"] / runs["index"].map(
            select(runs, method=base).set_index("index")["cost"]
        )
        groups: dict[Any, Any] = dict(
            list(runs[runs["method"] != base].groupby("method", sort=False))
        )
        for position, (method, rows) in enumerate(groups.items()):
            plotting.swarm(
                axes, position, select(rows, reference="steps")["ratio"], orderings.colour(method)
            )
            ramp = select(rows, reference="ramp")["ratio"].median()
            theirs = paper.get(method, np.nan) / paper["exact_3"]
            axes.plot(position + 0.36, ramp, "kv", mfc="white", label="ramp" * (position == 0))
            axes.plot(position - 0.36, theirs, "k*", ms=7, label="paper" * (position == 0))
        labels = [
            closed_loop.name_of(method).replace(", i", ",\ni") + control.breach_note(rows)
            for method, rows in groups.items()
        ]
        axes.set_xticks(range(len(groups)), labels, size=7.5)
        plotting.ratio_axis(axes, f"J / J of exact n = {sampling.moves}")
        axes.set_title(rf"$R_{{\delta u}}$ = {weight:g}")
    plotting.legend(figure, panels[0])
    figure.supxlabel(control.failures(table), size=7.5, x=0.99, ha="right")


study = Study(
    name="cstr_references",
    summary="The cost of each reactor controller on many random references and a ramp.",
    settings=Options,
    grid=grid,
    needs=["cstr_costs"],
    measure=measure,
    columns={"index": "number of the reference; -1 is the ramp", "reference": "steps or ramp"}
    | costs.COLUMNS,
    shard_size=16,
    outputs=[
        Plot(
            "sensitivity_cstr",
            cost_ratios,
            "Closed-loop cost relative to the exact controller, with a dot for each random "
            "reference and training seed, and a bar at their median, for both readings of the "
            "increment weight.",
            size=(9, 6.5),
        )
    ],
    claims=[*orderings.CLAIMS, *explanations.CLAIMS],
)
