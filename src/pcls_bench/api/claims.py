"""Claims: statements of the paper, with verdicts that are computed from result tables.

A claim is a function that yields checks. A check compares a measured value, usually with a
bootstrap confidence interval, with thresholds that follow from the paper's words.
"""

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
"""The number of bootstrap resamples."""

SIGNIFICANCE_LEVEL = 0.05
"""One minus the confidence level of the intervals."""

MAX_FAILED_SHARE = 0.1
"""If a larger share of the runs breaks down, the others do not represent the experiment."""

_INTERIM_ANALYSES = ContextVar("interim_analyses", default=1)


@dataclass(frozen=True)
class Check:
    """A measured value, and the range in which a claim puts it.

    It holds if its value and its whole interval lie in the range. It fails if they lie entirely on
    one side of the range, or if it `broke_down`. Otherwise it is unclear. A check without a range
    is context: it is shown, and decides nothing.

    Attributes
    ----------
    label
        What was measured.
    value, interval
        The measured value, and its confidence interval if it has one.
    at_least, at_most
        The thresholds. None means that there is none on that side.
    broken, runs
        The number of runs that gave no finite value, and the number of all runs.
    caveat
        A remark that is printed wherever the value is.
    reads
        The values of a column on which the check rests, as in ``{"horizon": [40]}``. See
        `Case.wants`.

    Examples
    --------
    >>> pcls_bench.Check("speed-up", 3.0, interval=(1.5, 4.0), at_least=2).holds
    'unclear'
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
        """Copy the check under another label.

        Parameters
        ----------
        label
            The new label.

        Returns
        -------
        Check
            The copy.

        Examples
        --------
        >>> pcls_bench.Check("ratio", 3.0).relabelled("speed-up").label
        'speed-up'
        """
        return replace(self, label=label)

    def noting(self, **notes: Any) -> "Check":
        """Copy the check with notes added.

        Parameters
        ----------
        **notes
            New values of ``caveat`` or ``reads``.

        Returns
        -------
        Check
            The copy.

        Examples
        --------
        >>> pcls_bench.Check("ratio", 3.0).noting(caveat="on one processor").caveat
        'on one processor'
        """
        return replace(self, **notes)

    @property
    def broke_down(self) -> bool:
        """Whether there is no finite value, or too many runs gave none."""
        return self.broken > MAX_FAILED_SHARE * self.runs or not np.isfinite(self.value)

    @property
    def holds(self) -> Literal["yes", "unclear", "no"] | None:
        """Whether the value is in its range; None for a check without a range."""
        if self.at_least is None and self.at_most is None:
            return None
        low = -np.inf if self.at_least is None else self.at_least
        high = np.inf if self.at_most is None else self.at_most
        points = [self.value, *(self.interval or ())]

        if self.broke_down or max(points) < low or min(points) > high:
            return "no"
        if all(low <= point <= high for point in points):
            return "yes"
        return "unclear"

    @property
    def margin(self) -> float:
        """The least distance of the value from a threshold; negative outside the range.

        Each distance is relative to its threshold, unless that is zero.
        """
        margins = []
        with np.errstate(all="ignore"):
            if self.at_least is not None:
                margins.append((self.value - self.at_least) / (abs(self.at_least) or 1))
            if self.at_most is not None:
                margins.append((self.at_most - self.value) / (abs(self.at_most) or 1))
        return float(np.nan_to_num(min(margins, default=np.inf), nan=-np.inf))


@contextmanager
def interim_analyses(count: int) -> Iterator[None]:
    """Widen the intervals of `estimate` for a growing sample that is analysed `count` times.

    This is the Bonferroni correction. A statistic's intervals at all analyses then hold together
    with a nominal 95% confidence, so the last one is valid under any stopping rule.
    """
    token = _INTERIM_ANALYSES.set(count)
    try:
        yield
    finally:
        _INTERIM_ANALYSES.reset(token)


def median(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """Return the median of finite values, by sorting, which NumPy does faster than selecting."""
    axes = list(range(values.ndim)) if axis is None else np.atleast_1d(axis).tolist()
    ordered = np.moveaxis(values, axes, range(-len(axes), 0)).copy()
    ordered = ordered.reshape(*ordered.shape[: -len(axes)], -1)
    ordered.sort()
    size = ordered.shape[-1]
    return (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2


def estimate(
    label: str,
    samples: ArrayLike,
    statistic: Callable[..., Any] = median,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Check:
    """Check a statistic of independent samples, with its 95% percentile bootstrap interval.

    A row with NaN or an infinite value is a run that broke down. Such runs are counted, and the
    value is that of the others. So that a breakdown does not help a claim, the interval is widened
    to cover the two cases in which all the missing values are very small, or all are very large.
    If over a tenth broke down, the interval is not widened, and the check cannot hold.

    Parameters
    ----------
    label
        What is measured.
    samples
        One value, or one row of values, for each independent run.
    statistic
        A function of the samples, or of a resample of their rows. If it takes an ``axis`` as
        NumPy's functions do, it gets all resamples at once, for fewer than 10,000 values.
    at_least, at_most
        The claim's thresholds.

    Returns
    -------
    Check
        The statistic, with its interval and the count of breakdowns.

    Examples
    --------
    >>> check = pcls_bench.estimate("speed-up", np.linspace(3, 5, 41), at_least=2)
    >>> check.value, check.holds
    (4.0, 'yes')
    """
    values = np.asarray(samples, dtype=float)
    finished = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    broken = int(np.count_nonzero(~finished))
    check = Check(label, np.nan, None, at_least, at_most, broken=broken, runs=len(values))
    if not finished.any():
        return check

    value, *ends = _bootstrap(values[finished], statistic)
    if 0 < broken <= MAX_FAILED_SHARE * check.runs:
        for extreme in (-1e300, 1e300):
            imputed = np.where(np.isfinite(values), values, extreme)
            ends += _bootstrap(imputed, statistic)[1:]

    interval = (-np.inf, np.inf) if np.isnan(ends).any() else (min(ends), max(ends))
    return replace(check, value=value, interval=interval)


def _bootstrap(values: np.ndarray, statistic: Callable[..., Any]) -> list[float]:
    """Return a statistic, and the two ends of its confidence interval.

    The percentile interval of a small sample is too narrow, so we use Hesterberg's expanded
    percentiles, which move outwards as Student's t does from the normal distribution. Percentiles
    cannot leave the sample's range, so for a handful of values the interval is also stretched to
    about the width of Student's.
    """
    resamples = np.random.default_rng(0).integers(len(values), size=(RESAMPLES, len(values)))
    n = max(len(values), 2)
    t_quantile = -stdtrit(n - 1, SIGNIFICANCE_LEVEL / 2 / _INTERIM_ANALYSES.get())
    tail = ndtr(-t_quantile * np.sqrt(n / (n - 1)))
    stretch = 2 * t_quantile / n

    with np.errstate(all="ignore"):
        if _takes_axis(statistic) and values.size < 10_000:
            replicates = statistic(values[resamples], axis=tuple(range(1, values.ndim + 1)))
        else:
            replicates = [statistic(values[rows]) for rows in resamples]
        value = float(statistic(values))
        ends = np.quantile(replicates, [tail, 1 - tail], method="nearest")
        if stretch > 1:
            ends = ends.mean() + stretch * (ends - ends.mean())
    return [value, *map(float, ends)]


def _takes_axis(statistic: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(statistic).parameters
    except ValueError:  # Some built-in functions have no signature.
        return False


def ratio_of_medians(
    label: str, numerator: ArrayLike, denominator: ArrayLike, **thresholds: float
) -> Check:
    """Check the ratio of two medians over the same problems, as one reads it from a box plot."""

    def ratio(rows: np.ndarray, axis: Any = None) -> Any:
        medians = median(rows, axis=-2)
        return medians[..., 0] / medians[..., 1]

    return estimate(label, np.column_stack([numerator, denominator]), ratio, **thresholds)


@dataclass(frozen=True)
class Claim:
    """A statement of the paper. The decorator `claim` makes one, and documents the fields."""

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
    def is_built_in(self) -> bool:
        """Whether the claim is part of this package."""
        return self.judge.__module__.startswith("pcls_bench.")

    @property
    def facts(self) -> str:
        """All fields but the function, as text for a fingerprint."""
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

    If its study has choices, the claim is evaluated on the rows of each reading in turn. A reading
    under which it yields no check with a threshold does not count.

    Parameters
    ----------
    place
        Where the paper makes the statement.
    statement
        What the paper says.
    criterion
        What the tables must show, derived from the paper's words.
    reads
        Tables that the function reads, besides that of its study and those that the study needs.
    kind
        A "proof" is counted apart from experiments. A verdict on a "time" names its processor.
    part_of
        The claim that this one only repeats, supports or explains. It is then not counted.
    readings
        Another study, with choices, whose rows replace this study's under each reading.
    effect
        What the checks measure, for the axis of the specification curve.
    formula
        The statement's mathematics, in LaTeX.
    ignores
        Choices that cannot affect the claim. Readings that differ only in these count once.
    closest
        The reading that came closest to the paper, given by its changes to the primary one. Its
        verdict comes only from the confirmation run, which repeats it at full size on fresh seeds.

    Returns
    -------
    callable
        The decorator. List its result in a study's ``claims``.

    Examples
    --------
    >>> @pcls_bench.claim("Fig. 5", "QR-MPC is faster.", "The median speed-up is at least 1.")
    ... def qr_mpc_is_faster(results):
    ...     yield pcls_bench.estimate("speed-up", results["demo"]["speed_up"], at_least=1)
    >>> qr_mpc_is_faster.id
    'qr_mpc_is_faster'
    """
    if isinstance(ignores, str) or not isinstance(closest, Mapping | None):
        raise TypeError("ignores takes a list of choices, and closest a dict of their values.")

    def decorate(judge: Judge) -> Claim:
        return Claim(
            id=judge.__name__,
            place=place,
            statement=statement,
            criterion=criterion,
            judge=judge,
            reads=reads,
            kind=kind,
            part_of=part_of,
            readings=readings,
            effect=effect,
            formula=formula,
            ignores=ignores,
            closest=closest,
        )

    return decorate


def verdict(checks: Iterable[Check]) -> Verdict:
    """Return the verdict of the checks that have a threshold.

    It is "reproduced" if all hold, "not reproduced" if some fail and none holds, and otherwise
    "partly". A check that broke down counts as failed. Without such checks it is "not testable".
    """
    results = {check.holds for check in checks} - {None}
    if not results:
        return "not testable"
    if results == {"yes"}:
        return "reproduced"
    if "no" in results and "yes" not in results:
        return "not reproduced"
    return "partly"


def outcome(checks: Sequence[Check]) -> Outcome:
    """Return the joint outcome of the checks that have a threshold.

    Unlike in `verdict`, one failed check makes the whole fail, and a breakdown is an outcome of its
    own, which takes precedence.
    """
    deciding = [check for check in checks if check.holds is not None]
    if any(check.broke_down for check in deciding):
        return "breakdown"
    results = {check.holds for check in deciding}
    if "no" in results:
        return "fails"
    if results == {"yes"}:
        return "holds"
    return "unclear"
