"""The command `pcls claims`, which prints the verdicts on the tables of a run."""

import json
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from pcls.internal import suggestion
from pcls_bench.cli.inspecting import RunOption, advice_on_missing
from pcls_bench.cli.terminal import print_error, print_table
from pcls_bench.report import tally, verdicts
from pcls_bench.report.verdicts import Finding
from pcls_bench.store.results import Results
from pcls_bench.workflow import runs, staleness
from pcls_bench.workflow.findings import Findings

_SHORT_VERDICTS = {"reproduced": "yes", "not reproduced": "no", "not testable": "untested"}

_LEGEND = (
    "The columns say whether a claim is reproduced under the primary and under the closest "
    "reading, and under how many readings within the text it holds. * marks a caveat, and + a "
    "departure from the text. An indented claim is part of the one above it, and is not counted."
)


def claims(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="Show these claims in full.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every check, as JSON.")] = False,
    run: RunOption = None,
) -> None:
    """List the verdicts on the paper's claims and your own, or show some claims in full."""
    folder = runs.find_run(run)
    build = runs.current_build(folder)
    cache = Findings(build.studies, Results(folder, list(build.studies)), build.manifests["report"])
    for claim_id in ids or ():
        if claim_id not in cache.claims:
            hint = suggestion(claim_id, list(cache.claims))
            raise ValueError(f"There is no claim {claim_id}. {hint}")
    findings = cache.of(ids) if ids else cache.all()

    if as_json:
        print(json.dumps(findings, indent=1))
    elif ids:
        for finding in findings:
            _print_in_full(finding)
    else:
        print(f"Claims on the tables in {folder}\n")
        _print_list(findings)

    if ids:
        advice = [advice_on_missing(finding["tables"], folder) for finding in findings]
        for line in dict.fromkeys(filter(None, advice)):
            print_error(line)

    paths = [path for path in map(build.table, build.studies) if path.exists()]
    stale = [path.stem for path in paths if staleness.table_state(path, build) != "current"]
    if stale:
        print_error(f"These tables are stale, so build again: {', '.join(stale)}.")


def _print_list(findings: Sequence[Finding]) -> None:
    print_table(["claim", "primary", "closest", "holds"], map(_list_row, findings))
    print()
    _print_paragraph(_LEGEND)
    _print_paragraph(f"{tally.describe_claim_counts(findings)} {tally.CAUTION}")
    if any(finding["outcome"] and not finding["paper_scale"] for finding in findings):
        _print_paragraph("Some verdicts rest on tables that are not at the paper's scale.")
    for finding in findings:
        if finding["fault"]:
            _print_paragraph(f"The claim {finding['id']} {finding['fault']}")
    _print_paragraph("To see one claim in full, run: pcls claims ID")


def _list_row(finding: Finding) -> list[str]:
    closest = ""
    if finding["closest"]:
        closest = _marked_verdict(finding["closest"])
        if not finding["closest"]["within_text"]:
            closest += "+"

    holding = ""
    if finding["readings"]:
        counts = finding["readings"]["within"]
        holding = f"{counts['holding']}/{counts['tried']}"

    indent = "  " if finding["part_of"] else ""
    return [indent + finding["id"], _marked_verdict(finding), closest, holding]


def _marked_verdict(judged: Mapping[str, Any]) -> str:
    mark = "*" if judged["caveat"] else ""
    verdict = verdicts.printed_verdict(judged)
    return _SHORT_VERDICTS.get(verdict, verdict) + mark


def _print_in_full(finding: Finding) -> None:
    _print_paragraph(f"{finding['id']}: {verdicts.qualified_verdict(finding)}")
    _print_paragraph(f"{finding['place']}: {finding['claim']}")
    if finding["formula"]:
        _print_paragraph(finding["formula"])
    if finding["part_of"]:
        _print_paragraph(f"It is part of {finding['part_of']}, and is not counted.")
    _print_paragraph(f"Criterion: {finding['criterion']} {finding['note']}")
    _print_checks(finding)

    if finding["readings"]:
        _print_paragraph(f"It {verdicts.describe_readings(finding)}.")
    if finding["closest"]:
        _print_paragraph(verdicts.describe_closest_reading(finding))
        _print_checks(finding["closest"])
    _print_paragraph(f"Tables: {', '.join(finding['tables'])}")


def _print_checks(judged: Mapping[str, Any]) -> None:
    for check in judged["checks"]:
        text = f"- {check['label']}: {check['measured']}."
        if check["holds"]:
            text += f" Required: {check['required']}. Holds: {check['holds']}."
        print(_wrap(text, subsequent_indent="  "))
    if judged["checks"]:
        print()


def _print_paragraph(text: str) -> None:
    print(_wrap(text), end="\n\n")


def _wrap(text: str, subsequent_indent: str = "") -> str:
    width = shutil.get_terminal_size().columns
    return textwrap.fill(text, width, subsequent_indent=subsequent_indent, break_on_hyphens=False)
