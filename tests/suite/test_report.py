import re

from pcls_bench.markdown import markdown_table


def test_the_report_is_one_file_with_verdicts_first_and_every_figure(built):
    html = (built.results / "report.html").read_text()
    assert re.findall(r'<h2 id="(\w+)"', html) == ["verdicts", "figures", "limits", "provenance"]
    assert html.count('src="data:image/png') == len(list((built.results / "figures").glob("*.png")))
    targets = set(re.findall(r'(?:href|src)="(?!data:)([^"]*)"', html))
    assert targets <= {f"#{name}" for name in re.findall(r'id="([^"]*)"', html)}
    assert "not at the paper's scale" in html
    assert "kappa(A Q2) &lt;= kappa(A)" in html
    assert not (built.root / "docs").exists()


def test_text_in_a_markdown_table_stays_text():
    row = markdown_table(["a"], [["<b>|*x*\n[y](z) R_du _i_"]]).splitlines()[-1]
    assert row == r"| \<b\>\|\*x\* \[y\](z) R_du \_i\_ |"
