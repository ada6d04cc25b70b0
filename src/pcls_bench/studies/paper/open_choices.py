"""The choices that several of the paper's experiments leave open, and the names of readings.

A *choice* is a detail that the paper does not specify. It lists the possible values, each with the
reason why the text allows it. A *reading* assigns a value to every choice, and the *primary*
reading takes the first values. The choices of a single experiment are in its sensitivity study.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field, PositiveInt

from pcls_bench.api.claims import Check, estimate, ratio_of_medians
from pcls_bench.api.readings import Choice, format_value
from pcls_bench.plotting.frames import Frame
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

# Settings that the sensitivity studies have in common.

Combinations = Annotated[
    PositiveInt,
    Field(
        description="number of readings in a balanced design over the values that the text "
        "allows; they are run in addition to those that change a single choice"
    ),
]
SampleSizes = Annotated[
    list[PositiveInt],
    Field(description="sizes to which a reading's sample grows while an outcome is unclear"),
]
BatchSteps = Annotated[
    PositiveInt,
    Field(description="number of iterations where L-BFGS trains the classifiers"),
]

# Choices of the random MPC problems (Figs. 3 and 4).

ONLY_EIGENVALUES_GIVEN = 'Only the eigenvalues of the "random linear systems" are given.'
FORM = Choice(
    "form",
    "the form of A",
    dict.fromkeys(["gaussian", "companion", "triangular"], ONLY_EIGENVALUES_GIVEN),
    labels={"companion": "A in companion form", "triangular": "A triangular"},
)
WEIGHT_SHAPE = Choice(
    "weight_shape",
    "whether the weight matrices are diagonal or have dense rows",
    dict.fromkeys(
        ["diagonal", "dense"], 'The weights have "their non-zero elements drawn from U(1, 10)".'
    ),
    labels={"dense": "dense weight matrices"},
)
STATISTIC = Choice(
    "statistic",
    "the statistic that compares two methods",
    {
        "ratio of medians": "The figure shows one distribution for each method.",
        "paired": "Each method solves the same problems.",
    },
    measured=False,
    labels={"paired": "median of the paired ratios"},
)


def input_scale(scales: Sequence[float]) -> Choice:
    """Return the choice of the standard deviation of the entries of B, among `scales`."""
    return Choice(
        "input_scale",
        "the standard deviation of the entries of B",
        dict.fromkeys(scales, "B is not described."),
        labels={scale: f"entries of B of size {scale:g}" for scale in scales},
    )


# Choices of the training of a reduction (Fig. 2 and the CSTR).

INIT = Choice(
    "init",
    "the initialization of the clustering",
    {
        "kmeans": "Section IV suggests K-means. Here K-means is initialized by k-means++.",
        "kmeans_random": "Algorithm 1 initializes K-means with a random partition.",
        "random": "Section IV also suggests a random partition.",
    },
    labels={
        "kmeans_random": "K-means starts from a random partition",
        "random": "K-SVD starts from a random partition",
    },
)
OPTIMIZER = Choice(
    "optimizer",
    "the optimizer that trains the classifiers",
    {
        "adam": "The paper's tool is proprietary, and Adam is the fastest substitute.",
        "lbfgs": 'The paper uses a "batch nonlinear programming solver".',
    },
    labels={"lbfgs": "classifiers trained by L-BFGS"},
    crossed=False,
)

# The tables of the sensitivity studies.

VARIANT_COLUMNS = {
    "variant": "The choices that differ from the primary reading, with their values.",
    "factor": 'The name of the one choice that differs, or "none", or "several".',
    "level": "The values of the choices that differ.",
}


def variant_cells(changes: Mapping[str, Any]) -> Row:
    """Return the cells of `VARIANT_COLUMNS` for a reading with these changes to the primary one."""
    if not changes:
        return {"variant": "primary", "factor": "none", "level": ""}

    first_name, *other_names = changes
    return {
        "variant": ", ".join(f"{name} = {value}" for name, value in changes.items()),
        "factor": "several" if other_names else first_name,
        "level": " ".join(format_value(value) for value in changes.values()),
    }


def at_longest_horizon(table: Frame) -> Frame:
    """Return a copy of the rows that have the longest horizon."""
    return table[table["horizon"] == table["horizon"].max()].copy()


def check_ratio(
    name: str,
    horizon: int,
    numerator: Frame,
    denominator: Frame,
    results: Results,
    **thresholds: Any,
) -> Iterator[Check]:
    """Check the ratio of two methods' values at one horizon, by the reading's `STATISTIC`.

    Where the ratio of the medians decides, the median of the paired ratios is added for context.
    """
    label = f"{name} at T = {horizon}"
    paired_label = f"{label}, paired by problem"
    # An infinite denominator is a breakdown. It must count as one, and not as a ratio of zero.
    paired_ratios = (numerator / denominator).where(denominator < math.inf)

    if results.reading.get("statistic") == "paired":
        yield estimate(paired_label, paired_ratios, **thresholds)
        return

    check = ratio_of_medians(label, numerator, denominator, **thresholds)
    yield check.noting(reads={"horizon": [horizon]})

    # The report shows context only for the main study and for the confirmation run.
    if results.sealed or not results.reading:
        yield estimate(paired_label, paired_ratios)
