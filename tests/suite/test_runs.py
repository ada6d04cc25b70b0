"""Comparing runs with `pcls diff`, and presenting the results of a run."""

import csv
import io
import json
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from typer.testing import CliRunner

from pcls_bench.cli import app
from pcls_bench.plotting import profiles
from pcls_bench.plotting.spreadsheet import as_csv, unescape_cell
from pcls_bench.report import run_summary
from pcls_bench.store import parquet
from pcls_bench.workflow.epilogue import describe_agreement


@pytest.fixture
def diff_after_scaling(built, tmp_path, monkeypatch):
    """Provide two equal runs, and a function that scales a column in one and runs `pcls diff`.

    The function multiplies the rows of each method by ``factor_of(method)``, and updates the
    table's provenance with its keyword arguments. It returns the differences by name, except notes.
    """
    monkeypatch.chdir(tmp_path)
    for run in ("a", "b"):
        folder = tmp_path / "results" / run
        folder.mkdir(parents=True)
        for name in ("systems", "feasible_problems", "conditioning", "qr_timing"):
            shutil.copy(built.results / f"{name}.parquet", folder)

    def scale_and_diff(name, column, factor_of, **provenance):
        path = tmp_path / f"results/b/{name}.parquet"
        table = pd.read_parquet(path)
        table[column] *= table["method"].map(factor_of)
        parquet.write(path, pa.Table.from_pandas(table), parquet.provenance(path) | provenance)

        result = CliRunner().invoke(app, ["diff", "a", "b", "--json"])
        entries = json.loads(result.stdout)["differences"]
        differences = {entry["name"]: entry for entry in entries if entry["kind"] != "note"}
        assert result.exit_code == (1 if differences else 0)
        return differences

    return scale_and_diff


def factors(others, **by_method):
    """Return a function from a method's name to its factor, which is `others` unless named."""
    return lambda method: by_method.get(method, others)


def test_rounding_errors_and_a_slower_machine_are_no_difference(diff_after_scaling):
    assert not diff_after_scaling("conditioning", "condition", factors(1 + 1e-10))
    assert not diff_after_scaling("qr_timing", "seconds", factors(lapack=4.8, others=4))


def test_a_changed_setting_number_and_verdict_are_each_reported(diff_after_scaling):
    found = diff_after_scaling("conditioning", "condition", factors(lq=1e4, others=1), seed=3)
    assert found["conditioning: seed"]["second"] == 3
    assert found["conditioning: median condition of lq"]["change"] == "times 1e+04"
    assert found["qr_beats_lq: verdict"]["second"] == "reproduced"
    assert not any("of standard" in name for name in found)


def test_times_are_compared_as_ratios_within_each_run(diff_after_scaling):
    found = diff_after_scaling("qr_timing", "seconds", factors(lapack=30, others=10))
    (difference,) = found.values()
    assert difference["kind"] == "time"
    assert difference["change"] == "times 3"


def test_times_from_different_processors_are_only_notes(diff_after_scaling):
    slower = factors(lapack=30, others=10)
    assert not diff_after_scaling("qr_timing", "seconds", slower, cpu="another")


def test_the_published_run_agrees_with_itself_until_a_verdict_changes():
    summary = run_summary.read(run_summary.PUBLISHED)
    assert "agrees with the published run" in describe_agreement(summary, "paper")

    summary["verdicts"]["qr_beats_lq"]["verdict"] = "another"
    assert "differs from the published run (verdicts: 1)" in describe_agreement(summary, "paper")


def test_show_links_figures_and_tables_in_both_directions(built, monkeypatch):
    monkeypatch.chdir(built.root)
    description = CliRunner().invoke(app, ["show", "fig3"]).stdout
    assert "fig3_conditioning.png, from conditioning" in description
    assert "conditioning.parquet" in description

    listing = CliRunner().invoke(app, ["show"]).stdout.splitlines()
    assert "fig5" in next(line for line in listing if line.startswith("qr_timing"))


def test_a_performance_profile_gives_inaccurate_and_failed_solves_an_infinite_ratio():
    table = pd.DataFrame(
        {
            "problem": [0, 0, 1, 1, 2, 2],
            "solver": list("ababab"),
            "median": [1, 3, 4, 2, 5, None],
            "accurate": [True, True, True, False, True, False],
            "error": [None] * 5 + ["raised"],
        }
    )
    ratios = profiles.ratios(table, ["problem"])
    assert ratios.to_dict("list") == {"a": [1, 1, 1], "b": [3, np.inf, np.inf]}


def test_csv_export_escapes_text_that_a_spreadsheet_would_run_as_a_formula():
    texts = ["=1+1", "@x", " +a", "-1+1", "-0.5", "+2.5%", "plain"]
    exported = as_csv(pd.DataFrame({"=a": texts}))
    cells = [row[0] for row in csv.reader(io.StringIO(exported))]
    assert cells == ["'=a", "'=1+1", "'@x", "' +a", "'-1+1", "-0.5", "+2.5%", "plain"]
    assert list(map(unescape_cell, cells[1:])) == texts
