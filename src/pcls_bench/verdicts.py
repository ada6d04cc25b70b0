"""Judging every claim on a run's tables."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pcls_bench import store
from pcls_bench.claims import Check, Claim, verdict
from pcls_bench.markdown import escape, markdown_table
from pcls_bench.results import Results
from pcls_bench.study import Study, upstream

Finding = dict[str, Any]
SMALL = "not at the paper's scale"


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
    bounds = {"at least": check.at_least, "at most": check.at_most}
    finite = [x if math.isfinite(x) else None for x in (check.value, *(check.interval or ()))]
    return {
        "label": check.label,
        "value": finite[0] and float(finite[0]),
        "interval": finite[1:] or None,
        "measured": measured,
        "required": " and ".join(f"{word} {x:.4g}" for word, x in bounds.items() if x is not None),
        "holds": check.holds,
    }


def judge(claim: Claim, results: Results) -> Finding:
    """Decide one claim. It cannot be tested if a table or a compared setting is missing."""
    paths = [store.table_path(results.folder, name) for name in results]
    checks, note = [], ""
    if missing := [path.stem for path in paths if not path.exists()]:
        note = f"Not built yet: {', '.join(missing)}."
    else:
        try:
            checks = list(claim.judge(results))
        except KeyError as error:
            note = f"The tables of this run lack {error}."
    full_scale = not missing and all(store.provenance(path)["paper_scale"] for path in paths)
    return {
        "id": claim.id,
        "claim": claim.statement,
        "verdict": verdict(checks),
        "paper_scale": full_scale,
        "place": claim.place,
        "criterion": claim.criterion,
        "checks": list(map(describe, checks)),
        "tables": list(results),
        "note": note,
    }


def judge_all(studies: Mapping[str, Study], folder: Path) -> list[Finding]:
    """Decide the claims of all studies, in the order of the paper's sections."""
    findings = [
        judge(claim, Results(folder, upstream([name, *claim.reads], studies)))
        for name, study in studies.items()
        for claim in study.claims
    ]
    return sorted(findings, key=_section)


def _section(finding: Finding) -> tuple[int, str]:
    words = finding["place"].replace("-", " ").replace(".", " ").replace(",", " ").split()
    sections = ["II", "III", "IV", "V", "VI"]
    section = next((sections.index(word) for word in words if word in sections), len(sections))
    return section, finding["place"]


def headline(finding: Finding) -> str:
    """Give the verdict, with a warning if the run was small."""
    return str(finding["verdict"]) + ("" if finding["paper_scale"] else f" ({SMALL})")


def as_markdown(findings: list[Finding], machines: list[str]) -> str:
    """Write the page of verdicts."""
    overview = ([f["place"], f["claim"], headline(f)] for f in findings)
    lines = [
        "# Verdicts",
        "`make` writes this page from the result tables; do not edit it. A claim is *reproduced* "
        "if all its checks hold, *not reproduced* if all fail, and otherwise *partly*. Brackets "
        "hold 95% bootstrap intervals of a median, unless the label names another statistic. A "
        "check is unclear if its value is in range but its interval is not. Rows that require "
        "nothing are context. A ratio is infinite where its numerator's method broke down. "
        f"Times were measured on one thread of {escape(' and '.join(machines))}.",
        markdown_table(["Where", "Claim", "Verdict"], overview),
    ]
    for finding in findings:
        lines += [
            f"## {escape(finding['id'])}: {headline(finding)}",
            f"{escape(finding['place'])}: {escape(finding['claim'])}",
            f"Criterion: {escape(finding['criterion'])} {escape(finding['note'])}".strip(),
        ]
        rows = [
            [c["label"], c["measured"], c["required"], c["holds"] or ""] for c in finding["checks"]
        ]
        if rows:
            lines.append(markdown_table(["Check", "Measured", "Required", "Holds"], rows))
    return "\n\n".join(lines) + "\n"
