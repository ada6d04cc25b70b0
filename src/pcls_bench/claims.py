"""Statements of the paper, and verdicts computed from result tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pcls_bench.results import Results

Verdict = Literal["reproduced", "partly", "not reproduced", "not testable"]
Judge = Callable[["Results"], Iterable["Check"]]
RESAMPLES = 1000


@dataclass(frozen=True)
class Check:
    """A measured value, and the range in which the claim puts it.

    It holds if the value lies in the range, with its whole interval. If only the value does, it is
    unclear. A check without a range is context: it is shown, and decides nothing.
    """

    label: str
    value: float
    interval: tuple[float, float] | None = None
    at_least: float | None = None
    at_most: float | None = None

    def relabelled(self, label: str) -> "Check":
        """Give the same check under another `label`."""
        return replace(self, label=label)

    @property
    def holds(self) -> Literal["yes", "unclear", "no"] | None:
        """The outcome; None for context."""
        if self.at_least is None and self.at_most is None:
            return None
        low = -np.inf if self.at_least is None else self.at_least
        high = np.inf if self.at_most is None else self.at_most
        if not low <= self.value <= high:
            return "no"
        return "yes" if all(low <= end <= high for end in self.interval or ()) else "unclear"


def estimate(
    label: str,
    samples: ArrayLike,
    statistic: Callable[..., Any] = np.median,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Check:
    """Check a statistic of independent samples, with its 95% percentile bootstrap interval.

    A failed run (NaN) counts against the claim: it is replaced by the worst possible value.
    `statistic` gets the samples, or a resample of their rows.
    """
    values = np.asarray(samples, dtype=float)
    if len(values) == 0:
        return Check(label, np.nan, None, at_least, at_most)
    worst = np.finfo(float).max / 4 * (-1 if at_least is not None else 1)
    values = np.nan_to_num(values, nan=worst, posinf=abs(worst), neginf=-abs(worst))
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        draws = [
            statistic(values[rng.integers(len(values), size=len(values))]) for _ in range(RESAMPLES)
        ]
        low, high = np.quantile(draws, [0.025, 0.975], method="nearest")
        return Check(label, float(statistic(values)), (float(low), float(high)), at_least, at_most)


@dataclass(frozen=True)
class Claim:
    """A statement of the paper. Make one with the decorator `claim`."""

    id: str
    place: str
    statement: str
    criterion: str
    judge: Judge
    reads: Sequence[str] = ()


def claim(
    place: str, statement: str, criterion: str, reads: Sequence[str] = ()
) -> Callable[[Judge], Claim]:
    """Turn a function that yields checks into a claim, named after the function.

    Parameters
    ----------
    place
        Where the paper says it.
    statement
        What it says.
    criterion
        What the tables must show, derived from the paper's words.
    reads
        Tables that the function reads, besides its study's and those which that needs.
    """
    return lambda judge: Claim(judge.__name__, place, statement, criterion, judge, reads)


def verdict(checks: Iterable[Check]) -> Verdict:
    """Say whether all deciding checks hold, or all fail, or neither, or that there are none."""
    outcomes = {check.holds for check in checks} - {None}
    if not outcomes:
        return "not testable"
    if outcomes == {"yes"}:
        return "reproduced"
    return "not reproduced" if outcomes == {"no"} else "partly"
