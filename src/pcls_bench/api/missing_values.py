"""Keeping a claim from passing over missing values.

pandas skips NaN, so a maximum or a median can look fine although many runs gave no result.
`estimate` counts such runs, but a plain `Check` holds only a number. So the claim is evaluated
twice more, with a column's missing values set to minus and to plus infinity. A check whose value
then moves has skipped them. They are counted as runs that broke down, and its interval covers both
cases, as in `estimate`.

A value is missing if it is NaN, or is absent from a failed row. A cell that a successful row leaves
empty does not apply to that row, and is not missing.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcls_bench.api.claims import Check, Claim
from pcls_bench.store.results import Results, missing_cells, with_cells

CAVEAT = "it skips missing values"
"""The start of the caveat on a check whose result those values could change."""


def judge_with_missing_values(claim: Claim, results: Results) -> list[Check]:
    """Return a claim's checks, with the missing values that they skip counted."""
    checks = list(claim.judge(results))
    if not any(map(_may_skip_values, checks)):
        return checks

    for table, column, is_missing in missing_cells(results):
        extremes = [
            _values_or_none(claim, with_cells(results, table, column, is_missing, extreme), checks)
            for extreme in (-np.inf, np.inf)
        ]
        for position, check in enumerate(checks):
            moved = [values[position] for values in extremes if values is not None]
            if _may_skip_values(check) and any(value != check.value for value in moved):
                checks[position] = _count_missing(check, moved, is_missing, f"{table}.{column}")
    return checks


def _may_skip_values(check: Check) -> bool:
    """Check whether a check decides something, and has not counted its runs."""
    return check.holds is not None and check.runs == 0 and not check.broke_down


def _values_or_none(claim: Claim, results: Results, checks: Sequence[Check]) -> list[float] | None:
    """Return the values of the checks on altered tables, or None if they cannot be compared."""
    try:
        with warnings.catch_warnings(action="ignore"):
            values = [check.value for check in claim.judge(results)]
    except Exception:  # The claim was not written for infinite values.
        return None
    return values if len(values) == len(checks) else None


def _count_missing(
    check: Check, moved: Sequence[float], is_missing: np.ndarray, column: str
) -> Check:
    """Return the check with the count of missing values, and an interval that covers `moved`."""
    points = [check.value, *(check.interval or ()), *moved]
    interval = (-np.inf, np.inf) if np.isnan(points).any() else (min(points), max(points))
    counted = replace(check, interval=interval, broken=int(is_missing.sum()), runs=len(is_missing))
    if counted.holds == check.holds and not counted.broke_down:
        return counted
    return replace(counted, caveat=f"{CAVEAT} of {column}")
