"""The time of a closed-loop step and of a single solve, for each plant and solver.

Every solver replays the same closed-loop runs. Where `plant_reductions` has chosen a reduction, the
reduced controller is timed too. This study is an addition to the paper.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.internal import Step
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import Solvers
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Study
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.measure.mpc_benchmark import MPCBenchmark, SolveMode
from pcls_bench.plotting import profiles
from pcls_bench.plotting.frames import format_range, select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

PROBLEM_COLUMNS = ["plant", "horizon", "kind"]
"""The columns that identify one comparison between the solvers."""

AXIS_LABELS = {
    "active": "step, a bound active [µs]",
    "inactive": "step, no bound active [µs]",
    "single": "single solve with set-up [µs]",
}


class Options(Settings):
    solvers: Solvers
    horizons: Counts = Field(description="prediction horizons besides each plant's own")
    runs: PositiveInt = Field(description="closed-loop runs that every solver replays")
    loss_runs: PositiveInt = Field(description="fresh runs on which a reduction's loss is measured")
    accuracy: PositiveFloat = Field(description="largest error of an input, relative to its peak")
    passes: PositiveInt = Field(description="number of replays; each step's shortest time counts")


def replay_benchmark(
    options: Options, problem: pcls.MPCProblem, steps: Sequence[Step], mode: SolveMode
) -> MPCBenchmark:
    """Return a benchmark of these closed-loop steps, with every solver added and checked."""
    problems = [step.problem(problem) for step in steps]
    benchmark = MPCBenchmark(problems, [step.solution for step in steps], mode)
    for name in options.solvers:
        benchmark.add_solver(name, options.accuracy)
    return benchmark


def measure_horizon(options: Options, case: Case, horizon: int) -> Iterator[Row]:
    """Yield each solver's records for steps with and without an active bound, and for one solve."""
    plant = case.settings_of("plants").plants[case["plant"]]
    problem = plant.load(horizon)
    scenario = plant.scenario
    rng = case.rng_for("timed", case["plant"])

    def draw_runs(count: int) -> closed_loop_reductions.ClosedLoopBenchmark:
        episodes = scenario.episodes(problem, rng, count)
        return closed_loop_reductions.ClosedLoopBenchmark(problem, scenario, episodes)

    closed_loop = draw_runs(options.runs)
    steps = closed_loop_reductions.all_steps(closed_loop.runs)
    benchmark = replay_benchmark(options, problem, steps, "solve")

    # A reduction is scored by its closed-loop cost, and not by the error of its inputs.
    reduced_cells: Row = {}
    for chosen in case.rows("plant_reductions", plant=case["plant"], horizon=horizon, chosen=True):
        reduction = pcls.Reduction.load(chosen["reduction"])
        scores, _ = draw_runs(options.loss_runs).evaluate(pcls.Controller(problem, reduction))
        input_count = horizon * problem.nu
        reduced_cells = {
            "setting": f"{chosen['method']}, {chosen['variables']} of {input_count} variables",
            "accurate": True,
            "loss": scores["loss"],
            "exact_share": scores["exact_share"],
        }
        benchmark.add_solver("pcls", accuracy=np.inf, settings=[reduction], label="reduced")

    times = benchmark.times(options.passes)
    is_active = np.array([closed_loop_reductions.has_active_bound(step.solution) for step in steps])
    for kind, is_selected in (("active", is_active), ("inactive", ~is_active)):
        if not is_selected.any():
            continue
        selected_times = {label: seconds[is_selected] for label, seconds in times.items()}
        for record in benchmark.records(selected_times, options.accuracy):
            if record["solver"] == "reduced":
                record |= reduced_cells
            yield record | {"kind": kind, "infeasible_runs": closed_loop.infeasible}

    single = replay_benchmark(options, problem, steps[:1], "solve_once")
    for record in single.records(single.times(options.passes), options.accuracy):
        yield record | {"kind": "single"}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield the records of one plant, at its own horizon and at the others."""
    own_horizon = case.settings_of("plants").plants[case["plant"]].load().horizon
    for horizon in sorted({own_horizon, *options.horizons}):
        for record in measure_horizon(options, case, horizon):
            yield record | {"horizon": horizon, "own_horizon": horizon == own_horizon}


def performance_profiles(figure: plotting.Figure, results: Results) -> None:
    """Plot the performance profiles of steps and of single solves, and time against error."""
    table = results["step_timing"].query("solver != 'reduced'")
    is_single = table["kind"] == "single"
    accuracy = results.settings("step_timing").accuracy

    left, middle, right = figure.subplots(1, 3)
    profiles.profile(left, table[~is_single], PROBLEM_COLUMNS)
    profiles.profile(middle, table[is_single], PROBLEM_COLUMNS)
    profiles.time_against_error(right, select(table, kind="active"), accuracy)
    left.set_title("steps")
    middle.set_title("single solves with their set-up")
    right.set_title("steps with an active bound")


def time_against_horizon(figure: plotting.Figure, results: Results) -> None:
    """Plot each solver's time, with a column of panels for each plant and a row for each kind."""
    plants = results["step_timing"].dropna(subset="median").groupby("plant", sort=False)
    panels = figure.subplots(len(AXIS_LABELS), len(plants), sharey="row", squeeze=False)
    plotting.count_failures(figure, results["step_timing"], "median")

    for column, (plant, records) in zip(panels.T, plants, strict=True):
        for axes, kind in zip(column, AXIS_LABELS, strict=True):
            for solver, series in select(records, kind=kind).groupby("solver", sort=False):
                _draw_solver(axes, solver, series)
            axes.set(xscale="log", yscale="log")
            plotting.tick_at(axes, records["horizon"])
        column[0].set_title(plant, parse_math=False)
        column[-1].set_xlabel("horizon $T$ [steps]")

    for axes, label in zip(panels[:, 0], AXIS_LABELS.values(), strict=True):
        axes.set_ylabel(label)
    fullest_panel = max(panels[0], key=lambda axes: len(axes.get_legend_handles_labels()[0]))
    plotting.legend(figure, fullest_panel)


def _draw_solver(axes: plotting.Axes, solver: str, records: plotting.Frame) -> None:
    """Plot one solver's median times, with a tick at the worst and a cross if inaccurate."""
    style = plotting.look(solver)
    horizons = records["horizon"]
    median = 1e6 * records["median"]
    worst = 1e6 * records["worst"]
    is_inaccurate = ~records["accurate"].astype(bool)

    axes.plot(horizons, median, **style.line)
    axes.vlines(horizons, median, worst, style.colour, alpha=0.35)
    axes.plot(horizons, worst, "_", color=style.colour)
    axes.plot(horizons[is_inaccurate], median[is_inaccurate], "kx", markersize=8)


def ratios(results: Results) -> plotting.Frame:
    """Return the printed table of time ratios, with one line for each plant, horizon and kind."""
    import pandas as pd

    lines = []
    for (plant, horizon, kind), records in results["step_timing"].groupby(PROBLEM_COLUMNS):
        records = records.set_index("solver")
        times = records[["median", "worst"]].astype(float)
        others = records[records.index.notna() & ~records.index.isin(["pcls", "reduced"])]
        lines.append(
            {
                "plant": plant,
                "T": int(horizon),
                "bounds": kind,
                "steps": int(records["steps"].max()),
                **_exact_solver_cells(others, times),
                **_reduction_cells(records, others, times),
            }
        )
    return pd.DataFrame(lines).fillna("")


def _median_and_worst(values: Sequence[float]) -> str:
    """Format a median, with the worst case in brackets."""
    return "{:.3g} ({:.3g})".format(*values)


def _exact_solver_cells(others: plotting.Frame, times: plotting.Frame) -> dict[str, str]:
    """Return the time of pcls, and the other solvers' as multiples of it, or else in µs."""
    import pandas as pd

    cells = {}
    if "pcls" in times.index:
        unit = times.loc["pcls"]
        heading_suffix = " / pcls"
        cells["pcls [µs]"] = "{:.0f} ({:.0f})".format(*1e6 * unit)
    else:
        unit = 1e-6
        heading_suffix = " [µs]"

    for name, record in others.iterrows():
        cell = _median_and_worst(times.loc[name] / unit)
        if pd.notna(record["error"]):
            cell = "failed"
        elif not record["accurate"]:
            cell += f", error {record['input_error']:.0e}"
        cells[plotting.look(name).label + heading_suffix] = cell
    return cells


def _reduction_cells(
    records: plotting.Frame, others: plotting.Frame, times: plotting.Frame
) -> dict[str, str]:
    """Return the reduced controller's speed-ups and its description, or empty cells."""
    cells = {"fastest peer / reduced": "", "pcls / reduced": "", "reduction": ""}
    if "reduced" not in records.index:
        return cells

    fastest_other = times.loc[others.index[others["accurate"].eq(True)]].min()
    speed_ups = (fastest_other / times.loc["reduced"]).dropna()
    if len(speed_ups):
        cells["fastest peer / reduced"] = _median_and_worst(speed_ups)
    if "pcls" in records.index:
        cells["pcls / reduced"] = _median_and_worst(times.loc["pcls"] / times.loc["reduced"])

    reduced = records.loc["reduced"]
    cells["reduction"] = (
        f"{reduced['setting']}, cost {100 * reduced['loss']:+.2f}%, "
        f"{reduced['exact_share']:.0%} solved exactly"
    )
    return cells


def headline(results: Results) -> str:
    """Return the README's sentences on the speed of a step, or "" without DAQP's times."""
    table = results["step_timing"].dropna(subset="median").query("kind != 'single'")
    if not {"pcls", "daqp"} <= set(table["solver"]):
        return ""

    problems = ["plant", "horizon"]
    median = select(table, kind="active").pivot(index=problems, columns="solver", values="median")
    worst = table.pivot_table("worst", problems, "solver", aggfunc="max")
    return (
        f"On {table['plant'].nunique()} published plants, at horizons up to "
        f"{table['horizon'].max()}, the median step with an active bound takes "
        f"{format_range(1e6 * median['pcls'])} µs, and the worst step "
        f"{format_range(1e6 * worst['pcls'])} µs. That is "
        f"{format_range(median['pcls'] / median['daqp'])} times, and "
        f"{format_range(worst['pcls'] / worst['daqp'])} times, as long as with the warm-started QP "
        "solver DAQP."
    )


def headline_of_single_solves(results: Results) -> str:
    """Return the manual's sentence on the speed of a single solve, or "" without PIQP's times."""
    table = select(results["step_timing"], kind="single").dropna(subset="median")
    if not {"pcls", "piqp"} <= set(table["solver"]):
        return ""

    times = table.pivot(index=["plant", "horizon"], columns="solver", values="median")
    return (
        f"Building and solving one problem takes {format_range(times['pcls'] / times['piqp'])} "
        "times as long as PIQP with its set-up."
    )


study = Study(
    name="step_timing",
    summary="Time of a controller's step and of a single solve, for each plant and solver.",
    settings=Options,
    grid="plants",
    needs=["plant_reductions"],
    measure=measure,
    columns={
        "plant": "name of the plant",
        "horizon": "prediction horizon T [steps]",
        "own_horizon": "whether the horizon is the plant's own",
        "solver": "a registered solver, or reduced for the reduced controller",
        "kind": "active or inactive for steps with or without an active bound; single for one "
        "solve with its set-up",
        "steps": "number of steps of this kind",
        "median": "median time [s]",
        "worst": "longest time [s]",
        "input_error": "largest error of the first input, relative to the largest optimal one",
        "accurate": "whether the error is within the setting accuracy; always true for a reduction",
        "setting": "the solver's cheapest accurate tolerance or condensing, or the reduction",
        "loss": "a reduction's extra closed-loop cost on fresh runs",
        "exact_share": "share of the constrained steps of those runs solved in all variables",
        "uncertified": "steps without a certified optimum, which are timed but not scored",
        "fallbacks": "steps of a whole replay that needed the fallback",
        "infeasible_runs": "runs left out because the exact controller could not finish them",
    },
    timed=True,
    outputs=[
        Plot(
            "plants_step_time",
            time_against_horizon,
            "This is an addition to the paper. Lines show the median time, and ticks the worst "
            "case. Each third-party solver runs at its loosest setting that meets the required "
            "accuracy. A cross marks a solver that has no such setting.",
            size=(12, 7.5),
        ),
        Plot(
            "plants_solver_profiles",
            performance_profiles,
            "The first two panels are performance profiles over all plants and horizons, and the "
            "third shows time against error. A solver fails on a problem if it raises an "
            "exception, or if it meets the required accuracy at no setting.",
            size=(12, 4.2),
        ),
        Table(
            "plants_step_ratios",
            ratios,
            "Times are medians, with the worst case in brackets. A ratio above 1 means that pcls "
            "is faster. An error is shown where a solver met the required accuracy at no setting. "
            "A reduction only replays the exact controller's states here. The study "
            "mpc_approximations compares the two in closed loop.",
        ),
    ],
)
