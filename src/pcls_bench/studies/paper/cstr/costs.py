"""Table I: the cost of every controller, with each of its trainings, on the reference of Fig. 6."""

from collections.abc import Iterator, Sequence

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Table
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import closed_loop, control, reductions
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS, name_of
from pcls_bench.studies.paper.cstr.samples import WEIGHT_COLUMN

COLUMNS = (
    WEIGHT_COLUMN
    | {
        "method": "exact_n with n free moves, or a method of cstr_reductions",
        "seed": "number of the training",
    }
    | control.TOTAL_COLUMNS
)


def grid(_: Settings) -> Grid:
    return {"index": [0]}


def every_controller(case: Case, reference: Sequence[float]) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    runs = case.settings_of("cstr")
    for weight in sampling.increment_weights:
        for method in dict.fromkeys([*closed_loop.methods(runs), *reductions.METHODS]):
            for seed in reductions.seeds_of(method, case.settings_of("cstr_reductions")):
                controller = control.controller(case, method, weight, seed)
                totals = control.totals(control.simulate(sampling.design, controller, reference))
                yield {"increment_weight": weight, "method": method, "seed": seed} | totals


def measure(_: Settings, case: Case) -> Iterator[Row]:
    return every_controller(case, control.reference(case, 0, case.settings_of("cstr").steps))


def table_1(results: Results) -> plotting.Frame:
    import pandas as pd

    sampling = results.settings("cstr_samples")
    runs = results["cstr_costs"]
    base = f"exact_{sampling.moves}"
    share = f"ratio to n = {sampling.moves}"
    order = sorted(runs["method"].dropna().unique(), key=lambda m: (m[0] != "e", m[0] == "k"))
    paper = pd.Series(PAPER_COSTS).reindex(order)
    columns = {
        "MPC setting": pd.Series(map(name_of, order), order),
        "J (paper)": paper.map("{:.4f}".format, "ignore"),
        f"{share} (paper)": (paper / PAPER_COSTS.get(base, np.nan)).map("{:.3f}".format, "ignore"),
    }
    for weight in sampling.increment_weights:
        rows = select(runs, increment_weight=weight)
        ours = f"ours, R_du = {weight:g}"
        costs = rows.groupby("method")["cost"].agg(["median", "min", "max", "size"]).reindex(order)
        ratios = costs[["median", "min", "max"]] / costs["median"].get(base, np.nan)
        ranges = ratios.apply(lambda row: f"{row['min']:.3f} to {row['max']:.3f}", axis=1)
        columns[f"J ({ours})"] = costs["median"].map("{:.4f}".format)
        columns[f"{share} ({ours})"] = ratios["median"].map("{:.3f}".format)
        columns[f"range over seeds ({ours})"] = ranges.where(costs["size"] > 1)
    by_method = runs.groupby("method")
    columns["bound violation [K]"] = by_method["violation"].max().map("{:.2f}".format)
    columns["steps beyond a bound"] = by_method["violating_steps"].median().map("{:.0f}".format)
    columns["failed steps"] = by_method["failed_steps"].sum().astype(int)
    return pd.DataFrame(columns).reindex(order).fillna("")


study = Study(
    name="cstr_costs",
    summary="The cost of each reactor controller and training on the reference of Fig. 6.",
    grid=grid,
    needs=["cstr"],
    measure=measure,
    columns={"index": "number of the reference"} | COLUMNS,
    outputs=[
        Table(
            "table1_cstr_costs",
            table_1,
            "Table I. Closed-loop cost J of the reactor. The paper's reference signal is "
            "unpublished, so only the ratios can be compared; ours is a random one, fixed by seed. "
            "R_du is the square root of the controller's weight on increments: 0.01 as printed, or "
            "0.1 to match J. K-SVD is the median over its training seeds. The reductions work on "
            "the coordinates that the text describes, or on the plain increments. The violation is "
            "the largest in any run, and the steps beyond a bound are the median of the runs.",
        ),
    ],
)
