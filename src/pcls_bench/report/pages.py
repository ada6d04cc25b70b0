"""The Markdown that a run writes: the page of verdicts, and the README's numbers."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pcls_bench.authoring.readings import shown
from pcls_bench.drawing.markdown import escape, markdown_table
from pcls_bench.report import summary
from pcls_bench.report.verdicts import Finding, headline, spread

METHOD = (
    "A claim is reproduced if all its checks hold, not reproduced if all fail, and otherwise "
    "partly. That verdict is on the primary reading, which the figures show. Under another reading "
    "a claim holds if all its checks do, on the smaller sample of that reading's study. Brackets "
    "hold 95% bootstrap intervals of a median, unless the label names another statistic. A check "
    "is unclear if its value is in range but its interval is not; rows that require nothing are "
    "context. A ratio is infinite where its numerator's method broke down."
)


def overview(findings: Sequence[Finding]) -> str:
    """Give the tally and the standings."""
    parts = [summary.tally(findings)]
    for name, listed in summary.standings(findings).items():
        notes = (summary.qualifier(finding) for finding in listed)
        items = [
            f"- {escape(finding['claim'])}" + f" *({escape(note)})*" * bool(note)
            for finding, note in zip(listed, notes, strict=True)
        ]
        parts += [f"**{summary.HEADINGS[name]}**", "\n".join(items)] if items else []
    return "\n\n".join([*parts, summary.CAUTION])


def verdicts_page(findings: Sequence[Finding], choices: Mapping[str, list[Any]]) -> str:
    """Write every claim with its numbers, and the `choices` of each study that has any."""
    parts = [
        "# Verdicts",
        "`make` writes this page from the result tables; do not edit it.",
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
            *([escape(f"It {spread(finding)}.")] if finding["readings"] else []),
        ]
        rows = [
            [c["label"], c["measured"], c["required"], c["holds"] or ""] for c in finding["checks"]
        ]
        if rows:
            parts.append(markdown_table(["Check", "Measured", "Required", "Holds"], rows))
    parts += ["## The readings", "The first value of each choice is the primary one."]
    for name, listed in choices.items():
        parts += [f"### {escape(name)}", markdown_table(CHOICE_HEADER, choice_rows(listed))]
    return "\n\n".join(parts) + "\n"


CHOICE_HEADER = ("Choice", "Values", "Text", "Why")


def choice_rows(choices: Sequence[Any]) -> list[list[str]]:
    """Give a row for each reason, with the values that it covers."""
    rows = []
    for choice in choices:
        values: dict[tuple[bool, str], list[str]] = {}
        for entry in choice["values"]:
            values.setdefault((entry["allowed"], entry["words"]), []).append(shown(entry["value"]))
        for i, ((allowed, words), names) in enumerate(values.items()):
            title = "" if i else f"{choice['name']}: {choice['question']}"
            rows.append([title, ", ".join(names), "within" if allowed else "outside", words])
    return rows


def with_block(text: str, name: str, content: str) -> str:
    """Replace what stands between ``<!-- name -->`` and ``<!-- /name -->``."""
    block = f"<!-- {name} -->\n{content}\n<!-- /{name} -->"
    return re.sub(rf"<!-- {name} -->.*<!-- /{name} -->", lambda _: block, text, flags=re.DOTALL)
