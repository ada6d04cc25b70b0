import os
import re
import shutil
import time

import numpy as np
import pandas as pd
from PIL import Image
from workspace import assert_same_numbers, jobs_in

from pcls_bench.store import parquet

PAPER_STUDIES = ["svd_errors", "ksvd_errors", "conditioning", "admm_float32", "qr_timing", "cstr"]


def test_the_quick_run_makes_every_figure_and_writes_nowhere_else(built):
    figures = built.results / "figures"
    for number in range(1, 9):
        (png,) = figures.glob(f"fig{number}_*.png")
        assert np.asarray(Image.open(png).convert("L")).std() > 10
        assert png.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    table = next(figures.glob("table1_*.md")).read_text()
    assert "320.1679" in table
    assert "unpublished" in table
    assert not (built.root / "figures").exists()
    assert [path.name for path in built.results.parent.iterdir()] == ["quick"]


def test_the_papers_figures_can_be_built_alone_and_no_build_writes_into_the_checkout(built):
    def planned(*names):
        plan = built.pcls("reproduce", *names, "--dry-run", "--quiet", "host")
        files = {f for line in re.findall(r"output: (.*)", plan) for f in line.split(", ")}
        assert {file.split("/")[0] for file in files} == {"figures", "results"}
        figures = {re.split(r"[/_]", f)[1] for f in files if f.startswith("figures")}
        return figures, set(re.findall(r"(\w+) would be measured", plan))

    assert planned("fig3") == ({"fig3"}, {"systems", "conditioning"})
    figures, studies = planned("paper")
    assert figures == {*(f"fig{number}" for number in range(1, 9)), "table1"}
    assert not [name for name in studies if re.search("sensitivity|diagnosis|plant", name)]
    assert "curves" in planned()[0]


def test_no_case_of_the_quick_run_fails(built):
    tables = {path.stem: pd.read_parquet(path) for path in built.results.glob("*.parquet")}
    assert set(PAPER_STUDIES) <= tables.keys()
    assert {name for name, table in tables.items() if table["error"].notna().any()} == set()
    assert tables["qr_timing"][["residual", "orthogonality"]].max().max() < 1e-12


def test_one_cluster_gives_the_errors_of_the_single_svd(built):
    single, clustered = (
        pd.read_parquet(built.results / f"{x}_errors.parquet") for x in ("svd", "ksvd")
    )
    one = clustered.query("K == 1 and method == 'ksvd'")
    np.testing.assert_allclose(one["optimizer_error"], single["optimizer_error"], rtol=1e-6)


def test_numbers_depend_on_neither_cores_nor_shard_size(built, workspace):
    workspace.edit(
        "src/pcls_bench/api/study.py",
        "starts = range(0, size, self.shard_size)",
        "step = -(-size // 2)\n        starts = range(0, size, step)",
    )
    workspace.edit("src/pcls_bench/api/study.py", "start + self.shard_size", "start + step")
    workspace.forget_readings()
    workspace.snakemake(*(f"results/quick/{name}.parquet" for name in PAPER_STUDIES), cores="1")
    assert (workspace.results / "shards/conditioning/6-12.parquet").exists()
    assert_same_numbers(workspace, built)


def test_timing_jobs_reserve_every_core_and_use_one(built):
    plan = built.snakemake("--dry-run", "--quiet", "host", "--forcerun", "time_shard", cores="7")
    assert plan.count("rule time_shard:") == plan.count("threads: 7") > 0
    assert parquet.provenance(built.results / "qr_timing.parquet")["threads"] == 1


def test_editing_a_plot_redraws_it_alone_whatever_the_files_dates_and_history(workspace):
    """The results are as if from git, in any order, and from a clock that is two hours ahead."""
    figure = workspace.results / "figures/fig5_qr_timing.png"
    before = figure.read_bytes()
    for folder in (workspace.root / ".snakemake", workspace.results / "shards/systems"):
        shutil.rmtree(folder)
    for plan in workspace.results.glob("plans/*/*.json"):
        if plan.name != "receipt.json":
            plan.unlink()
    for number, path in enumerate(workspace.results.rglob("*.*")):
        os.utime(path, (time.time() + 7200 + 37 * number % 100,) * 2)
    workspace.edit(
        "src/pcls_bench/studies/paper/fig5/qr_timing.py", "time to factorize", "another label"
    )
    (workspace.results / "figures/table1_cstr_costs.md").write_text("An older table")
    output = workspace.snakemake()
    assert jobs_in(output, "measure") == set()
    assert jobs_in(output, "draw") == {"fig5_qr_timing", "table1_cstr_costs"}
    assert figure.read_bytes() != before


def test_a_misspelt_key_stops_the_run_with_one_message(workspace):
    workspace.edit("config/quick.yaml", "cstr: { steps", "cstr: { stesp")
    output = workspace.snakemake(check=False)
    assert "cstr.stesp is not a setting. Did you mean steps?" in output
    assert "Traceback" not in output
    assert jobs_in(output, "measure") == set()
