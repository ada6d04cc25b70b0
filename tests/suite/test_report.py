import re

import pandas as pd
from helpers import ROOT

from pcls_bench.drawing.markdown import markdown_table


def test_the_report_is_one_file_with_a_summary_and_then_the_papers_order(built):
    html = (built.results / "report.html").read_text()
    titles = re.findall(r"<h2[^>]*>([^<]*)", html)
    assert [t for t in titles if t[:3] in ("Fig", "Tab")] == [
        *(f"Fig. {n}" for n in "12345"),
        "Table I",
    ]
    marks = [
        "standings",
        "fig3_conditioning",
        "qr_beats_lq",
        "curve_qr_beats_lq",
        "fig4_admm_float32",
    ]
    places = [html.index(f'="{mark}"') for mark in marks]
    assert places == sorted(places)
    assert html.count('src="data:image/png') == len(list((built.results / "figures").glob("*.png")))
    targets = set(re.findall(r'(?:href|src)="(?!data:)([^"]*)"', html))
    assert targets <= {f"#{name}" for name in re.findall(r'id="([^"]*)"', html)}
    assert "not at the paper's scale" in html
    assert "<mi>κ</mi>" in html
    assert not (built.root / "docs").exists()


def test_the_readme_has_the_findings_of_the_page_of_verdicts():
    readme, page = ((ROOT / name).read_text() for name in ("README.md", "docs/verdicts.md"))
    findings = re.search(r"<!-- findings -->\n(.*)\n<!-- /findings -->", readme, re.DOTALL)[1]
    assert len(findings) > 500
    assert findings in page


def test_the_readmes_speed_against_hpipm_is_that_of_the_table():
    cells = pd.read_csv(ROOT / "figures/changing_model_ratios.csv")["pcls / HPIPM"]
    shares = sorted(cell.split()[0] for cell in cells.dropna())
    assert (
        not shares or f"{shares[0]} to {shares[-1]} of the time" in (ROOT / "README.md").read_text()
    )


def test_text_in_a_markdown_table_stays_text():
    row = markdown_table(["a"], [["<b>|*x*\n[y](z) R_du _i_"]]).splitlines()[-1]
    assert row == r"| \<b\>\|\*x\* \[y\](z) R_du \_i\_ |"
