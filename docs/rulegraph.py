"""Draw ``snakemake paper --rulegraph`` as figures/rulegraph.png, without Graphviz.

Two simplifications keep the picture legible. The two rules of a study share one box, and an edge is
left out if a longer path implies it.
"""

import re
import subprocess
import sys
from functools import partial
from graphlib import TopologicalSorter
from pathlib import Path
from statistics import mean

from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.path import Path as Curve

from pcls_bench import plotting

ROOT = Path(__file__).resolve().parents[1]
TARGET = "paper"

# Lengths are in units of the distance between columns, and between rows.
STUDY_WIDTH = 0.8
FIGURE_WIDTH = 1.06
TARGET_WIDTH = 0.36
HEIGHT = 0.62
GAP = 1 - STUDY_WIDTH

STUDY_COLOUR = "#D6E8F5"
FIGURE_COLOUR = "#FBE7C2"
TARGET_COLOUR = "#E5E5E5"

Graph = dict[str, set[str]]
"""The predecessors of each box."""


def read_graph(dot: str) -> Graph:
    """Read Snakemake's DOT output. A study's two rules become one box, with the study's name."""
    labels = re.findall(r'(\d+)\[label = "(\w+)"', dot)
    names = {number: re.sub("^(measure|collect)_", "", label) for number, label in labels}
    graph: Graph = {name: set() for name in names.values()}
    for source, target in re.findall(r"(\d+) -> (\d+)", dot):
        if names[source] != names[target]:
            graph[names[target]].add(names[source])
    return graph


def transitive_reduction(graph: Graph) -> Graph:
    """Remove each edge that a longer path implies. The result is in topological order."""
    ancestors: Graph = {}
    reduced: Graph = {}
    for name in TopologicalSorter(graph).static_order():
        indirect = {ancestor for parent in graph[name] for ancestor in ancestors[parent]}
        ancestors[name] = graph[name] | indirect
        reduced[name] = graph[name] - indirect
    return reduced


def lay_out(graph: Graph) -> dict[str, tuple[float, float]]:
    """Give each box its column and row. The figures share a column, and have a row each."""
    figures = graph[TARGET]
    children = {name: [child for child in graph if name in graph[child]] for name in graph}
    columns: dict[str, int] = {}
    for name, parents in graph.items():
        columns[name] = max((columns[parent] + 1 for parent in parents), default=0)

    def closeness(parent: str) -> tuple[int, int]:
        return columns[parent], -len(children[parent])

    def lineage(name: str) -> list[str]:
        """Return a path to a box, through the latest and least shared of each one's parents."""
        parent = max(sorted(graph[name]), key=closeness, default=None)
        return [*lineage(parent), name] if parent else [name]

    # Figures with the same ancestors are neighbours, and otherwise they are in the paper's order.
    lineages = {figure: lineage(figure) for figure in sorted(figures)}
    first_seen = list(dict.fromkeys(name for names in lineages.values() for name in names))
    ordered = sorted(figures, key=lambda figure: list(map(first_seen.index, lineages[figure])))
    rows: dict[str, float] = {figure: row for row, figure in enumerate(ordered)}

    for name in reversed(graph):
        served = [figure for figure in figures if name in lineages[figure]]
        rows[name] = mean(rows[other] for other in served or children[name] or figures)

    last_column = max(columns[figure] for figure in figures)
    positions = {name: (float(columns[name]), rows[name]) for name in graph}
    positions |= {figure: (last_column, rows[figure]) for figure in figures}
    positions[TARGET] = (last_column + FIGURE_WIDTH + 1.5 * GAP, rows[TARGET])
    return positions


def draw_edge(axes: plotting.Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    """Change to the row of the `end` before the next column, and then run straight to it."""
    (x0, y0), (_, y1) = start, end
    bend = x0 + 0.35 * GAP
    points = [start, (bend, y0), (bend, y1), (x0 + 0.7 * GAP, y1), end]
    curve = Curve(points, [Curve.MOVETO, Curve.CURVE4, Curve.CURVE4, Curve.CURVE4, Curve.LINETO])
    axes.add_patch(FancyArrowPatch(path=curve, arrowstyle="-|>", mutation_scale=7, color="#666666"))


def draw(graph: Graph, figure: plotting.Figure) -> None:
    positions = lay_out(graph)
    styles = dict.fromkeys(graph, (STUDY_WIDTH, STUDY_COLOUR))
    styles |= dict.fromkeys(graph[TARGET], (FIGURE_WIDTH, FIGURE_COLOUR))
    styles[TARGET] = (TARGET_WIDTH, TARGET_COLOUR)

    axes = figure.subplots()
    for name in sorted(graph):
        x, y = positions[name]
        width, colour = styles[name]
        corner = (x, y - HEIGHT / 2)
        axes.add_patch(FancyBboxPatch(corner, width, HEIGHT, "square,pad=0", fc=colour, lw=0.6))
        axes.text(x + width / 2, y, name, ha="center", va="center")
        for parent in sorted(graph[name]):
            parent_x, parent_y = positions[parent]
            draw_edge(axes, (parent_x + styles[parent][0], parent_y), (x, y))

    right = positions[TARGET][0] + TARGET_WIDTH
    axes.set(xlim=(-0.02, right + 0.02), ylim=(len(graph[TARGET]) - 0.5, -0.5))
    axes.set_axis_off()
    meanings = {
        STUDY_COLOUR: "a study: measure_NAME for each shard, then collect_NAME",
        FIGURE_COLOUR: "a rule that draws a figure or table",
        TARGET_COLOUR: "the target",
    }
    handles = [Patch(fc=fill, ec="black", lw=0.6, label=text) for fill, text in meanings.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), fontsize=9)


def main() -> None:
    command = [sys.executable, "-m", "snakemake", TARGET, "--rulegraph"]
    dot = subprocess.check_output(command, cwd=ROOT, text=True)
    graph = transitive_reduction(read_graph(dot))
    plotting.save_figure(partial(draw, graph), (9.0, 3.8), [ROOT / "figures" / "rulegraph.png"])


if __name__ == "__main__":
    main()
