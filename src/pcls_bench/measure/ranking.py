"""Who wins a contest, as a table and as a picture."""

from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.measure.family_benchmark import EXACT, OUTSIDE
from pcls_bench.plotting.frames import Frame

PAPERS = ("svd", "ksvd")
SHIPPED = ("pcls", "admm", *PAPERS)
"""What the library offers."""

FLOOR = 1e-4


def fastest(rows: Frame, loss: float, methods: Any = None) -> Any:
    """Choose by the validation rows. What breaks a constraint on the test rows is not ranked."""
    rows = rows[rows["feasible"].eq(True) & (rows["validation_loss"].astype(float) <= loss)]
    rows = rows if methods is None else rows[rows["method"].isin(methods)]
    return rows.loc[rows["seconds"].idxmin()] if len(rows) else None


def fastest_exact(rows: Frame, methods: Any = ("pcls", *OUTSIDE)) -> Any:
    """Give the fastest of these solvers that is exact on the test rows."""
    return fastest(rows[rows["loss_95"].astype(float) <= EXACT], EXACT, methods)


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _named(row: Any) -> str:
    return f"{plotting.look(row['method']).label} {row['setting']}".strip()


def cell(row: Any, against: Any) -> str:
    """Word a point, with its gain over another, and its median and 95% loss."""
    if row is None:
        return "none"
    gain = (
        ""
        if against is None
        else f"{_three_digits(against['seconds'] / row['seconds'])}\N{MULTIPLICATION SIGN}, "
    )
    share = (
        f", {row['exact_share']:.0%} exact" if np.isfinite(np.float64(row["exact_share"])) else ""
    )
    losses = f"{100 * abs(row['loss']):.2f}% ({100 * abs(row['loss_95']):.1f}%)"
    return f"{_named(row)}: {gain}loss {losses}{share}"


def winners(table: Frame) -> Frame:
    """Give a line for each family."""
    import pandas as pd

    lines = []
    for family, rows in table.groupby("family", sort=False):
        exact = fastest_exact(rows)
        outside = fastest_exact(rows, OUTSIDE)
        lines.append(
            {
                "family": family,
                "fastest exact": "none"
                if exact is None
                else f"{_named(exact)}: {_three_digits(1e6 * exact['seconds'])} µs",
                "fastest within 1%": cell(fastest(rows, 0.01), exact),
                "fastest within 5%": cell(fastest(rows, 0.05), exact),
                "the paper's within 1%": cell(fastest(rows, 0.01, PAPERS), exact),
                "pcls within 1%, over the fastest outside solver": cell(
                    fastest(rows, 0.01, SHIPPED), outside
                ),
                "failed or infeasible points": f"{rows['feasible'].ne(True).sum()} of {len(rows)}",
            }
        )
    return pd.DataFrame(lines)


def draw(figure: plotting.Figure, table: Frame, titles: dict[str, str]) -> None:
    """Draw loss against time, with a panel for each family."""
    groups = table.dropna(subset="seconds").groupby("family", sort=False)
    columns = min(max(len(groups), 1), 4)
    panels = figure.subplots(
        -(-max(len(groups), 1) // columns), columns, sharey=True, squeeze=False
    )
    handles = {}
    for axes, (family, rows) in zip(panels.flat, groups, strict=False):
        for method, own in rows.groupby("method", sort=False):
            style = plotting.look(method)
            own = own.sort_values("seconds")
            x = 1e6 * own["seconds"].to_numpy(float)
            y = 100 * own["loss"].to_numpy(float).clip(FLOOR, 10)
            kept = own["feasible"].to_numpy(bool)
            front = kept & (y <= np.minimum.accumulate(np.where(kept, y, np.inf)))
            (handles[style.label],) = axes.plot(
                x[front], y[front], **style.line, clip_on=False, in_layout=False
            )
            axes.plot(
                x[kept & ~front], y[kept & ~front], style.marker, color=style.colour, alpha=0.35
            )
            axes.plot(x[~kept], y[~kept], "x", color=style.colour)
        axes.axhline(1, color="0.4", linewidth=0.8, linestyle=":")
        axes.set(xscale="log", yscale="log", ylim=(70 * FLOOR, 1400))
        axes.set_yticks(
            [0.01, 0.1, 1, 10, 100, 1000], ["≤ 0.01", "0.1", "1", "10", "100", "≥ 1000"]
        )
        axes.tick_params(which="minor", labelbottom=False)
        coupled = (
            f"{rows['variables'].max():.0f} variables, {rows['coupled_share'].max():.0%} coupled"
        )
        axes.set_title(f"{titles.get(family, family)}\n{coupled}", parse_math=False)
    for axes in panels.flat[len(groups) :]:
        axes.remove()
    for axes in panels[:, 0]:
        axes.set_ylabel("median loss [%]")
    failed = table["seconds"].isna().sum()
    figure.supxlabel(
        f"time for each row of a batch [µs]. A cross breaks a constraint; {failed} points failed.",
        size=9,
    )
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=min(2 * columns + 1, 9)
    )
