"""Comparing runs, and what is said about a run."""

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
from pcls_bench.plotting.spreadsheet import as_csv, text_of
from pcls_bench.report import run_summary
from pcls_bench.store import parquet
from pcls_bench.workflow.session import agreement


@pytest.fixture
def changed(built, tmp_path, monkeypatch):
    """Give `pcls diff` of a few tables, and of a copy in which one column is changed."""
    monkeypatch.chdir(tmp_path)
    for run in "ab":
        (tmp_path / "results" / run).mkdir(parents=True)
        for name in ("systems", "feasible_problems", "conditioning", "qr_timing"):
            shutil.copy(built.results / f"{name}.parquet", tmp_path / "results" / run)

    def diff(name, column, factors, **record):
        path = tmp_path / f"results/b/{name}.parquet"
        table = pd.read_parquet(path)
        table[column] *= table["method"].map(factors)
        parquet.write(path, pa.Table.from_pandas(table), parquet.provenance(path) | record)
        done = CliRunner().invoke(app, ["diff", "a", "b", "--json"])
        found = json.loads(done.stdout)["differences"]
        found = {entry["name"]: entry for entry in found if entry["kind"] != "note"}
        assert done.exit_code == bool(found)
        return found

    return diff


def test_rounding_and_a_slower_machine_are_no_difference(changed):
    assert not changed("conditioning", "condition", lambda _: 1 + 1e-10)
    assert not changed("qr_timing", "seconds", lambda method: 4.8 if method == "lapack" else 4)


def test_a_setting_a_number_and_its_verdict_are_named(changed):
    found = changed("conditioning", "condition", lambda m: 1e4 if m == "lq" else 1, seed=3)
    assert found["conditioning: seed"]["second"] == 3
    assert found["conditioning: median condition of lq"]["change"] == "times 1e+04"
    assert found["qr_beats_lq: verdict"]["second"] == "reproduced"
    assert not any("of standard" in name for name in found)


def test_a_time_counts_as_a_ratio_within_its_run(changed):
    (entry,) = changed("qr_timing", "seconds", lambda m: 30 if m == "lapack" else 10).values()
    assert (entry["kind"], entry["change"]) == ("time", "times 3")


def test_between_processors_times_are_notes(changed):
    assert not changed("qr_timing", "seconds", lambda m: 30 if m == "lapack" else 10, cpu="another")


def test_the_published_run_agrees_with_itself_alone():
    summary = run_summary.read(run_summary.PUBLISHED)
    assert "agrees with the published run" in agreement(summary, "paper")
    summary["verdicts"]["qr_beats_lq"]["verdict"] = "another"
    assert "differs from the published run (verdicts: 1)" in agreement(summary, "paper")


def test_a_figure_leads_to_its_table(built, monkeypatch):
    monkeypatch.chdir(built.root)
    shown = CliRunner().invoke(app, ["show", "fig3"]).stdout
    assert "fig3_conditioning.png, from systems, conditioning" in shown
    assert "conditioning.parquet" in shown
    listing = CliRunner().invoke(app, ["show"]).stdout.splitlines()
    assert "fig5" in next(line for line in listing if line.startswith("qr_timing"))


def test_a_profile_counts_wrong_and_failed_solvers():
    table = pd.DataFrame(
        {
            "problem": [0, 0, 1, 1, 2, 2],
            "solver": list("ababab"),
            "median": [1, 3, 4, 2, 5, None],
            "accurate": [True, True, True, False, True, False],
            "error": [None] * 5 + ["raised"],
        }
    )
    assert profiles.ratios(table, ["problem"]).to_dict("list") == {
        "a": [1, 1, 1],
        "b": [3, np.inf, np.inf],
    }


def test_text_in_a_csv_file_stays_text():
    texts = ["=1+1", "@x", " +a", "-1+1", "-0.5", "+2.5%", "plain"]
    cells = [row[0] for row in csv.reader(io.StringIO(as_csv(pd.DataFrame({"=a": texts}))))]
    assert cells == ["'=a", "'=1+1", "'@x", "' +a", "'-1+1", "-0.5", "+2.5%", "plain"]
    assert list(map(text_of, cells[1:])) == texts
