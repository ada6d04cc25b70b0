"""The study `cstr_held`: the steady-state error of each controller on constant set-points.

The cost J on a quickly switching reference can hide that a controller never reaches its set-point.
Holding the set-point shows it. This is an addition to the paper.
"""

import math
from collections.abc import Iterator

from pydantic import Field, PositiveInt

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.settings import Positives, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import reductions, simulation
from pcls_bench.studies.paper.cstr.simulation import method_label

TRANSIENT_SHARE = 0.75
"""The share of a run that counts as the transient. The steady-state error is taken after it."""


class Options(Settings):
    levels: Positives = Field(
        description="constant set-points; each run starts from the initial steady state [kmol/m3]"
    )
    steps: PositiveInt = Field(description="number of steps of a closed-loop run")


def grid(options: Options) -> Grid:
    return {"level": options.levels}


def measure(options: Options, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    training = case.settings_of("cstr_reductions")
    weight = sampling.increment_weights[0]
    reference = [case["level"]] * (options.steps + 1)
    exact_methods = [f"exact_{sampling.moves}", f"exact_{training.components}"]

    for method in dict.fromkeys([*exact_methods, *reductions.METHODS]):
        for seed in reductions.training_seeds(method, training):
            controller = simulation.make_controller(case, method, weight, seed)
            for row in simulation.simulate(sampling.design, controller, reference):
                yield row | {"method": method, "seed": seed}


def figure_step_responses(figure: plotting.Figure, results: Results) -> None:
    """Draw the concentration in every run, with a panel for each method."""
    table = results["cstr_held"]
    methods = table["method"].dropna().unique()
    column_count = math.ceil(len(methods) / 2)
    panels = figure.subplots(2, column_count, sharex=True, sharey=True, squeeze=False)

    for axes, method in zip(panels.T.flat, methods, strict=False):
        colour = simulation.method_colour(method, exact_colour="#444444")
        for (level, seed), run in select(table, method=method).groupby(["level", "seed"]):
            axes.axhline(level, color="black", linestyle=":", linewidth=0.8)
            style = {} if seed == 0 else {"linewidth": 0.6, "alpha": 0.4}
            axes.plot(run["hours"], run["concentration"], color=colour, **style)
        axes.set_title(method_label(method))

    for axes in panels[-1]:
        axes.set_xlabel("time [h]")
    for axes in panels[:, 0]:
        axes.set_ylabel("concentration $C_A$ [kmol/m³]")
    failed_steps = (table["status"] != "optimal").sum()
    figure.supxlabel(f"{failed_steps} of {len(table):,} steps failed", size=7.5, x=0.99, ha="right")


def steady_state_errors(results: Results) -> plotting.Frame:
    """Return each run's mean tracking error after the transient, by method, level and seed."""
    table = results["cstr_held"]
    steady = table[table["step"] >= TRANSIENT_SHARE * table["step"].max()]
    errors = (steady["concentration"] - steady["level"]).abs()
    return errors.groupby([steady["method"], steady["level"], steady["seed"]], sort=False).mean()


def steady_state_error_table(results: Results) -> plotting.Frame:
    """Return the steady-state errors, with a row for each method and a column for each level."""
    methods = results["cstr_held"]["method"].dropna().unique()
    errors = steady_state_errors(results).groupby(["method", "level"], sort=False)
    table = errors.agg(_median_with_range).unstack().reindex(methods)
    table = table.rename(index=method_label, columns="set-point {:g}".format)
    return table.rename_axis(index="MPC setting", columns=None).reset_index()


def _median_with_range(errors: plotting.Frame) -> str:
    """Format the median over the trainings, with their range if there are several."""
    text = f"{errors.median():.3f}"
    if len(errors) > 1:
        text += f" ({errors.min():.3f} to {errors.max():.3f})"
    return text


study = Study(
    name="cstr_held",
    summary="Each closed-loop step of the CSTR's controllers on constant set-points.",
    settings=Options,
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns={
        "level": "constant set-point of C_A [kmol/m3]",
        "method": "exact_n for exact MPC with control horizon n, or a method of cstr_reductions",
        "seed": "number of the training",
        **simulation.STEP_COLUMNS,
    },
    outputs=[
        Plot(
            "cstr_held_set_points",
            figure_step_responses,
            "Step responses of the controllers of Table I, from the initial steady state to "
            "constant set-points. Thin lines show the other training seeds.",
            size=(10, 5.6),
        ),
        Table(
            "cstr_steady_errors",
            steady_state_error_table,
            "The steady-state error in kmol/m³: the mean distance of C_A from a constant set-point "
            "over the last quarter of the run. For K-SVD it is the median over the training seeds, "
            "with its range.",
        ),
    ],
)
