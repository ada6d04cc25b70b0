"""The reactor's controllers on set-points that are held, which shows one that does not track."""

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
from pcls_bench.studies.paper.cstr import control, reductions
from pcls_bench.studies.paper.cstr.closed_loop import name_of

SETTLED = 0.75
"""The share of a run after which the error counts as steady."""


class Options(Settings):
    levels: Positives = Field(description="set-points, each held from the steady state [kmol/m3]")
    steps: PositiveInt = Field(description="length of a run")


def grid(options: Options) -> Grid:
    return {"level": options.levels}


def measure(options: Options, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    training = case.settings_of("cstr_reductions")
    exact = [f"exact_{moves}" for moves in (sampling.moves, training.components)]
    for method in dict.fromkeys([*exact, *reductions.METHODS]):
        for seed in reductions.seeds_of(method, training):
            controller = control.controller(case, method, sampling.increment_weights[0], seed)
            reference = [case["level"]] * (options.steps + 1)
            for row in control.simulate(sampling.design, controller, reference):
                yield row | {"method": method, "seed": seed}


def trajectories(figure: plotting.Figure, results: Results) -> None:
    table = results["cstr_held"]
    methods = table["method"].dropna().unique()
    panels = figure.subplots(2, -(-len(methods) // 2), sharex=True, sharey=True, squeeze=False)
    for axes, method in zip(panels.T.flat, methods, strict=False):
        colour = "#444444" if control.free_moves(method) else plotting.look(method).colour
        for (level, seed), run in select(table, method=method).groupby(["level", "seed"]):
            axes.axhline(level, color="black", linestyle=":", linewidth=0.8)
            ink = {"linewidth": 0.6, "alpha": 0.4} if seed else {}
            axes.plot(run["hours"], run["concentration"], color=colour, **ink)
        axes.set_title(name_of(method))
    for axes in panels[-1]:
        axes.set_xlabel("time [h]")
    for axes in panels[:, 0]:
        axes.set_ylabel("concentration $C_A$ [kmol/m³]")
    failed = (table["status"] != "optimal").sum()
    figure.supxlabel(f"{failed} of {len(table):,} steps failed", size=7.5, x=0.99, ha="right")


def steady(results: Results) -> plotting.Frame:
    """Give the steady error of each run."""
    table = results["cstr_held"]
    late = table[table["step"] >= SETTLED * table["step"].max()]
    errors = (late["concentration"] - late["level"]).abs()
    return errors.groupby([late[name] for name in ("method", "level", "seed")], sort=False).mean()


def steady_errors(results: Results) -> plotting.Frame:
    table = results["cstr_held"]
    runs = steady(results)
    cells = runs.groupby(["method", "level"], sort=False).agg(
        lambda e: f"{e.median():.3f}" + (f" ({e.min():.3f} to {e.max():.3f})" if len(e) > 1 else "")
    )
    wide = cells.unstack().reindex(table["method"].dropna().unique())
    wide = wide.rename(index=name_of, columns="set-point {:g}".format)
    return wide.rename_axis(index="MPC setting", columns=None).reset_index()


study = Study(
    name="cstr_held",
    summary="Each step of the reactor's controllers on set-points that are held.",
    settings=Options,
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns={
        "level": "the set-point [kmol/m3]",
        "method": "exact_n with n free moves, or a method of cstr_reductions",
        "seed": "number of the training",
    }
    | control.STEP_COLUMNS,
    outputs=[
        Plot(
            "cstr_held_set_points",
            trajectories,
            "The controllers of Table I on set-points that are held, from the steady state. Thin "
            "lines are the other training seeds.",
            size=(10, 5.6),
        ),
        Table(
            "cstr_steady_errors",
            steady_errors,
            "Mean distance of C_A from a held set-point in kmol/m³, over the last quarter of the "
            "run. For K-SVD it is the median over the training seeds, with its range.",
        ),
    ],
)
