"""Each ordering in Table I as a claim."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from pcls_bench.authoring.claims import Check, claim, estimate
from pcls_bench.drawing import plotting
from pcls_bench.drawing.tables import side_by_side
from pcls_bench.results import Results
from pcls_bench.studies.paper.cstr.closed_loop import name_of

BOTH = "For each reading of the increment weight, "
NO_RAMP = " The ramp decides nothing here: it makes no bound active, so no basis is used."


def colour(method: str) -> str:
    return "#666666" if method.startswith("exact") else plotting.look(method).colour


def ratio(runs: plotting.Frame, above: str, below: str) -> plotting.Frame:
    """Give a row for each reference and a column for each training seed."""
    runs = runs if "seed" in runs else runs.assign(seed=0)
    costs = side_by_side(runs, "cost", "method", ["index", "seed"])
    denominators = costs[below].xs(0, level="seed")
    seeds = runs.loc[runs["method"] == above, "seed"].unique()
    return costs[above].unstack("seed")[seeds].div(denominators, axis=0)


def compare(
    results: Results, above: str, below: str, *, ramp: bool, **bound: Any
) -> Iterator[Check]:
    """Check a ratio of costs on the random references, and perhaps on the ramp."""
    for weight, runs in (
        results["cstr_references"].dropna(subset="method").groupby("increment_weight")
    ):
        label = f"{name_of(above)} / {name_of(below)}, R_δu = {weight:g}"
        ratios = ratio(runs, above, below).reindex(results["cstr_references"]["index"].unique())
        yield estimate(f"{label}, steps", ratios.drop(-1, errors="ignore"), **bound)
        if ramp and -1 in ratios.index:
            yield Check(f"{label}, ramp", ratios.loc[-1].median(), **bound)


@claim(
    "Table I",
    "Exact MPC with n = 2 free moves performs worse than with n = 3.",
    BOTH + "the cost is more than 1% higher, in the median over random references and on the ramp.",
    readings="cstr_diagnosis",
    effect="J: n = 2 / n = 3",
)
def two_moves_are_worse(results: Results) -> Iterator[Check]:
    yield from compare(results, "exact_2", "exact_3", ramp=True, at_least=1.01)


@claim(
    "Section VI, Table I",
    "Limiting the control horizon to n = 3 does not degrade closed-loop performance.",
    BOTH + "n = 3 costs at most 1% more than n = 20, in the median over random references and on "
    "the ramp.",
    readings="cstr_diagnosis",
    effect="J: n = 3 / n = 20",
)
def three_moves_suffice(results: Results) -> Iterator[Check]:
    yield from compare(results, "exact_3", "exact_20", ramp=True, at_most=1.01)


@claim(
    "Table I",
    "The cost falls from n = 3 to 4, to 10 and to 20.",
    BOTH
    + "no step up in n raises the cost by more than 0.1%, in the median over random references "
    "and on the ramp.",
    readings="cstr_diagnosis",
    effect="J: more moves / fewer",
)
def more_moves_are_better(results: Results) -> Iterator[Check]:
    for fewer, more in pairwise([3, 4, 10, 20]):
        yield from compare(results, f"exact_{more}", f"exact_{fewer}", ramp=True, at_most=1.001)


@claim(
    "Table I",
    "A single SVD with two variables costs more than the exact solution with three.",
    BOTH + "its cost is higher in the median over random references." + NO_RAMP,
    readings="cstr_diagnosis",
    effect="J: single SVD / exact",
)
def svd_loses_to_exact(results: Results) -> Iterator[Check]:
    yield from compare(results, "svd", "exact_3", ramp=False, at_least=1)


@claim(
    "Table I",
    "K-SVD performs better than a single SVD.",
    BOTH + "its cost is lower in the median over random references and training seeds." + NO_RAMP,
    readings="cstr_diagnosis",
    effect="J: K-SVD / single SVD",
)
def ksvd_beats_svd(results: Results) -> Iterator[Check]:
    yield from compare(results, "ksvd", "svd", ramp=False, at_most=1)


@claim(
    "Section VI, Table I, Fig. 6",
    "The cost of K-SVD with two variables is indistinguishable from that of exact n = 3.",
    BOTH
    + "the two differ by at most 1% in the median over random references and training seeds."
    + NO_RAMP,
    readings="cstr_diagnosis",
    effect="relative gap in J between K-SVD and exact",
)
def ksvd_matches_exact(results: Results) -> Iterator[Check]:
    def gap(ratios: np.ndarray, axis: Any = None) -> Any:
        return np.median(np.abs(ratios - 1), axis)

    for check in compare(results, "ksvd", "exact_3", ramp=False, statistic=gap, at_most=0.01):
        yield check.relabelled(f"deviation from 1 of {check.label}")


@claim(
    "Table I",
    "With two variables, either reduction performs better than exact MPC with two free moves.",
    BOTH + "each reduction's cost is lower, in the median over random references." + NO_RAMP,
    readings="cstr_diagnosis",
    effect="J: reduction / exact with n = 2",
)
def reductions_beat_two_moves(results: Results) -> Iterator[Check]:
    for method in ("svd", "ksvd"):
        yield from compare(results, method, "exact_2", ramp=False, at_most=1)


CLAIMS = [
    two_moves_are_worse,
    three_moves_suffice,
    more_moves_are_better,
    svd_loses_to_exact,
    ksvd_beats_svd,
    ksvd_matches_exact,
    reductions_beat_two_moves,
]
