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
        ``make(figure, results)`` draws on an empty matplotlib figure.
    caption
        What it shows, for the report.
    size
        Width and height in inches.
    reads
        Tables that it reads, besides that of its study and those that the study needs.

    Examples
    --------
    >>> def draw(figure, results):
    ...     figure.subplots().plot("horizon", "seconds", data=results["demo"])
    >>> pcls_bench.Plot("demo_times", draw, "Run time against the horizon.").size
    (7.5, 4.0)
    """

    name: str
    make: Callable[["Figure", "Results"], None]
    caption: str
    size: tuple[float, float] = (7.5, 4.0)
    reads: Sequence[str] = ()
    suffixes: ClassVar = (".png", ".pdf")


@dataclass(frozen=True)
class Table:
    """A small printed table, saved as Markdown and CSV.

    Attributes
    ----------
    name
        The stem of its files.
    make
        ``make(results)`` returns it as a DataFrame.
    caption
        What it shows, for the report.
    reads
        Tables that it reads, besides that of its study and those that the study needs.

    Examples
    --------
    >>> def medians(results):
    ...     return results["demo"].groupby("method", as_index=False)["seconds"].median()
    >>> pcls_bench.Table("demo_medians", medians, "Median run times.").suffixes
    ('.md', '.csv')
    """

    name: str
    make: Callable[["Results"], "pd.DataFrame"]
    caption: str
    reads: Sequence[str] = ()
    suffixes: ClassVar = (".md", ".csv")
