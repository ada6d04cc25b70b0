"""Statements of the paper, and verdicts computed from result tables."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtrit

if TYPE_CHECKING:
    from pcls_bench.store.results import Results

Verdict = Literal["reproduced", "partly", "not reproduced", "not testable"]
Kind = Literal["experiment", "time", "proof"]
Judge = Callable[["Results"], Iterable["Check"]]
Outcome = Literal["holds", "unclear", "fails", "breakdown"]
RESAMPLES = 1000
RISK = 0.05
MAX_FAILED_SHARE = 0.1
"""If a larger share of the runs breaks down, the others do not stand for the experiment."""

_LOOKS = ContextVar("looks", default=1)


@dataclass(frozen=True)
class Check:
    """A measured value, and the range in which the claim puts it.

    It holds if its whole interval lies in the range, and fails if none of it does. Otherwise it is
    unclear. A check without a range is context: it is shown, and decides nothing.

    Of its `runs`, `broken` gave no finite value. A `caveat` is printed wherever the value is.
    `reads` may name the values of a column that it rests on, as in ``{"horizon": [40]}``; see
    `Case.wants`.
    """

    label: str
    value: float
    interval: tuple[float, float] | None = None
    at_least: float | None = None
    at_most: float | None = None
    broken: int = 0
    runs: int = 0
    caveat: str = ""
    reads: Mapping[str, Sequence[Any]] = field(default_factory=dict, hash=False)

    def relabelled(self, label: str) -> "Check":
        """Give the same check under another `label`."""
        return replace(self, label=label)

    def noting(self, **notes: Any) -> "Check":
        """Give the same check with a ``caveat`` or what it ``reads``."""
        return replace(self, **notes)

    @property
    def broke_down(self) -> bool:
        """Whether there is no finite value, or too many runs gave none."""
        return self.broken > MAX_FAILED_SHARE * self.runs or not np.isfinite(self.value)

    @property
    def holds(self) -> Literal["yes", "unclear", "no"] | None:
        """The outcome; None for context."""
        if self.at_least is None and self.at_most is None:
            return None
        low = -np.inf if self.at_least is None else self.at_least
        high = np.inf if self.at_most is None else self.at_most
        ends = [self.value, *(self.interval or ())]
        if self.broke_down or max(ends) < low or min(ends) > high:
            return "no"
        return "yes" if all(low <= end <= high for end in ends) else "unclear"

    @property
    def margin(self) -> float:
        """How far the value is inside its range, relative to the nearer end; negative outside."""
        ends = [(self.at_least, 1), (self.at_most, -1)]
        with np.errstate(all="ignore"):
            gaps = [s * (self.value - end) / (abs(end) or 1) for end, s in ends if end is not None]
        return float(np.nan_to_num(min(gaps, default=np.inf), nan=-np.inf))


@contextmanager
def interim_analyses(times: int) -> Iterator[None]:
    """Widen the intervals of `estimate` for a sample that may be looked at so many `times`.

    Each look gets an equal share of the risk. So all its intervals hold together with 95%
    confidence, and with them the one at which any rule stops.
    """
    before = _LOOKS.set(times)
    try:
        yield
    finally:
        _LOOKS.reset(before)


def median(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """Give the median of finite values. NumPy sorts with SIMD, and so faster than it selects."""
    axes = tuple(range(values.ndim)) if axis is None else np.atleast_1d(axis).tolist()
    last = np.moveaxis(values, axes, range(-len(axes), 0)).copy()
    last = last.reshape(*last.shape[: -len(axes)], -1)
    last.sort()
    return (last[..., (last.shape[-1] - 1) // 2] + last[..., last.shape[-1] // 2]) / 2


def estimate(
    label: str,
    samples: ArrayLike,
    statistic: Callable[..., Any] = median,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Check:
    """Check a statistic of independent samples, with its 95% percentile bootstrap interval.

    A row with NaN or an infinite value is a run that broke down. It is counted, and the value is
    that of the other rows. The interval also covers whatever it might have given, so it wins
    nothing. If over a tenth broke down, the check cannot hold.

    `statistic` gets the samples, or a resample of their rows. If it takes an ``axis`` as NumPy's
    do, it gets all resamples at once.
    """
    values = np.asarray(samples, dtype=float)
    finished = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    check = Check(label, np.nan, None, at_least, at_most, int(np.sum(~finished)), len(values))
    if not finished.any():
        return check
    value, *ends = _bootstrap(values[finished], statistic)
    if 0 < check.broken <= MAX_FAILED_SHARE * check.runs:
        for extreme in (-1e300, 1e300):
            ends += _bootstrap(np.where(np.isfinite(values), values, extreme), statistic)[1:]
    interval = (-np.inf, np.inf) if np.isnan(ends).any() else (min(ends), max(ends))
    return replace(check, value=value, interval=interval)


def _bootstrap(values: np.ndarray, statistic: Callable[..., Any]) -> list[float]:
    """Give a statistic, and the ends of its interval.

    The bootstrap of a small sample is too narrow, so its percentiles move out as Student's t does
    from the normal law (Hesterberg's expanded interval). They cannot leave the sample's range,
    which for a handful of values is stretched to about the width of Student's interval.
    """
    picks = np.random.default_rng(0).integers(len(values), size=(RESAMPLES, len(values)))
    n = max(len(values), 2)
    t = -stdtrit(n - 1, RISK / 2 / _LOOKS.get())
    tail = ndtr(-t * np.sqrt(n / (n - 1)))
    stretch = 2 * t / n
    with np.errstate(all="ignore"):
        if _takes_axis(statistic) and values.size < 10_000:
            draws = statistic(values[picks], axis=tuple(range(1, values.ndim + 1)))
        else:
            draws = [statistic(values[rows]) for rows in picks]
        value = float(statistic(values))
        ends = np.quantile(draws, [tail, 1 - tail], method="nearest")
        if stretch > 1:
            ends = ends.mean() + stretch * (ends - ends.mean())
        return [value, *map(float, ends)]


def _takes_axis(statistic: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(statistic).parameters
    except ValueError:  # a built-in function
        return False


def ratio_of_medians(label: str, above: ArrayLike, below: ArrayLike, **bound: float) -> Check:
    """Check the ratio of two medians over the same problems, as a figure's reader takes it."""

    def ratio(rows: np.ndarray, axis: Any = None) -> Any:
        medians = median(rows, axis=-2)
        return medians[..., 0] / medians[..., 1]

    return estimate(label, np.column_stack([above, below]), ratio, **bound)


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
    ignores: Sequence[str] = ()
    closest: Mapping[str, Any] | None = None

    @property
    def facts(self) -> str:
        """All but the function, for a fingerprint."""
        return repr([value for name, value in vars(self).items() if name != "judge"])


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
    ignores: Sequence[str] = (),
    closest: Mapping[str, Any] | None = None,
) -> Callable[[Judge], Claim]:
    """Turn a function that yields checks into a claim, named after the function.

    If its study has choices, it is judged on the rows of each reading in turn. A reading under
    which it yields no deciding check does not bear on it.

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
    ignores
        Choices that cannot change what it reads. Readings that differ in these alone count once.
    closest
        The reading that came closest to the paper, by its changes to the primary one. It is run
        again at full size on fresh seeds, and only that run gives its verdict.
    """
    if isinstance(ignores, str) or not isinstance(closest, Mapping | None):
        raise TypeError("ignores takes a list of choices, and closest a dict of their values.")
    facts = kind, part_of, readings, effect, formula, ignores, closest
    return lambda judge: Claim(judge.__name__, place, statement, criterion, judge, reads, *facts)


def verdict(checks: Iterable[Check]) -> Verdict:
    """Say whether all deciding checks hold, or some fail and none holds, or that there are none."""
    outcomes = {check.holds for check in checks} - {None}
    if not outcomes:
        return "not testable"
    if outcomes == {"yes"}:
        return "reproduced"
    return "not reproduced" if outcomes - {"unclear"} == {"no"} else "partly"


def outcome(checks: Sequence[Check]) -> Outcome:
    """Say what the deciding checks come to. A breakdown is neither a success nor a failure."""
    deciding = [check for check in checks if check.holds]
    if any(check.broke_down for check in deciding):
        return "breakdown"
    found = {check.holds for check in deciding}
    return "fails" if "no" in found else "holds" if found == {"yes"} else "unclear"
