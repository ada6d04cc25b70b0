"""The Markdown page of verdicts, which lists every claim with its checks, and then the readings."""

from collections.abc import Mapping, Sequence
from typing import Any

from pcls_bench.api.readings import format_value
from pcls_bench.api.study import confirmation_of
from pcls_bench.plotting.markdown import escape, markdown_table
from pcls_bench.report import overview, tally, verdicts
from pcls_bench.report.verdicts import Finding

JUDGING_RULES = (
    "A check holds if its whole interval lies in the required range, fails if none of it does, and "
    "is unclear otherwise. A row without a required range is only context. Parentheses hold 95% "
    "bootstrap intervals. A claim is reproduced if all its checks hold, not reproduced if some "
    "fail and none holds, unclear if none fails, and otherwise partly reproduced. That verdict is "
    "for the primary reading, which is the one that our versions of the paper's figures show. "
    "Under another reading, a claim holds if all its checks hold, and fails if any fails. The "
    "sample of such a reading starts small and grows while an outcome is unclear; its intervals "
    "are widened for the number of interim analyses. A run that broke down never counts in favour "
    "of a claim. The value is then that of the other runs, and if more than a tenth broke down, "
    "the reading is counted separately. A closest reading is judged only on its own confirming "
    "run, at full size and on fresh seeds."
)
CHECK_HEADER = ["Check", "Measured", "Required", "Holds"]
CHOICE_HEADER = ["Choice", "Values", "Relation to the text", "Why"]


def render_verdicts(
    findings: Sequence[Finding], choices: Mapping[str, list[Any]], rows: Sequence[overview.Row]
) -> str:
    """Return the page, from the findings, each study's `choices`, and the overview's `rows`."""
    blocks = ["# Verdicts", "This page is made from the result tables; do not edit it."]
    if rows:
        blocks.append(overview.markdown(rows))
    blocks += _standing_blocks(findings)

    blocks += ["## The claims", JUDGING_RULES]
    for finding in findings:
        blocks += _claim_blocks(finding)

    blocks += ["## The readings", "The first value of each choice is the primary one."]
    for name, table in choice_tables(choices).items():
        blocks += [f"### {escape(name)}", markdown_table(CHOICE_HEADER, table)]
    return "\n\n".join(blocks) + "\n"


def _standing_blocks(findings: Sequence[Finding]) -> list[str]:
    """Return the count of the claims, and a list of them for each standing."""
    blocks = [tally.describe_claim_counts(findings)]
    for standing, group in tally.claims_by_standing(findings).items():
        if group:
            blocks.append(f"**{tally.HEADINGS[standing]}**")
            blocks.append("\n".join(_list_item(finding) for finding in group))
    blocks.append(tally.CAUTION)
    return blocks


def _list_item(finding: Finding) -> str:
    """Return a claim's statement as a list item, with its qualifier."""
    item = f"- {escape(finding['claim'])}"
    qualifier = tally.qualifier(finding)
    if qualifier:
        item += f" *({escape(qualifier)})*"
    return item


def _claim_blocks(finding: Finding) -> list[str]:
    """Return the section of one claim."""
    heading_level = "###"
    statement = f"{finding['place']}: {finding['claim']}"
    if finding["part_of"]:
        heading_level = "####"
        statement += f" It is part of {finding['part_of']}, and is not counted."

    blocks = [
        f"{heading_level} {escape(finding['id'])}: {escape(verdicts.qualified_verdict(finding))}",
        escape(statement),
    ]
    if finding["formula"]:
        formula = finding["formula"].replace("`", "")  # a backtick could end the fenced block
        blocks.append(f"```math\n{formula}\n```")

    blocks.append(escape(f"Criterion: {finding['criterion']} {finding['note']}".strip()))
    if finding["checks"]:
        blocks.append(_check_table(finding["checks"]))
    if finding["readings"]:
        blocks.append(escape(f"It {verdicts.describe_readings(finding)}."))
    if finding["closest"]:
        blocks.append(escape(verdicts.describe_closest_reading(finding)))
        blocks.append(_check_table(finding["closest"]["checks"]))
    return blocks


def _check_table(checks: Sequence[Mapping[str, Any]]) -> str:
    """Return a Markdown table of checks."""
    rows = [
        [check["label"], check["measured"], check["required"], check["holds"] or ""]
        for check in checks
    ]
    return markdown_table(CHECK_HEADER, rows)


def choice_tables(choices: Mapping[str, list[Any]]) -> dict[str, list[list[str]]]:
    """Return the rows under `CHOICE_HEADER` for each study, by name, confirmation runs last."""
    confirming = {confirmation_of(name) for name in choices}
    names = sorted(choices, key=lambda name: (name in confirming, name))
    return {name: _choice_rows(choices[name]) for name in names}


def _choice_rows(choices: Sequence[Any]) -> list[list[str]]:
    """Return the rows of a study's choices. Values with the same reason share a row."""
    rows = []
    for choice in choices:
        values_by_reason: dict[tuple[str, str], list[str]] = {}
        for entry in choice["values"]:
            key = (_relation_to_text(entry), entry["words"])
            values_by_reason.setdefault(key, []).append(format_value(entry["value"]))

        title = f"{choice['name']}: {choice['question']}"
        for (relation, reason), values in values_by_reason.items():
            rows.append([title, ", ".join(values), relation, reason])
            title = ""  # only the first row of a choice is titled
    return rows


def _relation_to_text(entry: Mapping[str, Any]) -> str:
    """Return whether a recorded value is within the text, a control, or departs from the text."""
    if entry["allowed"]:
        return "within"
    if entry.get("control"):
        return "control"
    return "departs"
