"""Plots that compare solvers: Dolan and Moré's performance profiles, and time against error."""

from collections.abc import Sequence

import numpy as np

from pcls_bench import plotting
from pcls_bench.plotting.frames import Frame

ERROR_FLOOR = 1e-15
"""Smaller errors are drawn at this value."""


def ratios(table: Frame, problem: Sequence[str]) -> Frame:
    """Return each solver's time over the best for each problem; infinite if wrong or failed."""
    table = table.dropna(subset="solver")
    solved = table["accurate"].eq(True) & table["error"].isna()
    times = table.assign(time=table["median"].astype(float).where(solved))
    wide = times.pivot(index=list(problem), columns="solver", values="time")
    return wide.div(wide.min(axis=1), axis=0).fillna(np.inf)[table["solver"].unique()]


def profile(axes: plotting.Axes, table: Frame, problem: Sequence[str]) -> None:
    """Draw a performance profile. A curve ends below 100% by its share of failures."""
    wide = ratios(table, problem)
    values = wide.to_numpy(float)
    end = 2 * values[np.isfinite(values)].max(initial=1)
    for solver, column in wide.items():
        finite = np.sort(column[np.isfinite(column)])
        style = plotting.look(solver)
        shares = 100 * np.append(np.arange(len(finite) + 1), len(finite)) / len(column)
        label = f"{style.label}: {len(column) - len(finite)} of {len(column)} failed"
        axes.step([1, *finite, end], shares, where="post", color=style.colour, label=label)
    axes.set(xscale="log", xlim=(0.9, end), ylim=(-2, 102))
    axes.set(xlabel="time / time of the fastest", ylabel="problems solved within it [%]")
    if len(wide.columns):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)


def time_against_error(axes: plotting.Axes, table: Frame, accuracy: float) -> None:
    """Draw a point for each problem and solver, and a line at the accuracy that was asked for."""
    for solver, rows in table.dropna(subset="median").groupby("solver", sort=False):
        errors = rows["input_error"].astype(float).clip(ERROR_FLOOR, 10)
        axes.plot(errors, 1e6 * rows["median"], linestyle="", **plotting.look(solver).line)
    axes.axvline(accuracy, color="0.4", linestyle="--", linewidth=0.9)
    axes.set(xscale="log", yscale="log", xlabel="error of the first input", ylabel="time [µs]")
