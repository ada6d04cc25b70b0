"""A claim under all readings of a study, and under the closest one."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from statistics import NormalDist
from typing import Any, get_args

import numpy as np

from pcls_bench.api.claims import RISK, Check, Claim
from pcls_bench.api.evaluation import Evaluation, Record, Role, evaluate, experiments, find
from pcls_bench.api.study import Study, confirmation_of, source_of
from pcls_bench.report.deciding_choices import decided_by
from pcls_bench.store import parquet
from pcls_bench.store.results import Results, interim_analysis_count

CLEAR = ("holds", "fails")
RANKS = {"fails": 0, "no": 0, "unclear": 1, "holds": 2, "yes": 2}
FEW = 12
"""Among fewer readings no shuffle can tell noise from an effect."""


@dataclass(frozen=True)
class Survey:
    """Each experiment once. `otherwise` has them under the other ways to judge."""

    record: Record
    trials: list[Evaluation]
    otherwise: list[Evaluation]

    def having(self, role: Role) -> list[Evaluation]:
        """Give the experiments within the text, the departures from it, or the controls."""
        return [trial for trial in self.trials if trial.role == role]

    @cached_property
    def decided_by(self) -> list[str]:
        """The choices that decide within the text."""
        clear = [trial for trial in self.having("within") if trial.outcome in CLEAR]
        holds = [trial.outcome == "holds" for trial in clear]
        found = decided_by(
            [trial.reading for trial in clear], holds, self._turning(self.having("within"))
        )
        return found + self._turning([t for t in self.otherwise if t.role == "within"], True)

    @cached_property
    def broken_by(self) -> list[str]:
        """The choices that go with breakdowns, within the text."""
        within = self.having("within")
        return decided_by([t.reading for t in within], [t.outcome == "breakdown" for t in within])

    def turned_by(self, role: Role) -> list[str]:
        """Name the departures or controls that alone turn the outcome of a reading in the text."""
        return self._turning(self.having(role))

    def _turning(self, others: list[Evaluation], judging: bool = False) -> list[str]:
        """Name each choice that alone sets one of `others` against a reading within the text."""
        found = set()
        within = self.having("within")
        clear = [trial for trial in (*within, *others) if trial.outcome in CLEAR]
        for one, other in product(within, others):
            names = [name for name, value in one.reading.items() if other.reading[name] != value]
            if len(names) != 1 or len({one.outcome, other.outcome} & {*RANKS}) < 2:
                continue
            if any(check.interval for check in one.checks if check.holds):
                turns = self._differ(one, other)
            else:  # nothing tells these values' noise, so the choice must explain every outcome
                pairs = {(trial.reading[names[0]], trial.outcome) for trial in clear}
                turns = len(self.trials) < FEW and len(pairs) == len(dict(pairs))
            found |= {*names} if turns else set()
        ordered = [c["name"] for c in self.record["choices"] if c["measured"] != judging]
        return [name for name in ordered if name in found]

    def _differ(self, one: Evaluation, other: Evaluation) -> bool:
        """Say whether a check does worse than its twin, and is further off than noise gets.

        Among many readings some are clear by chance, so the intervals are widened until all
        readings together have the risk of one.
        """
        failed, held = sorted([one, other], key=lambda trial: RANKS[trial.outcome])
        tail = RISK / 2 / interim_analysis_count(self.record)
        quantile = NormalDist().inv_cdf
        factor = quantile(tail / len(self.trials)) / quantile(tail)
        deciding = ([check for check in trial.checks if check.holds] for trial in (held, failed))
        for good, bad in zip(*deciding, strict=False):
            lows, highs = zip(_widened(good, factor), _widened(bad, factor), strict=True)
            if RANKS[str(bad.holds)] < RANKS[held.outcome] and max(lows) > min(highs):
                return True
        return False

    def summary(self) -> dict[str, Any]:
        """Count the experiments: all, and those of each role."""

        def count(trials: list[Evaluation]) -> dict[str, Any]:
            outcomes = Counter(trial.outcome for trial in trials)
            return {
                "tried": len(trials),
                "holding": outcomes["holds"],
                "unclear": outcomes["unclear"],
                "breakdown": outcomes["breakdown"],
                "with_caveat": sum(t.outcome == "holds" and caveat(t.checks) != "" for t in trials),
            }

        return (
            count(self.trials)
            | {role: count(self.having(role)) for role in get_args(Role)}
            | {"decided_by": self.decided_by, "broken_by": self.broken_by}
            | {"turned_by": {role: self.turned_by(role) for role in get_args(Role)[1:]}}
        )


def caveat(checks: list[Check]) -> str:
    """Give the first caveat of a deciding check."""
    return next((check.caveat for check in checks if check.holds and check.caveat), "")


def _widened(check: Check, factor: float) -> tuple[float, float]:
    """Stretch the interval about the value; that of a positive quantity on a log scale."""
    ends = np.array(check.interval or [check.value] * 2)
    value = check.value
    with np.errstate(all="ignore"):
        positive = min(*ends, value) > 0
        low, high = (
            value * (ends / value) ** factor if positive else value + factor * (ends - value)
        )
    return low, high


def survey(claim: Claim, study: Study, results: Results) -> Survey:
    """Judge a claim on each distinct experiment."""
    source = str(source_of(claim, study))
    record = results.record(source)
    ways = [
        {choice["name"]: value["value"]}
        for choice in record["choices"]
        if not choice["measured"] and choice["name"] not in claim.ignores
        for value in choice["values"][1:]
    ]

    def judged(way: dict[str, Any]) -> list[Evaluation]:
        found = (
            evaluate(claim, study.name, results, source, n, way) for n in experiments(claim, record)
        )
        return list(filter(None, found))

    return Survey(record, judged({}), [other for way in ways for other in judged(way)])


def has_readings(name: str | None, results: Results) -> bool:
    """Say whether a table is built, and was measured under readings."""
    built = name in results.names and parquet.table_path(results.folder, str(name)).exists()
    return built and "readings" in results.record(str(name))


def closest(claim: Claim, study: Study, results: Results) -> tuple[str, int, dict[str, Any]] | None:
    """Find the table and the number of a claim's confirming run, and the way to judge it."""
    name = confirmation_of(str(source_of(claim, study)))
    if claim.closest is None or not has_readings(name, results):
        return None
    found = find(results.record(name), claim.closest)
    return found and (name, *found)
