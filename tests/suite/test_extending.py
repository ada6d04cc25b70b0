"""Extending the suite as docs/extend.md describes, in a checkout or from the installed wheel."""

import json
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from helpers import ROOT
from manual import assert_shows, code_blocks, output_of
from workspace import Workspace, jobs_in

import pcls
from pcls_bench.cli import building, inspecting
from pcls_bench.store.parquet import StoreError
from pcls_bench.studies.beyond import plants
from pcls_bench.workflow import contract, discovery, runs, settings_page

MAX_TEMPLATE_LINES = 40
TUTORIAL = "tutorial-benchmark.md"

CHOICES, SOLVER, REDUCTION, PLANT, METHOD = code_blocks("extend.md", "python")
(RULE,) = code_blocks("extend.md", "snakemake")


@pytest.mark.parametrize("name", discovery.discover(ROOT / "studies"))
def test_every_study_keeps_the_contract(built, monkeypatch, name):
    monkeypatch.chdir(built.root)
    build = runs.current_build(built.results)
    assert list(contract.contract_violations(build, name)) == []


def follow_the_tutorial(workspace):
    """Run the tutorial's commands and its Python code, and compare what they print."""
    for block in code_blocks(TUTORIAL, "console"):
        command, shown = block.removeprefix("$ pcls ").split("\n", 1)
        printed = workspace.pcls(*command.split())
        if shown.startswith("...\n"):
            assert shown.removeprefix("...\n") in printed
        else:
            assert_shows(shown, printed)

    study, analysis = code_blocks(TUTORIAL, "python")
    assert (workspace.root / "studies/growth.py").read_text() == study
    assert len(study.splitlines()) <= MAX_TEMPLATE_LINES

    (shown,) = code_blocks(TUTORIAL, "text")
    assert_shows(shown, output_of(analysis, workspace.root))


def test_the_tutorial_and_the_guides_study_and_rule_run_in_an_empty_folder(tmp_path, monkeypatch):
    workspace = Workspace(tmp_path, {"PYTHONPATH": str(ROOT / "src")})
    follow_the_tutorial(workspace)

    (workspace.root / "studies/export.smk").write_text(RULE)
    (workspace.root / "studies/clarabel.py").write_text(SOLVER)  # It must not hide its package.
    (workspace.root / "studies/peaks.py").write_text(CHOICES)
    output = workspace.pcls("reproduce", "--quick", "peaks", "export_growth")
    assert jobs_in(output, "measure") == {"peaks", "peaks_confirmed"}

    finding = json.loads(workspace.pcls("claims", "--json"))[-1]
    assert_finding_on_peaks(finding)

    # All six readings share their random numbers, and the confirmation draws only new ones.
    noise = workspace.read_table("peaks").eval("peak - gain").round(9)
    confirmation_noise = workspace.read_table("peaks_confirmed").eval("peak - gain").round(9)
    assert len(noise) == 60
    assert noise.nunique() == 10
    assert len(set(confirmation_noise) - set(noise)) == 100

    assert (workspace.results / "figures/growth.png").exists()
    assert len(pd.read_csv(workspace.results / "growth.csv")) == 5 * 3 * 2
    html = (workspace.results / "report.html").read_text()
    assert 'id="growth"' in html
    assert 'id="growth_holds"' in html
    assert 'id="curve_peak_is_small"' in html
    for function in ("draw", "measure", "growth_holds"):
        assert f">{function} in studies/growth.py</a>" in html
    assert "results[&#34;growth&#34;].pivot_table(" in html  # The user's code, escaped.

    outcomes = workspace.pcls("check").split()[1::2]
    assert outcomes == ["passed"] * 3

    # The run "paper" is the default, even if it lacks the user's table.
    monkeypatch.chdir(tmp_path)
    paper = tmp_path / "results/paper"
    paper.mkdir()
    shutil.copy(workspace.results / "peaks.parquet", paper)
    assert "run paper has no table growth. To read it from the run quick, add --run quick" in (
        workspace.pcls("claims", "growth_holds")
    )
    with pytest.raises(StoreError, match=r"paper has no table for growth.*add --run quick"):
        inspecting.show("growth")


def assert_finding_on_peaks(finding):
    assert finding["id"] == "peak_is_small"
    assert finding["verdict"] == "not reproduced"

    counts = finding["readings"]
    assert counts.items() >= {"tried": 6, "holding": 2, "unclear": 0}.items()
    assert counts["within"].items() >= {"tried": 4, "holding": 2}.items()
    assert counts["outside"].items() >= {"tried": 2, "holding": 0}.items()
    assert counts["decided_by"] == ["gain"]

    closest = finding["closest"]
    assert closest["reading"] == {"gain": 1, "colour": "white"}
    assert closest["within_text"] is True
    assert closest["verdict"] == "reproduced"


@pytest.mark.parametrize("name", ["cstr", "../x", "sheet"])
def test_new_refuses_a_taken_or_invalid_name(monkeypatch, tmp_path, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=name):
        building.new(name)


def test_the_guides_condensing_method_joins_every_study_that_compares_methods(workspace):
    (workspace.root / "studies").mkdir(exist_ok=True)
    (workspace.root / "studies/methods.py").write_text(METHOD)
    comparing_studies = {
        "conditioning",
        "conditioning_sensitivity",
        "admm_float32",
        "admm_sensitivity",
        "scaling",
        "plants",
    }
    pending = workspace.pending()
    assert comparing_studies <= pending
    assert not {"qr_timing", "cstr", "ksvd_errors"} & pending

    workspace.delete_tables_of_readings()
    targets = ["results/quick/conditioning.parquet", "results/quick/admm_float32.parquet"]
    workspace.pcls("reproduce", "--quick", *targets)

    conditions = workspace.read_table("conditioning").groupby("method")["condition"]
    by_svd = conditions.get_group("by_svd").to_numpy()
    by_qr = conditions.get_group("qr").to_numpy()
    assert by_svd == pytest.approx(by_qr)
    assert "by_svd" in set(workspace.read_table("admm_float32")["method"])


SOLVER_WITH_MISSING_PACKAGE = """
import no_such_package
from pcls_bench import Solver, solver

@solver
class Absent(Solver):
    name = "absent"
"""
FAULTY_METHODS = """
import ctypes, os
import numpy as np
import pcls
from pcls_bench import Approximation, Solver, approximation, reduction, solver

@solver
class idle(Solver):
    def solve(self, qp):
        return np.zeros(len(qp.q))

@solver
class crashing(Solver):
    def solve(self, qp):
        ctypes.string_at(0)

@approximation
class troubled(Approximation):
    def solve(self, thetas):
        os._exit(3)

@approximation
class unbounded(Approximation):
    def solve(self, thetas):
        return np.full((len(thetas), 12), 9.0)

@reduction
def greedy(samples, size, training):
    return pcls.Reduction.from_bases(samples, [np.eye(samples.optimizers.shape[1])])
"""
NEW_NAME_BY_KIND = {
    "solver": "general",
    "reduction": "origin",
    "plant": "cart",
    "family": "mixtures",
    "approximation": "neighbours",
}
WORKING_SOLVERS = ["pcls", "general", "clarabel"]
FAULTY_SOLVERS = ["absent", "idle", "crashing"]


def test_user_defined_methods_join_their_studies_and_faulty_ones_are_caught(workspace):
    write_user_defined_methods(workspace)
    workspace.delete_tables_of_readings()
    output = workspace.pcls(
        "reproduce",
        "--quick",
        *("step_timing", "changing_model", "approximations", "results/quick/ksvd_errors.parquet"),
        "results/quick/mpc_approximations.parquet",
        *("--plants", "cart"),
        *("--families", "mixtures"),
        *("--solvers", ",".join(WORKING_SOLVERS + FAULTY_SOLVERS)),
    )

    assert "The first: studies/absent.py, line 2: ModuleNotFoundError" in output
    assert set(workspace.read_table("plants")["plant"]) == {"cart"}
    assert_solvers_were_benchmarked(workspace, "step_timing")
    assert_solvers_were_benchmarked(workspace, "changing_model")
    assert_approximations_were_benchmarked(workspace)
    assert_reductions_were_benchmarked(workspace)
    assert_closed_loops_were_benchmarked(workspace)
    assert_solve_uses_user_defined_solvers(workspace)


def write_user_defined_methods(workspace):
    """Write one file of each kind with `pcls new`, the guide's solver, and the faulty methods."""
    script = ["from pcls_bench.cli.building import Kind, new"]
    script += [f"new({name!r}, Kind.{kind})" for kind, name in NEW_NAME_BY_KIND.items()]
    workspace.python("-c", "\n".join(script))

    folder = workspace.root / "studies"
    assert (folder / "origin.py").read_text() == REDUCTION
    assert (folder / "cart.py").read_text() == PLANT
    for name in NEW_NAME_BY_KIND.values():
        assert len((folder / f"{name}.py").read_text().splitlines()) <= MAX_TEMPLATE_LINES

    (folder / "clarabel.py").write_text(SOLVER)
    (folder / "absent.py").write_text(SOLVER_WITH_MISSING_PACKAGE)
    (folder / "wrong.py").write_text(FAULTY_METHODS)


def assert_solvers_were_benchmarked(workspace, study):
    table = workspace.read_table(study).query("solver != 'reduced'")
    is_accurate = table.groupby("solver")["accurate"].all().to_dict()
    expected = dict.fromkeys(WORKING_SOLVERS, True) | dict.fromkeys(FAULTY_SOLVERS, False)
    assert is_accurate == expected

    assert set(table.dropna(subset="error")["solver"]) == {"absent", "crashing"}
    assert table.query("solver == 'crashing'")["error"].str.contains("with SIGSEGV").all()
    first_log = next(workspace.results.glob(f"logs/{study}/0-*.log"))
    assert "wrong.py" in first_log.read_text()


def assert_approximations_were_benchmarked(workspace):
    table = workspace.read_table("approximations")
    assert set(table["family"]) == {"mixtures"}

    is_feasible = table.groupby("method")["feasible"].all()
    assert set(is_feasible.index[~is_feasible]) == {"troubled", "unbounded", "greedy"}
    assert {"neighbours", "origin"} <= set(is_feasible.index)
    assert "exit code 3" in table.set_index("method").loc["troubled", "error"]

    winners = (workspace.results / "figures/beyond/approximations_winners.md").read_text()
    assert "unbounded" not in winners


def assert_reductions_were_benchmarked(workspace):
    table = workspace.read_table("ksvd_errors").set_index("method")
    assert table.loc["greedy", "error"].str.contains("kept 20 variables where 1").all()
    median_errors = table.loc["origin"].groupby("m")["optimizer_error"].median()
    assert median_errors.is_monotonic_decreasing


def assert_closed_loops_were_benchmarked(workspace):
    table = workspace.read_table("mpc_approximations").set_index("method")
    assert set(table["plant"]) == {"cart"}
    assert list(table.dropna(subset="error").index) == ["greedy"]
    assert table.loc["origin", "variables"] == table.loc["svd", "variables"]
    assert table.loc["daqp", "loss"] == pytest.approx(0, abs=1e-9)


def assert_solve_uses_user_defined_solvers(workspace):
    (workspace.root / "studies/broken.py").write_text("x = 1\nx = y\n")
    file = "config/plants/quadcopter.yaml"
    note, answer = workspace.pcls("solve", file, "--solver", "clarabel", "--json").splitlines()
    assert note == "Note: passed over studies/broken.py, line 2: NameError: name 'y' is not defined"
    assert json.loads(answer)["cost"] == pytest.approx(9.016514020814869, rel=1e-6)

    output = workspace.pcls("solve", file, "--solver=idle", succeeds=False)
    assert "idle is off the optimum" in output


@pytest.mark.parametrize(
    "edit", [{"A": 3}, {"x0": 2}, {"u_prev": 1}, {"soft": {"u": 9}}, {"control_horizon": 2}]
)
def test_any_edit_of_a_registered_plants_data_changes_its_digest(edit, monkeypatch):
    data = {"A": 2, "B": 1, "horizon": 5, "x0": 1, "Q": 1, "R_delta": 1, "u_max": 1}
    monkeypatch.setattr(plants, "PLANTS", {"mine": lambda: pcls.MPCProblem(**data)})
    original_digest = plants.Plant(function="mine").digest
    assert plants.Plant(function="mine").digest == original_digest

    data |= edit
    assert plants.Plant(function="mine").digest != original_digest


def test_the_wheel_includes_the_workflow_and_the_configs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
    )
    installed = Workspace(tmp_path / "où ça")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed.root / "src")
    assert (installed.root / "src/pcls_bench/report/published.json").exists()

    # The overlay is in UTF-16 with CRLF line ends, as some Windows tools write it.
    (installed.root / "mine.yaml").write_bytes("systems:\r\n  count: 1e1 # é\r\n".encode("utf-16"))
    dry_run = installed.pcls(
        "reproduce", "--quick", "--overlay", "mine.yaml", "--dry-run", "--quiet", "host"
    )
    assert "systems would be measured: not built" in dry_run
    assert "results/quick/figures/fig8_cstr_partition.png" in dry_run
    assert "shards/systems/0-10.parquet" in dry_run

    assert "Did you mean qr_timing?" in installed.pcls("reproduce", "qr_timeing", succeeds=False)


def test_the_settings_page_is_up_to_date():
    assert (ROOT / "docs/settings.md").read_text() == settings_page.render_page()
