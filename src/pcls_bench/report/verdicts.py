"""Judging every claim on a run's tables."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pcls_bench.api import evaluation
from pcls_bench.api.claims import Check, Claim, interim_analyses, outcome, verdict
from pcls_bench.api.errors import describe_with_location, place
from pcls_bench.api.study import Study, source_of, upstream
from pcls_bench.report.survey import caveat, closest, has_readings, survey
from pcls_bench.store import parquet
from pcls_bench.store.results import Results, interim_analysis_count

Finding = dict[str, Any]
SMALL = "not at the paper's scale"
_NOT_FAILING = ("holding", "unclear", "breakdown")
_PLACES = (
    *("Proposition II.1", "Section II-A", "Example III.1", "Section III-B", "Theorem IV.1"),
    *("Example IV.1", "Section IV-A", "Example V.1", "Section V-A", "Lemma V.1", "Theorem V.1"),
    *("Fig. 4 (top)", "Fig. 4 (middle)", "Fig. 4 (bottom)", "Example V.2", "Table I"),
)


def number(value: float) -> str:
    """Print three digits, or as many as it takes to show the distance from 1."""
    if math.isnan(value) or value < -1e300:
        return "failed"
    if value > 1e300:
        return "infinite"
    return f"{value:.4f}" if 0 < abs(value - 1) < 0.02 else f"{value:.3g}"


def describe(check: Check) -> dict[str, Any]:
    """Give a check as plain data, with its numbers also as text."""
    measured = number(check.value)
    if check.interval:
        measured += f" ({number(check.interval[0])} to {number(check.interval[1])})"
    if check.broken:
        measured += f"; {check.broken} of {check.runs} runs broke down"
    if check.caveat:
        measured += f"; {check.caveat}"
    bounds = {"at least": check.at_least, "at most": check.at_most}
    finite = [x if math.isfinite(x) else None for x in (check.value, *(check.interval or ()))]
    return {
        "label": check.label,
        "value": finite[0] and float(finite[0]),
        "interval": finite[1:] or None,
        "measured": measured,
        "required": " and ".join(f"{word} {x:.4g}" for word, x in bounds.items() if x is not None),
        "holds": check.holds,
        "broken": check.broken,
    }


def _summed_up(checks: list[Check]) -> dict[str, Any]:
    return {
        "verdict": verdict(checks),
        "outcome": outcome(checks) if any(check.holds for check in checks) else None,
        "caveat": caveat(checks),
        "checks": list(map(describe, checks)),
    }


def primary(claim: Claim, study: Study, results: Results) -> Results:
    """Give the tables as the primary reading has them."""
    own = not claim.readings and "readings" in results.record(study.name)
    return results.under(0, study.name, study.name) if own else results


def _primary_checks(claim: Claim, study: Study, results: Results) -> list[Check]:
    if (view := primary(claim, study, results)) is not results:
        return evaluation.checks_of(claim, view, view[study.name], results.record(study.name))
    with interim_analyses(max(interim_analysis_count(results.record(name)) for name in results)):
        return list(claim.judge(results))


def _confirmed(claim: Claim, study: Study, run: Results) -> dict[str, Any] | None:
    """Judge a claim on the run that confirms its closest reading, and on nothing else."""
    if (found := closest(claim, study, run)) is None:
        return None
    table, number, reading = found
    if (trial := evaluation.evaluate(claim, study.name, run, table, number, reading)) is None:
        return None
    record = run.record(table)
    return {
        "reading": trial.reading,
        "words": [evaluation.entry(record, *change)["label"] for change in trial.changes.items()],
        "within_text": trial.role == "within",
        "table": table,
        **_summed_up(trial.checks),
    }


def judge(claim: Claim, study: Study, results: Results, run: Results) -> Finding:
    """Decide one claim. It cannot be tested if a table or a compared setting is missing.

    `run` has the tables of its readings too, and without those there are none.
    """
    paths = [parquet.table_path(results.folder, name) for name in results]
    checks = []
    note = ""
    readings = None
    confirmed = None
    if missing := [path.stem for path in paths if not path.exists()]:
        note = f"Not built yet: {', '.join(missing)}."
    else:
        try:
            checks = _primary_checks(claim, study, results)
        except KeyError as error:
            note = (
                describe_with_location(error)
                if place(error)
                else f"The tables of this run lack {error}."
            )
        if has_readings(source_of(claim, study), run):
            readings = survey(claim, study, run).summary()
            confirmed = _confirmed(claim, study, run)
    full_scale = not missing and all(parquet.provenance(path)["paper_scale"] for path in paths)
    timed = claim.kind == "time" and not missing
    finding = {
        "id": claim.id,
        "claim": claim.statement,
        **_summed_up(checks),
        "readings": readings,
        "closest": confirmed,
        "part_of": claim.part_of,
        "kind": claim.kind,
        "processor": results.record(study.name)["cpu"] if timed else None,
        "paper_scale": full_scale,
        "place": claim.place,
        "formula": claim.formula,
        "criterion": claim.criterion,
        "study": study.name,
        "tables": list(results),
        "note": note,
    }
    return finding | {"standing": standing(finding)}


def standing(finding: Finding) -> Literal["always", "depends", "never", "untested"]:
    """Sum up the verdict and the readings within the text. No other reading counts."""
    within = finding["readings"]["within"] if finding["readings"] else {}
    holding = within.get("holding", 0)
    near = finding["closest"] or {}
    failing = within.get("tried", 0) - sum(within.get(key, 0) for key in _NOT_FAILING)
    confirmed = near.get("within_text") and near["outcome"]
    if confirmed in ("holds", "fails"):  # that run overrules the reading's first sample
        holding += 1 if confirmed == "holds" else -1
    if finding["outcome"] == "holds":
        return "depends" if failing else "always"
    if finding["outcome"] == "fails":
        return "depends" if holding > 0 else "never"
    return "depends" if holding > 0 and failing else "untested"


def judge_all(studies: Mapping[str, Study], folder: Path) -> list[Finding]:
    """Decide the claims of all studies. One whose table is not built cannot be tested."""
    return judge_built(studies, Results(folder, list(studies)))


def judge_built(studies: Mapping[str, Study], run: Results) -> list[Finding]:
    """Decide the claims on the tables of `run`, in the paper's order, each before its parts."""
    findings = []
    for name, study in studies.items():
        for claim in study.claims:
            tables = upstream([name, *claim.reads], studies)
            if {*tables} <= {*run.names}:
                findings.append(judge(claim, study, run.only(tables), run))
    by_id = {finding["id"]: (_section(finding), i) for i, finding in enumerate(findings)}
    findings = [finding for finding in findings if finding["part_of"] in (None, *by_id)]
    return sorted(findings, key=lambda f: (by_id[f["part_of"] or f["id"]], bool(f["part_of"])))


def _section(finding: Finding) -> int:
    """Give the place of a claim in the paper; claims of your own come last."""
    return next((i for i, place in enumerate(_PLACES) if place in finding["place"]), len(_PLACES))


def word(judged: Mapping[str, Any]) -> str:
    """Give a verdict. Where no check fails, or runs broke down, say that instead."""
    apart = {"unclear": "unclear", "breakdown": "broke down"}
    return apart.get(judged["outcome"], judged["verdict"])


def headline(finding: Finding) -> str:
    """Give the verdict, with the processor of a time, and a warning if the run was small."""
    machine = f" on {finding['processor']}" if finding["processor"] else ""
    flag = ", with a caveat" * bool(finding["caveat"])
    return f"{word(finding)}{machine}{flag}" + ("" if finding["paper_scale"] else f" ({SMALL})")


def spread(finding: Finding) -> str:
    """Say in how many readings a claim holds, and what decides it."""
    if (readings := finding["readings"]) is None:
        return ""

    def count(role: str, what: str, verb: str, causes: list[str]) -> str:
        counts = readings[role]
        apart = {
            "with_caveat": "of these with a caveat",
            "unclear": "more unclear",
            "breakdown": "broke down",
        }
        notes = ", ".join(f"{counts[key]} {words}" for key, words in apart.items() if counts[key])
        text = f"{counts['holding']} of {counts['tried']} {what}" + f" ({notes})" * bool(notes)
        return text + f", {verb} by {', '.join(causes)}" * bool(causes)

    parts = [count("within", "readings within the text", "decided", readings["decided_by"])]
    for role, what in (("outside", "departures from it"), ("controls", "controls")):
        if readings[role]["tried"]:
            parts.append(count(role, what, "turned", readings["turned_by"][role]))
    return "holds in " + "; in ".join(parts)


def under_closest(finding: Finding) -> str:
    """Name the closest reading, and give its verdict."""
    if (near := finding["closest"]) is None:
        return ""
    text = "The text allows it" if near["within_text"] else "It departs from the text"
    return (
        f"The closest reading, chosen after the fact: {'; '.join(near['words']) or 'the primary'}. "
        f"{text}. On fresh seeds: {word(near)}{', with a caveat' * bool(near['caveat'])}."
    )
