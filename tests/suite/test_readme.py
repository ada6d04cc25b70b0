"""The README's numbers are those of the published run, whatever has been built since."""

import re

import pandas as pd
import pytest
from helpers import ROOT

from pcls_bench.report import overview, run_summary
from pcls_bench.studies.paper.headlines import HEADLINES

README = (ROOT / "README.md").read_text("utf-8")
PUBLISHED = run_summary.read(run_summary.PUBLISHED)


def block(name, page=README):
    return re.search(rf"<!-- {name} -->(.*)<!-- /{name} -->", page, re.DOTALL)[1]


def published_table(name):
    return pd.DataFrame(PUBLISHED["printed_tables"][name])


def median_and_worst(cells):
    """Split cells such as "1.5 (2.5)" into two columns of numbers."""
    numbers = cells.str.extract(r"^([\d.e+-]+) \(([\d.e+-]+)\)").astype(float)
    assert len(numbers) > 0
    assert numbers.notna().all(axis=None)
    return numbers[0], numbers[1]


def stated_ranges(text):
    pairs = re.findall(r"(\d[\d.]*) to (\d[\d.]*\d|\d)", text)
    return [[float(low), float(high)] for low, high in pairs]


def test_the_findings_are_those_of_the_published_run():
    rows = [overview.Row(**row) for row in PUBLISHED["overview"]]
    table = overview.markdown(rows)
    assert len(rows) == len(HEADLINES)
    assert sum(bool(row.brief) for row in rows) <= 10
    assert overview.brief_markdown(rows) in block("findings")
    assert table in (ROOT / "docs/verdicts.md").read_text("utf-8")
    assert not re.search(r"\w_\w|\d of \d+ readings", table)


def test_the_speeds_are_those_of_the_published_run():
    table = published_table("plants_step_ratios")
    single_solves = table[table["bounds"] == "single"]
    steps = table[table["bounds"] != "single"]
    is_active = steps["bounds"] == "active"
    median, worst = median_and_worst(steps["pcls [µs]"])
    daqp_median, daqp_worst = median_and_worst(steps["DAQP / pcls"])

    def over_all_steps(times):
        return times.groupby([steps["plant"], steps["T"]]).max()

    measured = [
        median[is_active],
        over_all_steps(worst),
        1 / daqp_median[is_active],
        over_all_steps(worst) / over_all_steps(daqp_worst * worst),
        1 / median_and_worst(single_solves["PIQP / pcls"])[0],
        *median_and_worst(published_table("changing_model_ratios")["pcls / HPIPM"]),
    ]
    page = (ROOT / "docs/performance.md").read_text("utf-8")
    text = "".join(block(name, page) for name in ("speed", "single solves", "new models"))

    # The text has two significant digits, and the table whole microseconds.
    for stated, values in zip(stated_ranges(text), measured, strict=True):
        assert stated == pytest.approx([values.min(), values.max()], rel=0.12)
    assert block("speed") == block("speed", page)


def test_the_advice_is_that_of_the_published_run():
    lines = [line for line in block("contest").splitlines() if line.startswith("|")]
    cells = [line.strip("| ").split(" | ") for line in lines[2:]]
    assert cells == published_table("method_choice_advice").to_numpy().tolist()
    assert block("contest") in (ROOT / "docs/contest.md").read_text("utf-8")
