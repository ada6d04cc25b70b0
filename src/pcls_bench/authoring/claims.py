"""Statements of the paper, and verdicts computed from result tables."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pcls_bench.results import Results

Verdict = Literal["reproduced", "partly", "not reproduced", "not testable"]
Kind = Literal["experiment", "time", "proof"]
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

    @property
    def margin(self) -> float:
        """How far the value is inside its range, relative to the nearer end; negative outside."""
        ends = [(self.at_least, 1), (self.at_most, -1)]
        with np.errstate(all="ignore"):
            gaps = [s * (self.value - end) / (abs(end) or 1) for end, s in ends if end is not None]
        return float(np.nan_to_num(min(gaps, default=np.inf), nan=-np.inf))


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
    `statistic` gets the samples, or a resample of their rows. If it takes an ``axis`` as NumPy's
    do, it gets all resamples at once.
    """
    values = np.asarray(samples, dtype=float)
    if len(values) == 0:
        return Check(label, np.nan, None, at_least, at_most)
    worst = np.finfo(float).max / 4 * (-1 if at_least is not None else 1)
    values = np.nan_to_num(values, nan=worst, posinf=abs(worst), neginf=-abs(worst))
    picks = np.random.default_rng(0).integers(len(values), size=(RESAMPLES, len(values)))
    with np.errstate(all="ignore"):
        if _takes_axis(statistic) and values.size < 10_000:
            draws = statistic(values[picks], axis=tuple(range(1, values.ndim + 1)))
        else:
            draws = [statistic(values[rows]) for rows in picks]
        low, high = np.quantile(draws, [0.025, 0.975], method="nearest")
        return Check(label, float(statistic(values)), (float(low), float(high)), at_least, at_most)


def _takes_axis(statistic: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(statistic).parameters
    except ValueError:  # a built-in function
        return False


def ratio_of_medians(pairs: np.ndarray, axis: Any = None) -> Any:
    """Divide the median of the first column by that of the second, as a figure's reader does."""
    medians = np.median(pairs, axis=-2)
    return medians[..., 0] / medians[..., 1]


@dataclass(frozen=True)
class Claim:
    """A statement of the paper. Make one with the decorator `claim`."""

    id: str
    place: str
    statement: str
    criterion: str
    judge: Judge
    reads: Sequence[str] = ()
    kind: Kind = "experiment"
    part_of: str | None = None
    readings: str | None = None
    effect: str = ""
    formula: str = ""


def claim(
    place: str,
    statement: str,
    criterion: str,
    reads: Sequence[str] = (),
    *,
    kind: Kind = "experiment",
    part_of: str | None = None,
    readings: str | None = None,
    effect: str = "",
    formula: str = "",
) -> Callable[[Judge], Claim]:
    """Turn a function that yields checks into a claim, named after the function.

    If its study has choices, it is judged on the rows of each reading in turn.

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
    kind
        A "proof" is counted apart from experiments. A verdict on a "time" names its processor.
    part_of
        The claim that this one only repeats, supports or explains. It is then not counted.
    readings
        Another study, with choices, whose rows take the place of this study's under each reading.
    effect
        What the checks measure, for the axis of the specification curve.
    formula
        The statement's mathematics, in LaTeX.
    """
    facts = kind, part_of, readings, effect, formula
    return lambda judge: Claim(judge.__name__, place, statement, criterion, judge, reads, *facts)


def verdict(checks: Iterable[Check]) -> Verdict:
    """Say whether all deciding checks hold, or all fail, or neither, or that there are none."""
    outcomes = {check.holds for check in checks} - {None}
    if not outcomes:
        return "not testable"
    if outcomes == {"yes"}:
        return "reproduced"
    return "not reproduced" if outcomes == {"no"} else "partly"
