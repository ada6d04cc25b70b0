"""Choices that several of the paper's experiments leave open, and the names of their readings."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveInt

from pcls_bench.authoring.claims import Check, estimate, ratio_of_medians
from pcls_bench.authoring.readings import Choice, shown
from pcls_bench.drawing.plotting import Frame
from pcls_bench.results import Results
from pcls_bench.results.store import Row

Combinations = Annotated[
    PositiveInt, Field(description="balanced readings within the text, besides the single changes")
]

ONLY_EIGENVALUES = '"random linear systems", of which only the eigenvalues are given'
FORM = Choice(
    "form",
    "the form of A",
    dict.fromkeys(["gaussian", "companion", "triangular"], ONLY_EIGENVALUES),
)
WEIGHT_SHAPE = Choice(
    "weight_shape",
    "whether a weight's non-zero rows have one entry or are full",
    dict.fromkeys(["diagonal", "dense"], '"their non-zero elements drawn from U(1, 10)"'),
)
STATISTIC = Choice(
    "statistic",
    "how two methods are compared",
    {
        "paired": "the same problems are solved by each method",
        "ratio of medians": "the figure shows a distribution for each method",
    },
    measured=False,
)


def compare(label: str, above: Frame, below: Frame, results: Results, **bound: Any) -> Check:
    """Check the ratio of two columns, by the statistic of the reading."""
    if results.reading.get("statistic", "paired") == "paired":
        return estimate(label, above / below, **bound)
    return estimate(label, np.column_stack([above, below]), ratio_of_medians, **bound)


def variant(changes: Mapping[str, Any]) -> Row:
    """Name a reading by what differs from the primary one."""
    return {
        "variant": ", ".join(f"{name} = {value}" for name, value in changes.items()) or "primary",
        "factor": "several" if len(changes) > 1 else next(iter(changes), "none"),
        "level": " ".join(map(shown, changes.values())),
    }


VARIANT_COLUMNS = {
    "variant": "what differs from the primary reading",
    "factor": "the choice that differs, or none, or several",
    "level": "its value",
}
