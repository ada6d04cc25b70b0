"""Judge every claim on a run's tables, and put the results into words.

The result for one claim is a *finding*, a dict of plain data that ``pcls claims --json`` prints.
It has three judgements:

verdict
    Whether the claim is reproduced under the primary reading.
outcome
    The same checks, summed up as "holds", "unclear", "fails" or "breakdown".
standing
    Whether the claim holds across all readings that the paper's text allows.

Its key ``fault`` is None, or says why the claim could not be judged soundly.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

from pcls_bench.api import evaluation, missing_values
from pcls_bench.api.claims import Check, Claim, interim_analyses, outcome, verdict
from pcls_bench.api.errors import describe_with_location
from pcls_bench.api.study import Study, source_of
from pcls_bench.report.survey import Survey, find_confirming_run, first_caveat, has_readings, survey
from pcls_bench.store import parquet
from pcls_bench.store.results import Results, interim_analysis_count

Finding = dict[str, Any]

_PAPER_ORDER = (
    "Proposition II.1",
    "Section II-A",
    "Example III.1",
    "Section III-B",
    "Theorem IV.1",
    "Example IV.1",
    "Section IV-A",
    "Example V.1",
    "Section V-A",
    "Lemma V.1",
    "Theorem V.1",
    "Fig. 4 (top)",
    "Fig. 4 (middle)",
    "Fig. 4 (bottom)",
    "Example V.2",
    "Fig. 5",
    "Table I",
)
"""The places in the paper that claims refer to, in the order in which they are reported."""

_OVERFLOW = 1e300
"""A larger magnitude comes from runs that broke down, and is not printed as a number."""


def in_paper_order(findings: list[Finding]) -> list[Finding]:
    """Sort the findings, with each claim before its parts. Drop a part whose claim is absent."""
    positions = {
        finding["id"]: (_position_in_paper(finding["place"]), number)
        for number, finding in enumerate(findings)
    }

    def sort_key(finding: Finding) -> tuple[Any, bool]:
        if finding["part_of"]:
            return positions[finding["part_of"]], True
        return positions[finding["id"]], False

    kept = [f for f in findings if f["part_of"] is None or f["part_of"] in positions]
    return sorted(kept, key=sort_key)


def _position_in_paper(claim_place: str) -> list[int]:
    """Return a sort key for a claim's place. User-defined claims come after the paper's."""
    positions = [i for i, name in enumerate(_PAPER_ORDER) if name in claim_place]
    return positions or [len(_PAPER_ORDER)]


def judge(claim: Claim, study: Study, results: Results, run: Results) -> Finding:
    """Judge one claim, and return its finding.

    `results` has the tables that the claim reads. `run` has all tables, including those of the
    other readings; if these are not built, only the primary reading is judged. The claim is not
    testable if one of its tables is missing, or a setting that it compares was not run. It also
    has a fault if its function raises any other error.
    """
    paths = [parquet.table_path(results.folder, name) for name in results]
    missing = [path.stem for path in paths if not path.exists()]

    checks: list[Check] = []
    readings = None
    closest = None
    processor = None
    paper_scale = False
    note = ""
    fault = None
    if missing:
        note = f"Not built yet: {', '.join(missing)}."
    else:
        paper_scale = all(parquet.provenance(path)["paper_scale"] for path in paths)
        if claim.kind == "time":
            processor = results.record(study.name)["cpu"]
        # Other settings than the paper's may leave out the cases that a built-in claim compares.
        may_lack_cases = claim.is_built_in and not paper_scale
        try:
            checks, note = _try_primary_checks(claim, study, results, may_lack_cases)
            if has_readings(source_of(claim, study), run):
                explored = survey(claim, study, run)
                readings = explored.summary()
                closest = _judge_closest_reading(claim, study, run, explored)
            if not may_lack_cases:
                fault = _describe_missing_values(checks)
        except (parquet.StoreError, MemoryError):
            raise  # This is no property of the claim, so it must not be cached with its finding.
        except Exception as error:
            checks = []
            note = describe_with_location(error)
            fault = f"is broken: {note}"

    finding = {
        "id": claim.id,
        "claim": claim.statement,
        **_summarize_checks(checks),
        "readings": readings,
        "closest": closest,
        "part_of": claim.part_of,
        "kind": claim.kind,
        "processor": processor,
        "paper_scale": paper_scale,
        "place": claim.place,
        "formula": claim.formula,
        "criterion": claim.criterion,
        "study": study.name,
        "tables": list(results),
        "note": note,
        "fault": fault,
    }
    return finding | {"standing": standing(finding)}


def under_primary_reading(claim: Claim, study: Study, results: Results) -> Results:
    """Return the tables as a claim sees them under the primary reading.

    That is `results` itself, unless the table of the claim's own study holds several readings.
    """
    if not claim.readings and "readings" in results.record(study.name):
        return results.under(0, study.name, study.name)
    return results


def _try_primary_checks(
    claim: Claim, study: Study, results: Results, may_lack_cases: bool
) -> tuple[list[Check], str]:
    """Return a claim's checks under the primary reading, or none and a note on what is missing."""
    try:
        return _primary_checks(claim, study, results), ""
    except KeyError as error:
        if not may_lack_cases:
            raise
        return [], f"The tables of this run lack {error}."


def _describe_missing_values(checks: list[Check]) -> str | None:
    """Describe the first check that missing values have decided, if there is one."""
    for check in checks:
        if check.holds is None:
            continue
        if check.broke_down or check.caveat.startswith(missing_values.CAVEAT):
            return f"rests on missing values. {check.label}: {describe_check(check)['measured']}"
    return None


def _primary_checks(claim: Claim, study: Study, results: Results) -> list[Check]:
    """Return a claim's checks under the primary reading."""
    view = under_primary_reading(claim, study, results)
    if view is not results:
        return evaluation.checks_of(claim, view, view[study.name], results.record(study.name))

    # The claim may read a table that was sampled sequentially, which widens its intervals.
    analyses = max(interim_analysis_count(results.record(name)) for name in results)
    with interim_analyses(analyses):
        return missing_values.judge_with_missing_values(claim, results)


def _judge_closest_reading(
    claim: Claim, study: Study, run: Results, explored: Survey
) -> dict[str, Any] | None:
    """Judge a claim on the run that confirms its closest reading, and on nothing else.

    The key ``explored_outcome`` has that reading's outcome in the survey, if it is counted there.
    """
    confirming = find_confirming_run(claim, study, run)
    if confirming is None:
        return None
    table, number, reading = confirming
    evaluated = evaluation.evaluate(claim, study.name, run, table, number, reading)
    if evaluated is None:
        return None

    record = run.record(table)
    labels = [
        evaluation.value_record(record, name, value)["label"]
        for name, value in evaluated.changes.items()
    ]
    return {
        "reading": evaluated.reading,
        "words": labels,
        "within_text": evaluated.role == "within",
        "table": table,
        "explored_outcome": explored.outcome_of(evaluated.reading),
        **_summarize_checks(evaluated.checks),
    }


def _summarize_checks(checks: list[Check]) -> dict[str, Any]:
    """Return the verdict, the outcome, the caveat and the checks as plain data."""
    is_testable = any(check.holds is not None for check in checks)
    return {
        "verdict": verdict(checks),
        "outcome": outcome(checks) if is_testable else None,
        "caveat": first_caveat(checks),
        "checks": [describe_check(check) for check in checks],
    }


def standing(finding: Finding) -> Literal["always", "depends", "never", "untested"]:
    """Sum up a claim over the primary reading and the others within the text.

    Departures from the text and controls do not count, and neither do unclear outcomes.
    """
    counts = finding["readings"]["within"] if finding["readings"] else {}
    holding = counts.get("holding", 0)
    undecided = counts.get("unclear", 0) + counts.get("breakdown", 0)
    failing = counts.get("tried", 0) - holding - undecided

    # The confirmation run of a closest reading replaces that reading's exploratory sample.
    closest = finding["closest"]
    if closest and closest["within_text"]:
        confirmed = closest["outcome"]
        explored = closest.get("explored_outcome")
        holding += (confirmed == "holds") - (explored == "holds")
        failing += (confirmed == "fails") - (explored == "fails")

    if finding["outcome"] == "holds":
        return "depends" if failing else "always"
    if finding["outcome"] == "fails":
        return "depends" if holding > 0 else "never"
    return "depends" if holding > 0 and failing else "untested"


# Checks and findings in words.


def describe_check(check: Check) -> dict[str, Any]:
    """Return a check as plain data, with its measured value and its thresholds also as text."""
    measured = _format_number(check.value)
    interval = None
    if check.interval:
        low, high = check.interval
        measured += f" ({_format_number(low)} to {_format_number(high)})"
        interval = [_finite_or_none(low), _finite_or_none(high)]
    if check.broken:
        measured += f"; {check.broken} of {check.runs} runs broke down"
    if check.caveat:
        measured += f"; {check.caveat}"

    thresholds = []
    if check.at_least is not None:
        thresholds.append(f"at least {check.at_least:.4g}")
    if check.at_most is not None:
        thresholds.append(f"at most {check.at_most:.4g}")

    return {
        "label": check.label,
        "value": _finite_or_none(check.value),
        "interval": interval,
        "measured": measured,
        "required": " and ".join(thresholds),
        "holds": check.holds,
        "broken": check.broken,
    }


def _finite_or_none(value: float) -> float | None:
    """Return a value as JSON can store it, which has neither NaN nor infinity."""
    return float(value) if math.isfinite(value) else None


def _format_number(value: float) -> str:
    """Format a number with three digits, or with four decimals if it is a ratio close to 1."""
    if math.isnan(value) or value < -_OVERFLOW:
        return "failed"
    if value > _OVERFLOW:
        return "infinite"
    if 0 < abs(value - 1) < 0.02:
        return f"{value:.4f}"
    return f"{value:.3g}"


def printed_verdict(judged: Mapping[str, Any]) -> str:
    """Return the verdict of a finding or of its closest reading, as it is printed.

    An unclear outcome, a breakdown or an error is named in place of the verdict.
    """
    if judged.get("fault") and judged["outcome"] is None:
        return "broken"
    if judged["outcome"] == "unclear":
        return "unclear"
    if judged["outcome"] == "breakdown":
        return "broke down"
    return judged["verdict"]


def qualified_verdict(finding: Finding) -> str:
    """Return the verdict with what qualifies it: a timing's processor, a caveat, or a small run."""
    text = printed_verdict(finding)
    if finding["processor"]:
        text += f" on {finding['processor']}"
    if finding["caveat"]:
        text += ", with a caveat"
    if not finding["paper_scale"]:
        text += " (not at the paper's scale)"
    return text


def describe_readings(finding: Finding) -> str:
    """Describe in how many readings a claim holds, and which choices decide that."""
    readings = finding["readings"]
    if readings is None:
        return ""

    within = _describe_counts(readings["within"], "readings within the text")
    if readings["decided_by"]:
        within += f", decided by {', '.join(readings['decided_by'])}"

    parts = [within]
    for role, noun in (("outside", "departures from the text"), ("controls", "controls")):
        if readings[role]["tried"]:
            part = _describe_counts(readings[role], noun)
            if readings["turned_by"][role]:
                part += f", changed by {', '.join(readings['turned_by'][role])}"
            parts.append(part)
    return "holds in " + "; in ".join(parts)


def _describe_counts(counts: Mapping[str, int], noun: str) -> str:
    """Return a text such as "3 of 8 controls (2 more unclear)"."""
    phrases = {
        "with_caveat": "of these with a caveat",
        "unclear": "more unclear",
        "breakdown": "broke down",
    }
    notes = [f"{counts[key]} {phrase}" for key, phrase in phrases.items() if counts[key]]

    text = f"{counts['holding']} of {counts['tried']} {noun}"
    if notes:
        text += f" ({', '.join(notes)})"
    return text


def describe_closest_reading(finding: Finding) -> str:
    """Describe a claim's closest reading and the verdict under it; empty if there is none."""
    closest = finding["closest"]
    if closest is None:
        return ""

    changes = "; ".join(closest["words"]) or "the primary reading"
    relation = "The text allows it" if closest["within_text"] else "It departs from the text"
    result = printed_verdict(closest)
    if closest["caveat"]:
        result += ", with a caveat"
    return (
        f"The closest reading, chosen after seeing results: {changes}. {relation}. "
        f"On fresh seeds: {result}."
    )
