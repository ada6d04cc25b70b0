"""`pcls simulate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import pcls
from pcls.internal import default_reference, validation
from pcls_bench.cli.problem_file import (
    EXIT_CODES,
    File,
    Horizon,
    Ignore,
    Output,
    Set,
    listed,
    noting,
    of_a_plant,
    read,
)
from pcls_bench.cli.terminal import complain
from pcls_bench.measure.closed_loop_reductions import exact_share
from pcls_bench.plotting import closed_loop
from pcls_bench.plotting.spreadsheet import save_csv

Schedule = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[STEP:]VALUES", help="Its value from a step on, as in 20:1,0. Repeatable."
    ),
]


def schedule(option: str, entries: list[str] | None, start: np.ndarray, length: int) -> Any:
    """Give a row for each step from entries such as ``20:1,0``; before the first it is `start`."""
    if not entries:
        return None
    changes = {}
    for entry in entries:
        step, _, text = entry.rpartition(":")
        if step and not step.strip().isdecimal():
            raise ValueError(f"{option} {entry} must start with a step's number, as in 20:1,0.")
        values = listed(option, text)
        value = values[0] if len(values) == 1 else values
        changes[int(step or 0)] = validation.vectors(option, value, 1, len(start), "component")
    rows = np.tile(start, (length, 1))
    for first in sorted(changes):
        rows[first:] = changes[first]
    return rows


def simulate(
    file: File,
    steps: Annotated[int, typer.Option(min=1, help="Length of the run.")] = 100,
    reference: Schedule = None,
    preview: Annotated[bool, typer.Option("--preview", help="Know the reference ahead.")] = False,
    disturbance: Schedule = None,
    noise: Annotated[
        str, typer.Option(metavar="VALUES", help="Standard deviation on the measured states.")
    ] = "0",
    seed: Annotated[int, typer.Option(min=0, help="Of the noise.")] = 0,
    plant: Annotated[Path | None, typer.Option(help="A file with the true A and B.")] = None,
    reduction: Annotated[Path | None, typer.Option(help="Run it beside the exact one.")] = None,
    anchored: Annotated[
        bool, typer.Option("--anchored", help="Anchor it at its last plan.")
    ] = False,
    slack_weight: Annotated[float | None, typer.Option(help="Soften its bounds instead.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the run as JSON.")] = False,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Run the closed loop, and draw it. Exit code: 0, or as for solve if a step fails."""
    problem = read(file, settings, ignore, horizon)
    spread = listed("--noise", noise)
    start = np.atleast_2d(default_reference(problem))[0]
    conditions: dict[str, Any] = {
        "reference": schedule("--reference", reference, start, steps + problem.horizon),
        "disturbance": schedule("--disturbance", disturbance, np.zeros(problem.nx), steps),
        "noise": spread[0] if len(spread) == 1 else spread,
        "plant": plant and _true_plant(plant, problem),
    }
    controllers = {"exact": pcls.Controller(problem)}
    if reduction or anchored or slack_weight is not None:
        with noting():
            options: dict[str, Any] = {"anchored": anchored, "slack_weight": slack_weight}
            controllers["reduced"] = pcls.Controller(problem, reduction, **options)
    runs = {
        name: pcls.simulate(
            problem, steps, controller=one, preview=preview, seed=seed, **conditions
        )
        for name, one in controllers.items()
    }

    stem = (output or Path("results/plants", file.stem)) / "simulate"
    closed_loop.save(runs, stem.with_suffix(".png"))
    save_csv(closed_loop.table(runs), stem.with_suffix(".csv"))
    answer = _fields(runs.get("reduced", runs["exact"])) | {"picture": f"{stem}.png"}
    if "reduced" in runs:
        loss = runs["reduced"].cost / runs["exact"].cost - 1 if runs["exact"].cost else None
        share = exact_share(controllers["reduced"].exact_steps, [runs["reduced"]])
        answer |= {"exact": _fields(runs["exact"]), "loss": loss, "exact_share": share}
    for name, run in runs.items():
        _remark(name, run, steps)
        if not as_json:
            print(f"{name}: cost {run.cost:.6g}, violation {100 * run.violation:.2f}% of a range")
    if as_json:
        print(json.dumps(answer, default=np.ndarray.tolist))
    else:
        if answer.get("loss") is not None:
            print(
                f"The reduction's loss is {100 * answer['loss']:+.2f}%, with "
                f"{answer['exact_share']:.0%} of its constrained steps solved exactly."
            )
        print(f"Wrote {stem}.png and {stem}.csv")
    raise typer.Exit(max(EXIT_CODES[status] for run in runs.values() for status in run.status))


def _true_plant(file: Path, problem: pcls.MPCProblem) -> pcls.MPCProblem:
    """Read a model. It may leave out what only a controller needs."""
    given: dict[str, Any] = {"x0": problem.x0}
    try:
        plant = pcls.load_problem(file, **given)
    except ValueError:
        given |= {"horizon": problem.horizon} | ({"dt": problem.dt} if problem.dt else {})
        plant = pcls.load_problem(file, **given)
    plant = of_a_plant(file, plant)
    if plant.dt and problem.dt and not np.isclose(plant.dt, problem.dt):
        raise ValueError(f"{file} has dt = {plant.dt:g}, but the problem has {problem.dt:g}.")
    return plant


def _fields(run: pcls.Simulation) -> dict[str, Any]:
    names = ("u", "x", "y", "reference", "cost", "violation", "status", "failed")
    return {name: getattr(run, name) for name in names}


def _remark(name: str, run: pcls.Simulation, steps: int) -> None:
    if failed := run.failed:
        first = run.steps[failed[0]].solution
        complain(
            f"{name}: {len(failed)} steps failed, and took the last plan's next input. Step "
            f"{failed[0]} was {first.status}: {first.message}"
        )
    if outside := sum(step.solution.extrapolated for step in run.steps):
        complain(f"{name}: {outside} steps were outside the ranges that it was trained on.")
    if len(run.u) < steps:
        complain(f"{name}: the state overflowed after {len(run.u)} steps.")
