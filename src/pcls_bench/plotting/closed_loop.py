"""A closed loop as a picture and as a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.internal import tracked_variable
from pcls_bench import plotting
from pcls_bench.plotting.frames import Frame

COLOURS = {"exact": "#332288", "reduced": "#E69F00"}
MOST = 24
"""Panels for each of y, x and u."""


def save(runs: Mapping[str, pcls.Simulation], file: Path) -> None:
    """Draw each output, state and input, with its bounds, its reference and any failed step."""
    problem = next(iter(runs.values())).problem
    signals = [(s, i) for s in "yxu" for i in range(min(problem.sizes[s], MOST))]
    columns = 1 if len(signals) <= 4 else 2 if len(signals) <= 10 else 4
    rows = -(-len(signals) // columns)

    def draw(figure: plotting.Figure) -> None:
        panels = figure.subplots(rows, columns, squeeze=False).T.ravel()
        for axes, (signal, i) in zip(panels, signals, strict=False):
            _panel(axes, runs, signal, i)
        for axes in panels[len(signals) :]:
            axes.remove()
        entries: dict[Any, Any] = {}
        for axes in figure.axes:
            entries |= {line.get_label(): line for line in axes.lines}
        shown = {label: line for label, line in entries.items() if not str(label).startswith("_")}
        figure.legend(shown.values(), shown, loc="outside upper center", ncols=5)
        figure.supxlabel("time" if problem.dt else "step", size=9)

    plotting.save_figure(draw, (3 + 3 * columns, 0.8 + 1.4 * rows), [file])


def _panel(axes: plotting.Axes, runs: Mapping[str, pcls.Simulation], signal: str, i: int) -> None:
    longest = max(runs.values(), key=lambda run: len(run.u))
    problem = longest.problem
    times = (longest.problem.dt or 1) * np.arange(len(longest.x))
    for name, run in runs.items():
        values = getattr(run, signal)[:, i]
        style = "steps-post" if signal == "u" else "default"
        values = np.append(values, values[-1]) if signal == "u" else values
        first = int(signal == "y" and not problem.has_feedthrough)
        axes.plot(times[first:][: len(values)], values, COLOURS[name], drawstyle=style, label=name)
        for k in run.failed:
            axes.axvline(times[k], color="#D55E00", alpha=0.35, linewidth=1, label="failed step")
    if signal == tracked_variable(problem):
        target = np.append(longest.reference[:, i], longest.reference[-1, i])
        axes.step(times, target, "k:", where="post", linewidth=1, label="reference")
    low, high = axes.get_ylim()
    for limit in (side[0, i] for side in problem.limits(signal)):
        if 4 * low - 3 * high < limit < 4 * high - 3 * low:  # a far one would flatten the curve
            axes.axhline(limit, color="0.45", linestyle="--", linewidth=0.9, label="bound")
    axes.set_ylabel(problem.names[signal][i], parse_math=False)


def table(runs: Mapping[str, pcls.Simulation]) -> Frame:
    """Give a row for each controller and instant. Inputs and status are empty at the last."""
    import pandas as pd

    parts = []
    for name, run in runs.items():
        problem = run.problem
        steps = np.arange(len(run.x))
        lead = {"controller": name, "step": steps, "time": steps * (problem.dt or np.nan)}
        blocks = [pd.DataFrame(lead).dropna(axis=1), pd.DataFrame({"status": run.status})]
        for signal in "yxu":
            values = getattr(run, signal)
            first = signal == "y" and not problem.has_feedthrough
            blocks.append(pd.DataFrame(values, steps[first:][: len(values)], problem.names[signal]))
        targets = [f"reference of {entry}" for entry in problem.names[tracked_variable(problem)]]
        parts.append(pd.concat([*blocks, pd.DataFrame(run.reference, columns=targets)], axis=1))
    return pd.concat(parts, ignore_index=True)
