import re

import pandas as pd
import pytest
from helpers import ROOT

from pcls_bench.drawing.markdown import markdown_table
from pcls_bench.report import digest, front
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


def test_the_readme_opens_with_the_published_table():
    readme, page = ((ROOT / name).read_text() for name in ("README.md", "docs/verdicts.md"))
    rows = [front.Row(**row) for row in digest.read(digest.PUBLISHED)["overview"]]
    assert len(rows) == len(HEADLINES) <= 10
    assert front.markdown(rows) in readme
    assert front.markdown(rows) in page
    assert not re.search(r"\w_\w|\d of \d+ readings", front.markdown(rows))


@pytest.mark.parametrize("line", HEADLINES, ids=lambda line: line.claims[0])
def test_what_the_table_calls_deciding_decides_in_the_published_run(line):
    verdict = digest.read(digest.PUBLISHED)["verdicts"][line.claims[0]]
    readings = verdict["readings"] or {"decided_by": [], "turned_by": {"outside": []}}
    assert {*line.choices} <= {*readings["decided_by"], *readings["turned_by"]["outside"]}


def test_the_opening_table_has_the_numbers_of_the_result_tables(built):
    rows = {row["claim"]: row for row in digest.read(built.results / "summary.json")["overview"]}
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
    for folder in (built.results / "figures", ROOT / "figures"):
        names = {path.name.partition("_")[0] for path in folder.iterdir()}
        assert names == {
            *(f"fig{n}" for n in range(1, 9)),
            "table1",
            "beyond",
            "closest",
            "curves",
            "details",
        }


def test_every_link_of_the_manual_leads_to_a_file():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"(?<!\\)\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_readmes_speed_against_hpipm_is_that_of_the_table():
    cells = pd.read_csv(ROOT / "figures/beyond/changing_model_ratios.csv")["pcls / HPIPM"]
    shares = sorted(cell.split()[0] for cell in cells.dropna())
    assert (
        not shares or f"{shares[0]} to {shares[-1]} of the time" in (ROOT / "README.md").read_text()
    )


def test_text_in_a_markdown_table_stays_text():
    row = markdown_table(["a"], [["<b>|*x*\n[y](z) R_du _i_"]]).splitlines()[-1]
    assert row == r"| \<b\>\|\*x\* \[y\](z) R_du \_i\_ |"
