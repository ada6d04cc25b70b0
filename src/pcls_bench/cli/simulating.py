"""The command ``pcls simulate``, which runs a closed loop and draws it."""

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
    parse_list,
    read_mpc_problem,
    require_mpc_problem,
    warnings_as_notes,
)
from pcls_bench.cli.terminal import print_error
from pcls_bench.measure.closed_loop_reductions import exact_share
from pcls_bench.plotting import closed_loop
from pcls_bench.plotting.spreadsheet import save_csv


def _schedule_option(name: str) -> Any:
    help_text = f"The {name} from STEP on, as in 20:1,0. Repeatable."
    return typer.Option(metavar="[STEP:]VALUES", help=help_text)


def schedule(option: str, entries: list[str] | None, start: np.ndarray, length: int) -> Any:
    """Return a row for each step, from entries such as ``20:1,0``. It begins as `start`."""
    if not entries:
        return None
    changes = {}
    for entry in entries:
        step, _, text = entry.rpartition(":")
        if step and not step.strip().isdecimal():
            raise ValueError(f"{option} {entry} must start with a step's number, as in 20:1,0.")
        values = parse_list(option, text)
        value = values[0] if len(values) == 1 else values
        changes[int(step or 0)] = validation.vectors(option, value, 1, len(start), "component")
    rows = np.tile(start, (length, 1))
    for first in sorted(changes):
        rows[first:] = changes[first]
    return rows


def simulate(
    file: File,
    steps: Annotated[int, typer.Option(min=1, help="The number of steps.")] = 100,
    reference: Annotated[list[str] | None, _schedule_option("reference")] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Show the controller future references.")
    ] = False,
    disturbance: Annotated[list[str] | None, _schedule_option("disturbance")] = None,
    noise: Annotated[
        str,
        typer.Option(metavar="VALUES", help="The standard deviation of the noise on the states."),
    ] = "0",
    seed: Annotated[int, typer.Option(min=0, help="The seed of the noise.")] = 0,
    plant: Annotated[Path | None, typer.Option(help="A file with the true A and B.")] = None,
    reduction: Annotated[
        Path | None, typer.Option(help="A saved reduction, to run beside the exact controller.")
    ] = None,
    anchored: Annotated[
        bool,
        typer.Option(
            "--anchored",
            help="Use the last trajectory, shifted by one step, as the subspace's offset.",
        ),
    ] = False,
    slack_weight: Annotated[
        float | None, typer.Option(help="Soften the reduced problem's bounds, with this weight.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the run as JSON.")] = False,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Run the closed loop, and draw it. Exit code: 0, or as for solve if a step fails."""
    problem = read_mpc_problem(file, settings, ignore, horizon)
    noise_levels = parse_list("--noise", noise)
    start = np.atleast_2d(default_reference(problem))[0]
    conditions: dict[str, Any] = {
        "reference": schedule("--reference", reference, start, steps + problem.horizon),
        "disturbance": schedule("--disturbance", disturbance, np.zeros(problem.nx), steps),
        "noise": noise_levels[0] if len(noise_levels) == 1 else noise_levels,
        "plant": _true_plant(plant, problem) if plant else None,
    }
    controllers = {"exact": pcls.Controller(problem)}
    if reduction or anchored or slack_weight is not None:
        with warnings_as_notes():
            options: dict[str, Any] = {"anchored": anchored, "slack_weight": slack_weight}
            controllers["reduced"] = pcls.Controller(problem, reduction, **options)
    runs = {
        name: pcls.simulate(
            problem, steps, controller=controller, preview=preview, seed=seed, **conditions
        )
        for name, controller in controllers.items()
    }

    stem = (output or Path("results/plants", file.stem)) / "simulate"
    closed_loop.save(runs, stem.with_suffix(".png"))
    save_csv(closed_loop.table(runs), stem.with_suffix(".csv"))

    exact = runs["exact"]
    summary = _fields(runs.get("reduced", exact)) | {"picture": f"{stem}.png"}
    if "reduced" in runs:
        summary["exact"] = _fields(exact)
        summary["loss"] = runs["reduced"].cost / exact.cost - 1 if exact.cost else None
        summary["exact_share"] = exact_share(controllers["reduced"].exact_steps, [runs["reduced"]])

    for name, run in runs.items():
        _print_warnings(name, run, steps)
        if not as_json:
            print(f"{name}: cost {run.cost:.6g}, violation {100 * run.violation:.2f}% of a range")
    if as_json:
        print(json.dumps(summary, default=np.ndarray.tolist))
    else:
        if summary.get("loss") is not None:
            print(
                f"The reduction's loss is {100 * summary['loss']:+.2f}%, with "
                f"{summary['exact_share']:.0%} of its constrained steps solved exactly."
            )
        print(f"Wrote {stem}.png and {stem}.csv")
    raise typer.Exit(max(EXIT_CODES[status] for run in runs.values() for status in run.status))


def _true_plant(file: Path, problem: pcls.MPCProblem) -> pcls.MPCProblem:
    """Read the true plant's file, which may leave out what only a controller needs."""
    given: dict[str, Any] = {"x0": problem.x0}
    try:
        plant = pcls.load_problem(file, **given)
    except ValueError:
        given["horizon"] = problem.horizon
        if problem.dt:
            given["dt"] = problem.dt
        plant = pcls.load_problem(file, **given)
    plant = require_mpc_problem(file, plant)
    if plant.dt and problem.dt and not np.isclose(plant.dt, problem.dt):
        raise ValueError(f"{file} has dt = {plant.dt:g}, but the problem has {problem.dt:g}.")
    return plant


def _fields(run: pcls.Simulation) -> dict[str, Any]:
    names = ("u", "x", "y", "reference", "cost", "violation", "status", "failed")
    return {name: getattr(run, name) for name in names}


def _print_warnings(name: str, run: pcls.Simulation, steps: int) -> None:
    """Report failed steps, extrapolation and overflow."""
    failed = run.failed
    if failed:
        first = run.steps[failed[0]].solution
        print_error(
            f"{name}: {len(failed)} steps failed, and took the last trajectory's next input. "
            f"Step {failed[0]} was {first.status}: {first.message}"
        )
    outside = sum(step.solution.extrapolated for step in run.steps)
    if outside:
        print_error(f"{name}: {outside} steps were outside the ranges that it was trained on.")
    if len(run.u) < steps:
        print_error(f"{name}: the state overflowed after {len(run.u)} steps.")
