"""A claim evaluated under one reading of the paper.

The readings are taken from the record that is stored with their table, and not from the study's
code, so a stored table can be evaluated on its own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pcls_bench.api.claims import (
    MAX_FAILED_SHARE,
    Check,
    Claim,
    Outcome,
    interim_analyses,
    outcome,
)
from pcls_bench.api.missing_values import judge_with_missing_values
from pcls_bench.api.readings import Reading, format_value
from pcls_bench.store.results import Results, interim_analysis_count, primary_reading

Record = Mapping[str, Any]
Role = Literal["within", "outside", "controls"]
"""Whether a reading is within the paper's text, departs from it, or is a control."""

_WORST_FIRST = ("no", "unclear", "yes")


@dataclass(frozen=True)
class Evaluation:
    """The checks of a claim under a reading.

    `reading`, and its `changes` to the primary one, leave out the choices that the claim ignores.
    """

    reading: Reading
    changes: Reading
    role: Role
    checks: list[Check]

    @property
    def outcome(self) -> Outcome:
        """The joint outcome of the checks."""
        return outcome(self.checks)

    @property
    def effect(self) -> Check:
        """The first check with a threshold that broke down, or else the weakest one.

        A failed check is weaker than an unclear one, and that than one which holds. The smaller
        margin decides a tie.
        """
        deciding = [check for check in self.checks if check.holds is not None]
        for check in deciding:
            if check.broke_down:
                return check
        return min(deciding, key=lambda check: (_WORST_FIRST.index(check.holds), check.margin))


def value_record(record: Record, name: str, value: Any) -> Record:
    """Return the record of a choice's value, which is given as declared or as its table cell."""
    (choice,) = (choice for choice in record["choices"] if choice["name"] == name)
    spellings = (value, format_value(value))
    (found,) = (recorded for recorded in choice["values"] if recorded["value"] in spellings)
    label = found.get("label") or f"{choice['question']}: {format_value(value)}"
    return found | {"label": label}


def role_of(record: Record, reading: Reading) -> Role:
    """Return "controls" if any value is a control, "outside" if any departs, or else "within"."""
    values = [value_record(record, name, value) for name, value in reading.items()]
    if any(value.get("control") and not value["allowed"] for value in values):
        return "controls"
    if all(value["allowed"] for value in values):
        return "within"
    return "outside"


def find_reading(record: Record, changes: Mapping[str, Any]) -> tuple[int, Reading] | None:
    """Return the number of the reading with these changes, and its value of every choice."""
    wanted = primary_reading(record)
    try:
        wanted |= {
            name: value_record(record, name, value)["value"] for name, value in changes.items()
        }
    except ValueError:  # The table was measured with other choices.
        return None

    for number, reading in enumerate(record["readings"]):
        if reading.items() <= wanted.items():
            return number, wanted
    return None


def distinct_experiments(claim: Claim, record: Record) -> list[int]:
    """Return the number of the first reading in each group that differs only in ignored choices."""
    first: dict[tuple[Any, ...], int] = {}
    for number, reading in enumerate(record["readings"]):
        relevant = tuple(value for name, value in reading.items() if name not in claim.ignores)
        first.setdefault(relevant, number)
    return list(first.values())


def checks_of(claim: Claim, view: Results, rows: Any, record: Record) -> list[Check]:
    """Evaluate a claim on the `rows` of one reading.

    If more than a tenth of the cases have a row with an error, the result is instead a single check
    that has broken down.
    """
    keys = rows[record["axes"]]
    cases = len(keys.drop_duplicates())
    failed = len(keys[rows["error"].notna()].drop_duplicates())
    if failed > MAX_FAILED_SHARE * cases:
        label = "cases that raised an error"
        return [Check(label, math.nan, at_least=0, broken=failed, runs=cases)]
    with interim_analyses(interim_analysis_count(record)):
        return judge_with_missing_values(claim, view)


def evaluate(
    claim: Claim,
    study: str,
    results: Results,
    source: str,
    number: int,
    analysis: Reading | None = None,
) -> Evaluation | None:
    """Evaluate a claim of `study` on the reading with this `number` of the study `source`.

    `analysis` changes the choices that affect only the evaluation, and not the measurement. The
    result is None if the claim has no check with a threshold under that reading. If the claim
    raises KeyError, as for a table that it may not read, the outcome is a breakdown.
    """
    record = results.record(source)
    view = results.under(number, source, study)
    view.reading = view.reading | (analysis or {})
    view.sealed = bool(record.get("confirms"))
    try:
        checks = checks_of(claim, view, view[study], record)
    except KeyError as error:
        checks = [Check(f"it cannot be judged: {error}", math.nan, at_least=0)]
    if all(check.holds is None for check in checks):
        return None

    reading = {name: value for name, value in view.reading.items() if name not in claim.ignores}
    primary = primary_reading(record)
    changes = {name: value for name, value in reading.items() if value != primary[name]}
    return Evaluation(reading, changes, role_of(record, reading), checks)
