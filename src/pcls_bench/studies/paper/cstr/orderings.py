"""Each ordering in Table I as a claim."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.plotting.frames import groups, select, side_by_side
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import control
from pcls_bench.studies.paper.cstr.choices import OF_CLUSTERS, OF_REDUCTIONS
from pcls_bench.studies.paper.cstr.closed_loop import name_of

EACH = "At each increment weight of the reading, in the median over its references and trainings, "
ROUNDING = 1e-6
SETTLED = {"variables": "increments", "set_points": "held", "increment_weight": 0.1}
FIRST_MOVE = {
    "bounded_moves": 1,
    "applied": "clipped",
    "set_points": "held",
    "increment_weight": 0.1,
}
"""The two closest readings: none comes close to all rows of the table."""


def colour(method: str) -> str:
    return "#666666" if method.startswith("exact") else plotting.look(method).colour


def ratio(runs: plotting.Frame, above: str, below: str) -> plotting.Frame:
    """Give a row for each reference and a column for each training seed."""
    runs = runs if "seed" in runs else runs.assign(seed=0)
    has = [runs.loc[runs["method"] == method, "index"] for method in (above, below)]
    wanted = sorted({*has[0]} & {*has[1]} | {*runs.loc[runs["error"].notna(), "index"]})
    costs = side_by_side(runs.dropna(subset="method"), "cost", "method", ["index", "seed"])
    denominators = costs[below].xs(0, level="seed")
    seeds = runs.loc[runs["method"] == above, "seed"].unique()
    ratios = (
        costs[above].unstack("seed")[seeds].div(denominators.where(denominators < np.inf), axis=0)
    )
    return ratios.reindex(wanted)


def breaches(runs: plotting.Frame, *methods: str) -> str:
    """Say which of these controllers left the input's bounds."""
    found = {method: control.breaches(select(runs, method=method)) for method in methods}
    return ", and ".join(
        f"{name_of(m)} breaks the input's bounds {x}" for m, x in found.items() if x
    )


def compare(
    results: Results, above: str, below: str, *, equal: bool = False, **bound: Any
) -> Iterator[Check]:
    """Check a ratio of costs, or its distance from 1 if they are to be `equal`.

    The ramp is a reading of its own, and context for the primary one. No basis is used on it.
    """
    table = results["cstr_references"]
    exact = control.free_moves(above)
    table = table.filter(
        ["index", "increment_weight", "method", "seed", "cost", "violation", "error"]
    )
    if results.reading.get("reference") == "ramp" and not exact:
        return
    for weight, runs in groups(table, "increment_weight"):
        label = f"{name_of(above)} / {name_of(below)}, R_δu = {weight:g}"
        ratios = ratio(runs, above, below)
        steps = ratios.drop(-1, errors="ignore")
        caveat = breaches(runs[runs["index"] >= 0], above, below)
        notes = {"caveat": caveat, "reads": {"method": [above, below]}}
        if equal:
            yield estimate(f"distance from 1 of {label}", (steps - 1).abs(), **bound).noting(
                **notes
            )
        yield estimate(label, steps, **({} if equal else bound)).noting(**notes)
        if exact and -1 in ratios.index:
            yield Check(f"{label}, on the ramp", ratios.loc[-1].median())


@claim(
    "Table I",
    "Exact MPC with n = 2 free moves performs worse than with n = 3.",
    EACH + "the cost is more than 1% higher.",
    readings="cstr_diagnosis",
    effect="J: n = 2 / n = 3",
    ignores=OF_REDUCTIONS,
    closest=SETTLED,
)
def two_moves_are_worse(results: Results) -> Iterator[Check]:
    yield from compare(results, "exact_2", "exact_3", at_least=1.01)


@claim(
    "Section VI, Table I",
    "Limiting the control horizon to n = 3 leaves the closed-loop performance as it is.",
    EACH + "the costs with n = 3 and n = 20 differ by at most 1%, either way.",
    readings="cstr_diagnosis",
    effect="relative gap in J between n = 3 and n = 20",
    ignores=OF_REDUCTIONS,
    closest=FIRST_MOVE,
)
def three_moves_suffice(results: Results) -> Iterator[Check]:
    yield from compare(results, "exact_3", "exact_20", equal=True, at_most=0.01)


@claim(
    "Table I",
    "The cost falls from n = 3 to 4, to 10 and to 20.",
    EACH + "no step up in n raises the cost by more than 0.1%.",
    readings="cstr_diagnosis",
    effect="J: more moves / fewer",
    ignores=OF_REDUCTIONS,
    closest=SETTLED,
)
def more_moves_are_better(results: Results) -> Iterator[Check]:
    for fewer, more in pairwise([3, 4, 10, 20]):
        yield from compare(results, f"exact_{more}", f"exact_{fewer}", at_most=1.001)


@claim(
    "Table I",
    "A single SVD with two variables costs more than the exact solution with three.",
    EACH + "its cost is higher, beyond rounding.",
    readings="cstr_diagnosis",
    effect="J: single SVD / exact",
    ignores=OF_CLUSTERS,
    closest=SETTLED,
)
def svd_loses_to_exact(results: Results) -> Iterator[Check]:
    yield from compare(results, "svd", "exact_3", at_least=1 + ROUNDING)


@claim(
    "Table I",
    "K-SVD performs better than a single SVD.",
    EACH + "its cost is lower, beyond rounding.",
    readings="cstr_diagnosis",
    effect="J: K-SVD / single SVD",
    closest=SETTLED,
)
def ksvd_beats_svd(results: Results) -> Iterator[Check]:
    yield from compare(results, "ksvd", "svd", at_most=1 - ROUNDING)


@claim(
    "Section VI, Table I, Fig. 6",
    "The cost of K-SVD with two variables is indistinguishable from that of exact n = 3.",
    EACH + "the two differ by at most 1%, either way.",
    readings="cstr_diagnosis",
    effect="relative gap in J between K-SVD and exact",
    closest=SETTLED,
)
def ksvd_matches_exact(results: Results) -> Iterator[Check]:
    yield from compare(results, "ksvd", "exact_3", equal=True, at_most=0.01)


@claim(
    "Table I",
    "With two variables, either reduction performs better than exact MPC with two free moves.",
    EACH + "each reduction's cost is lower, beyond rounding.",
    readings="cstr_diagnosis",
    effect="J: reduction / exact with n = 2",
    closest=SETTLED,
)
def reductions_beat_two_moves(results: Results) -> Iterator[Check]:
    for method in ("svd", "ksvd"):
        yield from compare(results, method, "exact_2", at_most=1 - ROUNDING)


CLAIMS = [
    two_moves_are_worse,
    three_moves_suffice,
    more_moves_are_better,
    svd_loses_to_exact,
    ksvd_beats_svd,
    ksvd_matches_exact,
    reductions_beat_two_moves,
]
