"""A sensitivity analysis of one claim: its outcome under every reading of a study.

Readings that differ only in choices that the claim ignores are one *experiment*, and count once.
Each experiment has one of three roles: it is "within" the text, a departure ("outside"), or one of
our "controls". A choice *flips* the outcome if two experiments differ in that choice alone, and
their outcomes differ by more than sampling noise explains.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from statistics import NormalDist
from typing import Any, NamedTuple, get_args

import numpy as np

from pcls_bench.api.claims import SIGNIFICANCE_LEVEL, Check, Claim, Outcome
from pcls_bench.api.evaluation import (
    Evaluation,
    Record,
    Role,
    distinct_experiments,
    evaluate,
    find_reading,
)
from pcls_bench.api.readings import Reading
from pcls_bench.api.study import Study, confirmation_of, source_of
from pcls_bench.report.deciding_choices import decided_by
from pcls_bench.store import parquet
from pcls_bench.store.results import Results, interim_analysis_count

CLEAR_OUTCOMES = ("holds", "fails")

_RANKS = {"fails": 0, "no": 0, "unclear": 1, "holds": 2, "yes": 2}
"""The outcomes of claims and of single checks, from worst to best. A breakdown has no rank."""

_MIN_EXPERIMENTS_TO_PERMUTE = 12
"""With fewer experiments, the permutation test of `decided_by` cannot tell an effect from noise."""


@dataclass(frozen=True)
class Survey:
    """The evaluations of one claim under all readings.

    Attributes
    ----------
    record
        The provenance of the table that holds the readings.
    evaluations
        One evaluation for each experiment.
    rejudged
        The same experiments under each other way to judge them, such as another statistic.
    """

    record: Record
    evaluations: list[Evaluation]
    rejudged: list[Evaluation]

    def with_role(self, role: Role) -> list[Evaluation]:
        """Return the experiments within the text, the departures from it, or the controls."""
        return [evaluation for evaluation in self.evaluations if evaluation.role == role]

    def outcome_of(self, reading: Reading) -> Outcome | None:
        """Return the outcome under a reading, or None if it is not among the experiments."""
        for evaluation in self.evaluations:
            if evaluation.reading == reading:
                return evaluation.outcome
        return None

    @cached_property
    def decided_by(self) -> list[str]:
        """The choices that decide the outcome within the text."""
        within = self.with_role("within")
        clear = [evaluation for evaluation in within if evaluation.outcome in CLEAR_OUTCOMES]
        measured_choices = decided_by(
            [evaluation.reading for evaluation in clear],
            [evaluation.outcome == "holds" for evaluation in clear],
            known=self._flipping_choices(within),
        )
        rejudged = [evaluation for evaluation in self.rejudged if evaluation.role == "within"]
        return measured_choices + self._flipping_choices(rejudged, measured=False)

    @cached_property
    def broken_by(self) -> list[str]:
        """The choices that predict a breakdown within the text."""
        within = self.with_role("within")
        return decided_by(
            [evaluation.reading for evaluation in within],
            [evaluation.outcome == "breakdown" for evaluation in within],
        )

    def flipped_by(self, role: Role) -> list[str]:
        """Return the departures or controls that flip the outcome of a reading within the text."""
        return self._flipping_choices(self.with_role(role))

    def summary(self) -> dict[str, Any]:
        """Return the counts of outcomes, in all and by role, and the choices that matter."""
        return {
            **_count_outcomes(self.evaluations),
            **{role: _count_outcomes(self.with_role(role)) for role in get_args(Role)},
            "decided_by": self.decided_by,
            "broken_by": self.broken_by,
            "turned_by": {
                "outside": self.flipped_by("outside"),
                "controls": self.flipped_by("controls"),
            },
        }

    def _flipping_choices(self, others: list[Evaluation], *, measured: bool = True) -> list[str]:
        """Return the choices that flip the outcome from a reading within the text to `others`.

        Return those that change the measurement or, if `measured` is false, those of how to judge.
        """
        within = self.with_role("within")
        flipping = set()
        for one, other in product(within, others):
            changed = [name for name, value in one.reading.items() if other.reading[name] != value]
            if len(changed) != 1:
                continue
            if one.outcome == other.outcome or "breakdown" in (one.outcome, other.outcome):
                continue

            (name,) = changed
            if any(check.interval for check in _deciding_checks(one)):
                flips = self._differ_significantly(one, other)
            else:
                # Without intervals the noise is unknown. Many experiments are left to the
                # permutation test; among few, the choice must explain every outcome.
                is_few = len(self.evaluations) < _MIN_EXPERIMENTS_TO_PERMUTE
                flips = is_few and _explains_every_outcome(name, [*within, *others])
            if flips:
                flipping.add(name)

        return [
            choice["name"]
            for choice in self.record["choices"]
            if choice["measured"] == measured and choice["name"] in flipping
        ]

    def _differ_significantly(self, one: Evaluation, other: Evaluation) -> bool:
        """Check whether some check does worse in the worse evaluation, with disjoint intervals.

        Among many readings, some differ by chance. So the intervals get a Bonferroni correction
        for the number of experiments, on top of the one for the interim analyses.
        """
        worse, better = sorted([one, other], key=lambda evaluation: _RANKS[evaluation.outcome])
        tail = SIGNIFICANCE_LEVEL / 2 / interim_analysis_count(self.record)
        quantile = NormalDist().inv_cdf
        widening = quantile(tail / len(self.evaluations)) / quantile(tail)

        pairs = zip(_deciding_checks(better), _deciding_checks(worse), strict=False)
        for better_check, worse_check in pairs:
            better_low, better_high = _widened_interval(better_check, widening)
            worse_low, worse_high = _widened_interval(worse_check, widening)
            does_worse = _RANKS[str(worse_check.holds)] < _RANKS[better.outcome]
            if does_worse and max(better_low, worse_low) > min(better_high, worse_high):
                return True
        return False


def _deciding_checks(evaluation: Evaluation) -> list[Check]:
    """Return the checks that have a threshold. The others are context."""
    return [check for check in evaluation.checks if check.holds is not None]


def _explains_every_outcome(choice: str, evaluations: list[Evaluation]) -> bool:
    """Check whether all clear outcomes agree wherever a choice has the same value."""
    clear = [evaluation for evaluation in evaluations if evaluation.outcome in CLEAR_OUTCOMES]
    values = {evaluation.reading[choice] for evaluation in clear}
    values_with_outcomes = {
        (evaluation.reading[choice], evaluation.outcome) for evaluation in clear
    }
    return len(values_with_outcomes) == len(values)


def _widened_interval(check: Check, factor: float) -> tuple[float, float]:
    """Stretch a check's interval about its value, on a log scale if the quantity is positive."""
    value = check.value
    ends = np.array(check.interval or (value, value))
    with np.errstate(all="ignore"):
        if min(*ends, value) > 0:
            low, high = value * (ends / value) ** factor
        else:
            low, high = value + factor * (ends - value)
    return low, high


def _count_outcomes(evaluations: list[Evaluation]) -> dict[str, int]:
    """Count the evaluations by outcome. Those that are not listed fail."""
    outcomes = Counter(evaluation.outcome for evaluation in evaluations)
    holding = [evaluation for evaluation in evaluations if evaluation.outcome == "holds"]
    with_caveat = [evaluation for evaluation in holding if first_caveat(evaluation.checks)]
    return {
        "tried": len(evaluations),
        "holding": len(holding),
        "unclear": outcomes["unclear"],
        "breakdown": outcomes["breakdown"],
        "with_caveat": len(with_caveat),
    }


def first_caveat(checks: list[Check]) -> str:
    """Return the first caveat of a check that has a threshold; empty if there is none."""
    for check in checks:
        if check.holds is not None and check.caveat:
            return check.caveat
    return ""


def survey(claim: Claim, study: Study, results: Results) -> Survey:
    """Judge a claim of `study` on each distinct experiment."""
    source = str(source_of(claim, study))
    record = results.record(source)

    def evaluate_experiments(judging: Reading) -> list[Evaluation]:
        evaluations = [
            evaluate(claim, study.name, results, source, number, judging)
            for number in distinct_experiments(claim, record)
        ]
        # None means that the reading does not bear on the claim.
        return [evaluation for evaluation in evaluations if evaluation is not None]

    evaluations = evaluate_experiments({})
    rejudged = []
    for choice in record["choices"]:
        if not choice["measured"] and choice["name"] not in claim.ignores:
            for alternative in choice["values"][1:]:
                rejudged += evaluate_experiments({choice["name"]: alternative["value"]})
    return Survey(record, evaluations, rejudged)


def has_readings(name: str | None, results: Results) -> bool:
    """Check whether a table is built, and was measured under several readings."""
    if name is None or name not in results.names:
        return False
    return parquet.table_path(results.folder, name).exists() and "readings" in results.record(name)


class ConfirmingRun(NamedTuple):
    """Where a closest reading was run on fresh seeds: the table, and its number and values."""

    table: str
    number: int
    reading: Reading


def find_confirming_run(claim: Claim, study: Study, results: Results) -> ConfirmingRun | None:
    """Return the run that confirms a claim's closest reading, or None if there is none."""
    table = confirmation_of(str(source_of(claim, study)))
    if claim.closest is None or not has_readings(table, results):
        return None
    found = find_reading(results.record(table), claim.closest)
    if found is None:
        return None
    return ConfirmingRun(table, *found)
