"""Choices that several of the paper's experiments leave open, and the names of their readings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field, PositiveInt

from pcls_bench.api.claims import Check, estimate, ratio_of_medians
from pcls_bench.api.readings import Choice, format_value
from pcls_bench.plotting.frames import Frame
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

Combinations = Annotated[
    PositiveInt, Field(description="balanced readings within the text, besides the single changes")
]
More = Annotated[
    list[PositiveInt],
    Field(description="sizes to which a reading's sample grows while an outcome is unclear"),
]

ONLY_EIGENVALUES = '"random linear systems", of which only the eigenvalues are given'
FORM = Choice(
    "form",
    "the form of A",
    dict.fromkeys(["gaussian", "companion", "triangular"], ONLY_EIGENVALUES),
    labels={"companion": "A in companion form", "triangular": "A triangular"},
)
WEIGHT_SHAPE = Choice(
    "weight_shape",
    "whether a weight's non-zero rows have one entry or are full",
    dict.fromkeys(["diagonal", "dense"], '"their non-zero elements drawn from U(1, 10)"'),
    labels={"dense": "full weight matrices"},
)
STATISTIC = Choice(
    "statistic",
    "how two methods are compared",
    {
        "ratio of medians": "the figure shows a distribution for each method",
        "paired": "the same problems are solved by each method",
    },
    measured=False,
    labels={"paired": "the ratio is taken problem by problem"},
)
EITHER_START = {
    "kmeans": "Section IV offers K-means; this one starts from k-means++",
    "kmeans_random": "Algorithm 1 starts K-means from a random partition",
    "random": "Section IV offers a random partition too",
}
INIT = Choice(
    "init",
    "how the clustering starts",
    EITHER_START,
    labels={
        "kmeans_random": "K-means starts from a random partition",
        "random": "K-SVD starts from a random partition",
    },
)
OPTIMIZER = Choice(
    "optimizer",
    "what trains the classifiers",
    {
        "adam": "the paper's tool is proprietary, and this is the fastest",
        "lbfgs": '"the batch nonlinear programming solver"',
    },
    labels={"lbfgs": "classifiers trained by a batch solver"},
    crossed=False,
)
BatchSteps = Annotated[PositiveInt, Field(description="L-BFGS iterations, where that trains them")]


def input_scale(scales: Sequence[float]) -> Choice:
    """Give the choice of how large B is."""
    labels = {scale: f"entries of B of size {scale:g}" for scale in scales}
    values = dict.fromkeys(scales, "B is not described")
    return Choice("input_scale", "the spread of the entries of B", values, labels=labels)


def longest(table: Frame) -> Frame:
    """Keep the rows of the longest horizon."""
    return table[table["horizon"] == table["horizon"].max()].copy()


def compare(
    name: str, horizon: int, above: Frame, below: Frame, results: Results, **bound: Any
) -> Iterator[Check]:
    """Check the ratio of two columns, by the statistic of the reading. The other is context."""
    label = f"{name} at T = {horizon}"
    reads = {"horizon": [horizon]}
    paired = f"{label}, problem by problem", (above / below).where(below < float("inf"))
    if results.reading.get("statistic") == "paired":
        yield estimate(*paired, **bound)
    else:
        yield ratio_of_medians(label, above, below, **bound).noting(reads=reads)
        if results.sealed or not results.reading:  # only these runs' context is shown
            yield estimate(*paired)


def variant(changes: Mapping[str, Any]) -> Row:
    """Name a reading by what differs from the primary one."""
    return {
        "variant": ", ".join(f"{name} = {value}" for name, value in changes.items()) or "primary",
        "factor": "several" if len(changes) > 1 else next(iter(changes), "none"),
        "level": " ".join(map(format_value, changes.values())),
    }


VARIANT_COLUMNS = {
    "variant": "what differs from the primary reading",
    "factor": "the choice that differs, or none, or several",
    "level": "its value",
}
