"""The studies `cstr_costs` and `cstr_references`: the closed-loop cost J of every controller.

`cstr_costs` uses the reference of Fig. 6 alone, and gives our Table I. An ordering of the costs on
one random reference may be chance, and the paper's own reference is unpublished. So
`cstr_references` repeats the runs on many references, and the claims on Table I are judged on
those.

J is defined and computed in `simulation.py`.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import (
    closed_loop,
    reductions,
    simulation,
    table1_claims,
    table1_explanations,
)
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS
from pcls_bench.studies.paper.cstr.samples import WEIGHT_COLUMN
from pcls_bench.studies.paper.cstr.simulation import RAMP_INDEX, method_label

COLUMNS = {
    **WEIGHT_COLUMN,
    "method": "exact_n for exact MPC with control horizon n, or a method of cstr_reductions",
    "seed": "number of the training",
    **simulation.RUN_COLUMNS,
}


def run_every_controller(case: Case, reference: Sequence[float]) -> Iterator[Row]:
    """Yield a row of `COLUMNS` for each increment weight, method and training."""
    sampling = case.settings_of("cstr_samples")
    training = case.settings_of("cstr_reductions")
    table_1_methods = closed_loop.table_1_methods(case.settings_of("cstr"))
    methods = dict.fromkeys([*table_1_methods, *reductions.METHODS])

    for weight in sampling.increment_weights:
        for method in methods:
            for seed in reductions.training_seeds(method, training):
                controller = simulation.make_controller(case, method, weight, seed)
                steps = simulation.simulate(sampling.design, controller, reference)
                keys = {"increment_weight": weight, "method": method, "seed": seed}
                yield keys | simulation.summarize_run(steps)


# One reference: Table I.


def costs_grid(_: Settings) -> Grid:
    return {"index": [0]}


def measure_costs(_: Settings, case: Case) -> Iterator[Row]:
    reference = simulation.draw_test_reference(case, 0, case.settings_of("cstr").steps)
    return run_every_controller(case, reference)


def table_1(results: Results) -> plotting.Frame:
    """Return Table I, with the paper's costs beside ours for each increment weight."""
    import pandas as pd

    sampling = results.settings("cstr_samples")
    runs = results["cstr_costs"]
    baseline = f"exact_{sampling.moves}"
    ratio_title = f"ratio to n = {sampling.moves}"
    methods = sorted(runs["method"].dropna().unique(), key=_table_1_block)

    paper_costs = pd.Series(PAPER_COSTS).reindex(methods)
    paper_ratios = paper_costs / PAPER_COSTS.get(baseline, np.nan)
    columns = {
        "MPC setting": pd.Series(map(method_label, methods), index=methods),
        "J (paper)": paper_costs.map("{:.4f}".format, na_action="ignore"),
        f"{ratio_title} (paper)": paper_ratios.map("{:.3f}".format, na_action="ignore"),
    }

    for weight in sampling.increment_weights:
        costs_by_method = select(runs, increment_weight=weight).groupby("method")["cost"]
        costs = costs_by_method.agg(["median", "min", "max", "size"]).reindex(methods)
        ratios = costs[["median", "min", "max"]] / costs["median"].get(baseline, np.nan)
        ranges = ratios.apply(lambda row: f"{row['min']:.3f} to {row['max']:.3f}", axis=1)
        source = f"ours, R_du = {weight:g}"
        columns[f"J ({source})"] = costs["median"].map("{:.4f}".format)
        columns[f"{ratio_title} ({source})"] = ratios["median"].map("{:.3f}".format)
        columns[f"range over seeds ({source})"] = ranges.where(costs["size"] > 1)

    by_method = runs.groupby("method")
    columns["bound violation [K]"] = by_method["violation"].max().map("{:.2f}".format)
    columns["steps beyond a bound"] = by_method["violating_steps"].median().map("{:.0f}".format)
    columns["failed steps"] = by_method["failed_steps"].sum().astype(int)
    return pd.DataFrame(columns).reindex(methods).fillna("")


def _table_1_block(method: str) -> int:
    """Return a sort key for the paper's order: exact MPC, then single SVD, then K-SVD."""
    if simulation.is_exact(method):
        return 0
    if method.startswith("svd"):
        return 1
    return 2


costs_study = Study(
    name="cstr_costs",
    summary="The closed-loop cost of each CSTR controller and training on the reference of Fig. 6.",
    grid=costs_grid,
    needs=["cstr"],
    measure=measure_costs,
    columns={"index": "number of the test reference", **COLUMNS},
    outputs=[
        Table(
            "table1_cstr_costs",
            table_1,
            "Table I. The closed-loop cost J of the CSTR, where n is the control horizon. The "
            "paper's reference signal is unpublished, so only the ratios can be compared; our "
            "reference is a random one, fixed by the seed. R_du is the square root of the "
            "controller's weight on input increments: 0.01 as printed, or 0.1 to match J. For "
            "K-SVD, J is the median over the training seeds. The reductions act on the QR "
            "coordinates that the text describes or, where marked, on the input increments. The "
            "bound violation is the largest in any run, and the number of steps beyond a bound is "
            "the median over the runs.",
        ),
    ],
)


# Many references, and a ramp.


class ReferenceOptions(Settings):
    count: PositiveInt = Field(
        description="number of random test references; the first is that of Fig. 6"
    )
    ramp: tuple[float, float] = Field(description="first and last set-point of the ramp [kmol/m3]")
    ramp_share: float = Field(gt=0, le=1, description="share of the run that the ramp takes")


def ramp_reference(options: ReferenceOptions, steps: int) -> Sequence[float]:
    """Return a reference that moves linearly to its last set-point, and then stays there."""
    last_ramp_step = options.ramp_share * steps
    return np.interp(np.arange(steps + 1), [0, last_ramp_step], options.ramp).tolist()


def references_grid(options: ReferenceOptions) -> Grid:
    return {"index": range(RAMP_INDEX, options.count)}


def measure_references(options: ReferenceOptions, case: Case) -> Iterator[Row]:
    index = case["index"]
    steps = case.settings_of("cstr").steps

    rows: Iterable[Row]
    if index == RAMP_INDEX:
        rows = run_every_controller(case, ramp_reference(options, steps))
    elif index == 0:  # `cstr_costs` has already run this reference
        rows = case.inputs.rows("cstr_costs", {})
    else:
        rows = run_every_controller(case, simulation.draw_test_reference(case, index, steps))

    shape = "ramp" if index == RAMP_INDEX else "steps"
    for row in rows:
        filled_cells = {name: value for name, value in row.items() if value is not None}
        yield filled_cells | {"reference": shape}


def figure_cost_ratios(figure: plotting.Figure, results: Results) -> None:
    """Draw each cost relative to the exact controller's, with a panel for each increment weight."""
    sampling = results.settings("cstr_samples")
    table = results["cstr_references"]
    weights = sampling.increment_weights

    panels = figure.subplots(len(weights), squeeze=False, sharey=True)[:, 0]
    for axes, weight in zip(panels, weights, strict=True):
        runs = select(table, increment_weight=weight)
        _draw_cost_ratios(axes, runs, baseline=f"exact_{sampling.moves}")
        plotting.ratio_axis(axes, f"J / J of exact MPC with n = {sampling.moves}")
        axes.set_title(rf"$R_{{\delta u}}$ = {weight:g}")

    plotting.legend(figure, panels[0])
    figure.supxlabel(simulation.describe_failures(table), size=7.5, x=0.99, ha="right")


def _draw_cost_ratios(axes: plotting.Axes, runs: plotting.Frame, baseline: str) -> None:
    """Draw each method's ratios, with the paper's to their left and the ramp's to their right."""
    baseline_costs = select(runs, method=baseline).set_index("index")["cost"]
    runs = runs.assign(ratio=runs["cost"] / runs["index"].map(baseline_costs))
    by_method: Any = runs[runs["method"] != baseline].groupby("method", sort=False)

    tick_labels = []
    for position, (method, rows) in enumerate(by_method):
        ratios = select(rows, reference="steps")["ratio"]
        plotting.swarm(axes, position, ratios, simulation.method_colour(method))

        ramp_ratio = select(rows, reference="ramp")["ratio"].median()
        paper_ratio = PAPER_COSTS.get(method, np.nan) / PAPER_COSTS["exact_3"]
        (ramp_marker,) = axes.plot(position + 0.36, ramp_ratio, "kv", mfc="white")
        (paper_marker,) = axes.plot(position - 0.36, paper_ratio, "k*", ms=7)
        if position == 0:  # the legend needs each marker once
            ramp_marker.set_label("ramp")
            paper_marker.set_label("paper")

        name = method_label(method).replace(", increments", ",\nincrements")
        tick_labels.append(name + simulation.violation_note(rows, separator="\n"))
    axes.set_xticks(range(len(tick_labels)), tick_labels, size=7.5)


references_study = Study(
    name="cstr_references",
    summary="The closed-loop cost of each CSTR controller on many random references and a ramp.",
    settings=ReferenceOptions,
    grid=references_grid,
    needs=["cstr_costs"],
    measure=measure_references,
    columns={
        "index": "number of the test reference; -1 is the ramp",
        "reference": "shape of the test reference: steps or ramp",
        **COLUMNS,
    },
    shard_size=16,
    outputs=[
        Plot(
            "sensitivity_cstr",
            figure_cost_ratios,
            "The closed-loop cost relative to that of the exact controller, for both readings of "
            "the weight on input increments. Each dot is one random reference and training seed, "
            "and each bar is their median.",
            size=(9, 6.5),
        )
    ],
    claims=[*table1_claims.CLAIMS, *table1_explanations.CLAIMS],
)
