"""Print a command's table, and save it with its figure."""

from pathlib import Path
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.cli.terminal import print_table
from pcls_bench.plotting.spreadsheet import save_csv
from pcls_bench.store.parquet import Row


def print_and_save(
    rows: list[Row], draw: Any, stem: Path, panels: int, units: Any = None
) -> plotting.Frame:
    """Print a table, and write it with its figure of so many `panels`.

    ``draw(axes, table)`` fills the panels. `units` maps a column to its printed title and factor.
    """
    import pandas as pd

    table = pd.DataFrame(rows)
    shown = table.copy()
    for column, (title, factor) in (units or {}).items():
        shown[column] = factor * table[column]
        shown = shown.rename(columns={column: title})
    shown = shown.map(_format_cell)
    print_table(list(shown.columns), shown.to_numpy().tolist(), wrap=False)

    def draw_figure(figure: plotting.Figure) -> None:
        axes = figure.subplots(1, panels)
        draw(axes, table)
        plotting.legend(figure, axes[0], columns=6)
        figure.supxlabel("A cross at the top marks a failure.", size=7.5, x=0.99, ha="right")

    plotting.save_figure(draw_figure, (3.67 * panels, 3.8), [stem.with_suffix(".png")])
    save_csv(table, stem.with_suffix(".csv"))
    print(f"\nWrote {stem}.png and {stem}.csv\n")
    return table


def _format_cell(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return "failed" if np.isnan(value) else f"{value:.3g}"
