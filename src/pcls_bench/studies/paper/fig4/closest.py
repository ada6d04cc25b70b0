"""The errors of Fig. 4 (Example V.2) under the primary reading and under the closest one.

The closest reading scales each condensed constraint to unit norm before ADMM. Its errors come from
the confirmation run of `admm_sensitivity`, which is not timed.
"""

from pcls_bench import plotting
from pcls_bench.api.outputs import Plot
from pcls_bench.api.study import confirmation_of
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.closest import (
    POST_HOC_NOTE,
    PRIMARY_TITLE,
    confirmed_reading,
    count_failures,
)
from pcls_bench.studies.paper.fig4 import admm_float32


def _tables_by_title(results: Results) -> dict[str, plotting.Frame]:
    """Return the rows of the primary reading and of the closest one, by the title of each."""
    description, rows = confirmed_reading(results, "admm_sensitivity", admm_float32.CLOSEST_READING)
    return {PRIMARY_TITLE: results["admm_float32"], f"Closest: {description}": rows}


def draw_both_readings(figure: plotting.Figure, results: Results) -> None:
    """Draw the error panels of Fig. 4 twice: the primary reading left, and the closest right."""
    tables = _tables_by_title(results)
    panels = figure.subplots(2, 2, sharey="row")
    for (top, bottom), (title, table) in zip(panels.T, tables.items(), strict=True):
        admm_float32.draw_errors((top, bottom), table, admm_float32.PAPER_METHODS)
        top.set_title(title)
        bottom.set_xlabel("prediction horizon $T$ [steps]")

    plotting.legend(figure, panels[0, 0])
    count_failures(figure, tables, "optimizer_error", admm_float32.PAPER_METHODS)


def _annotate_ratios(axes: plotting.Axes, table: plotting.Frame) -> None:
    """Write the ratio of the two median errors below the boxes of each horizon."""
    for position, (_, standard, qr) in enumerate(admm_float32.by_horizon(table, "optimizer_error")):
        ratio = standard.median() / qr.median()
        decimals = 1 if ratio < 10 else 0
        axes.text(
            position,
            0.02,
            f"{ratio:.{decimals}f} \N{MULTIPLICATION SIGN}",
            transform=axes.get_xaxis_transform(),
            ha="center",
            weight="bold",
        )


def draw_summary(figure: plotting.Figure, results: Results) -> None:
    """Draw the optimizer error alone under both readings, with the ratios of the medians."""
    tables = _tables_by_title(results)
    titles = [PRIMARY_TITLE, "Constraints scaled to unit norm (chosen afterwards)"]
    labels = {"standard": "standard condensing", "qr_mpc": "QR condensing"}
    styles = {
        method: plotting.look(method)._replace(label=label) for method, label in labels.items()
    }

    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, table in zip(panels, titles, tables.values(), strict=True):
        plotting.boxes(axes, table, "horizon", "optimizer_error", "method", styles)
        _annotate_ratios(axes, table)
        axes.set(title=title, xlabel="prediction horizon $T$ [steps]")

    # Leave space below the boxes for the ratios, and above them for the counts of failures.
    lowest, highest = panels[0].dataLim.intervaly
    panels[0].set_ylim(lowest / 10, highest * 300)
    panels[0].set_ylabel("relative optimizer error")

    figure.legend(
        *panels[0].get_legend_handles_labels(),
        title="Is ADMM ten times more accurate after QR? In bold: the ratio of the median errors",
        loc="outside upper center",
        ncols=2,
    )
    count_failures(figure, tables, "optimizer_error", list(labels))


PLOTS = [
    Plot(
        "closest_fig4_admm_float32",
        draw_both_readings,
        "The errors of Fig. 4 as we read the text, and under the closest reading, which is not "
        "timed." + POST_HOC_NOTE,
        size=(9.5, 6),
        reads=["admm_float32", confirmation_of("admm_sensitivity")],
    ),
    Plot(
        "closest_fig4_in_brief",
        draw_summary,
        "The top panel of Fig. 4 under both readings, with the ratio of the median errors."
        + POST_HOC_NOTE,
        size=(8, 3.8),
        reads=["admm_float32", confirmation_of("admm_sensitivity")],
    ),
]
