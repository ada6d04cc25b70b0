"""The README's numbers are those of the published run, whatever has been built since."""

import re

import pandas as pd
import pytest
from helpers import ROOT

from pcls_bench.report import overview, run_summary
from pcls_bench.studies.beyond import approximations
from pcls_bench.studies.paper.headlines import HEADLINES

README = (ROOT / "README.md").read_text("utf-8")
PUBLISHED = run_summary.read(run_summary.PUBLISHED)


def block(name):
    return re.search(rf"<!-- {name} -->(.*)<!-- /{name} -->", README, re.DOTALL)[1]


def published_table(name):
    return pd.DataFrame(PUBLISHED["printed_tables"][name])


def leading_numbers(cells):
    numbers = cells.str.extract(r"^([\d.]+)", expand=False).astype(float)
    assert len(numbers) > 0
    assert numbers.notna().all()
    return numbers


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


def test_the_speed_against_hpipm_is_that_of_the_published_run():
    ratios = leading_numbers(published_table("changing_model_ratios")["pcls / HPIPM"])
    assert stated_ranges(block("speed"))[0] == [ratios.min(), ratios.max()]


def test_the_speed_on_the_plants_is_that_of_the_published_run():
    table = published_table("plants_step_ratios")
    steps = table[table["bounds"] == "active"]
    single_solves = table[table["bounds"] == "single"]
    measured = [
        leading_numbers(steps["pcls [µs]"]),
        1 / leading_numbers(steps["DAQP / pcls"]),
        1 / leading_numbers(single_solves["PIQP / pcls"]),
    ]
    for stated, values in zip(stated_ranges(block("speed"))[1:], measured, strict=True):
        assert stated == pytest.approx([values.min(), values.max()], rel=0.01, abs=0.006)


def test_the_sentences_on_the_contest_are_those_of_the_published_run():
    text = block("contest")
    table = published_table("approximations_winners")
    best, _, papers, gains = (
        table.iloc[:, k].str.extract(r": ([\d.]+)", expand=False).astype(float) for k in range(2, 6)
    )
    assert stated_ranges(text) == [pytest.approx([gains.min(), gains.max()], rel=0.05)]

    level = table.loc[approximations.TIE_FACTOR * papers >= best, "family"]
    assert f"on {len(level)} of {len(table)} families ({', '.join(level)})" in text
    assert approximations.study.outputs[0].name in README
