"""The table of main results that opens the README, the page of verdicts and the report.

`pcls_bench.studies.paper.headlines` words its rows. This module adds the verdicts and the layout.
The README has a brief form of the table, which is made from the same rows.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pcls_bench.api.claims import Claim
from pcls_bench.api.study import Study
from pcls_bench.plotting.markdown import escape
from pcls_bench.report import verdicts
from pcls_bench.report.survey import find_confirming_run
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.headlines import HEADLINES, SIZE_FACTOR, Headline

DEPARTURE_MARK = "\N{DAGGER}"

INTRODUCTION = (
    'The paper leaves details open. A "reading" is one way to set up an experiment: it fills in '
    "those details, and may also depart from what the text says. The closest reading is the one "
    "that came nearest to the paper's result; it was chosen after seeing results, and then rerun "
    "on fresh seeds."
)
_ANSWERS = (
    "Numbers are medians, and ranges span the horizons. Yes means that the 95% interval meets our "
    "threshold, No that it misses it, and Unclear that it spans it. Direction only is a Yes whose "
    f"effect differs from the paper's by more than a factor of {SIZE_FACTOR}."
)

HEADER = ("The paper finds", "As we read the text", "Closest reading", "What decides")
FOOTNOTE = (
    f"{_ANSWERS} Partly means that only some of a row's checks hold. Each claim below states its "
    "thresholds. The closest reading is not the same in every row, and only its rerun, at full "
    "size, is shown. The closest readings for the CSTR weight squared input increments by 0.01, as "
    "the paper's closed-loop cost does; that is 100 times the weight printed for its controller."
)

BRIEF_HEADER = ("The paper finds", "Metric", "As we read it", "Closest reading")
BRIEF_FOOTNOTE = (
    f"{DEPARTURE_MARK} marks a departure from the text. Numbers are medians, and ranges span the "
    "horizons. [The verdicts](docs/verdicts.md) give each row's threshold and 95% interval."
)

_SHORT_ANSWERS = {"reproduced": "Yes:", "not reproduced": "No:", "partly": "Partly:"}
_NO_RESULT = "\N{EN DASH}"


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
    brief
        The texts under `BRIEF_HEADER`, without the short answers. It is empty if the README leaves
        the row out.
    """

    claim: str
    paper: str
    primary: Sequence[str]
    closest: Sequence[str]
    decides: str
    brief: Sequence[str] = ()


class _Cell(NamedTuple):
    """Our result under one reading: a short answer, and its text in each form of the table."""

    answer: str
    full: str
    brief: str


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
        judged = [tested[name] for name in headline.claims]
        primary = _cell(headline, judged, verdicts.under_primary_reading(claim, study, run))
        closest = _closest_cell(headline, claim, study, run, tested[claim.id])

        brief = []
        if headline.brief:
            brief = [*headline.brief, primary.brief, closest.brief]
        table.append(
            Row(
                claim=claim.id,
                paper=headline.paper,
                primary=(primary.answer, primary.full),
                closest=(closest.answer, closest.full),
                decides=headline.decides,
                brief=brief,
            )
        )
    return table


def _cell(headline: Headline, judged: Sequence[Mapping[str, Any]], results: Results) -> _Cell:
    """Return the cell for some verdicts, and for the tables of the reading that they are about."""
    measured = headline.describe_ours(results)
    answer = _short_answer(judged)
    if answer == _SHORT_ANSWERS["reproduced"] and measured.size_differs:
        answer = "Direction only:"
    return _Cell(answer, measured.full, measured.brief)


def _closest_cell(
    headline: Headline, claim: Claim, study: Study, run: Results, finding: verdicts.Finding
) -> _Cell:
    """Return the cell for a claim's closest reading, which is empty if it has none."""
    closest = finding["closest"]
    confirming = find_confirming_run(claim, study, run)
    if not closest or confirming is None:
        return _Cell("", _NO_RESULT, _NO_RESULT)

    cell = _cell(headline, [closest], run.under(confirming.number, confirming.table, study.name))
    if closest["within_text"]:
        return cell._replace(full=f"{cell.full} (the text allows it)")
    return cell._replace(
        full=f"{cell.full} (departs from the text)", brief=f"{cell.brief} {DEPARTURE_MARK}"
    )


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


def brief_markdown(table: Sequence[Row]) -> str:
    """Return the README's form of the table, between its introduction and its footnote."""
    lines = [_markdown_line(BRIEF_HEADER), _markdown_line(["---"] * len(BRIEF_HEADER))]
    for row in table:
        if not row.brief:
            continue
        *wording, primary, closest = row.brief
        cells = [
            *map(escape, wording),
            _markdown_cell(row.primary[0], primary),
            _markdown_cell(row.closest[0], closest),
        ]
        lines.append(_markdown_line(cells))
    return "\n\n".join([INTRODUCTION, "\n".join(lines), BRIEF_FOOTNOTE])


def _markdown_line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _markdown_cell(answer: str, numbers: str) -> str:
    if not answer:
        return escape(numbers)
    return f"**{escape(answer)}** {escape(numbers)}"
