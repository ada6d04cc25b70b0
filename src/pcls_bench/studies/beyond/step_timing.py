"""The time of one closed-loop step and of one single solve, for each plant and solver."""

from collections.abc import Iterator, Sequence
from typing import Any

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
from pcls_bench.measure.mpc_benchmark import MPCBenchmark, Way
from pcls_bench.plotting import profiles
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

PROBLEM = ["plant", "horizon", "kind"]


class Options(Settings):
    solvers: Solvers
    horizons: Counts = Field(description="horizons besides each plant's own")
    runs: PositiveInt = Field(description="closed-loop runs that every solver replays")
    loss_runs: PositiveInt = Field(description="fresh runs on which a reduction's loss is measured")
    accuracy: PositiveFloat = Field(description="largest error of an input, relative to its peak")
    passes: PositiveInt = Field(description="replays; each step's shortest time counts")


def replay(
    options: Options, problem: pcls.MPCProblem, steps: Sequence[Step], way: Way
) -> MPCBenchmark:
    """Have every solver repeat these closed-loop steps."""
    contest = MPCBenchmark([s.problem(problem) for s in steps], [s.solution for s in steps], way)
    for name in options.solvers:
        contest.enter(name, options.accuracy)
    return contest


def at_horizon(options: Options, case: Case, horizon: int) -> Iterator[Row]:
    plant = case.settings_of("plants").plants[case["plant"]]
    problem = plant.load(horizon)
    scenario = plant.scenario
    rng = case.rng_for("timed", case["plant"])
    trial = closed_loop_reductions.Trial(
        problem, scenario, scenario.episodes(problem, rng, options.runs)
    )
    steps = [step for run in trial.runs for step in run.steps]
    contest = replay(options, problem, steps, "solve")
    reduced = dict[str, object]()
    for row in case.rows("plant_reductions", plant=case["plant"], horizon=horizon, chosen=True):
        reduction = pcls.Reduction.load(row["reduction"])
        episodes = scenario.episodes(problem, rng, options.loss_runs)
        judged, _ = closed_loop_reductions.Trial(problem, scenario, episodes).judge(
            pcls.Controller(problem, reduction)
        )
        setting = f"{row['method']}, {row['variables']} of {horizon * problem.nu} variables"
        reduced = {"setting": setting, "accurate": True}
        reduced |= {name: judged[name] for name in ("loss", "exact_share")}
        contest.enter("pcls", np.inf, [reduction], "reduced")

    times = contest.times(options.passes)
    active = np.array([closed_loop_reductions.has_active_bound(step.solution) for step in steps])
    for kind, chosen in (("active", active), ("inactive", ~active)):
        if chosen.any():
            spent = {name: seconds[chosen] for name, seconds in times.items()}
            for row in contest.rows(spent, options.accuracy):
                row |= reduced if row["solver"] == "reduced" else {}
                yield row | {"kind": kind, "infeasible_runs": trial.infeasible}
    single = replay(options, problem, steps[:1], "solve_once")
    for row in single.rows(single.times(options.passes), options.accuracy):
        yield row | {"kind": "single"}


def measure(options: Options, case: Case) -> Iterator[Row]:
    own = case.settings_of("plants").plants[case["plant"]].load().horizon
    for horizon in sorted({own, *options.horizons}):
        for row in at_horizon(options, case, horizon):
            yield row | {"horizon": horizon, "own_horizon": horizon == own}


def standings(figure: plotting.Figure, results: Results) -> None:
    table = results["step_timing"].query("solver != 'reduced'")
    panels = figure.subplots(1, 3)
    single = table["kind"] == "single"
    for axes, rows in zip(panels, (table[~single], table[single]), strict=False):
        profiles.profile(axes, rows, PROBLEM)
    accuracy = results.settings("step_timing").accuracy
    profiles.time_against_error(panels[2], select(table, kind="active"), accuracy)
    titles = "steps", "single solves with their set-up", "steps with an active bound"
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title)


def against_peers(figure: plotting.Figure, results: Results) -> None:
    table = results["step_timing"].dropna(subset="median")
    kinds = {
        "active": "step, a bound active [µs]",
        "inactive": "step, no bound active [µs]",
        "single": "single solve with set-up [µs]",
    }
    groups = table.groupby("plant", sort=False)
    panels = figure.subplots(len(kinds), len(groups), sharey="row", squeeze=False)
    plotting.count_failures(figure, results["step_timing"], "median")
    for column, (plant, runs) in zip(panels.T, groups, strict=True):
        for axes, kind in zip(column, kinds, strict=True):
            for solver, rows in select(runs, kind=kind).groupby("solver", sort=False):
                style = plotting.look(solver)
                loose = rows[~rows["accurate"].astype(bool)]
                axes.plot(rows["horizon"], 1e6 * rows["median"], **style.line)
                axes.vlines(
                    rows["horizon"],
                    1e6 * rows["median"],
                    1e6 * rows["worst"],
                    style.colour,
                    alpha=0.35,
                )
                axes.plot(rows["horizon"], 1e6 * rows["worst"], "_", color=style.colour)
                axes.plot(loose["horizon"], 1e6 * loose["median"], "kx", markersize=8)
            axes.set(xscale="log", yscale="log")
            plotting.tick_at(axes, runs["horizon"])
        column[0].set_title(plant, parse_math=False)
        column[-1].set_xlabel("horizon $T$ [steps]")
    for axes, label in zip(panels[:, 0], kinds.values(), strict=True):
        axes.set_ylabel(label)
    plotting.legend(
        figure, max(panels[0], key=lambda axes: len(axes.get_legend_handles_labels()[0]))
    )


def ratios(results: Results) -> plotting.Frame:
    import pandas as pd

    table = results["step_timing"]
    lines = []
    peers = [name for name in table["solver"].dropna().unique() if name not in ("pcls", "reduced")]
    for (plant, horizon, kind), rows in table.groupby(PROBLEM):
        rows = rows.set_index("solver")
        line = {
            "plant": plant,
            "T": int(horizon),
            "bounds": kind,
            "steps": int(rows["steps"].max()),
        }
        times = rows[["median", "worst"]].astype(float)
        base: Any = times.loc["pcls"] if "pcls" in rows.index else 1e-6
        if "pcls" in rows.index:
            line["pcls [µs]"] = "{:.0f} ({:.0f})".format(*1e6 * base)
        for name, row in rows[rows.index.isin(peers)].iterrows():
            cell = "{:.3g} ({:.3g})".format(*times.loc[name] / base)
            cell += "" if row["accurate"] else f", error {row['input_error']:.0e}"
            title = plotting.look(name).label + (" / pcls" if "pcls" in rows.index else " [µs]")
            line[title] = cell if pd.isna(row["error"]) else "failed"
        line["fastest peer / reduced"] = line["pcls / reduced"] = line["reduction"] = ""
        if "reduced" in rows.index:
            best = times[rows.index.isin(peers) & rows["accurate"].eq(True)].min()
            shares = (best / times.loc["reduced"]).dropna()
            row = rows.loc["reduced"]
            line["fastest peer / reduced"] = (
                "{:.3g} ({:.3g})".format(*shares) if len(shares) else ""
            )
            if "pcls" in rows.index:
                line["pcls / reduced"] = "{:.3g} ({:.3g})".format(*base / times.loc["reduced"])
            line["reduction"] = (
                f"{row['setting']}, cost {100 * row['loss']:+.2f}%, "
                f"{row['exact_share']:.0%} solved exactly"
            )
        lines.append(line)
    return pd.DataFrame(lines).fillna("")


def headline(results: Results) -> str:
    """Sum the table up in a sentence."""
    table = results["step_timing"].dropna(subset="median")
    if not {"pcls", "daqp", "piqp"} <= set(table["solver"]):
        return ""
    times = table.pivot(index=["kind", "plant", "horizon"], columns="solver", values="median")
    steps = times.loc["active"]
    single = times.loc["single"]
    daqp = steps["pcls"] / steps["daqp"]
    piqp = single["pcls"] / single["piqp"]
    return (
        f"On {table['plant'].nunique()} published plants, at horizons up to "
        f"{table['horizon'].max()}, a step with an active bound takes "
        f"{1e6 * steps['pcls'].min():.0f} to {1e6 * steps['pcls'].max():.0f} µs, or "
        f"{daqp.min():.2f} to {daqp.max():.2f} of bare warm DAQP. Building and solving one problem "
        f"takes {piqp.min():.2f} to {piqp.max():.2f} of PIQP with its set-up."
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
        "own_horizon": "whether it is the plant's own",
        "solver": "an entered solver, or reduced",
        "kind": "steps with an active bound, inactive ones, or a single solve with its set-up",
        "steps": "how many",
        "median": "median time [s]",
        "worst": "longest time [s]",
        "input_error": "largest error against a certified first input, over the largest input",
        "accurate": "whether that is within the setting accuracy; always true for a reduction",
        "setting": "the peer's cheapest accurate tolerance or condensing, or the reduction",
        "loss": "a reduction's extra closed-loop cost on fresh runs",
        "exact_share": "share of its constrained steps there that were solved in all variables",
        "uncertified": "steps without a certified optimum, which are timed and not scored",
        "fallbacks": "steps of a whole replay that took the slow way out",
        "infeasible_runs": "runs left out because the exact controller could not finish them",
    },
    timed=True,
    outputs=[
        Plot(
            "plants_step_time",
            against_peers,
            "An addition to the paper. Median time, with a tick at the worst case. Each peer runs "
            "at its loosest setting that meets the accuracy; a cross marks one that has none.",
            size=(12, 7.5),
        ),
        Plot(
            "plants_solver_profiles",
            standings,
            "Performance profiles over all plants and horizons, and time against accuracy. A "
            "solver fails on a problem if it raises, or misses the accuracy at every setting.",
            size=(12, 4.2),
        ),
        Table(
            "plants_step_ratios",
            ratios,
            "Median times, with the worst case in brackets. Above 1, pcls is the faster. An error "
            "is given where a peer met the accuracy at no setting.",
        ),
    ],
)
