"""Drawing helpers that give all figures one style. Studies use them as `pcls_bench.plotting`.

- `styles`: the label, colour and marker of each method.
- `frames`: reshaping result tables.
- `profiles`: performance profiles of solvers.
- `closed_loop`: the plot and the table of a simulation.
- `markdown`, `spreadsheet`: tables as Markdown and CSV, in which users' text stays text.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pcls.internal import atomic_write
from pcls_bench.plotting.frames import Frame, shifted_geometric_mean
from pcls_bench.plotting.styles import LOOKS, Look, look, looks

if TYPE_CHECKING:  # Jobs that only measure never import matplotlib.
    import matplotlib.axes
    import matplotlib.figure

__all__ = [
    "LOOKS",
    "STYLE",
    "Axes",
    "Figure",
    "Frame",
    "Look",
    "boxes",
    "cluster_colour",
    "count_failures",
    "legend",
    "look",
    "looks",
    "mark_failures",
    "mean_times",
    "ramp",
    "ratio_axis",
    "save_figure",
    "shifted_geometric_mean",
    "swarm",
    "tick_at",
]

Axes: TypeAlias = "matplotlib.axes.Axes"
Figure: TypeAlias = "matplotlib.figure.Figure"


_CLUSTER_COLOURS = (
    *("#332288", "#88CCEE", "#44AA99", "#117733", "#999933"),
    *("#DDCC77", "#CC6677", "#882255", "#AA4499", "#DDDDDD"),
)
_VIRIDIS_REVERSED = ("#FDE725", "#5EC962", "#21918C", "#3B528B", "#440154")

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E5E5E5",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}


def cluster_colour(cluster: int) -> str:
    """Return the colour of a cluster.

    Parameters
    ----------
    cluster
        Its number. The colours repeat after ten.

    Returns
    -------
    str
        A hex colour.

    Examples
    --------
    >>> pcls_bench.plotting.cluster_colour(0)
    '#332288'
    """
    return _CLUSTER_COLOURS[cluster % len(_CLUSTER_COLOURS)]


def ramp(values: Iterable[Any], label: str) -> dict[Any, Look]:
    """Colour ordered values from light to dark.

    Parameters
    ----------
    values
        The values, in any order.
    label
        A format for their labels, such as ``"K = {}"``.

    Returns
    -------
    dict
        The `Look` of each value, in ascending order.

    Examples
    --------
    >>> [style.label for style in pcls_bench.plotting.ramp([5, 2], "K = {}").values()]
    ['K = 2', 'K = 5']
    """
    from matplotlib.colors import LinearSegmentedColormap, to_hex

    ordered = sorted(set(values))
    colours = LinearSegmentedColormap.from_list("ramp", _VIRIDIS_REVERSED)(
        np.linspace(0.12, 1, len(ordered))
    )
    return {
        value: Look(label.format(value), to_hex(colour))
        for value, colour in zip(ordered, colours, strict=True)
    }


def save_figure(
    draw: Callable[[Figure], None], size: tuple[float, float], files: list[Path]
) -> None:
    """Draw a figure once, and write files whose bytes depend only on the picture.

    Parameters
    ----------
    draw
        Draws on the empty figure.
    size
        Width and height, in inches.
    files
        Where to write it. Each suffix gives the format.

    Examples
    --------
    >>> from pathlib import Path
    >>> pcls_bench.plotting.save_figure(lambda figure: figure.subplots(), (2, 2), [Path("a.png")])
    >>> Path("a.png").exists()
    True
    """
    import matplotlib.figure

    with matplotlib.rc_context(STYLE):
        figure = matplotlib.figure.Figure(size, layout="constrained")
        draw(figure)

        # Lay the figure out once. Otherwise matplotlib would draw it twice for each file.
        engine = figure.get_layout_engine()
        if engine:
            engine.execute(figure)
            figure.set_layout_engine(None)
        for file in files:
            undated = {"CreationDate": None} if file.suffix == ".pdf" else {}
            with atomic_write(file) as temporary:
                figure.savefig(temporary, format=file.suffix[1:], metadata=undated)


def boxes(
    axes: Axes,
    table: Frame,
    x: str,
    y: str,
    hue: str,
    series: Mapping[Any, Look],
    floor: float = 1e-30,
) -> None:
    """Draw box plots on a log scale.

    Boxes span the quartiles, whiskers the 5th to the 95th percentile, and dots are the rest. Failed
    runs are counted above their box.

    Parameters
    ----------
    axes, table
        Where to draw, and the result table.
    x, y, hue
        The columns for the horizontal position, the value and the series.
    series
        The `Look` of each value of `hue`.
    floor
        Smaller values are drawn at this one.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> table = pd.DataFrame({"horizon": 10, "method": "qr", "error": [1e-3, 1e-2]})
    >>> series = pcls_bench.plotting.looks(["qr"])
    >>> pcls_bench.plotting.boxes(axes, table, "horizon", "error", "method", series)
    >>> axes.get_yscale()
    'log'
    """
    import seaborn

    levels = list(table[x].dropna().unique())
    if table[x].dtype.kind in "iuf":  # Numbers are sorted, and text keeps its order.
        levels.sort()
    labels = {key: style.label for key, style in series.items()}
    values = table[y].astype(float).where(lambda column: np.isfinite(column))
    axes.set_yscale("log")
    seaborn.boxplot(
        x=table[x].to_numpy(),
        y=values.clip(lower=floor).to_numpy(),
        hue=table[hue].map(labels).to_numpy(),
        order=levels,
        hue_order=list(labels.values()),
        palette=[style.colour for style in series.values()],
        ax=axes,
        orient="x",
        dodge=True,
        gap=0.2,
        whis=(5, 95),
        saturation=1,
        showcaps=False,
        boxprops={"linewidth": 0},
        whiskerprops={"linewidth": 0.9},
        medianprops={"color": "black", "linewidth": 1},
        flierprops={"marker": ".", "markersize": 2, "mec": "none"},
    )

    # seaborn draws all whiskers in one colour, so give each that of its box.
    for container in axes.containers:
        for box in container:
            colour = box.box.get_facecolor()
            for line in (*box.whiskers, box.fliers):
                line.set(color=colour, markerfacecolor=colour)
    panel_legend = axes.get_legend()
    if panel_legend:
        panel_legend.remove()

    top: Any = {
        "transform": axes.get_xaxis_transform(),
        "ha": "center",
        "va": "top",
        "rotation": 90,
    }
    for order, key in enumerate(series):
        failed = table[values.isna() & ((table[hue] == key) | table[hue].isna())]
        for level, count in failed[x].value_counts().items():
            position = levels.index(level) + _series_offset(order, len(series))
            axes.margins(y=0.25)
            axes.text(position, 0.99, f"{count} failed", size=7, **top)
    axes.set_xticks(range(len(levels)), [str(level) for level in levels])
    axes.set_xlim(-0.6, len(levels) - 0.4)
    axes.grid(False, axis="x")


def _series_offset(order: int, count: int) -> float:
    """Return the horizontal offset of one of `count` series that stand side by side."""
    return (order - (count - 1) / 2) * 0.8 / count


def swarm(axes: Axes, position: float, values: ArrayLike, colour: str) -> None:
    """Draw a few values as dots side by side, with a bar at their median.

    Parameters
    ----------
    axes, position
        Where to draw.
    values, colour
        The heights of the dots, and their colour.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> pcls_bench.plotting.swarm(axes, 0, [1.0, 1.2, 0.9], "black")
    """
    import seaborn

    heights = np.asarray(values, float)
    np.random.seed(0)  # noqa: NPY002  (seaborn draws its jitter from the global generator)
    dots = {"color": colour, "alpha": 0.75, "size": 3, "jitter": 0.22, "legend": False}
    seaborn.stripplot(
        x=np.full(len(heights), position), y=heights, native_scale=True, ax=axes, **dots
    )
    axes.hlines(np.median(heights), position - 0.28, position + 0.28, color="black", zorder=3)


def ratio_axis(axes: Axes, label: str) -> None:
    """Give the vertical axis a log scale for ratios near 1, with a line at 1.

    Parameters
    ----------
    axes, label
        The panel, and its vertical axis's label.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> pcls_bench.plotting.ratio_axis(axes, "cost ratio")
    >>> axes.get_ylabel()
    'cost ratio'
    """
    axes.set(yscale="log", ylabel=label)
    axes.axhline(1, color="0.5", linewidth=0.8)
    limits = axes.get_ylim()
    ticks = [0.1, 0.25, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3, 5, 10, 30]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(limits, auto=None)
    axes.minorticks_off()
    axes.grid(False, axis="x")


def tick_at(axes: Axes, values: Iterable[int]) -> None:
    """Put the ticks of the horizontal axis at the measured values, and nowhere else.

    Parameters
    ----------
    axes, values
        The panel, and whole numbers. Values that are not finite are skipped.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> pcls_bench.plotting.tick_at(axes, [20, 10, 20])
    >>> axes.get_xticks().tolist()
    [10, 20]
    """
    ticks = sorted({int(value) for value in values if np.isfinite(value)})
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)


def mark_failures(axes: Axes, positions: ArrayLike, style: Look, order: int) -> None:
    """Mark failed runs by crosses along the top of a panel.

    Parameters
    ----------
    axes, positions
        The panel, and the horizontal position of each failure.
    style
        The series' `Look`.
    order
        The series' number. Each gets a line of its own.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> pcls_bench.plotting.mark_failures(axes, [10, 20], pcls_bench.plotting.look("qr"), 0)
    """
    heights = np.full(np.shape(positions), 0.97 - 0.04 * order)
    axes.plot(positions, heights, "x", color=style.colour, transform=axes.get_xaxis_transform())


def legend(figure: Figure, axes: Axes, columns: int = 5) -> None:
    """Put the legend of one panel above all panels.

    Parameters
    ----------
    figure, axes
        The figure, and the panel whose lines are listed.
    columns
        The legend's number of columns.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> figure = Figure(layout="constrained")
    >>> axes = figure.subplots()
    >>> lines = axes.plot([1, 2], label="QR")
    >>> pcls_bench.plotting.legend(figure, axes)
    """
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)


def mean_times(axes: Axes, table: Frame, series: Mapping[str, Look], shift: float) -> None:
    """Draw each method's shifted geometric mean time in milliseconds, as bars for each horizon.

    Parameters
    ----------
    axes, table
        Where to draw, and a table with the columns ``method``, ``horizon`` and ``seconds``.
    series
        The `Look` of each method.
    shift
        The shift of the mean, in seconds.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> axes = Figure().subplots()
    >>> table = pd.DataFrame({"method": "qr", "horizon": 10, "seconds": [1e-3, 2e-3]})
    >>> pcls_bench.plotting.mean_times(axes, table, pcls_bench.plotting.looks(["qr"]), 1e-3)
    """
    horizons = sorted(table["horizon"].unique())
    width = 0.8 / len(series)
    rotation = 90 if len(series) > 2 else 0
    for order, (method, style) in enumerate(series.items()):
        times = table[table["method"] == method].groupby("horizon")["seconds"]
        means = 1e3 * times.agg(shifted_geometric_mean, shift).reindex(horizons).astype(float)
        positions = np.arange(len(horizons)) + _series_offset(order, len(series))
        bars = axes.bar(positions, means, 0.85 * width, color=style.colour, label=style.label)
        axes.bar_label(bars, fmt="%.2f", size=6.5, padding=2, rotation=rotation)
    axes.set_xticks(range(len(horizons)), [str(horizon) for horizon in horizons])
    axes.set_xlim(-0.6, len(horizons) - 0.4)
    axes.margins(y=0.15)
    axes.grid(False, axis="x")


def count_failures(figure: Figure, table: Frame, column: str, methods: Sequence[str] = ()) -> None:
    """Write below the panels how many runs gave no finite value.

    Parameters
    ----------
    figure, table, column
        The figure, its result table, and the column of values.
    methods
        Count only the runs of these methods; by default, all.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> pcls_bench.plotting.count_failures(figure, pd.DataFrame({"error": [0.1, np.nan]}), "error")
    >>> figure.get_supxlabel()
    '1 of 2 runs failed'
    """
    if methods:
        table = table[table["method"].isin(methods) | table["method"].isna()]
    failed = np.count_nonzero(~np.isfinite(table[column].to_numpy(float)))
    figure.supxlabel(f"{failed:,} of {len(table):,} runs failed", size=7.5, x=0.99, ha="right")
