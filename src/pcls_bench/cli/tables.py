"""A command's table, printed and written with its figure."""

from pathlib import Path
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.cli.terminal import print_table
from pcls_bench.plotting.spreadsheet import save_csv
from pcls_bench.store.parquet import Row


def deliver(
    rows: list[Row], draw: Any, stem: Path, panels: int, units: Any = None
) -> plotting.Frame:
    """Print a table, and write it with its figure of so many `panels`.

    `units` gives some columns a title and a factor, for printing.
    """
    import pandas as pd

    table = pd.DataFrame(rows)
    shown = table.assign(
        **{name: factor * table[name] for name, (_, factor) in (units or {}).items()}
    )
    shown = shown.rename(columns={name: title for name, (title, _) in (units or {}).items()}).map(
        lambda x: ("failed" if np.isnan(x) else f"{x:.3g}") if isinstance(x, float) else x
    )
    print_table(list(shown.columns), shown.to_numpy().tolist(), wrap=False)

    def figure(canvas: plotting.Figure) -> None:
        axes = canvas.subplots(1, panels)
        draw(axes, table)
        plotting.legend(canvas, axes[0], columns=6)
        canvas.supxlabel("A cross at the top marks a failure.", size=7.5, x=0.99, ha="right")

    plotting.save_figure(figure, (3.67 * panels, 3.8), [stem.with_suffix(".png")])
    save_csv(table, stem.with_suffix(".csv"))
    print(f"\nWrote {stem}.png and {stem}.csv\n")
    return table
