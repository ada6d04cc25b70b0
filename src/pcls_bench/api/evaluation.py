"""A claim under one reading. All that is known of the readings comes from their table's record."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pcls_bench.api.claims import MAX_FAILED_SHARE, Check, Claim, Outcome, interim_analyses, outcome
from pcls_bench.api.readings import Reading, format_value
from pcls_bench.store.results import Results, interim_analysis_count, primary_reading

Record = Mapping[str, Any]
Role = Literal["within", "outside", "controls"]


@dataclass(frozen=True)
class Evaluation:
    """The checks of a claim under a reading, without the choices that it ignores."""

    reading: Reading
    changes: Reading
    role: Role
    checks: list[Check]

    @property
    def outcome(self) -> Outcome:
        """What the checks come to."""
        return outcome(self.checks)

    @property
    def effect(self) -> Check:
        """The weakest of the deciding checks, or the first that broke down."""
        deciding = [check for check in self.checks if check.holds]
        if broken := [check for check in deciding if check.broke_down]:
            return broken[0]
        return min(deciding, key=lambda c: (c.holds != "no", c.holds == "yes", c.margin))


def entry(record: Record, name: str, value: Any) -> Record:
    """Find what is recorded of a choice's value, given as it was declared or as its cell."""
    (choice,) = (choice for choice in record["choices"] if choice["name"] == name)
    (found,) = (e for e in choice["values"] if e["value"] in (value, format_value(value)))
    return found | {"label": found.get("label") or f"{choice['question']}: {format_value(value)}"}


def role(record: Record, reading: Reading) -> Role:
    """Say whether a reading is within the text, departs from it, or is a control."""
    entries = [entry(record, *pair) for pair in reading.items()]
    if any(e.get("control") and not e["allowed"] for e in entries):
        return "controls"
    return "within" if all(e["allowed"] for e in entries) else "outside"


def find(record: Record, changes: Mapping[str, Any]) -> tuple[int, Reading] | None:
    """Give the number of the reading with these changes, and its value of every choice."""
    wanted = primary_reading(record)
    try:
        wanted |= {name: entry(record, name, value)["value"] for name, value in changes.items()}
    except ValueError:  # the table has other choices
        return None
    numbers = (
        n for n, reading in enumerate(record["readings"]) if reading.items() <= wanted.items()
    )
    return next(((number, wanted) for number in numbers), None)


def experiments(claim: Claim, record: Record) -> list[int]:
    """Number the first of each set of readings that are one experiment to this claim."""
    first: dict[tuple[Any, ...], int] = {}
    for number, reading in enumerate(record["readings"]):
        first.setdefault(tuple(v for k, v in reading.items() if k not in claim.ignores), number)
    return list(first.values())


def checks_of(claim: Claim, view: Results, rows: Any, record: Record) -> list[Check]:
    """Judge a claim on the `rows` of one reading, unless too many of its cases raised an error."""
    cases = len(rows[record["axes"]].drop_duplicates())
    failed = int(rows["error"].notna().sum())
    if failed > MAX_FAILED_SHARE * cases:
        return [Check("cases that raised an error", math.nan, None, 0, None, failed, cases)]
    with interim_analyses(interim_analysis_count(record)):
        return list(claim.judge(view))


def evaluate(
    claim: Claim, own: str, results: Results, source: str, number: int, way: Reading | None = None
) -> Evaluation | None:
    """Judge a claim of the study `own` on a reading of `source`; None if that does not bear on it.

    `way` changes the choices of how to judge.
    """
    record = results.record(source)
    view = results.under(number, source, own)
    view.reading = view.reading | (way or {})
    view.sealed = bool(record.get("confirms"))
    try:
        checks = checks_of(claim, view, view[own], record)
    except KeyError as error:
        checks = [Check(f"it cannot be judged: {error}", math.nan, at_least=0)]
    if not any(check.holds for check in checks):
        return None
    reading = {name: value for name, value in view.reading.items() if name not in claim.ignores}
    primary = primary_reading(record)
    changes = {name: value for name, value in reading.items() if value != primary[name]}
    return Evaluation(reading, changes, role(record, reading), checks)
