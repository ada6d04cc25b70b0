"""The time of one closed-loop step and of one single solve, beside OSQP, PIQP and DAQP."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from io import BytesIO

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.control.simulation import Step
from pcls_bench.authoring.case import Case
from pcls_bench.authoring.outputs import Plot, Table
from pcls_bench.authoring.program import Program
from pcls_bench.authoring.settings import Counts, Settings
from pcls_bench.authoring.study import Study
from pcls_bench.drawing import plotting
from pcls_bench.drawing.tables import select
from pcls_bench.measuring import peers, reducing, timing
from pcls_bench.results import Results
from pcls_bench.results.store import Row

PEERS = ("osqp", "piqp", "daqp")


class Options(Settings):
    horizons: Counts = Field(description="horizons besides each plant's own")
    runs: PositiveInt = Field(description="closed-loop runs that every solver replays")
    loss_runs: PositiveInt = Field(description="fresh runs on which a reduction's loss is measured")
    accuracy: PositiveFloat = Field(description="largest error of an input, relative to its peak")
    passes: PositiveInt = Field(description="replays; each step's shortest time counts")


class Replay:
    """Closed-loop steps, each with its problem, for every solver to repeat."""

    def __init__(self, problem: pcls.MPCProblem, steps: Sequence[Step]) -> None:
        self.steps, self.program = steps, Program(problem)
        self.problems = [step.problem(problem) for step in steps]
        self.inputs = np.array([np.asarray(step.solution.u)[0] for step in steps])

    def ours(self, controller: pcls.Controller) -> list[peers.Call]:
        return [partial(controller, s.x, s.reference, u_prev=s.u_prev) for s in self.steps]

    def errors(self, calls: Iterable[peers.Call]) -> Iterator[float]:
        peak = np.abs(self.inputs).max()
        for call, exact in zip(calls, self.inputs, strict=True):
            yield float(np.nan_to_num(np.abs(call() - exact).max() / peak, nan=np.inf))

    def cheapest(self, name: str, accuracy: float) -> tuple[str, peers.SetUp]:
        """Find a peer's loosest setting that is accurate at every step, or else gets furthest."""
        reached = {}
        for setting, set_up in peers.ladder(self.program, self.problems[0], name):
            errors = self.errors(map(set_up()[0], self.problems))
            misses = (i for i, error in enumerate(errors) if error > accuracy)
            reached[setting, set_up] = next(misses, len(self.steps))
            if reached[setting, set_up] == len(self.steps):
                break
        return max(reached, key=reached.__getitem__)

    def measure(self, calls: dict[str, list[peers.Call]], passes: int) -> Iterator[Row]:
        """Time the solvers in turns, the steps with and without an active bound apart."""
        worst = {name: max(self.errors(calls[name])) for name in calls}
        times = timing.in_sequence(calls, passes)
        active = np.array([reducing.has_active_bound(step.solution) for step in self.steps])
        for name in calls:
            for kind, chosen in (("active", active), ("inactive", ~active)):
                if chosen.any():
                    spent = times[name][chosen]
                    row = {"median": np.median(spent), "worst": spent.max(), "steps": len(spent)}
                    yield {"solver": name, "kind": kind, "input_error": worst[name]} | row


def single_solves(options: Options, problem: pcls.MPCProblem, step: Step) -> Iterator[Row]:
    """Time one solve from nothing. We build the problem too; a peer is handed its matrices."""
    first = Replay(problem, [step])
    build = first.problems[0].replace  # calls the constructor, with all its checks
    work: dict[str, peers.Call] = {"pcls": lambda: np.asarray(pcls.solve(build()).u)[0]}
    settings = {"pcls": ""}

    def cold(set_up: peers.SetUp) -> np.ndarray:
        return set_up()[1]()

    for name in ("osqp", "piqp"):
        settings[name], set_up = first.cheapest(name, options.accuracy)
        work[name] = partial(cold, set_up)
    for name, seconds in timing.shortest(work, 0.025 * options.passes).items():
        row = {"median": seconds, "worst": seconds, "setting": settings[name], "steps": 1}
        yield {
            "solver": name,
            "kind": "single",
            "input_error": max(first.errors([work[name]])),
        } | row


def at_horizon(options: Options, case: Case, horizon: int) -> Iterator[Row]:
    plant = case.settings_of("plants").plants[case["plant"]]
    problem, scenario, rng = (
        plant.load(horizon),
        plant.scenario,
        case.rng_for("timed", case["plant"]),
    )
    trial = reducing.Trial(problem, scenario, scenario.episodes(problem, rng, options.runs))
    replay = Replay(problem, [step for run in trial.runs for step in run])
    controllers, calls = {"pcls": pcls.Controller(problem)}, dict[str, list[peers.Call]]()
    calls["pcls"], facts = replay.ours(controllers["pcls"]), dict[str, Row]()
    for name in PEERS:
        setting, set_up = replay.cheapest(name, options.accuracy)
        calls[name], facts[name] = list(map(set_up()[0], replay.problems)), {"setting": setting}
    for row in case.rows("plant_reductions", plant=case["plant"], horizon=horizon, chosen=True):
        controller = pcls.Controller(problem, pcls.Reduction.load(BytesIO(row["reduction"])))
        fresh = reducing.Trial(
            problem, scenario, scenario.episodes(problem, rng, options.loss_runs)
        )
        setting = f"{row['method']}, {row['variables']} of {horizon * problem.nu} variables"
        facts["reduced"] = {"setting": setting, "loss": fresh.judge(controller)[0]["loss"]}
        controllers["reduced"], controller.fallbacks = controller, 0
        calls["reduced"] = replay.ours(controller)
    for row in replay.measure(calls, options.passes):
        if own := controllers.get(row["solver"]):
            row["fallbacks"] = own.fallbacks / (options.passes + 1)
        yield row | facts.get(row["solver"], {}) | {"infeasible_runs": trial.infeasible}
    yield from single_solves(options, problem, replay.steps[0])


def measure(options: Options, case: Case) -> Iterator[Row]:
    own = case.settings_of("plants").plants[case["plant"]].load().horizon
    for horizon in sorted({own, *options.horizons}):
        for row in at_horizon(options, case, horizon):
            accurate = row["solver"] == "reduced" or row["input_error"] <= options.accuracy
            yield row | {
                "horizon": horizon,
                "own_horizon": horizon == own,
                "accurate": bool(accurate),
            }


def against_peers(figure: plotting.Figure, results: Results) -> None:
    table = results["step_timing"]
    kinds = {
        "active": "step, a bound active [µs]",
        "inactive": "step, no bound active [µs]",
        "single": "single solve with set-up [µs]",
    }
    groups = table.groupby("plant", sort=False)
    panels = figure.subplots(len(kinds), len(groups), sharey="row", squeeze=False)
    for column, (plant, runs) in zip(panels.T, groups, strict=True):
        for axes, kind in zip(column, kinds, strict=True):
            for solver, rows in select(runs, kind=kind).groupby("solver", sort=False):
                style, loose = plotting.look(solver), rows[~rows["accurate"].astype(bool)]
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

    lines = []
    for (plant, horizon, kind), rows in results["step_timing"].groupby(
        ["plant", "horizon", "kind"]
    ):
        rows = rows.set_index("solver")
        base = rows.loc["pcls"]
        line = {"plant": plant, "T": horizon, "bounds": kind, "steps": base["steps"]}
        line["pcls [µs]"] = f"{1e6 * base['median']:.0f} ({1e6 * base['worst']:.0f})"
        for name, row in rows.reindex(PEERS).iterrows():
            times = f"{row['median'] / base['median']:.3g} ({row['worst'] / base['worst']:.3g})"
            flag = "" if row["accurate"] else f", error {row['input_error']:.0e}"
            line[f"{plotting.look(name).label} / pcls"] = times + flag if row["median"] > 0 else ""
        line["fastest peer / reduced"] = line["reduction"] = ""
        if "reduced" in rows.index:
            best, row = (
                select(rows.loc[list(PEERS)], accurate=True)[["median", "worst"]].min(),
                rows.loc["reduced"],
            )
            line["fastest peer / reduced"] = (
                f"{best['median'] / row['median']:.3g} ({best['worst'] / row['worst']:.3g})"
            )
            line["reduction"] = f"{row['setting']}, cost {100 * row['loss']:+.2f}%"
        lines.append(line)
    return pd.DataFrame(lines)


def headline(results: Results) -> str:
    """Sum the table up in a sentence."""
    table = results["step_timing"]
    times = table.pivot(index=["kind", "plant", "horizon"], columns="solver", values="median")
    steps, single = times.loc["active"], times.loc["single"]
    daqp, piqp = steps["pcls"] / steps["daqp"], single["pcls"] / single["piqp"]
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
        "solver": "pcls, reduced, or a peer",
        "kind": "steps with an active bound, inactive ones, or a single solve with its set-up",
        "steps": "how many",
        "median": "median time [s]",
        "worst": "longest time [s]",
        "input_error": "largest error of a first input, relative to the largest input",
        "accurate": "whether that is within the setting accuracy; always true for a reduction",
        "setting": "the peer's cheapest accurate tolerance or condensing, or the reduction",
        "loss": "a reduction's extra closed-loop cost on fresh runs",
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
        Table(
            "plants_step_ratios",
            ratios,
            "Median times, with the worst case in brackets. Above 1, pcls is the faster. An error "
            "is given where a peer met the accuracy at no setting.",
        ),
    ],
)
