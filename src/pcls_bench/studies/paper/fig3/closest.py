"""Fig. 3 (Example V.1) under the primary reading and under the closest one.

The closest reading puts A in companion form. Its condition numbers come from the confirmation run
of `conditioning_sensitivity`.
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
from pcls_bench.studies.paper.fig3 import conditioning


def draw_both_readings(figure: plotting.Figure, results: Results) -> None:
    """Draw the panels of Fig. 3 twice: the primary reading above, and the closest one below."""
    description, rows = confirmed_reading(
        results, "conditioning_sensitivity", conditioning.CLOSEST_READING
    )
    tables = {
        PRIMARY_TITLE: results["conditioning"],
        f"Closest: {description}": conditioning.sweep_as_qr(rows),
    }

    panels = figure.subplots(2, 2, sharey=True)
    for panel_row, (title, table) in zip(panels, tables.items(), strict=True):
        conditioning.draw_panels(panel_row, table, conditioning.PAPER_METHODS)
        for axes in panel_row:
            axes.set_title(f"{title}\n{axes.get_title()}")

    plotting.legend(figure, panels[0, 0])
    count_failures(figure, tables, "condition", conditioning.PAPER_METHODS)


PLOT = Plot(
    "closest_fig3_conditioning",
    draw_both_readings,
    "Fig. 3 as we read the text, and under the closest reading." + POST_HOC_NOTE,
    size=(8.5, 7.5),
    reads=["conditioning", confirmation_of("conditioning_sensitivity")],
)
