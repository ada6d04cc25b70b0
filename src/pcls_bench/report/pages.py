"""The Markdown that a run writes: the page of verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from pcls_bench.api.readings import format_value
from pcls_bench.plotting.markdown import escape, markdown_table
from pcls_bench.report import tally
from pcls_bench.report.overview import Row, markdown
from pcls_bench.report.verdicts import Finding, headline, spread, under_closest

METHOD = (
    "A check holds if its whole interval is in the required range, fails if none of it is, and is "
    "unclear otherwise; rows that require nothing are context. Brackets hold 95% bootstrap "
    "intervals. A claim is reproduced if all its checks hold, not reproduced if some fail and none "
    "holds, unclear if none fails, and otherwise partly reproduced. That verdict is on the primary "
    "reading, which the paper's figures show. Under another reading a claim holds if all its "
    "checks do, and fails if any does. That sample starts small and grows while an outcome is "
    "unclear, with intervals widened for the number of looks. A run that broke down never counts "
    "for a claim. The value is that of the other runs, and if over a tenth broke down the "
    "reading is counted apart. A closest reading is judged on its own run alone, at full size on "
    "fresh seeds."
)


def overview(findings: Sequence[Finding]) -> str:
    """Give the tally and the standings."""
    parts = [tally.tally(findings)]
    for name, listed in tally.claims_by_standing(findings).items():
        notes = (tally.qualifier(finding) for finding in listed)
        items = [
            f"- {escape(finding['claim'])}" + f" *({escape(note)})*" * bool(note)
            for finding, note in zip(listed, notes, strict=True)
        ]
        parts += [f"**{tally.HEADINGS[name]}**", "\n".join(items)] if items else []
    return "\n\n".join([*parts, tally.CAUTION])


def verdicts_page(
    findings: Sequence[Finding], choices: Mapping[str, list[Any]], rows: Sequence[Row]
) -> str:
    """Write every claim with its numbers, and the `choices` of each study that has any."""
    parts = [
        "# Verdicts",
        "This page is made from the result tables; do not edit it.",
        *([markdown(rows)] if rows else []),
        overview(findings),
        "## The claims",
        METHOD,
    ]
    for finding in findings:
        parent = finding["part_of"] and f" It is part of {finding['part_of']}, and is not counted."
        parts += [
            f"{'####' if parent else '###'} {escape(finding['id'])}: {escape(headline(finding))}",
            escape(f"{finding['place']}: {finding['claim']}{parent or ''}"),
            *(
                [f"```math\n{finding['formula'].replace('`', '')}\n```"]
                if finding["formula"]
                else []
            ),
            escape(f"Criterion: {finding['criterion']} {finding['note']}".strip()),
            *_checks(finding),
            *([escape(f"It {spread(finding)}.")] if finding["readings"] else []),
        ]
        if finding["closest"]:
            parts += [escape(under_closest(finding)), *_checks(finding["closest"])]
    parts += ["## The readings", "The first value of each choice is the primary one."]
    for name, listed in choices.items():
        parts += [f"### {escape(name)}", markdown_table(CHOICE_HEADER, choice_rows(listed))]
    return "\n\n".join(parts) + "\n"


def _checks(judged: Mapping[str, Any]) -> list[str]:
    rows = [[c["label"], c["measured"], c["required"], c["holds"] or ""] for c in judged["checks"]]
    return [markdown_table(["Check", "Measured", "Required", "Holds"], rows)] if rows else []


CHOICE_HEADER = ("Choice", "Values", "Text", "Why")


def choice_rows(choices: Sequence[Any]) -> list[list[str]]:
    """Give a row for each reason, with the values that it covers."""
    rows = []
    for choice in choices:
        values: dict[tuple[str, str], list[str]] = {}
        for entry in choice["values"]:
            role = (
                "within" if entry["allowed"] else "control" if entry.get("control") else "departs"
            )
            values.setdefault((role, entry["words"]), []).append(format_value(entry["value"]))
        for i, ((role, words), names) in enumerate(values.items()):
            title = "" if i else f"{choice['name']}: {choice['question']}"
            rows.append([title, ", ".join(names), role, words])
    return rows
