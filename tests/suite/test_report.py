"""The HTML report, the table of main results, and the layout of the built figures."""

import html
import inspect
import re

import pandas as pd
import pytest

from pcls_bench.plotting.markdown import markdown_table
from pcls_bench.report import run_summary, titles
from pcls_bench.studies.paper.fig3 import conditioning
from pcls_bench.studies.paper.headlines import HEADLINES


@pytest.fixture
def report(built):
    return (built.results / "report.html").read_text()


@pytest.fixture
def overview(built):
    """The rows of the table of main results, by the id of their claim."""
    summary = run_summary.read(built.results / "summary.json")
    return {row["claim"]: row for row in summary["overview"]}


def test_the_report_starts_with_the_overview_and_then_follows_the_paper(report):
    headings = re.findall(r"<h2>([^<:]*)", report.partition("<main")[2])
    numbered_titles = [title for title in headings if title.startswith(("Fig", "Tab"))]
    assert numbered_titles == [*(f"Fig. {number}" for number in range(1, 9)), "Table I"]

    landmarks = [
        "overview",
        "fig2_ksvd_errors",
        "ksvd_against_kmeans",
        "fig3_conditioning",
        "qr_beats_lq",
        "curve_qr_beats_lq",
        "closest_fig3_conditioning",
        "sensitivity_conditioning",
        "fig4_admm_float32",
        "sensitivity_admm",
        "qr_speeds_up_convergence",
        "fig5_qr_timing",
        "by-standing",
    ]
    positions = [report.index(f'="{landmark}"') for landmark in landmarks]
    assert positions == sorted(positions)


def test_the_report_embeds_every_figure_and_links_only_to_itself_and_its_tables(built, report):
    figures = list((built.results / "figures").rglob("*.png"))
    assert report.count('src="data:image/png') == len(figures)

    link_targets = set(re.findall(r'(?:href|src)="(?!data:)([^"]*)"', report))
    anchors = [f"#{name}" for name in re.findall(r'id="([^"]*)"', report)]
    assert len(anchors) == len(set(anchors))
    assert link_targets - set(anchors) == {path.name for path in built.results.glob("*.parquet")}
    assert str(built.root) not in report


def test_the_contents_list_every_output_and_each_links_to_its_data_and_code(built, report):
    files = (built.results / "figures").rglob("*.*")
    figures = dict(re.findall(r'<figure id="(\w+)">(.*?)</figure>', report, re.DOTALL))
    assert set(figures) == {path.stem for path in files}
    for name, figure in figures.items():
        assert 'href="#table-' in figure, name
        assert 'href="#code-' in figure, name

    contents = report.partition("<nav")[2].partition("</nav>")[0]
    sections = re.findall(r'<section id="([^"]*)"', report)
    assert set(re.findall(r'href="#([^"]*)"', contents)) == {*figures, *sections}
    assert set(titles.OUTPUTS) <= set(figures)  # Users may have added figures.
    assert all(title in html.unescape(contents) for title in titles.STUDIES.values())

    anchor = re.search(r'href="#(code-[^"]*)"', figures["fig3_conditioning"])[1]
    listed = report.partition(f'<span id="{anchor}">')[2].partition("</span>")[0]
    assert html.unescape(listed) == inspect.getsource(conditioning.draw_figure_3)


def test_the_report_warns_of_a_quick_run(report):
    assert "not at the paper's scale" in report


def test_the_report_renders_formulas_as_mathml(report):
    assert "<mi>κ</mi>" in report


def test_a_build_writes_nothing_into_the_manual(built):
    assert not (built.root / "docs").exists()


@pytest.mark.parametrize("headline", HEADLINES, ids=lambda headline: headline.claims[0])
def test_the_choices_that_the_overview_names_decide_in_the_published_run(headline):
    verdicts = run_summary.read(run_summary.PUBLISHED)["verdicts"]
    readings = verdicts[headline.claims[0]]["readings"]
    deciding = set()
    if readings:
        deciding = {*readings["decided_by"], *readings["turned_by"]["outside"]}
    assert set(headline.choices) <= deciding


def test_the_overview_quotes_the_cstr_costs_of_the_confirming_run(built, overview):
    runs = pd.read_parquet(built.results / "cstr_diagnosis_confirmed.parquet")
    runs = runs.query("variables == 'increments'")
    costs = runs.pivot(index="index", columns="method", values="cost")
    percent_higher = 100 * ((costs["exact_2"] / costs["exact_3"]).median() - 1)

    _, text = overview["two_moves_are_worse"]["closest"]
    assert float(text.split("%")[0]) == pytest.approx(abs(percent_higher), rel=0.05)
    assert ("higher" in text) == (percent_higher > 0)
    assert "the text allows it" in text

    main_claim = overview["reductions_beat_two_moves"]
    *_, brief = main_claim["brief"]
    ratios = [(costs[method] / costs["exact_2"]).median() for method in ("svd", "ksvd")]
    signs = {"higher": 1, "lower": -1}
    changes = [signs[word] * float(size) for size, word in re.findall(r"([\d.]+)% (\w+)", brief)]
    assert changes == pytest.approx([100 * (ratio - 1) for ratio in ratios], rel=0.05)
    assert brief.endswith("\N{DAGGER}")
    assert "departs from the text" in overview["three_moves_suffice"]["closest"][1]


def test_the_overview_quotes_the_median_condition_numbers(built, overview):
    table = pd.read_parquet(built.results / "conditioning.parquet")
    table = table.query("stability == 'unstable' and horizon == 40")
    medians = table.groupby("method")["condition"].median()

    _, text = overview["standard_explodes"]["primary"]
    numbers = re.findall(r"\d[\d,.e]*(?= with)", text)
    quoted = [float(number.replace(",", "")) for number in numbers]
    assert quoted == pytest.approx([medians["standard"], medians["qr"]], rel=0.05)


def test_only_the_papers_figures_are_at_the_top_of_the_figure_folder(built):
    prefixes = {path.name.partition("_")[0] for path in (built.results / "figures").iterdir()}
    paper_outputs = {f"fig{number}" for number in range(1, 9)} | {"table1"}
    subfolders = {"beyond", "closest", "curves", "details"}
    assert prefixes == paper_outputs | subfolders


def test_markup_in_a_markdown_table_is_escaped():
    table = markdown_table(["a"], [["<b>|*x*\n[y](z) R_du _i_"]])
    assert table.splitlines()[-1] == r"| \<b\>\|\*x\* \[y\](z) R_du \_i\_ |"
