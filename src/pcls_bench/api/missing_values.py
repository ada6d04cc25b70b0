"""Keeping a claim from passing over missing values.

pandas skips NaN, so a maximum or a median can look fine although many runs gave no result.
`estimate` counts such runs, but a plain `Check` holds only a number. So the claim is evaluated
again with a column's missing values set very low, to zero, and very high. If a check's value
differs between these, it has skipped them. They are then counted as runs that broke down, and its
interval covers all three cases, as in `estimate`. A check that only counts them does not differ.

A value is missing if it is NaN, or is absent from a failed row. A cell that a successful row leaves
empty does not apply to that row, and is not missing. The entries of arrays are not examined.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pcls_bench.api.claims import Check, Claim
from pcls_bench.store.results import Results, missing_cells, with_cells

CAVEAT = "it skips missing values"
"""The start of the caveat on a check whose result those values could change."""

_STAND_INS = (-1e150, 0.0, 1e150)  # Their squares are still finite.


def judge_with_missing_values(claim: Claim, results: Results) -> list[Check]:
    """Return a claim's checks, with the missing values that they skip counted."""
    checks = list(claim.judge(results))
    if not any(_may_skip_values(claim, check) for check in checks):
        return checks

    for table, column, is_missing in missing_cells(results):
        altered = [with_cells(results, table, column, is_missing, value) for value in _STAND_INS]
        values = [_altered_values(claim, view, checks) for view in altered]
        for position, moved in enumerate(zip(*values, strict=True)):
            check = checks[position]
            if _may_skip_values(claim, check) and len(np.unique(moved)) > 1:
                checks[position] = _count_missing(check, moved, is_missing, f"{table}.{column}")
    return checks


def _may_skip_values(claim: Claim, check: Check) -> bool:
    """Check whether a check decides something, and has counted no missing value."""
    if check.holds is None or check.broken or check.broke_down:
        return False
    # The built-in claims pass every run to `estimate`. A user's may have dropped some before.
    return check.runs == 0 or not claim.is_built_in


def _altered_values(claim: Claim, results: Results, checks: Sequence[Check]) -> list[float]:
    """Return the values of the checks on altered tables, or NaN if they cannot be compared."""
    values = []
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        values = [float(check.value) for check in claim.judge(results)]
    return values if len(values) == len(checks) else [np.nan] * len(checks)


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
