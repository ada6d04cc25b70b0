"""Which method to use for which kind of problem: the summary of the two contests.

This study measures nothing. It takes each method's chosen setting from `mpc_approximations` and
`approximations`, and divides the time of the library's exact solver by that setting's time. It is
an addition to the paper.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Study
from pcls_bench.measure import ranking
from pcls_bench.measure.family_benchmark import EXACT_LOSS, EXACT_SOLVERS, LOSS_LIMITS
from pcls_bench.plotting.frames import format_range
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

LONG_HORIZON = 50
"""A horizon of at least this many steps counts as long."""

TIE_FACTOR = 1.5
"""Times within this factor count as a tie, as they may swap places between runs or machines."""

PANELS = {
    "step": "MPC, one step at a time",
    "one θ": "least squares, one θ at a time",
    "batch": "least squares, in a batch",
}

GROUPS = {
    "an exact solver": ("pcls", "daqp", "osqp"),
    "a shorter horizon": ("shorter_horizon",),
    "SVD or K-SVD": ("svd", "ksvd"),
    "move blocking or Laguerre": ("blocking", "laguerre"),
    "ADMM or another first-order method": ("admm", "network_admm", "fast_gradient", "osqp_early"),
    "a network": ("network", "network_subspace"),
}
"""The built-in methods in groups. A user-defined method is a group of its own."""

SPEED_UP_COLUMNS = {"SVD or K-SVD": ("svd", "ksvd"), "ADMM": ("admm", "network_admm")}
"""The methods whose speed-ups the printed table gives. On each problem the faster one counts."""


def _closed_loop_records(case: Case) -> Iterator[Row]:
    """Yield a record for each controller that has a chosen setting."""
    for exact in case.rows("mpc_approximations", method="pcls"):
        plant = exact["plant"]
        horizon = exact["horizon"]
        length = "long" if horizon >= LONG_HORIZON else "short"
        for row in case.rows("mpc_approximations", plant=plant, horizon=horizon, chosen=True):
            yield {
                "call": "step",
                "kind": f"MPC step, {length} horizon",
                "problem": f"{plant}, T = {horizon}",
                "method": "osqp_early" if row["method"] == "osqp" else row["method"],
                "setting": row["setting"],
                "within_limits": row["within_limits"],
                "speed_up": exact["seconds"] / row["seconds"],
                "worst_speed_up": exact["worst_seconds"] / row["worst_seconds"],
            }


def _family_records(case: Case) -> Iterator[Row]:
    """Yield a record for each method that meets its limit on a family's validation instances."""
    import pandas as pd

    table = pd.DataFrame(case.rows("approximations", swept=False))
    for family, records in table.groupby("family", sort=False) if len(table) else ():
        constraints = "coupled constraints" if records["coupled_share"].max() else "simple bounds"
        for time, call in ranking.CALLS.items():
            exact_seconds = records.loc[records["method"] == "pcls", time].min()
            for method in records["method"].unique():
                limit = EXACT_LOSS if method in EXACT_SOLVERS else LOSS_LIMITS[0]
                winner, missed = ranking.rank(records, limit, time, [method])
                for entry in missed if winner is None else [winner]:
                    yield {
                        "call": call,
                        "kind": f"Least squares, {constraints}, {call}",
                        "problem": family,
                        "method": method,
                        "setting": entry["setting"],
                        "within_limits": winner is not None,
                        "speed_up": exact_seconds / entry[time],
                    }


def measure(_: Settings, case: Case) -> Iterator[Row]:
    """Yield the records of both contests."""
    yield from _closed_loop_records(case)
    yield from _family_records(case)


def _group_of(method: str) -> str:
    return next((name for name, methods in GROUPS.items() if method in methods), method)


def _kinds(results: Results) -> list[tuple[str, plotting.Frame]]:
    """Return the records of each kind of problem, in the order of the panels."""
    table = results["method_choice"].dropna(subset="speed_up")
    return [
        (kind, records)
        for call in PANELS
        for kind, records in table[table["call"] == call].groupby("kind", sort=False)
    ]


def advice(results: Results) -> plotting.Frame:
    """Return the printed table, with one line for each kind of problem."""
    import pandas as pd

    lines = []
    for kind, records in _kinds(results):
        count = records["problem"].nunique()
        records = records[records["within_limits"].eq(True)].sort_values("speed_up")
        records = records.assign(group=records["method"].map(_group_of))
        best = records.drop_duplicates(["problem", "group"], keep="last")

        fastest = best.groupby("problem")["speed_up"].transform("max")
        wins = best.loc[TIE_FACTOR * best["speed_up"] >= fastest, "group"].value_counts()
        order = sorted(wins.index[2 * wins >= wins.max()], key=lambda group: (-wins[group], group))
        line = {
            "Kind of problem": kind,
            "Fastest or tied": "; ".join(f"{group} ({wins[group]} of {count})" for group in order),
        }
        for name, methods in SPEED_UP_COLUMNS.items():
            entries = records[records["method"].isin(methods)]
            entries = entries.drop_duplicates("problem", keep="last")
            line[f"Speed-up of {name}"] = _describe_speed_ups(entries, count)
        lines.append(line)
    return pd.DataFrame(lines)


def _describe_speed_ups(records: plotting.Frame, count: int) -> str:
    """Give the range of some speed-ups, and their number unless they cover all `count` problems."""
    if records.empty:
        return "none"
    text = f"{format_range(records['speed_up'])}\N{MULTIPLICATION SIGN}"
    if records["worst_speed_up"].notna().all():
        worst = format_range(records["worst_speed_up"])
        text += f" in the median step, {worst}\N{MULTIPLICATION SIGN} in the worst"
    return text if len(records) == count else f"{text} ({len(records)} of {count})"


def draw(figure: plotting.Figure, results: Results) -> None:
    """Plot each method's speed-up, with a panel for each kind of call and a line for a problem."""
    kinds = _kinds(results)
    handles: dict[str, Any] = {}
    for axes, (call, title) in zip(figure.subplots(1, len(PANELS)), PANELS.items(), strict=True):
        labels: list[str] = []
        for kind, records in kinds:
            if records["call"].iloc[0] == call:
                heading = kind.split(", ")[1]
                position = (0.01, len(labels) + 0.3)
                axes.text(*position, heading, style="italic", transform=axes.get_yaxis_transform())
                labels.append("")
                for problem, entries in records.groupby("problem", sort=False):
                    axes.axhspan(len(labels) - 0.45, len(labels) + 0.45, color="0.95", zorder=0)
                    handles |= _draw_problem(axes, len(labels), entries)
                    labels.append(problem)

        axes.axvline(1, color=plotting.look("pcls").colour, linewidth=1)
        axes.set(xscale="log", ylim=(len(labels) - 0.4, -0.3), title=title)
        axes.set_yticks([k for k, label in enumerate(labels) if label])
        axes.set_yticklabels([label for label in labels if label], parse_math=False)
        axes.grid(visible=False, axis="y")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)

    figure.supxlabel(
        "Speed-up over the exact solver of pcls, within a loss of 1%. A hollow marker missed the "
        "limits on the test data. A tick shows the speed-up of the worst step.",
        size=9,
    )
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=7)


def _draw_problem(axes: plotting.Axes, line: int, entries: plotting.Frame) -> dict[str, Any]:
    """Draw the methods of one problem a little apart, and return their legend handles."""
    entries = entries[entries["method"] != "pcls"]
    handles = {}
    offsets = np.linspace(-0.42, 0.42, len(entries) + 2)[1:-1]
    for y, entry in zip(line + offsets, entries.to_dict("records"), strict=True):
        style = plotting.look(entry["method"])
        (handles[style.label],) = axes.plot([], [], linestyle="none", **style.line)
        face = style.colour if entry["within_limits"] else "white"
        times = [entry["speed_up"], entry["worst_speed_up"]]
        axes.plot(times, [y, y], "-|", color=style.colour, linewidth=0.6, markersize=4, alpha=0.6)
        axes.plot(times[0], y, style.marker, color=style.colour, markerfacecolor=face)
    return handles


study = Study(
    name="method_choice",
    summary="Each method's speed-up over the exact solver, within the limits of both contests.",
    grid=lambda _: {"index": [0]},
    needs=["mpc_approximations", "approximations"],
    measure=measure,
    columns={
        "index": "always 0",
        "call": "step for a controller; one θ or batch for a family",
        "kind": "the kind of problem and of call",
        "problem": "a plant with its horizon, or a family",
        "method": "a method with a setting that meets the limits on the validation data",
        "setting": "that setting",
        "within_limits": "whether it meets them on the test data too",
        "speed_up": "time of the exact solver of pcls over the method's; for steps, the medians "
        "[s] / [s]",
        "worst_speed_up": "the same ratio for the two controllers' worst steps [s] / [s]",
    },
    timed=True,  # Its numbers are ratios of times, so they depend on the machine.
    outputs=[
        Plot(
            "method_choice_speed_ups",
            draw,
            "This is an addition to the paper. Each method is at the setting that was chosen on "
            "validation data. A method is absent if it has no setting within the limits.",
            size=(12, 6.4),
        ),
        Table(
            "method_choice_advice",
            advice,
            "Speed-ups are over the exact solver of pcls, so below 1 is slower. They cover the "
            "problems on which a method stays within its limits on test data, and the faster of "
            "SVD and K-SVD counts. ADMM is stopped early, and a network may warm-start it. Times "
            f"within a factor of {TIE_FACTOR:g} are tied, and rare winners are left out.",
        ),
    ],
)
