"""Figures and printed tables. They read result tables and measure nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from pcls_bench.store.results import Results


@dataclass(frozen=True)
class Plot:
    """A figure, saved as PNG and PDF.

    Attributes
    ----------
    name
        The stem of its files.
    make
        Draws on an empty matplotlib figure.
    caption
        What it shows, for the report.
    size
        Width and height in inches.
    reads
        Tables it reads, besides its study's and those which that needs.
    """

    name: str
    make: Callable[["Figure", "Results"], None]
    caption: str
    size: tuple[float, float] = (7.5, 4.0)
    reads: Sequence[str] = ()
    suffixes: ClassVar = (".png", ".pdf")


@dataclass(frozen=True)
class Table:
    """A small table, saved as Markdown and CSV. `make` gives it; the rest is as for `Plot`."""

    name: str
    make: Callable[["Results"], "pd.DataFrame"]
    caption: str
    reads: Sequence[str] = ()
    suffixes: ClassVar = (".md", ".csv")
