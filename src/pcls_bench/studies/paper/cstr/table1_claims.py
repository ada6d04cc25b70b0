"""Each ordering of the closed-loop costs in Table I, as a claim.

The claims are judged on the table `cstr_references`. Under any other reading, that reading's rows
of `cstr_diagnosis` take its place.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.plotting.frames import groups, select, side_by_side
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import simulation
from pcls_bench.studies.paper.cstr.choices import KSVD_CHOICES, REDUCTION_CHOICES
from pcls_bench.studies.paper.cstr.simulation import RAMP_INDEX, method_label

# No reading comes close to all rows of Table I, so there are two closest readings.
CLOSEST_FOR_REDUCTIONS = {"variables": "increments", "set_points": "held", "increment_weight": 0.1}
CLOSEST_FOR_HORIZONS = {
    "bounded_moves": 1,
    "applied": "clipped",
    "set_points": "held",
    "increment_weight": 0.1,
}

ROUNDING = 1e-6
"""A relative difference between two costs that is smaller than this counts as rounding error."""

IN_THE_MEDIAN = (
    "For each increment weight of the reading, in the median over its references and trainings, "
)
"""The opening words of every criterion."""


def cost_ratios(runs: plotting.Frame, numerator: str, denominator: str) -> plotting.Frame:
    """Return J of one method divided by J of another.

    The result has a row for each reference, and a column for each training of the `numerator`. The
    `denominator` uses its first training. A run that failed gives NaN.
    """
    if "seed" not in runs:  # `cstr_diagnosis` has one training for each reference
        runs = runs.assign(seed=0)
    numerator_runs = select(runs, method=numerator)
    denominator_runs = select(runs, method=denominator)

    shared_references = set(numerator_runs["index"]) & set(denominator_runs["index"])
    failed_references = set(runs.loc[runs["error"].notna(), "index"])

    costs = side_by_side(runs.dropna(subset="method"), "cost", "method", ["index", "seed"])
    denominators = costs[denominator].xs(0, level="seed")
    # A diverged run has an infinite cost. Dividing by it would look like a win, so it becomes NaN.
    denominators = denominators.where(denominators < np.inf)
    numerators = costs[numerator].unstack("seed")[numerator_runs["seed"].unique()]

    ratios = numerators.div(denominators, axis=0)
    return ratios.reindex(sorted(shared_references | failed_references))


def _violation_caveat(runs: plotting.Frame, *methods: str) -> str:
    """Describe which of these methods violated the input bounds; empty if none did."""
    clauses = []
    for method in dict.fromkeys(methods):
        violations = simulation.describe_violations(select(runs, method=method))
        if violations:
            clauses.append(f"{method_label(method)} violates the input bounds {violations}")
    return ", and ".join(clauses)


def compare_costs(
    results: Results, numerator: str, denominator: str, *, equal: bool = False, **threshold: Any
) -> Iterator[Check]:
    """Yield a check of the ratio of two methods' costs, for each increment weight.

    The `threshold` applies to the ratio or, if the costs are claimed to be `equal`, to its distance
    from 1. The ramp is a reading of its own, and under the primary reading it is only context. In
    the full run no basis is used on the ramp, so it tells nothing about a reduction.
    """
    compares_exact = simulation.is_exact(numerator)
    if results.reading.get("reference") == "ramp" and not compares_exact:
        return

    columns = ["index", "increment_weight", "method", "seed", "cost", "violation", "error"]
    table = results["cstr_references"].filter(columns)
    for weight, runs in groups(table, "increment_weight"):
        label = f"{method_label(numerator)} / {method_label(denominator)}, R_δu = {weight:g}"
        all_ratios = cost_ratios(runs, numerator, denominator)
        ratios = all_ratios.drop(RAMP_INDEX, errors="ignore")
        notes = {
            "caveat": _violation_caveat(runs[runs["index"] >= 0], numerator, denominator),
            "reads": {"method": [numerator, denominator]},
        }

        if equal:
            distances = (ratios - 1).abs()
            yield estimate(f"distance from 1 of {label}", distances, **threshold).noting(**notes)
            yield estimate(label, ratios).noting(**notes)
        else:
            yield estimate(label, ratios, **threshold).noting(**notes)

        if compares_exact and RAMP_INDEX in all_ratios.index:
            yield Check(f"{label}, on the ramp", all_ratios.loc[RAMP_INDEX].median())


@claim(
    "Table I",
    "Exact MPC performs worse with a control horizon of n = 2 than with n = 3.",
    IN_THE_MEDIAN + "the cost with n = 2 is more than 1% higher.",
    readings="cstr_diagnosis",
    effect="J with n = 2 / J with n = 3",
    ignores=REDUCTION_CHOICES,
    closest=CLOSEST_FOR_REDUCTIONS,
)
def two_moves_are_worse(results: Results) -> Iterator[Check]:
    yield from compare_costs(results, "exact_2", "exact_3", at_least=1.01)


@claim(
    "Section VI, Table I",
    "Limiting the control horizon to n = 3 leaves the closed-loop performance unchanged.",
    IN_THE_MEDIAN + "the costs with n = 3 and n = 20 differ by at most 1% in either direction.",
    readings="cstr_diagnosis",
    effect="relative difference in J between n = 3 and n = 20",
    ignores=REDUCTION_CHOICES,
    closest=CLOSEST_FOR_HORIZONS,
)
def three_moves_suffice(results: Results) -> Iterator[Check]:
    yield from compare_costs(results, "exact_3", "exact_20", equal=True, at_most=0.01)


@claim(
    "Table I",
    "The closed-loop cost falls as the control horizon n grows from 3 to 4, to 10 and to 20.",
    IN_THE_MEDIAN + "none of these increases of n raises the cost by more than 0.1%.",
    readings="cstr_diagnosis",
    effect="J with the longer control horizon / J with the shorter",
    ignores=REDUCTION_CHOICES,
    closest=CLOSEST_FOR_REDUCTIONS,
)
def more_moves_are_better(results: Results) -> Iterator[Check]:
    for shorter, longer in pairwise([3, 4, 10, 20]):
        yield from compare_costs(results, f"exact_{longer}", f"exact_{shorter}", at_most=1.001)


@claim(
    "Table I",
    "A single SVD with two variables has a higher closed-loop cost than exact MPC with three.",
    IN_THE_MEDIAN + "the cost of the single SVD is higher by more than rounding error.",
    readings="cstr_diagnosis",
    effect="J of a single SVD / J of exact MPC",
    ignores=KSVD_CHOICES,
    closest=CLOSEST_FOR_REDUCTIONS,
)
def svd_loses_to_exact(results: Results) -> Iterator[Check]:
    yield from compare_costs(results, "svd", "exact_3", at_least=1 + ROUNDING)


@claim(
    "Table I",
    "K-SVD performs better in closed loop than a single SVD.",
    IN_THE_MEDIAN + "the cost of K-SVD is lower by more than rounding error.",
    readings="cstr_diagnosis",
    effect="J of K-SVD / J of a single SVD",
    closest=CLOSEST_FOR_REDUCTIONS,
)
def ksvd_beats_svd(results: Results) -> Iterator[Check]:
    yield from compare_costs(results, "ksvd", "svd", at_most=1 - ROUNDING)


@claim(
    "Section VI, Table I, Fig. 6",
    "The closed-loop cost of K-SVD with two variables is indistinguishable from that of exact MPC "
    "with n = 3.",
    IN_THE_MEDIAN + "the two costs differ by at most 1% in either direction.",
    readings="cstr_diagnosis",
    effect="relative difference in J between K-SVD and exact MPC",
    closest=CLOSEST_FOR_REDUCTIONS,
)
def ksvd_matches_exact(results: Results) -> Iterator[Check]:
    yield from compare_costs(results, "ksvd", "exact_3", equal=True, at_most=0.01)


@claim(
    "Table I",
    "With two variables, either reduction performs better than exact MPC with a control horizon "
    "of n = 2.",
    IN_THE_MEDIAN + "the cost of each reduction is lower by more than rounding error.",
    readings="cstr_diagnosis",
    effect="J of a reduction / J of exact MPC with n = 2",
    closest=CLOSEST_FOR_REDUCTIONS,
)
def reductions_beat_two_moves(results: Results) -> Iterator[Check]:
    for method in ("svd", "ksvd"):
        yield from compare_costs(results, method, "exact_2", at_most=1 - ROUNDING)


CLAIMS = [
    two_moves_are_worse,
    three_moves_suffice,
    more_moves_are_better,
    svd_loses_to_exact,
    ksvd_beats_svd,
    ksvd_matches_exact,
    reductions_beat_two_moves,
]
