"""The table that the README and the report open with."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pcls_bench.api.study import Study
from pcls_bench.plotting.markdown import escape
from pcls_bench.report import survey, verdicts
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.headlines import HEADLINES

INTRODUCTION = (
    "The paper leaves details open. So each result is run as we read the text, and a disputed one "
    "also under the reading that comes closest to it."
)
HEADER = ("The paper finds", "As we read the text", "Closest reading", "What decides")
FOOTNOTE = (
    "Numbers are medians. Yes and no judge the finding, not its digits. Each closest reading was "
    "chosen after seeing results, and then run at full size on fresh random problems; only that "
    "run is shown. It is not the same reading in every row. The reactor's weigh moves as the "
    "paper's score does, 100 times more than its printed weight."
)
ANSWERS = {"reproduced": "Yes:", "not reproduced": "No:", "partly": "Partly:"}


class Row(NamedTuple):
    """One of the paper's results. Each of ours is a short answer and its numbers."""

    claim: str
    paper: str
    primary: Sequence[str]
    closest: Sequence[str]
    decides: str


def rows(
    studies: Mapping[str, Study], run: Results, findings: Sequence[verdicts.Finding]
) -> list[Row]:
    """Give the rows whose claims were decided in this run."""
    decided = {finding["id"]: finding for finding in findings if finding["outcome"]}
    claims = {claim.id: (claim, study) for study in studies.values() for claim in study.claims}
    found = []
    for line in HEADLINES:
        if not {*line.claims} <= decided.keys():
            continue
        (claim, study) = claims[line.claims[0]]
        finding = decided[line.claims[0]]
        answer = _answer([decided[name] for name in line.claims])
        ours = (answer, line.ours(verdicts.primary(claim, study, run)))
        near = ("", "\N{EN DASH}")
        if finding["closest"] and (where := survey.closest(claim, study, run)):
            text = "the text allows it" if finding["closest"]["within_text"] else "against the text"
            numbers = line.ours(run.under(where[1], where[0], study.name))
            near = _answer([finding["closest"]]), f"{numbers} ({text})"
        found.append(Row(claim.id, line.paper, ours, near, line.decides))
    return found


def _answer(judged: Sequence[Mapping[str, Any]]) -> str:
    words = set(map(verdicts.word, judged))
    word = words.pop() if len(words) == 1 else "partly"
    return ANSWERS.get(word, f"{word.capitalize()}:")


def markdown(found: Sequence[Row]) -> str:
    """Lay out the table, between its introduction and its footnote."""

    def cell(answer: str, numbers: str) -> str:
        return f"**{escape(answer)}** " * bool(answer) + escape(numbers)

    lines = [
        HEADER,
        ["---"] * len(HEADER),
        *([escape(r.paper), cell(*r.primary), cell(*r.closest), escape(r.decides)] for r in found),
    ]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{INTRODUCTION}\n\n{table}\n\n{FOOTNOTE}"
