"""The cache never lies: what changed is rerun, and nothing else."""

import io
import sys
from itertools import chain

import numpy as np
import pandas as pd
import pytest
from workspace import jobs_in

import pcls
import pcls_bench
from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.study import cases, choices_of, grid_of, upstream
from pcls_bench.measure import metrics
from pcls_bench.store import parquet
from pcls_bench.workflow import cache
from pcls_bench.workflow.config import layered
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.jobs.measure import measure_case

KERNELS = "src/pcls/_kernels"


def test_a_second_run_does_nothing(workspace):
    assert "Nothing to be done" in workspace.snakemake()


def test_the_order_of_a_selection_changes_no_plan():
    plans = [
        Build(layered({"only_solvers": names, "only_families": kinds})).plans["report"].path
        for names, kinds in (
            (["daqp", "pcls"], ["sheet", "chain"]),
            (["pcls", "daqp"], ["chain", "sheet"]),
        )
    ]
    assert plans[0] == plans[1]


def test_a_table_is_stale_once_one_that_it_read_holds_other_rows(workspace, monkeypatch):
    monkeypatch.chdir(workspace.root)
    path = workspace.results / "systems.parquet"
    build = cache.current_build(workspace.results)
    record = parquet.provenance(path)
    rows = parquet.read(path)
    for table, state in ((rows, "current"), (rows[1:], "stale: inputs changed")):
        parquet.write(path, table, record | {"digest": parquet.digest(table), "measured": "today"})
        assert cache.state(build.table("conditioning"), build) == state


def stale(workspace):
    rows = [line.split() for line in workspace.pcls("show").splitlines()]
    return {row[0] for row in rows if "stale:" in row}


@pytest.mark.parametrize(
    ("path", "old", "new", "affected", "spared"),
    [
        (
            f"{KERNELS}/givens.py",
            "length -= 1",
            "length += -1",
            {"qr_timing", "flop_counts"},
            {"conditioning", "admm_float32", "cstr", "svd_errors"},
        ),
        (
            f"{KERNELS}/admm.py",
            "max(v, zero)",
            "max(zero, v)",
            {"admm_float32", "admm_sensitivity"},
            {"conditioning", "qr_timing", "cstr", "ksvd_errors"},
        ),
        (
            f"{KERNELS}/rotations.py",
            "small * small",
            "small**2",
            {"qr_timing", "admm_float32"},
            {"systems", "cstr", "svd_errors"},
        ),
        (
            f"{KERNELS}/lq_gains.py",
            "8 * n",
            "9 * n",
            {"conditioning", "admm_float32"},
            {"qr_timing", "cstr"},
        ),
        (
            "src/pcls/reduction/classifier_training.py",
            "BATCH = 512",
            "BATCH = 256",
            {"ksvd_errors", "cstr"},
            {"conditioning", "qr_timing"},
        ),
        (
            "config/paper.yaml",
            "tau: 20",
            "tau: 10",
            {"cstr_reductions", "cstr"},
            {"cstr_samples", "ksvd_errors"},
        ),
    ],
)
def test_a_change_makes_stale_what_depends_on_it(workspace, path, old, new, affected, spared):
    workspace.edit(path, old, new)
    found = stale(workspace)
    assert affected <= found
    assert not spared & found


def test_comments_docstrings_and_claims_leave_measurements_alone(workspace):
    """Only a limit at which a growing sample stops is part of a measurement."""
    workspace.edit(f"{KERNELS}/rotations.py", "Givens rotations, shared", "Plane rotations, shared")
    workspace.edit(f"{KERNELS}/rotations.py", "import numpy", "# a remark\nimport numpy")
    workspace.edit("src/pcls_bench/studies/paper/fig5/qr_timing.py", "at_least=1)", "at_least=3)")
    claims = "src/pcls_bench/studies/paper/fig3/conditioning.py"
    workspace.edit(claims, "is considerably more", "is much more")
    assert {name for name in workspace.pending() if not name.startswith("curve_")} == {"report"}
    workspace.edit(claims, "at_least=2", "at_least=3")
    assert stale(workspace) == {"conditioning_sensitivity", "conditioning_sensitivity_confirmed"}


def test_a_changed_setting_reruns_its_study_and_changing_it_back_does_too(workspace):
    before = pd.read_parquet(workspace.results / "svd_errors.parquet")
    target = "results/quick/svd_errors.parquet"
    output = workspace.snakemake(target, "--config", "svd_errors={slack_weight: 1e1}")
    assert jobs_in(output, "measure") == {"svd_errors"}
    assert pd.read_parquet(workspace.root / target)["violation"].max() > before["violation"].max()
    assert workspace.pending() == {"svd_errors", "fig1_svd_errors", "curve_errors_fall_with_m"}


def test_editing_a_helper_reruns_its_callers_with_fresh_machine_code(workspace):
    workspace.edit(
        f"{KERNELS}/rotations.py",
        "panel[column + lane, lane] = 1",
        "panel[column + lane, lane] = 2",
    )
    workspace.forget_readings()
    output = workspace.snakemake("results/quick/qr_timing.parquet")
    assert jobs_in(output, "measure") == {"qr_timing"}
    worst = (
        pd.read_parquet(workspace.results / "qr_timing.parquet")
        .groupby("method")["orthogonality"]
        .max()
    )
    assert worst[["qr_mpc", "givens"]].tolist() == pytest.approx([3, 3])  # Q is now twice too large


def test_the_fingerprint_covers_every_function_that_a_measurement_calls(built, monkeypatch):
    monkeypatch.chdir(built.root)
    build = cache.current_build(built.results)
    for name, study in build.studies.items():
        grid = grid_of(name, build.studies, build.settings)
        called = set()
        shard = cases(grid, study.shards(grid)[0])
        choices = choices_of(study, build.settings)
        sys.setprofile(
            lambda frame, *_, to=called: to.add((frame.f_globals.get("__name__"), frame.f_code))
        )
        try:
            for keys in shard[:: -(-len(shard) // 3)]:
                case = Case(
                    name, 0, keys, Inputs(built.results, build.settings, {}), choices=choices
                )
                assert "error" not in measure_case(study, build.settings[name], case)[-1]
        finally:
            sys.setprofile(None)
        # What a needed study reaches counts too, through its fingerprint.
        code = [build.code(build.studies[other]) for other in upstream([name], build.studies)]
        reached = build.sources.reach(*(list(chain(*part)) for part in zip(*code, strict=True)))
        missed = {
            f"{module}.{code.co_name}"
            for module, code in called
            if str(module).startswith("pcls") and code.co_name not in ("<module>", "__getattr__")
            if code.co_filename.endswith(".py")
            if not any(code.co_firstlineno in part.lines for part in reached.get(module, []))
        }
        assert missed == set(), name


def test_show_describes_a_table_and_exports_it(built, tmp_path):
    assert built.pcls("show").count(" current ") == len(list(built.results.glob("*.parquet")))
    text = built.pcls("show", "systems", "--csv", tmp_path / "out.csv")
    for expected in (
        "prediction horizon T",
        "steps",
        "format_version: 1",
        "source_hash",
        "numba",
        "cpu:",
    ):
        assert expected in text
    exported = pd.read_csv(tmp_path / "out.csv")
    table = pd.read_parquet(built.results / "systems.parquet")
    np.testing.assert_allclose(pd.read_json(io.StringIO(exported["A"][5])), np.stack(table["A"][5]))
    assert "Did you mean conditioning?" in built.pcls("show", "conditionning", check=False)


def test_the_problem_behind_a_row_gives_that_row_again(built, monkeypatch):
    monkeypatch.chdir(built.root)
    for name in ("conditioning", "conditioning_sensitivity"):
        table = pcls_bench.load(name).query("method == 'qr_sweep'")
        outlier = table.loc[table["condition"].idxmax()]
        condensed = pcls.condense(pcls_bench.rebuild(name, outlier), "qr_sweep")
        assert metrics.hessian_condition(condensed) == pytest.approx(outlier["condition"])
    step = pcls_bench.load("cstr").iloc[3]
    move = pcls.solve(pcls_bench.rebuild("cstr", 3)).u[0, 0]
    assert step["previous_coolant"] + move == pytest.approx(step["coolant"])


def test_unreadable_tables_name_the_file_and_the_remedy(built, tmp_path):
    source = built.results / "cstr.parquet"
    path = tmp_path / "cstr.parquet"
    path.write_bytes(source.read_bytes()[:-100])
    with pytest.raises(parquet.StoreError, match="cstr.parquet is cut short.*Delete it"):
        parquet.read(path)
    parquet.write(path, parquet.read(source), {"format_version": 2})
    with pytest.raises(parquet.StoreError, match="cstr.parquet has format version 2.*Upgrade"):
        parquet.read(path)
