"""The study `cstr`, with Figs. 6 and 7: every step of every controller on one test reference.

The paper does not publish its test reference, so ours is a random one, fixed by the run's seed.
K-SVD is trained several times, and the table holds the run of the training with the median cost.
Of an even number of trainings, that is the lower of the two in the middle.

This module also holds the values that Section VI prints.
"""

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
from pcls_bench.studies.paper.cstr import reductions, simulation
from pcls_bench.studies.paper.cstr.samples import WEIGHT_COLUMN
from pcls_bench.studies.paper.cstr.simulation import method_label

PAPER_COSTS = {
    "exact_2": 567.8602,
    "exact_3": 320.1679,
    "exact_4": 319.9293,
    "exact_10": 319.6873,
    "exact_20": 319.6846,
    "svd": 328.3266,
    "ksvd": 320.1677,
}
"""The closed-loop costs J in the paper's Table I."""

PAPER_CLUSTER_SIZES = (12, 550, 2758, 155, 7, 506, 1111, 1036, 3610, 255)
"""The number of samples in each of the paper's K-SVD clusters."""

METHOD_COLUMN = {"method": "exact_n for exact MPC with control horizon n, or svd or ksvd"}
SEED_COLUMN = {"seed": "number of the training; for K-SVD, the one with the median cost J"}

PANEL_HEIGHTS = (1.4, 1, 1, 1.2)
"""The relative heights of the panels of Fig. 6."""

BOUND_STYLE: dict[str, Any] = {"color": "0.3", "linewidth": 0.8, "linestyle": ":"}


class Options(Settings):
    steps: PositiveInt = Field(description="number of steps of a closed-loop run")
    moves: Counts = Field(description="control horizons n of the exact controllers")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if max(self.moves) > upstream["cstr_samples"].design.horizon:
            yield f"moves has {max(self.moves)}, which is more than cstr_samples.design.horizon"


def table_1_methods(options: Options) -> list[str]:
    """Return the methods of Table I, in its order."""
    exact_methods = [f"exact_{moves}" for moves in options.moves]
    return [*exact_methods, "svd", "ksvd"]


def grid(options: Options) -> Grid:
    return {"method": table_1_methods(options)}


def median_run(runs: Sequence[list[Row]]) -> list[Row]:
    """Return the steps of the run with the median cost J, which is the cost that Table I prints."""
    by_cost = sorted(runs, key=lambda steps: sum(step["cost"] for step in steps))
    return by_cost[(len(runs) - 1) // 2]


def measure(options: Options, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    reference = simulation.draw_test_reference(case, 0, options.steps)
    seeds = reductions.training_seeds(case["method"], case.settings_of("cstr_reductions"))

    for weight in sampling.increment_weights:
        runs = []
        for seed in seeds:
            controller = simulation.make_controller(case, case["method"], weight, seed)
            steps = simulation.simulate(sampling.design, controller, reference)
            runs.append([step | {"increment_weight": weight, "seed": seed} for step in steps])
        yield from median_run(runs)


def plotted_steps(results: Results) -> plotting.Frame:
    """Return the steps that Figs. 6 to 8 show, which are those with the first increment weight."""
    weight = results.settings("cstr_samples").increment_weights[0]
    return select(results["cstr"], increment_weight=weight)


def draw_trajectories(
    panels: Sequence[plotting.Axes], steps: plotting.Frame, results: Results
) -> None:
    """Draw C_A, T_r, T_c and its increments under the controllers of Fig. 6, on four panels."""
    sampling = results.settings("cstr_samples")
    components = results.settings("cstr_reductions").components
    # The last is exact MPC with as few variables as the reductions have.
    styles: dict[str, dict[str, Any]] = {
        f"exact_{sampling.moves}": {"color": "black", "linewidth": 2.6, "alpha": 0.45},
        "svd": {"color": plotting.look("svd").colour, "linewidth": 1.1},
        "ksvd": {"color": plotting.look("ksvd").colour, "linewidth": 1.1},
        f"exact_{components}": {"color": "#CC79A7", "linewidth": 1.1, "linestyle": "--"},
    }

    design = sampling.design
    *_, initial_coolant = design.reactor.start
    concentration, temperature, coolant, increment = panels
    for letter, (method, style) in zip("abcd", styles.items(), strict=False):
        run = select(steps, method=method)
        hours = run["hours"].to_numpy()
        label = f"({letter}) {method_label(method)}"
        concentration.plot(hours, run["concentration"], label=label, **style)
        temperature.plot(hours, run["temperature"], **style)
        coolant.step(hours, run["coolant"], where="post", **style)

        increments = np.diff(run["coolant"].to_numpy(float), prepend=initial_coolant)
        increment.step(hours, increments, where="post", **style)
        violates = np.abs(increments) > design.largest_move + simulation.VIOLATION_TOLERANCE
        increment.plot(hours[violates], increments[violates], "x", color=style["color"], ms=5)

    run = select(steps, method="ksvd")
    concentration.step(
        run["hours"], run["reference"], "k:", where="post", linewidth=1, label="reference"
    )
    for bound in design.coolant_range:
        coolant.axhline(bound, **BOUND_STYLE)
    for bound in (-design.largest_move, design.largest_move):
        increment.axhline(bound, **BOUND_STYLE)

    concentration.set_ylabel("concentration $C_A$ [kmol/m³]")
    temperature.set_ylabel("reactor temp. $T_r$ [K]")
    coolant.set_ylabel("coolant temp. $T_c$ [K]")
    increment.set(xlabel="time [h]", ylabel=r"increment $\Delta T_c$ [K]")
    increment.set_title(
        "dotted: the bounds; crosses: increments beyond them", loc="right", size=7.5
    )


def figure_6(figure: plotting.Figure, results: Results) -> None:
    """Draw the closed-loop trajectories."""
    panels = figure.subplots(len(PANEL_HEIGHTS), sharex=True, height_ratios=PANEL_HEIGHTS)
    draw_trajectories(panels, plotted_steps(results), results)
    plotting.legend(figure, panels[0])


def figure_7(figure: plotting.Figure, results: Results) -> None:
    """Draw the index of the basis that the K-SVD controller uses at each step."""
    run = select(plotted_steps(results), method="ksvd")
    cluster_count = results.settings("cstr_reductions").clusters
    # The paper counts bases from 1, which leaves 0 for the steps without a basis.
    indices = run["cluster"].astype(float).fillna(-1) + 1
    colours = ["0.4" if j == 0 else plotting.cluster_colour(int(j) - 1) for j in indices]
    tick_labels = [
        "none: unconstrained\noptimum is feasible",
        *map(str, range(1, cluster_count + 1)),
    ]

    axes = figure.subplots()
    axes.step(run["hours"], indices, where="mid", color="0.8", linewidth=0.8, zorder=1)
    axes.scatter(run["hours"], indices, s=14, c=colours, edgecolors="black", linewidths=0.3)
    axes.set_yticks(range(cluster_count + 1), tick_labels)
    axes.set(xlabel="time [h]", ylabel="index of the basis")


def cluster_size_table(results: Results) -> plotting.Frame:
    """Return the sorted sizes of our K-SVD clusters beside the paper's."""
    import pandas as pd

    weight = results.settings("cstr_samples").increment_weights[0]
    columns = {"paper": [str(size) for size in sorted(PAPER_CLUSTER_SIZES)]}
    for method in ("ksvd", "ksvd_increments"):
        trainings = select(results["cstr_reductions"], method=method, increment_weight=weight)
        sizes = np.sort(np.stack(trainings["sizes"]), axis=1)
        quantiles = np.quantile(sizes, [0.5, 0, 1], axis=0)
        columns[method_label(method)] = [
            f"{median:.0f} ({smallest:.0f} to {largest:.0f})"
            for median, smallest, largest in quantiles.T
        ]

    # The columns differ in length if this run's K is not the paper's.
    table = pd.DataFrame({name: pd.Series(cells) for name, cells in columns.items()}).fillna("")
    table.insert(0, "rank", table.index + 1)
    return table


@claim(
    "Table I",
    "The closed-loop costs have the printed values.",
    "There is none: J depends on the reference signal and on its length, and the paper publishes "
    "neither.",
)
def table_1_digits(results: Results) -> Iterator[Check]:
    for method, steps in plotted_steps(results).groupby("method", sort=False):
        violation = steps["violation"].max()
        caveat = ""
        if violation > simulation.VIOLATION_TOLERANCE:
            caveat = f"it violates the input bounds by {violation:.2g} K"
        label = f"J on our reference: {method_label(method)}"
        yield Check(label, steps["cost"].sum(), caveat=caveat)


study = Study(
    name="cstr",
    summary="Each closed-loop step of each CSTR controller on one random reference.",
    settings=Options,
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns=METHOD_COLUMN | WEIGHT_COLUMN | SEED_COLUMN | simulation.STEP_COLUMNS,
    problem=simulation.step_problem,
    outputs=[
        Table(
            "cstr_cluster_sizes",
            cluster_size_table,
            "The number of samples in each K-SVD cluster, from the smallest cluster to the "
            "largest. Ours are medians over the training seeds, with their ranges.",
        ),
        Plot(
            "fig6_cstr_trajectories",
            figure_6,
            "Fig. 6. Closed-loop trajectories of the CSTR under exact MPC with control horizon n, "
            "and under reduced MPC. K-SVD uses the training with the median cost, which Table I "
            "prints. The bottom panel shows the input increments. Dotted horizontal lines are "
            "bounds, and crosses mark the increments that violate them.",
            size=(8, 8),
        ),
        Plot(
            "fig7_cstr_basis_index",
            figure_7,
            "Fig. 7. The basis that the K-SVD controller of Fig. 6 uses at each step. Where the "
            "unconstrained optimum is feasible, it is applied and no basis is used.",
            size=(8, 3.2),
        ),
    ],
    claims=[table_1_digits],
)
