"""Figs. 3 and 4 under their closest readings, beside the primary one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.api import evaluation
from pcls_bench.api.outputs import Plot
from pcls_bench.api.study import confirmation_of
from pcls_bench.plotting.frames import select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig3 import conditioning
from pcls_bench.studies.paper.fig4 import admm_float32

PRIMARY = "As we read the text"
AFTER_THE_FACT = " The closest reading was chosen after seeing results, and run on fresh seeds."


def confirmed(
    results: Results, source: str, changes: Mapping[str, Any]
) -> tuple[str, plotting.Frame]:
    """Give the words for a closest reading, and the rows that confirm it."""
    record = results.record(name := confirmation_of(source))
    if (found := evaluation.find(record, changes)) is None:
        raise LookupError(f"{name} has no reading {changes}")
    words = "; ".join(evaluation.entry(record, *change)["label"] for change in changes.items())
    where = "within" if evaluation.role(record, found[1]) == "within" else "outside"
    return f"{words} ({where} the text)", select(results[name], reading=found[0])


def figure_3(figure: plotting.Figure, results: Results) -> None:
    words, rows = confirmed(results, "conditioning_sensitivity", conditioning.CLOSEST)
    tables = {PRIMARY: results["conditioning"], f"Closest: {words}": conditioning.sweep_as_qr(rows)}
    panels = figure.subplots(2, 2, sharey=True)
    for pair, (title, table) in zip(panels, tables.items(), strict=True):
        conditioning.draw_panels(pair, table, conditioning.PAPER_METHODS)
        for axes in pair:
            axes.set_title(f"{title}\n{axes.get_title()}")
    plotting.legend(figure, panels[0, 0])
    _count_failures(figure, tables, "condition", conditioning.PAPER_METHODS)


def _admm_tables(results: Results) -> dict[str, plotting.Frame]:
    words, rows = confirmed(results, "admm_sensitivity", admm_float32.CLOSEST)
    return {PRIMARY: results["admm_float32"], f"Closest: {words}": rows}


def figure_4(figure: plotting.Figure, results: Results) -> None:
    tables = _admm_tables(results)
    panels = figure.subplots(2, 2, sharey="row")
    for pair, (title, table) in zip(panels.T, tables.items(), strict=True):
        admm_float32.draw_errors(pair, table, admm_float32.PAPER_METHODS)
        pair[0].set_title(title)
        pair[1].set_xlabel("prediction horizon $T$ [steps]")
    plotting.legend(figure, panels[0, 0])
    _count_failures(figure, tables, "optimizer_error", admm_float32.PAPER_METHODS)


def in_brief(figure: plotting.Figure, results: Results) -> None:
    tables = _admm_tables(results)
    panels = figure.subplots(1, 2, sharey=True)
    names = {"standard": "standard elimination", "qr_mpc": "elimination by QR"}
    series = {method: plotting.look(method)._replace(label=name) for method, name in names.items()}
    titles = PRIMARY, "Constraints scaled to unit length (chosen afterwards)"
    for axes, title, table in zip(panels, titles, tables.values(), strict=True):
        plotting.boxes(axes, table, "horizon", "optimizer_error", "method", series)
        gaps = [
            a.median() / b.median() for _, a, b in admm_float32.by_horizon(table, "optimizer_error")
        ]
        for x, gap in enumerate(gaps):
            place = {"transform": axes.get_xaxis_transform(), "ha": "center", "weight": "bold"}
            axes.text(x, 0.02, f"{gap:.{int(gap < 10)}f} \N{MULTIPLICATION SIGN}", **place)
        axes.set(title=title, xlabel="steps planned ahead")
    least, most = panels[0].dataLim.intervaly
    panels[0].set_ylim(least / 10, most * 300)  # room for the ratios, and for counts of failures
    panels[0].set_ylabel("relative error of the solution")
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        title="Is the solver ten times more accurate after QR? In bold: the ratio of the medians",
        loc="outside upper center",
        ncols=2,
    )
    _count_failures(figure, tables, "optimizer_error", list(names))


def _count_failures(
    figure: plotting.Figure, tables: Mapping[str, plotting.Frame], column: str, methods: Any
) -> None:
    import pandas as pd

    both = pd.concat(
        [table[["method", column]].astype({column: np.float64}) for table in tables.values()]
    )
    plotting.count_failures(figure, both, column, methods)


FIGURE_3 = Plot(
    "closest_fig3_conditioning",
    figure_3,
    "Fig. 3 as we read the text, and under the closest reading." + AFTER_THE_FACT,
    size=(8.5, 7.5),
    reads=["conditioning", confirmation_of("conditioning_sensitivity")],
)
FIGURES_4 = [
    Plot(
        "closest_fig4_admm_float32",
        figure_4,
        "The errors of Fig. 4 as we read the text, and under the closest reading, which is not "
        "timed." + AFTER_THE_FACT,
        size=(9.5, 6),
        reads=["admm_float32", confirmation_of("admm_sensitivity")],
    ),
    Plot(
        "closest_fig4_in_brief",
        in_brief,
        "The top of Fig. 4 under both readings, with the ratio of the median errors."
        + AFTER_THE_FACT,
        size=(8, 3.8),
        reads=["admm_float32", confirmation_of("admm_sensitivity")],
    ),
]
