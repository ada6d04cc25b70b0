"""Table I and Figs. 6 and 7: every controller on one reference."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, PositiveInt

from pcls_bench import plotting
from pcls_bench.case import Case
from pcls_bench.claims import Check, claim
from pcls_bench.outputs import Plot, Table
from pcls_bench.results import Results
from pcls_bench.settings import Counts, Settings
from pcls_bench.studies.cstr import control
from pcls_bench.studies.cstr.samples import WEIGHT_COLUMN
from pcls_bench.study import Grid, Row, Study
from pcls_bench.tables import select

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


def table_1(results: Results) -> plotting.Frame:
    import pandas as pd

    sampling, table = results.settings("cstr_samples"), results["cstr"]
    base, order = f"exact_{sampling.moves}", table["method"].unique()
    costs = {"paper": pd.Series(PAPER_COSTS)}
    for weight in sampling.increment_weights:
        runs = select(table, increment_weight=weight)
        costs[f"ours, R_du = {weight:g}"] = runs.groupby("method")["cost"].sum(min_count=1)
    columns = {"MPC setting": [name_of(method) for method in order]}
    for source, J in costs.items():
        columns[f"J ({source})"] = [f"{value:.4f}" for value in J.reindex(order)]
        ratios = J.reindex(order) / J.get(base, float("nan"))
        columns[f"ratio to n = {sampling.moves} ({source})"] = [f"{x:.3f}" for x in ratios]
    failures = (table["status"] != "optimal").groupby(table["method"]).sum()
    return pd.DataFrame(columns | {"failed steps": failures[order].tolist()})


def figure_6(figure: plotting.Figure, results: Results) -> None:
    table, sampling = shown_runs(results), results.settings("cstr_samples")
    fewer = results.settings("cstr_reductions").components
    series = {
        f"exact_{sampling.moves}": {"color": "black", "linewidth": 2.6, "alpha": 0.45},
        "svd": {"color": plotting.look("svd").colour, "linewidth": 1.1},
        "ksvd": {"color": plotting.look("ksvd").colour, "linewidth": 1.1},
        f"exact_{fewer}": {"color": "#CC79A7", "linewidth": 1.1, "linestyle": "--"},
    }
    top, middle, bottom = figure.subplots(3, 1, sharex=True, height_ratios=[1.4, 1, 1])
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
    plotting.legend(figure, top)


def figure_7(figure: plotting.Figure, results: Results) -> None:
    run, axes = select(shown_runs(results), method="ksvd"), figure.subplots()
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
        yield Check(f"J on our reference: {name_of(method)}", rows["cost"].sum())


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
            "table1_cstr_costs",
            table_1,
            "Table I. Closed-loop cost J of the reactor. The paper's reference signal is "
            "unpublished, so only the ratios can be compared; ours is a random one, fixed by seed. "
            "R_du is the square root of the controller's weight on increments: 0.01 as printed, or "
            "0.1 to match J.",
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
