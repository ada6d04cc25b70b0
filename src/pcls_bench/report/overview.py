"""The table of main results that opens the README, the page of verdicts and the report.

`pcls_bench.studies.paper.headlines` words its rows. This module adds the verdicts and the layout.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pcls_bench.api.claims import Claim
from pcls_bench.api.study import Study
from pcls_bench.plotting.markdown import escape
from pcls_bench.report import verdicts
from pcls_bench.report.survey import find_confirming_run
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.headlines import HEADLINES, Headline

INTRODUCTION = (
    'The paper leaves details open, and a "reading" is one way to fill them in. Each result is run '
    "as we read the text, and a disputed one also under the reading that comes closest to the "
    "paper's result."
)
HEADER = ("The paper finds", "As we read the text", "Closest reading", "What decides")
FOOTNOTE = (
    "Numbers are medians. Yes and no judge the finding, not its digits. Each closest reading was "
    "chosen after seeing results, and then run at full size on fresh random problems; only that "
    "run is shown. It is not the same reading in every row. The closest readings for the CSTR "
    "weight squared input increments by 0.01, as the paper's closed-loop cost does; that is 100 "
    "times the weight printed for its controller."
)

_SHORT_ANSWERS = {"reproduced": "Yes:", "not reproduced": "No:", "partly": "Partly:"}
_EMPTY_CELL = ("", "\N{EN DASH}")


class Row(NamedTuple):
    """One of the paper's main results, beside ours.

    Attributes
    ----------
    claim
        The id of the claim that the row links to.
    paper
        What the paper finds.
    primary, closest
        Our result under that reading: a short answer, and a text with the numbers.
    decides
        What decides whether the result is reproduced.
    """

    claim: str
    paper: str
    primary: Sequence[str]
    closest: Sequence[str]
    decides: str


def rows(
    studies: Mapping[str, Study], run: Results, findings: Sequence[verdicts.Finding]
) -> list[Row]:
    """Return a row for each main result whose claims could all be tested in this run."""
    tested = {finding["id"]: finding for finding in findings if finding["outcome"]}
    claims = {claim.id: (claim, study) for study in studies.values() for claim in study.claims}

    table = []
    for headline in HEADLINES:
        if not all(name in tested for name in headline.claims):
            continue
        claim, study = claims[headline.claims[0]]
        answer = _short_answer([tested[name] for name in headline.claims])
        numbers = headline.describe_ours(verdicts.under_primary_reading(claim, study, run))
        closest = _closest_cell(headline, claim, study, run, tested[claim.id])
        table.append(Row(claim.id, headline.paper, (answer, numbers), closest, headline.decides))
    return table


def _closest_cell(
    headline: Headline, claim: Claim, study: Study, run: Results, finding: verdicts.Finding
) -> tuple[str, str]:
    """Return the answer and the numbers under a claim's closest reading, if it has one."""
    closest = finding["closest"]
    confirming = find_confirming_run(claim, study, run)
    if not closest or confirming is None:
        return _EMPTY_CELL

    numbers = headline.describe_ours(run.under(confirming.number, confirming.table, study.name))
    relation = "the text allows it" if closest["within_text"] else "departs from the text"
    return _short_answer([closest]), f"{numbers} ({relation})"


def _short_answer(judged: Sequence[Mapping[str, Any]]) -> str:
    """Sum up one or more verdicts in a word. Verdicts that disagree give "Partly:"."""
    distinct = {verdicts.printed_verdict(one) for one in judged}
    verdict = distinct.pop() if len(distinct) == 1 else "partly"
    return _SHORT_ANSWERS.get(verdict, f"{verdict.capitalize()}:")


def markdown(table: Sequence[Row]) -> str:
    """Return the table as Markdown, between its introduction and its footnote."""
    lines = [_markdown_line(HEADER), _markdown_line(["---"] * len(HEADER))]
    for row in table:
        cells = [
            escape(row.paper),
            _markdown_cell(*row.primary),
            _markdown_cell(*row.closest),
            escape(row.decides),
        ]
        lines.append(_markdown_line(cells))
    return "\n\n".join([INTRODUCTION, "\n".join(lines), FOOTNOTE])


def _markdown_line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _markdown_cell(answer: str, numbers: str) -> str:
    if not answer:
        return escape(numbers)
    return f"**{escape(answer)}** {escape(numbers)}"
