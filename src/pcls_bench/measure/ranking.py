"""The ranking of the contest: the table of its winners, and the figure of loss against time.

The functions take the records of `family_benchmark`, each a method at one setting.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.measure.closed_loop_reductions import PAPER_REDUCTIONS
from pcls_bench.measure.family_benchmark import EXACT_LOSS, EXACT_SOLVERS, THIRD_PARTY_SOLVERS
from pcls_bench.plotting.frames import Frame

LIBRARY_METHODS = ("pcls", "admm", *PAPER_REDUCTIONS)
"""The methods that the library itself offers."""

# Losses outside this range are drawn at its ends.
_MIN_DRAWN_LOSS = 1e-4
_MAX_DRAWN_LOSS = 10
_MAX_COLUMNS = 4


def fastest(records: Frame, max_loss: float, methods: Sequence[str] | None = None) -> Any:
    """Return the fastest record of these `methods` within `max_loss`, or None.

    The loss is that on the validation instances. A record that is infeasible on the test instances
    is not ranked.
    """
    is_ranked = records["feasible"].eq(True)
    is_ranked &= records["validation_loss"].astype(float) <= max_loss
    if methods is not None:
        is_ranked &= records["method"].isin(methods)

    ranked = records[is_ranked]
    return ranked.loc[ranked["seconds"].idxmin()] if len(ranked) else None


def fastest_exact(records: Frame, methods: Sequence[str] = EXACT_SOLVERS) -> Any:
    """Return the fastest record of these solvers that is exact, or None.

    Its 95% loss on the test instances and its validation loss must both be within `EXACT_LOSS`.
    """
    is_exact = records["loss_95"].astype(float) <= EXACT_LOSS
    return fastest(records[is_exact], EXACT_LOSS, methods)


def _three_digits(value: float) -> str:
    """Format a number to three significant digits, so that 1234 is 1230 and not 1.23e+03."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:g}"


def _label(record: Any) -> str:
    """Return a record's method and setting."""
    return f"{plotting.look(record['method']).label} {record['setting']}".strip()


def describe(record: Any, baseline: Any) -> str:
    """Describe a record by its speed-up over `baseline`, its median loss and its 95% loss."""
    if record is None:
        return "none"

    parts = []
    if baseline is not None:
        speed_up = baseline["seconds"] / record["seconds"]
        parts.append(f"{_three_digits(speed_up)}\N{MULTIPLICATION SIGN}")
    parts.append(f"loss {100 * abs(record['loss']):.2f}% ({100 * abs(record['loss_95']):.1f}%)")
    if np.isfinite(np.float64(record["exact_share"])):
        parts.append(f"{record['exact_share']:.0%} exact")
    return f"{_label(record)}: {', '.join(parts)}"


def _describe_time(record: Any) -> str:
    """Describe a record by its time per instance."""
    if record is None:
        return "none"
    return f"{_label(record)}: {_three_digits(1e6 * record['seconds'])} µs"


def winners(table: Frame) -> Frame:
    """Return the printed table of the fastest methods, with one line for each family."""
    import pandas as pd

    lines = []
    for family, records in table.groupby("family", sort=False):
        exact = fastest_exact(records)
        third_party = fastest_exact(records, THIRD_PARTY_SOLVERS)
        paper = fastest(records, 0.01, PAPER_REDUCTIONS)
        library = fastest(records, 0.01, LIBRARY_METHODS)
        failed_count = records["feasible"].ne(True).sum()
        lines.append(
            {
                "family": family,
                "fastest exact": _describe_time(exact),
                "fastest within 1%": describe(fastest(records, 0.01), exact),
                "fastest within 5%": describe(fastest(records, 0.05), exact),
                "the paper's within 1%": describe(paper, exact),
                "pcls within 1%, over the fastest outside solver": describe(library, third_party),
                "failed or infeasible points": f"{failed_count} of {len(records)}",
            }
        )
    return pd.DataFrame(lines)


def draw(figure: plotting.Figure, table: Frame, titles: dict[str, str]) -> None:
    """Plot loss against time, with a panel for each family. `titles` replaces some of the names."""
    families = table.dropna(subset="seconds").groupby("family", sort=False)
    panel_count = max(len(families), 1)
    columns = min(panel_count, _MAX_COLUMNS)
    panels = figure.subplots(math.ceil(panel_count / columns), columns, sharey=True, squeeze=False)

    handles = {}
    for axes, (family, records) in zip(panels.flat, families, strict=False):
        for method, method_records in records.groupby("method", sort=False):
            style = plotting.look(method)
            handles[style.label] = _draw_method(axes, method_records, style)
        _label_panel(axes, titles.get(family, family), records)

    for axes in panels.flat[len(families) :]:
        axes.remove()
    for axes in panels[:, 0]:
        axes.set_ylabel("median loss [%]")

    failed_count = table["seconds"].isna().sum()
    figure.supxlabel(
        "time per instance in a batch [µs]. "
        f"A cross marks a violated constraint; {failed_count} points failed.",
        size=9,
    )
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=min(2 * columns + 1, 9)
    )


def _draw_method(axes: plotting.Axes, records: Frame, style: Any) -> Any:
    """Plot one method's settings, and return the line that joins their Pareto front."""
    records = records.sort_values("seconds")
    times = 1e6 * records["seconds"].to_numpy(float)
    losses = 100 * records["loss"].to_numpy(float).clip(_MIN_DRAWN_LOSS, _MAX_DRAWN_LOSS)

    is_feasible = records["feasible"].to_numpy(bool)
    best_so_far = np.minimum.accumulate(np.where(is_feasible, losses, np.inf))
    is_on_front = is_feasible & (losses <= best_so_far)
    is_dominated = is_feasible & ~is_on_front

    # An unclipped line without points would otherwise shrink the panels.
    (front,) = axes.plot(
        times[is_on_front], losses[is_on_front], **style.line, clip_on=False, in_layout=False
    )
    axes.plot(
        times[is_dominated], losses[is_dominated], style.marker, color=style.colour, alpha=0.35
    )
    axes.plot(times[~is_feasible], losses[~is_feasible], "x", color=style.colour)
    return front


def _label_panel(axes: plotting.Axes, title: str, records: Frame) -> None:
    """Set a panel's scales, ticks and title, and mark the loss of 1%."""
    axes.axhline(1, color="0.4", linewidth=0.8, linestyle=":")
    # The axis is in percent, and runs from 0.7 times the least drawn loss to 1.4 times the largest.
    axes.set(xscale="log", yscale="log", ylim=(70 * _MIN_DRAWN_LOSS, 140 * _MAX_DRAWN_LOSS))
    axes.set_yticks([0.01, 0.1, 1, 10, 100, 1000], ["≤ 0.01", "0.1", "1", "10", "100", "≥ 1000"])
    axes.tick_params(which="minor", labelbottom=False)

    variables = records["variables"].max()
    coupled_share = records["coupled_share"].max()
    axes.set_title(
        f"{title}\n{variables:.0f} variables, {coupled_share:.0%} coupled", parse_math=False
    )
