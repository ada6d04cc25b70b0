"""Cache invalidation: a change reruns all that depends on it, and nothing else."""

import io
import math
import sys

import numpy as np
import pandas as pd
import pytest
from workspace import jobs_in

import pcls
import pcls_bench
from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.study import cases, choices_of, grid_of, with_dependencies
from pcls_bench.measure import metrics
from pcls_bench.store import parquet
from pcls_bench.workflow import runs, staleness
from pcls_bench.workflow.config import load_config
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.records import measure_case

KERNELS = "src/pcls/_kernels"


def stale_tables(workspace):
    """Return the tables that `pcls show` lists as stale."""
    lines = [line.split() for line in workspace.pcls("show").splitlines()]
    return {words[0] for words in lines if "stale:" in words}


def test_a_second_run_does_nothing(workspace):
    assert "Nothing to be done" in workspace.snakemake()


def test_the_order_of_a_selection_changes_no_fingerprint():
    def report_manifest(solvers, families):
        build = Build(load_config({"only_solvers": solvers, "only_families": families}))
        return build.manifests["report"]["fingerprint"]

    one_order = report_manifest(["daqp", "pcls"], ["sheet", "chain"])
    other_order = report_manifest(["pcls", "daqp"], ["chain", "sheet"])
    assert one_order == other_order


def test_a_table_is_stale_once_the_rows_of_an_input_change(workspace, monkeypatch):
    monkeypatch.chdir(workspace.root)
    build = runs.current_build(workspace.results)
    path = workspace.results / "systems.parquet"
    record = parquet.provenance(path)
    rows = parquet.read(path)

    def state_after_rewriting_input(table):
        parquet.write(path, table, record | {"digest": parquet.digest(table), "measured": "today"})
        return staleness.table_state(build.table("conditioning"), build)

    assert state_after_rewriting_input(rows) == "current"
    assert state_after_rewriting_input(rows[1:]) == "stale: inputs changed"


@pytest.mark.parametrize(
    ("path", "old", "new", "affected", "unaffected"),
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
def test_an_edit_invalidates_only_its_dependents(workspace, path, old, new, affected, unaffected):
    workspace.edit(path, old, new)
    stale = stale_tables(workspace)
    assert affected <= stale
    assert not unaffected & stale


def test_comments_docstrings_and_claims_invalidate_no_measurement(workspace):
    """The one exception is a threshold that decides when sequential sampling stops."""
    workspace.edit(f"{KERNELS}/rotations.py", "Givens rotations, shared", "Plane rotations, shared")
    workspace.edit(f"{KERNELS}/rotations.py", "import numpy", "# a remark\nimport numpy")
    workspace.edit("src/pcls_bench/studies/paper/fig5/qr_timing.py", "at_least=1)", "at_least=3)")
    claims = "src/pcls_bench/studies/paper/fig3/conditioning.py"
    workspace.edit(claims, "is considerably more", "is much more")
    assert {name for name in workspace.pending() if not name.startswith("curve_")} == {"report"}

    workspace.edit(claims, "at_least=2", "at_least=3")
    expected = {"conditioning_sensitivity", "conditioning_sensitivity_confirmed"}
    assert stale_tables(workspace) == expected


def test_changing_a_setting_and_changing_it_back_both_rerun_its_study(workspace):
    violation_before = workspace.read_table("svd_errors")["violation"].max()
    target = "results/quick/svd_errors.parquet"
    output = workspace.snakemake(target, "--config", "svd_errors={slack_weight: 1e1}")
    assert jobs_in(output, "measure") == {"svd_errors"}
    assert workspace.read_table("svd_errors")["violation"].max() > violation_before

    expected = {"svd_errors", "fig1_svd_errors", "curve_errors_fall_with_m", "report"}
    assert workspace.pending() == expected


def test_editing_a_kernels_helper_recompiles_and_reruns_its_callers(workspace):
    workspace.edit(
        f"{KERNELS}/rotations.py",
        "panel[column + lane, lane] = 1",
        "panel[column + lane, lane] = 2",
    )
    workspace.delete_tables_of_readings()
    output = workspace.snakemake("results/quick/qr_timing.parquet")
    assert jobs_in(output, "measure") == {"qr_timing"}

    # The edit doubles Q, so Q'Q - I = 3 I.
    worst = workspace.read_table("qr_timing").groupby("method")["orthogonality"].max()
    assert worst[["qr_mpc", "givens"]].tolist() == pytest.approx([3, 3])


def traced_calls(build, name, folder):
    """Measure up to three cases of a study. Return the module and code object of each call."""
    study = build.studies[name]
    grid = grid_of(name, build.studies, build.settings)
    shard = cases(grid, study.shards(grid)[0])
    stride = math.ceil(len(shard) / 3)
    choices = choices_of(study, build.settings)

    calls = set()
    sys.setprofile(lambda frame, *_: calls.add((frame.f_globals.get("__name__"), frame.f_code)))
    try:
        for keys in shard[::stride]:
            case = Case(name, 0, keys, Inputs(folder, build.settings, {}), choices=choices)
            assert "error" not in measure_case(study, build.settings[name], case)[-1]
    finally:
        sys.setprofile(None)
    return calls


def dependency_closure(build, name):
    """Return the closure of a study and of those it needs, which count through fingerprints."""
    all_roots = []
    all_strings = []
    for other in with_dependencies([name], build.studies):
        roots, strings = build.manifest_builder.entry_points(build.studies[other])
        all_roots += roots
        all_strings += strings
    return build.manifest_builder.sources.closure(all_roots, all_strings)


def is_first_party_function(module, code):
    return (
        str(module).startswith("pcls")
        and code.co_name not in ("<module>", "__getattr__")
        and code.co_filename.endswith(".py")
    )


def test_the_dependency_closure_covers_every_function_that_a_study_calls(built, monkeypatch):
    monkeypatch.chdir(built.root)
    build = runs.current_build(built.results)
    for name in build.studies:
        calls = traced_calls(build, name, built.results)
        closure = dependency_closure(build, name)

        uncovered = set()
        for module, code in calls:
            statements = closure.get(module, [])
            is_covered = any(code.co_firstlineno in statement.lines for statement in statements)
            if is_first_party_function(module, code) and not is_covered:
                uncovered.add(f"{module}.{code.co_name}")
        assert uncovered == set(), name


def test_show_lists_describes_and_exports_tables(built, tmp_path):
    table_count = len(list(built.results.glob("*.parquet")))
    assert built.pcls("show").count(" current ") == table_count

    description = built.pcls("show", "systems", "--csv", tmp_path / "out.csv")
    for expected in (
        "prediction horizon T",
        "steps",
        "format_version: 1",
        "source_hash",
        "numba",
        "cpu:",
    ):
        assert expected in description

    exported_matrix = pd.read_json(io.StringIO(pd.read_csv(tmp_path / "out.csv")["A"][5]))
    stored_matrix = np.stack(built.read_table("systems")["A"][5])
    np.testing.assert_allclose(exported_matrix, stored_matrix)

    assert "Did you mean conditioning?" in built.pcls("show", "conditionning", succeeds=False)


def test_a_rebuilt_problem_reproduces_its_row(built, monkeypatch):
    monkeypatch.chdir(built.root)
    for name in ("conditioning", "conditioning_sensitivity"):
        table = pcls_bench.load(name).query("method == 'qr_sweep'")
        outlier = table.loc[table["condition"].idxmax()]
        condensed = pcls.condense(pcls_bench.rebuild(name, outlier), "qr_sweep")
        assert metrics.hessian_condition(condensed) == pytest.approx(outlier["condition"])

    step = pcls_bench.load("cstr").iloc[3]
    increment = pcls.solve(pcls_bench.rebuild("cstr", 3)).u[0, 0]
    assert step["previous_coolant"] + increment == pytest.approx(step["coolant"])


def test_the_error_for_an_unreadable_table_names_the_file_and_the_remedy(built, tmp_path):
    original = built.results / "cstr.parquet"
    path = tmp_path / "cstr.parquet"

    path.write_bytes(original.read_bytes()[:-100])
    with pytest.raises(parquet.StoreError, match="cstr.parquet is truncated.*Delete it"):
        parquet.read(path)

    parquet.write(path, parquet.read(original), {"format_version": 2})
    with pytest.raises(parquet.StoreError, match="cstr.parquet has format version 2.*Upgrade"):
        parquet.read(path)
