"""Compare the summaries of two runs, ignoring what rounding errors and timing noise explain.

With the same code on the same machine, results repeat almost exactly. Otherwise rounding errors
differ, and ill-conditioned problems amplify them, so the tolerances are much wider.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pcls_bench.report.run_summary import Summary

SAME_SETUP_TOLERANCE = 1e-6
"""The relative tolerance for a number, if both the code and the machine are the same."""

OTHER_SETUP_TOLERANCE = 0.05
"""The relative tolerance for a number otherwise."""

ABSOLUTE_TOLERANCE = 1e-9

# On another setup, rounding alone may change a very small or very large number tenfold.
VERY_SMALL = 1e-4
VERY_LARGE = 1e10
ROUNDING_FACTOR = 10

TIME_FACTOR = 2.0
"""A ratio of times may change by this factor. Between processors, a larger change is a note."""

_KINDS = ["setting", "verdict", "number", "time", "note"]
"""The kinds of difference, in the order in which they are listed."""

TableSummary = Mapping[str, Any]


class Difference(NamedTuple):
    """One thing that differs between two runs.

    Attributes
    ----------
    kind
        "setting", "verdict", "number", "time" or "note". Runs that differ only in notes agree.
    name
        What differs.
    first, second
        Its value in each run.
    change
        For a number, the size of the change as text.
    """

    kind: str
    name: str
    first: Any
    second: Any
    change: str = ""


def between(first: Summary, second: Summary) -> list[Difference]:
    """Return the differences in the tables that both runs have, and in the verdicts on them."""
    found = [
        *_compare_studies(first["studies"], second["studies"]),
        *_compare_verdicts(first, second),
    ]
    return sorted(found, key=lambda difference: _KINDS.index(difference.kind))


def _compare_studies(
    first: Mapping[str, TableSummary], second: Mapping[str, TableSummary]
) -> Iterator[Difference]:
    """Yield the differences of each table. A table that only one run has is a note."""
    for study in dict.fromkeys([*first, *second]):
        if study not in second:
            yield Difference("note", study, "built", "not built")
        elif study not in first:
            yield Difference("note", study, "not built", "built")
        else:
            for compare in (_compare_settings, _compare_counts, _compare_numbers, _compare_times):
                for difference in compare(first[study], second[study]):
                    yield difference._replace(name=f"{study}: {difference.name}")


def _compare_verdicts(first: Summary, second: Summary) -> Iterator[Difference]:
    """Yield the differences in the verdicts on the claims that both runs have judged."""
    # A standing depends on which tables of readings were built.
    same_studies = first["studies"].keys() == second["studies"].keys()

    for claim, one in first["verdicts"].items():
        if claim not in second["verdicts"]:
            continue
        other = second["verdicts"][claim]
        pairs = {"verdict": (one["verdict"], other["verdict"])}
        if same_studies:
            pairs["standing"] = (one["standing"], other["standing"])
        if one.get("closest") and other.get("closest"):
            pairs["closest"] = (one["closest"]["verdict"], other["closest"]["verdict"])

        # A verdict on a time holds only for its processor.
        kind = "note" if one["kind"] == "time" else "verdict"
        for key, (a, b) in pairs.items():
            if a != b:
                yield Difference(kind, f"{claim}: {key}", a, b)


def _compare_settings(first: TableSummary, second: TableSummary) -> Iterator[Difference]:
    """Yield each setting that differs, under its dotted key."""
    first_settings = dict(_flatten(first["settings"]))
    second_settings = dict(_flatten(second["settings"]))
    for key in dict.fromkeys([*first_settings, *second_settings]):
        a = first_settings.get(key)
        b = second_settings.get(key)
        if a != b:
            yield Difference("setting", key, a, b)


def _compare_counts(first: TableSummary, second: TableSummary) -> Iterator[Difference]:
    """Yield the differences in the counts of rows and of failed cases."""
    # Under sequential sampling, only the size of the initial sample is reproducible.
    is_sequential = "first_rows" in first and "first_rows" in second
    rows_key = "first_rows" if is_sequential else "rows"
    for key in (rows_key, "failed"):
        a = first[key]
        b = second[key]
        if a != b:
            yield Difference("number", key, a, b, f"{b - a:+d}")


def _compare_numbers(first: TableSummary, second: TableSummary) -> Iterator[Difference]:
    """Yield each median that differs. On the same setup, also compare the less robust means."""
    same_setup = first["machine"] == second["machine"] and first["code"] == second["code"]
    for key, (first_median, first_mean) in first["numbers"].items():
        if key not in second["numbers"]:
            continue
        second_median, second_mean = second["numbers"][key]
        if _exceeds_tolerance(first_median, second_median, same_setup):
            yield _numerical_difference("number", f"median {key}", first_median, second_median)
        elif same_setup and _exceeds_tolerance(first_mean, second_mean, same_setup):
            yield _numerical_difference("number", f"mean {key}", first_mean, second_mean)


def _compare_times(first: TableSummary, second: TableSummary) -> Iterator[Difference]:
    """Yield each ratio of times that differs by more than `TIME_FACTOR`."""
    kind = "time" if _processor_and_blas(first) == _processor_and_blas(second) else "note"
    for key, a in first["times"].items():
        b = second["times"].get(key, a)
        if max(a / b, b / a) > TIME_FACTOR:
            yield _numerical_difference(kind, key, a, b)


def _processor_and_blas(table: TableSummary) -> list[str]:
    """Return the description of a table's machine without the versions of its libraries."""
    return table["machine"].split("; ")[:2]


def _exceeds_tolerance(a: float, b: float, same_setup: bool) -> bool:
    """Check whether two numbers differ by more than rounding explains."""
    smaller, larger = sorted([abs(a), abs(b)])
    if larger < ABSOLUTE_TOLERANCE:
        return False
    if not same_setup and (larger < VERY_SMALL or smaller > VERY_LARGE):
        return larger > ROUNDING_FACTOR * max(smaller, ABSOLUTE_TOLERANCE)

    relative_tolerance = SAME_SETUP_TOLERANCE if same_setup else OTHER_SETUP_TOLERANCE
    return abs(a - b) > larger * relative_tolerance + ABSOLUTE_TOLERANCE


def _numerical_difference(kind: str, name: str, a: float, b: float) -> Difference:
    """Return a difference with its size: absolute across zero, else a percentage or a factor."""
    if a * b <= 0:
        change = f"{b - a:+.3g}"
    elif 0.5 < b / a < 2:
        change = f"{100 * (b / a - 1):+.3g}%"
    else:
        change = f"times {b / a:.3g}"
    return Difference(kind, name, a, b, change)


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of nested settings with its dotted key."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
