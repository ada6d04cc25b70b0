"""The ranking of the contest: the table of its winners, and the figure of loss against time.

The functions take the records of `family_benchmark`, each a method at one setting. `rank` holds the
rules.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pcls_bench import plotting
from pcls_bench.measure.closed_loop_reductions import PAPER_REDUCTIONS
from pcls_bench.measure.family_benchmark import (
    EXACT_LOSS,
    EXACT_SOLVERS,
    LOSS_LIMITS,
    THIRD_PARTY_SOLVERS,
)
from pcls_bench.plotting.frames import Frame

CALLS = {"seconds": "batch", "seconds_one": "one θ"}
"""The columns of time by which methods are ranked, and the name of each in a table."""

# Losses outside this range are drawn at its ends.
_MIN_DRAWN_LOSS = 1e-4
_MAX_DRAWN_LOSS = 10
_MAX_COLUMNS = 4


class Ranking(NamedTuple):
    """The result of `rank`.

    Attributes
    ----------
    winner
        The winning record, or None.
    missed
        The records that would have beaten it, but missed the limit on the test instances. The
        fastest comes first.
    """

    winner: Any
    missed: list[Any]


def rank(
    records: Frame, max_loss: float, time: str = "seconds", methods: Sequence[str] | None = None
) -> Ranking:
    """Find the fastest of these `methods` whose 95% loss on one family is within `max_loss`.

    Each method enters with one setting: its fastest, by the column `time`, that is feasible and
    within the limit on the validation instances. If that setting is infeasible or misses the limit
    on the test instances, the method is out, and no other setting takes its place.
    """
    if methods is not None:
        records = records[records["method"].isin(methods)]
    qualified = records[records["validation_loss_95"].astype(float) <= max_loss]
    entries = qualified.sort_values(time, kind="stable").drop_duplicates("method")

    missed: list[Any] = []
    for _, record in entries.iterrows():
        if record["feasible"] and record["loss_95"] <= max_loss:
            return Ranking(record, missed)
        missed.append(record)
    return Ranking(None, missed)


def approximate_methods(records: Frame) -> list[str]:
    """Return the methods among the records that are not exact solvers."""
    return [method for method in records["method"].unique() if method not in EXACT_SOLVERS]


def _label(record: Any) -> str:
    """Return a record's method and setting."""
    setting = record["setting"].removesuffix(", K=1")
    return f"{plotting.look(record['method']).label} {setting}".strip()


def _microseconds(seconds: float) -> str:
    """Format a time to two significant digits, so that 1234 is 1200 and not 1.2e+03."""
    rounded = float(f"{1e6 * seconds:.2g}")
    return f"{rounded:g} µs"


def describe(ranking: Ranking, time: str = "seconds") -> str:
    """Give a winner's time, 95% loss and median loss, and name the fastest method that missed."""
    record = ranking.winner
    text = "none"
    if record is not None:
        losses = f"{abs(record['loss_95']):.1%} ({abs(record['loss']):.1%})"
        text = f"{_label(record)}: {_microseconds(record[time])}, {losses}"
        if np.float64(record["exact_share"]) >= 0.005:
            text += f", {record['exact_share']:.0%} exact"

    if ranking.missed:
        fastest = ranking.missed[0]
        reason = f"{fastest['loss_95']:.2%}" if fastest["feasible"] else "a violation"
        text += f"; {_label(fastest)} missed, with {reason}"
    return text


def _describe_exact(records: Frame, time: str) -> str:
    """Give the times of the library's exact solver and of the fastest third-party one."""
    parts = []
    for methods in (["pcls"], THIRD_PARTY_SOLVERS):
        record = rank(records, EXACT_LOSS, time, methods).winner
        if record is not None:
            name = plotting.look(record["method"]).label.partition(",")[0]
            parts.append(f"{name} {_microseconds(record[time])}")
    return ", ".join(parts) or "none"


def winners(table: Frame) -> Frame:
    """Return the printed table of the fastest methods, for each family and each kind of call."""
    import pandas as pd

    tightest = LOSS_LIMITS[0]
    lines = []
    for time, call in CALLS.items():
        for family, records in table.groupby("family", sort=False):
            failed_count = records["feasible"].ne(True).sum()
            failures = f" ({failed_count} of {len(records)} failed)" if failed_count else ""
            line = {"family": family, "call": call + failures}
            line["fastest exact"] = _describe_exact(records, time)
            for limit in LOSS_LIMITS:
                ranking = rank(records, limit, time, approximate_methods(records))
                line[f"fastest within {limit:.0%}"] = describe(ranking, time)
            paper = rank(records, tightest, time, PAPER_REDUCTIONS)
            line[f"the paper's within {tightest:.0%}"] = describe(paper, time)
            lines.append(line)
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
        axes.set_ylabel("95% loss [%]")

    failed_count = table["seconds"].isna().sum()
    figure.supxlabel(
        "time per instance in a batch [µs]. "
        f"A cross marks a violated constraint; {failed_count} points failed.",
        size=9,
    )
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=min(2 * columns + 1, 6)
    )


def _draw_method(axes: plotting.Axes, records: Frame, style: Any) -> Any:
    """Plot one method's settings, and return the line that joins their Pareto front."""
    records = records.sort_values("seconds")
    times = 1e6 * records["seconds"].to_numpy(float)
    losses = 100 * records["loss_95"].to_numpy(float).clip(_MIN_DRAWN_LOSS, _MAX_DRAWN_LOSS)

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
