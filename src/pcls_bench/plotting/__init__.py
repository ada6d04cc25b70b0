"""One look for all figures, with distributions drawn as boxes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pcls.internal import atomic_write
from pcls_bench.plotting.frames import Frame, shifted_geometric_mean
from pcls_bench.plotting.styles import LOOKS as LOOKS
from pcls_bench.plotting.styles import Look as Look
from pcls_bench.plotting.styles import look as look
from pcls_bench.plotting.styles import looks as looks

if TYPE_CHECKING:  # jobs that only measure never load these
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


_CLUSTERS = (
    *("#332288", "#88CCEE", "#44AA99", "#117733", "#999933"),
    *("#DDCC77", "#CC6677", "#882255", "#AA4499", "#DDDDDD"),
)
_RAMP = ("#FDE725", "#5EC962", "#21918C", "#3B528B", "#440154")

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
    """Give a cluster's colour."""
    return _CLUSTERS[cluster % len(_CLUSTERS)]


def ramp(values: Iterable[Any], label: str) -> dict[Any, Look]:
    """Colour ordered values from light to dark. `label` is a format, such as ``"K = {}"``."""
    from matplotlib.colors import LinearSegmentedColormap, to_hex

    ordered = sorted(set(values))
    colours = LinearSegmentedColormap.from_list("ramp", _RAMP)(np.linspace(0.12, 1, len(ordered)))
    return {v: Look(label.format(v), to_hex(c)) for v, c in zip(ordered, colours, strict=True)}


def save_figure(
    draw: Callable[[Figure], None], size: tuple[float, float], files: list[Path]
) -> None:
    """Draw once, and write files that are the same whenever the picture is."""
    import matplotlib.figure

    with matplotlib.rc_context(STYLE):
        figure = matplotlib.figure.Figure(size, layout="constrained")
        draw(figure)
        if engine := figure.get_layout_engine():  # or each file would be drawn twice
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
    """Draw the distribution of `y` on a log scale, for each `x` and each series of `hue`.

    Boxes span the quartiles and whiskers the 5th to 95th percentile; dots are the rest. Values
    below `floor` are drawn at it. Failed runs are counted above their box.
    """
    import seaborn

    levels = list(table[x].dropna().unique())  # text keeps its order, and numbers are sorted
    levels = sorted(levels) if table[x].dtype.kind in "iuf" else levels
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
    for container in axes.containers:  # seaborn has one ink for the lines of all boxes
        for box in container:
            colour = box.box.get_facecolor()
            for line in (*box.whiskers, box.fliers):
                line.set(color=colour, markerfacecolor=colour)
    if key_box := axes.get_legend():
        key_box.remove()
    top: Any = {
        "transform": axes.get_xaxis_transform(),
        "ha": "center",
        "va": "top",
        "rotation": 90,
    }
    for order, key in enumerate(series):
        failed = table[values.isna() & ((table[hue] == key) | table[hue].isna())]
        for level, count in failed[x].value_counts().items():
            position = levels.index(level) + (order - (len(series) - 1) / 2) * 0.8 / len(series)
            axes.margins(y=0.25)
            axes.text(position, 0.99, f"{count} failed", size=7, **top)
    axes.set_xticks(range(len(levels)), [str(level) for level in levels])
    axes.set_xlim(-0.6, len(levels) - 0.4)
    axes.grid(False, axis="x")


def swarm(axes: Axes, position: float, values: ArrayLike, colour: str) -> None:
    """Draw a few values as dots side by side, with a bar at their median."""
    import seaborn

    heights = np.asarray(values, float)
    np.random.seed(0)  # noqa: NPY002  (seaborn's jitter, so that the picture repeats)
    dots = {"color": colour, "alpha": 0.75, "size": 3, "jitter": 0.22, "legend": False}
    seaborn.stripplot(
        x=np.full(len(heights), position), y=heights, native_scale=True, ax=axes, **dots
    )
    axes.hlines(np.median(heights), position - 0.28, position + 0.28, color="black", zorder=3)


def ratio_axis(axes: Axes, label: str) -> None:
    """Make the vertical axis one of ratios near 1."""
    axes.set(yscale="log", ylabel=label)
    axes.axhline(1, color="0.5", linewidth=0.8)
    limits = axes.get_ylim()
    ticks = [0.1, 0.25, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3, 5, 10, 30]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(limits, auto=None)
    axes.minorticks_off()
    axes.grid(False, axis="x")


def tick_at(axes: Axes, values: Iterable[int]) -> None:
    """Label the horizontal axis at the values that were measured, and nowhere else."""
    ticks = sorted({int(value) for value in values if np.isfinite(value)})
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)


def mark_failures(axes: Axes, positions: ArrayLike, style: Look, order: int) -> None:
    """Put crosses along the top, each series in a line of its own."""
    heights = np.full(np.shape(positions), 0.97 - 0.04 * order)
    axes.plot(positions, heights, "x", color=style.colour, transform=axes.get_xaxis_transform())


def legend(figure: Figure, axes: Axes, columns: int = 5) -> None:
    """Put the legend of one panel above them all."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)


def mean_times(axes: Axes, table: Frame, series: Mapping[str, Look], shift: float) -> None:
    """Draw each method's shifted geometric mean time in milliseconds, as bars for each horizon."""
    horizons = sorted(table["horizon"].unique())
    width = 0.8 / len(series)
    for order, (method, style) in enumerate(series.items()):
        times = table[table["method"] == method].groupby("horizon")["seconds"]
        means = 1e3 * times.agg(shifted_geometric_mean, shift).reindex(horizons).astype(float)
        positions = np.arange(len(horizons)) + (order - (len(series) - 1) / 2) * width
        bars = axes.bar(positions, means, 0.85 * width, color=style.colour, label=style.label)
        axes.bar_label(bars, fmt="%.2f", size=6.5, padding=2, rotation=90 * (len(series) > 2))
    axes.set_xticks(range(len(horizons)), [str(horizon) for horizon in horizons])
    axes.set_xlim(-0.6, len(horizons) - 0.4)
    axes.margins(y=0.15)
    axes.grid(False, axis="x")


def count_failures(figure: Figure, table: Frame, column: str, methods: Sequence[str] = ()) -> None:
    """Say below the panels how many runs, of these methods if any are named, gave no value."""
    if methods:
        table = table[table["method"].isin(methods) | table["method"].isna()]
    failed = np.count_nonzero(~np.isfinite(table[column].to_numpy(float)))
    figure.supxlabel(f"{failed:,} of {len(table):,} runs failed", size=7.5, x=0.99, ha="right")
