"""The plot and the table of closed-loop simulations, for ``pcls simulate``."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.internal import tracked_variable
from pcls_bench import plotting
from pcls_bench.plotting.frames import Frame

COLOURS = {"exact": "#332288", "reduced": "#E69F00"}
MAX_PANELS = 24
"""The most panels for each of y, x and u."""

_VARIABLES = ("y", "x", "u")


def save(runs: Mapping[str, pcls.Simulation], file: Path) -> None:
    """Draw each output, state and input, with its bounds, its reference and any failed step."""
    problem = next(iter(runs.values())).problem
    components = [
        (variable, i)
        for variable in _VARIABLES
        for i in range(min(problem.sizes[variable], MAX_PANELS))
    ]
    columns = _column_count(len(components))
    rows = math.ceil(len(components) / columns)

    def draw(figure: plotting.Figure) -> None:
        panels = figure.subplots(rows, columns, squeeze=False).T.ravel()
        for axes, (variable, i) in zip(panels, components, strict=False):
            _draw_component(axes, runs, variable, i)
        for axes in panels[len(components) :]:
            axes.remove()

        lines: dict[Any, Any] = {
            line.get_label(): line
            for axes in figure.axes
            for line in axes.lines
            if not str(line.get_label()).startswith("_")
        }
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=5)
        figure.supxlabel("time" if problem.dt else "step", size=9)

    plotting.save_figure(draw, (3 + 3 * columns, 0.8 + 1.4 * rows), [file])


def _column_count(panels: int) -> int:
    if panels <= 4:
        return 1
    if panels <= 10:
        return 2
    return 4


def _first_step(problem: pcls.MPCProblem, variable: str) -> int:
    """Return the step of a variable's first value. Without feed-through, outputs start at 1."""
    return 1 if variable == "y" and not problem.has_feedthrough else 0


def _draw_component(
    axes: plotting.Axes, runs: Mapping[str, pcls.Simulation], variable: str, i: int
) -> None:
    longest = max(runs.values(), key=lambda run: len(run.u))
    problem = longest.problem
    times = (problem.dt or 1) * np.arange(len(longest.x))
    first = _first_step(problem, variable)

    for name, run in runs.items():
        values = getattr(run, variable)[:, i]
        style = "default"
        if variable == "u":  # An input is held until the next step.
            style = "steps-post"
            values = np.append(values, values[-1])
        own_times = times[first : first + len(values)]
        axes.plot(own_times, values, COLOURS[name], drawstyle=style, label=name)
        for k in run.failed:
            axes.axvline(times[k], color="#D55E00", alpha=0.35, linewidth=1, label="failed step")

    if variable == tracked_variable(problem):
        reference = np.append(longest.reference[:, i], longest.reference[-1, i])
        axes.step(times, reference, "k:", where="post", linewidth=1, label="reference")

    # A distant bound is left out, since it would flatten the curve.
    low, high = axes.get_ylim()
    margin = 3 * (high - low)
    for side in problem.limits(variable):
        bound = side[0, i]
        if low - margin < bound < high + margin:
            axes.axhline(bound, color="0.45", linestyle="--", linewidth=0.9, label="bound")
    axes.set_ylabel(problem.names[variable][i], parse_math=False)


def table(runs: Mapping[str, pcls.Simulation]) -> Frame:
    """Return a row for each controller and step. Inputs and status are empty at the last step."""
    import pandas as pd

    tables = []
    for name, run in runs.items():
        problem = run.problem
        steps = np.arange(len(run.x))
        index = pd.DataFrame({"controller": name, "step": steps})
        if problem.dt:
            index["time"] = steps * problem.dt

        blocks = [index, pd.DataFrame({"status": run.status})]
        for variable in _VARIABLES:
            values = getattr(run, variable)
            first = _first_step(problem, variable)
            own_steps = steps[first : first + len(values)]
            blocks.append(pd.DataFrame(values, own_steps, problem.names[variable]))

        titles = [f"reference of {entry}" for entry in problem.names[tracked_variable(problem)]]
        blocks.append(pd.DataFrame(run.reference, columns=titles))
        tables.append(pd.concat(blocks, axis=1))
    return pd.concat(tables, ignore_index=True)
