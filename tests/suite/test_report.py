import re

import pandas as pd
import pytest

from pcls_bench.plotting.markdown import markdown_table
from pcls_bench.report import run_summary
from pcls_bench.studies.paper.headlines import HEADLINES


def test_the_report_is_one_file_with_a_summary_and_then_the_papers_order(built):
    html = (built.results / "report.html").read_text()
    titles = re.findall(r"<h2[^>]*>([^<]*)", html)
    assert [t for t in titles if t[:3] in ("Fig", "Tab")] == [
        *(f"Fig. {n}" for n in "12345"),
        "Table I",
    ]
    marks = [
        "overview",
        "fig3_conditioning",
        "qr_beats_lq",
        "curve_qr_beats_lq",
        "closest_fig3_conditioning",
        "fig4_admm_float32",
        "standings",
    ]
    places = [html.index(f'="{mark}"') for mark in marks]
    assert places == sorted(places)
    assert html.count('src="data:image/png') == len(
        list((built.results / "figures").rglob("*.png"))
    )
    targets = set(re.findall(r'(?:href|src)="(?!data:)([^"]*)"', html))
    assert targets <= {f"#{name}" for name in re.findall(r'id="([^"]*)"', html)}
    assert "not at the paper's scale" in html
    assert "<mi>κ</mi>" in html
    assert not (built.root / "docs").exists()


@pytest.mark.parametrize("line", HEADLINES, ids=lambda line: line.claims[0])
def test_what_the_table_calls_deciding_decides_in_the_published_run(line):
    verdict = run_summary.read(run_summary.PUBLISHED)["verdicts"][line.claims[0]]
    readings = verdict["readings"] or {"decided_by": [], "turned_by": {"outside": []}}
    assert {*line.choices} <= {*readings["decided_by"], *readings["turned_by"]["outside"]}


def test_the_opening_table_has_the_numbers_of_the_result_tables(built):
    rows = {
        row["claim"]: row for row in run_summary.read(built.results / "summary.json")["overview"]
    }
    runs = pd.read_parquet(built.results / "cstr_diagnosis_confirmed.parquet")
    costs = runs.query("variables == 'increments'").pivot(
        index="index", columns="method", values="cost"
    )
    excess = 100 * ((costs["exact_2"] / costs["exact_3"]).median() - 1)
    _, text = rows["two_moves_are_worse"]["closest"]
    assert float(text.split("%")[0]) == pytest.approx(abs(excess), rel=0.05)
    assert ("worse" in text, "the text allows it" in text) == (excess > 0, True)

    table = pd.read_parquet(built.results / "conditioning.parquet")
    medians = (
        table.query("stability == 'unstable' and horizon == 40")
        .groupby("method")["condition"]
        .median()
    )
    _, text = rows["standard_explodes"]["primary"]
    numbers = [float(x.replace(",", "")) for x in re.findall(r"\d[\d,.]*(?=-fold)", text)]
    assert numbers == pytest.approx([*medians[["standard", "qr"]]], rel=0.05)


def test_only_the_papers_own_figures_are_at_the_top(built):
    names = {path.name.partition("_")[0] for path in (built.results / "figures").iterdir()}
    figures = {f"fig{n}" for n in range(1, 9)}
    assert names == {*figures, "table1", "beyond", "closest", "curves", "details"}


def test_text_in_a_markdown_table_stays_text():
    row = markdown_table(["a"], [["<b>|*x*\n[y](z) R_du _i_"]]).splitlines()[-1]
    assert row == r"| \<b\>\|\*x\* \[y\](z) R_du \_i\_ |"
