"""Table I and Figs. 6 and 7: every controller on one reference."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import control
from pcls_bench.studies.paper.cstr.samples import WEIGHT_COLUMN

PAPER_COSTS = {
    "exact_2": 567.8602,
    "exact_3": 320.1679,
    "exact_4": 319.9293,
    "exact_10": 319.6873,
    "exact_20": 319.6846,
    "svd": 328.3266,
    "ksvd": 320.1677,
}
"""Table I of the paper, to be set beside ours."""

PAPER_SIZES = (12, 550, 2758, 155, 7, 506, 1111, 1036, 3610, 255)


class Options(Settings):
    steps: PositiveInt = Field(description="length of a closed-loop run")
    moves: Counts = Field(description="control horizons n of the exact controllers")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if max(self.moves) > upstream["cstr_samples"].design.horizon:
            yield f"moves has {max(self.moves)}, which is more than cstr_samples.design.horizon"


def methods(options: Options) -> list[str]:
    return [*(f"exact_{moves}" for moves in options.moves), "svd", "ksvd"]


def grid(options: Options) -> Grid:
    return {"method": methods(options)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    set_points = control.reference(case, 0, options.steps)
    for weight in sampling.increment_weights:
        controller = control.controller(case, case["method"], weight)
        for row in control.simulate(sampling.design, controller, set_points):
            yield row | {"increment_weight": weight}


def name_of(method: str) -> str:
    moves = control.free_moves(method)
    return f"exact, n = {moves}" if moves else plotting.look(method).label


def shown_runs(results: Results) -> plotting.Frame:
    """Keep the runs with the first increment weight."""
    weight = results.settings("cstr_samples").increment_weights[0]
    return select(results["cstr"], increment_weight=weight)


def cluster_sizes(results: Results) -> plotting.Frame:
    import pandas as pd

    weight = results.settings("cstr_samples").increment_weights[0]
    lines = {"paper": list(map(str, sorted(PAPER_SIZES)))}
    for method in ("ksvd", "ksvd_increments"):
        rows = select(results["cstr_reductions"], method=method, increment_weight=weight)
        ends = np.quantile(np.sort(np.stack(rows["sizes"]), axis=1), [0.5, 0, 1], axis=0)
        lines[name_of(method)] = ["{:.0f} ({:.0f} to {:.0f})".format(*three) for three in ends.T]
    table = pd.DataFrame({name: pd.Series(sizes) for name, sizes in lines.items()}).fillna("")
    return table.assign(rank=table.index + 1)[["rank", *lines]]


def draw_runs(panels: Sequence[plotting.Axes], table: plotting.Frame, results: Results) -> None:
    """Draw the three panels of Fig. 6."""
    sampling = results.settings("cstr_samples")
    fewer = results.settings("cstr_reductions").components
    series: dict[str, dict[str, Any]] = {
        f"exact_{sampling.moves}": {"color": "black", "linewidth": 2.6, "alpha": 0.45},
        "svd": {"color": plotting.look("svd").colour, "linewidth": 1.1},
        "ksvd": {"color": plotting.look("ksvd").colour, "linewidth": 1.1},
        f"exact_{fewer}": {"color": "#CC79A7", "linewidth": 1.1, "linestyle": "--"},
    }
    top, middle, bottom = panels
    for letter, (method, ink) in zip("abcd", series.items(), strict=False):
        run = select(table, method=method)
        top.plot(run["hours"], run["concentration"], label=f"({letter}) {name_of(method)}", **ink)
        middle.plot(run["hours"], run["temperature"], **ink)
        bottom.step(run["hours"], run["coolant"], where="post", **ink)
    run = select(table, method="ksvd")
    top.step(run["hours"], run["reference"], "k:", where="post", linewidth=1, label="reference")
    for limit in sampling.design.coolant_range:
        bottom.axhline(limit, color="0.5", linewidth=0.8, linestyle=":")
    top.set_ylabel("concentration $C_A$ [kmol/m³]")
    middle.set_ylabel("reactor $T_r$ [K]")
    bottom.set(xlabel="time [h]", ylabel="coolant $T_c$ [K]")


def figure_6(figure: plotting.Figure, results: Results) -> None:
    panels = figure.subplots(3, 1, sharex=True, height_ratios=[1.4, 1, 1])
    draw_runs(panels, shown_runs(results), results)
    plotting.legend(figure, panels[0])


def figure_7(figure: plotting.Figure, results: Results) -> None:
    run = select(shown_runs(results), method="ksvd")
    axes = figure.subplots()
    clusters = results.settings("cstr_reductions").clusters
    index = run["cluster"].astype(float).fillna(-1) + 1
    axes.step(run["hours"], index, where="mid", color="0.8", linewidth=0.8, zorder=1)
    colours = [plotting.cluster_colour(int(j) - 1) if j else "0.4" for j in index]
    axes.scatter(run["hours"], index, s=14, c=colours, edgecolors="black", linewidths=0.3)
    axes.set_yticks(range(clusters + 1), ["none", *map(str, range(1, clusters + 1))])
    axes.set(xlabel="time [h]", ylabel="index of the basis")


@claim(
    "Table I",
    "The closed-loop costs have the printed values.",
    "None: J depends on the reference signal and its length, and the paper publishes neither.",
)
def table_1_digits(results: Results) -> Iterator[Check]:
    for method, rows in shown_runs(results).groupby("method", sort=False):
        beyond = rows["violation"].max()
        caveat = f"it breaks the input's bounds by {beyond:.2g} K" * bool(
            beyond > control.VIOLATION
        )
        yield Check(f"J on our reference: {name_of(method)}", rows["cost"].sum(), caveat=caveat)


study = Study(
    name="cstr",
    summary="Each step of each reactor controller on one random reference.",
    settings=Options,
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns={"method": "exact_n with n free moves, svd or ksvd"}
    | WEIGHT_COLUMN
    | control.STEP_COLUMNS,
    problem=control.step_problem,
    outputs=[
        Table(
            "cstr_cluster_sizes",
            cluster_sizes,
            "Samples in each cluster of K-SVD, from the smallest to the largest: the median over "
            "the training seeds, with its range.",
        ),
        Plot(
            "fig6_cstr_trajectories",
            figure_6,
            "Fig. 6. The reactor in closed loop under exact and reduced MPC.",
            size=(8, 6.5),
        ),
        Plot(
            "fig7_cstr_basis_index",
            figure_7,
            "Fig. 7. The basis that the K-SVD controller uses at each step; none where the "
            "unconstrained optimum is feasible.",
            size=(8, 3.2),
        ),
    ],
    claims=[table_1_digits],
)
