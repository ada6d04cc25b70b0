import json
import re
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from helpers import ROOT
from workspace import Workspace, jobs_in

import pcls
from pcls_bench.cli import building
from pcls_bench.studies.beyond import plants
from pcls_bench.workflow import cache, contract, discovery, settings_page

GUIDE = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/extend.md").read_text(), re.DOTALL)
STUDY, CHOICES, SOLVER, REDUCTION, PLANT, METHOD = (
    code for language, code in GUIDE if language == "python"
)
(RULE,) = (code for language, code in GUIDE if language == "snakemake")


@pytest.mark.parametrize("name", discovery.discover(ROOT / "studies"))
def test_every_study_keeps_the_contract(built, monkeypatch, name):
    monkeypatch.chdir(built.root)
    assert list(contract.contract_violations(cache.current_build(built.results), name)) == []


def test_the_guides_study_and_rule_run_and_join_the_report(workspace):
    assert "Wrote studies/growth.py" in workspace.pcls("new", "growth")
    assert (workspace.root / "studies/growth.py").read_text() == STUDY
    assert len(STUDY.splitlines()) <= 40
    (workspace.root / "studies/export.smk").write_text(RULE)
    (workspace.root / "studies/peaks.py").write_text(CHOICES)
    output = workspace.pcls("reproduce", "--quick")
    assert jobs_in(output, "measure") == {"growth", "peaks", "peaks_confirmed"}
    finding = json.loads(workspace.pcls("claims", "--json"))[-1]
    assert (finding["id"], finding["verdict"]) == ("peak_is_small", "not reproduced")
    counts = finding["readings"]
    assert (counts["tried"], counts["holding"], counts["unclear"]) == (6, 2, 0)
    assert counts["decided_by"] == ["gain"]
    assert [(counts[x]["tried"], counts[x]["holding"]) for x in ("within", "outside")] == [
        (4, 2),
        (2, 0),
    ]
    closest = {
        "reading": {"gain": 1, "colour": "white"},
        "within_text": True,
        "verdict": "reproduced",
    }
    assert finding["closest"].items() >= closest.items()
    noise, fresh = (
        pd.read_parquet(workspace.results / f"{name}.parquet").eval("peak - gain").round(9)
        for name in ("peaks", "peaks_confirmed")
    )
    assert (len(noise), noise.nunique()) == (60, 10)  # the same random numbers
    assert len({*fresh} - {*noise}) == 100
    assert (workspace.results / "figures/growth.png").exists()
    assert len(pd.read_csv(workspace.results / "growth.csv")) == 5 * 3 * 2
    html = (workspace.results / "report.html").read_text()
    assert 'id="growth"' in html
    assert 'id="growth_holds"' in html
    assert 'id="curve_peak_is_small"' in html
    assert workspace.pcls("check").split()[1::2] == ["passed"] * 3


@pytest.mark.parametrize("name", ["cstr", "../x", "sheet"])
def test_a_new_file_needs_a_free_name(monkeypatch, tmp_path, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=name):
        building.new(name)


def test_the_guides_method_joins_every_comparing_study(workspace):
    (workspace.root / "studies").mkdir(exist_ok=True)
    (workspace.root / "studies/methods.py").write_text(METHOD)
    comparing = {
        "conditioning",
        "conditioning_sensitivity",
        "admm_float32",
        "admm_sensitivity",
        "scaling",
        "plants",
    }
    pending = workspace.pending()
    assert comparing <= pending
    assert not {"qr_timing", "cstr", "ksvd_errors"} & pending
    workspace.forget_readings()
    workspace.pcls(
        "reproduce",
        "--quick",
        "results/quick/conditioning.parquet",
        "results/quick/admm_float32.parquet",
    )
    table = pd.read_parquet(workspace.results / "conditioning.parquet").groupby("method")[
        "condition"
    ]
    assert table.get_group("by_svd").to_numpy() == pytest.approx(table.get_group("qr").to_numpy())
    assert "by_svd" in set(pd.read_parquet(workspace.results / "admm_float32.parquet")["method"])


ABSENT = """
import no_such_package
from pcls_bench import Solver, solver

@solver
class Absent(Solver):
    name = "absent"
"""
WRONG = """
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


def test_entrants_join_their_studies_and_are_checked(workspace):
    new = "from pcls_bench.cli.building import Kind, new; "
    names = {"solver": "general", "reduction": "origin", "plant": "cart"}
    names |= {"family": "mixtures", "approximation": "neighbours"}
    workspace.python("-c", new + "; ".join(f"new({n!r}, Kind.{k})" for k, n in names.items()))
    folder = workspace.root / "studies"
    assert [(folder / f"{name}.py").read_text() for name in ("origin", "cart")] == [
        REDUCTION,
        PLANT,
    ]
    for name, code in (("clarabel", SOLVER), ("absent", ABSENT), ("wrong", WRONG)):
        (folder / f"{name}.py").write_text(code)
    solvers = ["pcls", "general", "clarabel", "absent", "idle", "crashing"]
    studies = [
        "step_timing",
        "changing_model",
        "approximations",
        "results/quick/ksvd_errors.parquet",
    ]
    selection = ["--plants", "cart", "--families", "mixtures", "--solvers", ",".join(solvers)]
    workspace.forget_readings()
    output = workspace.pcls("reproduce", "--quick", *studies, *selection)

    assert "The first: studies/absent.py, line 2: ModuleNotFoundError" in output
    for name in ("step_timing", "changing_model"):
        table = pd.read_parquet(workspace.results / f"{name}.parquet").query("solver != 'reduced'")
        accurate = table.groupby("solver")["accurate"].all()
        assert accurate.to_dict() == {solver: solver not in solvers[3:] for solver in solvers}
        assert set(table.dropna(subset="error")["solver"]) == {"absent", "crashing"}
        assert table.query("solver == 'crashing'")["error"].str.contains("with SIGSEGV").all()
        assert "wrong.py" in next(workspace.results.glob(f"logs/{name}/0-*.log")).read_text()
    race = pd.read_parquet(workspace.results / "approximations.parquet")
    assert set(race["family"]) == {"mixtures"}
    feasible = race.groupby("method")["feasible"].all()
    assert set(feasible.index[~feasible]) == {"troubled", "unbounded", "greedy"}
    assert {"neighbours", "origin"} <= set(feasible.index)
    assert "exit code 3" in race.set_index("method").loc["troubled", "error"]
    assert (
        "unbounded"
        not in (workspace.results / "figures/beyond/approximations_winners.md").read_text()
    )
    assert all(
        len((folder / f"{name}.py").read_text().splitlines()) <= 40 for name in names.values()
    )
    assert set(pd.read_parquet(workspace.results / "plants.parquet")["plant"]) == {"cart"}
    errors = pd.read_parquet(workspace.results / "ksvd_errors.parquet").set_index("method")
    assert errors.loc["greedy", "error"].str.contains("kept 20 variables where 1").all()
    medians = errors.loc["origin"].groupby("m")["optimizer_error"].median()
    assert medians.is_monotonic_decreasing

    (folder / "broken.py").write_text("x = 1\nx = y\n")
    file = "config/plants/quadcopter.yaml"
    note, answer = workspace.pcls("solve", file, "--solver", "clarabel", "--json").splitlines()
    assert note == "Note: passed over studies/broken.py, line 2: NameError: name 'y' is not defined"
    assert json.loads(answer)["cost"] == pytest.approx(9.016514020814869, rel=1e-6)
    assert "idle is off the optimum" in workspace.pcls("solve", file, "--solver=idle", check=False)


@pytest.mark.parametrize(
    "edit", [{"A": 3}, {"x0": 2}, {"u_prev": 1}, {"soft": {"u": 9}}, {"control_horizon": 2}]
)
def test_any_edit_of_an_entered_plants_data_is_noticed(edit, monkeypatch):
    data = {"A": 2, "B": 1, "horizon": 5, "x0": 1, "Q": 1, "R_delta": 1, "u_max": 1}
    monkeypatch.setattr(plants, "PLANTS", {"mine": lambda: pcls.MPCProblem(**data)})
    before, again = (plants.Plant(function="mine").digest for _ in range(2))
    data |= edit
    assert before == again != plants.Plant(function="mine").digest


def test_the_wheel_carries_the_workflow_and_configs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
    )
    elsewhere = Workspace(tmp_path / "où ça")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(elsewhere.root / "src")
    (elsewhere.root / "mine.yaml").write_bytes("systems:\r\n  count: 1e1 # é\r\n".encode("utf-16"))
    plan = elsewhere.pcls(
        "reproduce", "--quick", "--overlay", "mine.yaml", "--dry-run", "--quiet", "host"
    )
    assert "systems would be measured: not built" in plan
    assert (elsewhere.root / "src/pcls_bench/report/published.json").exists()
    assert "results/quick/figures/fig8_cstr_partition.png" in plan
    assert "shards/systems/0-10.parquet" in plan
    assert "Did you mean qr_timing?" in elsewhere.pcls("reproduce", "qr_timeing", check=False)


def test_the_page_of_settings_is_current():
    assert (ROOT / "docs/settings.md").read_text() == settings_page.page()
