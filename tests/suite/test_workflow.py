"""End-to-end tests of the Snakemake workflow, on the quick run."""

import os
import re
import shutil
import time

import numpy as np
from PIL import Image
from workspace import assert_same_numbers, jobs_in

from pcls_bench.store import parquet

PAPER_STUDIES = ["svd_errors", "ksvd_errors", "conditioning", "admm_float32", "qr_timing", "cstr"]
PAPER_FIGURES = [f"fig{number}" for number in range(1, 9)]


def test_the_quick_run_makes_every_figure_and_writes_only_to_its_own_folder(built):
    figures = built.results / "figures"
    for figure in PAPER_FIGURES:
        (png,) = figures.glob(f"{figure}_*.png")
        grey_levels = np.asarray(Image.open(png).convert("L"))
        assert grey_levels.std() > 10  # The image is not blank.
        assert png.with_suffix(".pdf").read_bytes().startswith(b"%PDF")

    table = next(figures.glob("table1_*.md")).read_text()
    assert "320.1679" in table
    assert "unpublished" in table

    assert not (built.root / "figures").exists()
    assert [path.name for path in built.results.parent.iterdir()] == ["quick"]


def test_the_papers_figures_can_be_built_alone_and_only_into_figures_and_results(built):
    def dry_run(*targets):
        """Return the figures (or their subfolders) and the studies that would be built."""
        output = built.pcls("reproduce", *targets, "--dry-run", "--quiet", "host")
        files = set()
        for line in re.findall(r"output: (.*)", output):
            files.update(line.split(", "))
        assert {file.split("/")[0] for file in files} == {"figures", "results"}

        figures = {re.split(r"[/_]", file)[1] for file in files if file.startswith("figures")}
        studies = set(re.findall(r"(\w+) would be measured", output))
        return figures, studies

    figures, studies = dry_run("fig3")
    assert figures == {"fig3"}
    assert studies == {"systems", "conditioning"}

    figures, studies = dry_run("paper")
    assert figures == {*PAPER_FIGURES, "table1"}
    assert not [name for name in studies if re.search("sensitivity|diagnosis|plant", name)]

    figures, _ = dry_run()
    assert "curves" in figures


def test_no_case_of_the_quick_run_fails(built):
    tables = {path.stem: built.read_table(path.stem) for path in built.results.glob("*.parquet")}
    assert set(PAPER_STUDIES) <= tables.keys()
    assert {name for name, table in tables.items() if table["error"].notna().any()} == set()
    assert tables["qr_timing"][["residual", "orthogonality"]].max().max() < 1e-12


def test_ksvd_with_one_cluster_gives_the_errors_of_the_single_svd(built):
    single_svd = built.read_table("svd_errors")
    one_cluster = built.read_table("ksvd_errors").query("K == 1 and method == 'ksvd'")
    np.testing.assert_allclose(
        one_cluster["optimizer_error"], single_svd["optimizer_error"], rtol=1e-6
    )


def test_results_depend_on_neither_the_number_of_cores_nor_the_shard_size(built, workspace):
    # Split every study into two shards.
    workspace.edit(
        "src/pcls_bench/api/study.py",
        "starts = range(0, size, self.shard_size)",
        "step = -(-size // 2)\n        starts = range(0, size, step)",
    )
    workspace.edit("src/pcls_bench/api/study.py", "start + self.shard_size", "start + step")
    workspace.delete_tables_of_readings()

    targets = [f"results/quick/{name}.parquet" for name in PAPER_STUDIES]
    workspace.snakemake(*targets, cores="1")
    assert (workspace.results / "shards/conditioning/6-12.parquet").exists()
    assert_same_numbers(workspace, built)


def test_timing_jobs_reserve_every_core_and_use_one(built):
    output = built.snakemake("qr_timing", "--dry-run", "--quiet", "host", "--force", cores="7")
    assert output.count("rule measure_qr_timing:") == output.count("threads: 7") > 0
    assert output.count("--exclusive") == output.count("threads: 7")
    assert parquet.provenance(built.results / "qr_timing.parquet")["threads"] == 1


def test_only_edited_outputs_are_redrawn_whatever_the_timestamps_and_metadata(workspace):
    figure = workspace.results / "figures/fig5_qr_timing.png"
    figure_before = figure.read_bytes()

    # Imitate results that came from git: no metadata, and some shards missing.
    shutil.rmtree(workspace.root / ".snakemake")
    shutil.rmtree(workspace.results / "shards/systems")

    # Shuffle the timestamps, and put them two hours into the future.
    for number, path in enumerate(workspace.results.rglob("*.*")):
        timestamp = time.time() + 7200 + (37 * number) % 100
        os.utime(path, (timestamp, timestamp))

    workspace.edit(
        "src/pcls_bench/studies/paper/fig5/qr_timing.py", "time to factorize", "another label"
    )
    (workspace.results / "figures/table1_cstr_costs.md").write_text("An older table")

    output = workspace.snakemake()
    assert jobs_in(output, "measure") == set()
    assert jobs_in(output, "draw") == {"fig5_qr_timing", "table1_cstr_costs"}
    assert figure.read_bytes() != figure_before


def test_a_misspelt_key_stops_the_run_with_one_message(workspace):
    workspace.edit("config/quick.yaml", "cstr: { steps", "cstr: { stesp")
    output = workspace.snakemake(succeeds=False)
    assert "cstr.stesp is not a setting. Did you mean steps?" in output
    assert "Traceback" not in output
    assert jobs_in(output, "measure") == set()
