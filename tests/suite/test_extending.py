import json
import re
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from helpers import ROOT
from workspace import Workspace, jobs_in

from pcls_bench.engine import cache, contract, discovery, reference

GUIDE = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/extend.md").read_text(), re.DOTALL)
STUDY, CHOICES, METHOD = (code for language, code in GUIDE if language == "python")
(RULE,) = (code for language, code in GUIDE if language == "snakemake")


@pytest.mark.parametrize("name", discovery.discover(ROOT / "studies"))
def test_every_study_keeps_the_contract(built, monkeypatch, name):
    monkeypatch.chdir(built.root)
    assert list(contract.breaches(cache.current_build(built.results), name)) == []


def test_the_guides_study_and_rule_run_and_join_the_report(workspace):
    assert "Wrote studies/growth.py" in workspace.pcls("new", "growth")
    assert (workspace.root / "studies/growth.py").read_text() == STUDY
    assert len(STUDY.splitlines()) <= 40
    (workspace.root / "studies/export.smk").write_text(RULE)
    (workspace.root / "studies/peaks.py").write_text(CHOICES)
    output = workspace.pcls("reproduce", "--quick")
    assert jobs_in(output, "measure") == {"growth", "peaks"}
    finding = json.loads(workspace.pcls("claims", "--json"))[-1]
    assert (finding["id"], finding["verdict"]) == ("peak_is_small", "reproduced")
    assert finding["readings"] == {
        "tried": 6,
        "holding": 2,
        "unclear": 0,
        "decided_by": ["gain"],
        "within": {"tried": 4, "holding": 2, "unclear": 0},
        "outside": {"tried": 2, "holding": 0, "unclear": 0},
    }
    peaks = pd.read_parquet(workspace.results / "peaks.parquet")
    assert (peaks["peak"] - peaks["gain"]).round(9).nunique() == 3  # the same random numbers
    assert len(pd.read_csv(workspace.results / "growth.csv")) == 5 * 3 * 2
    html = (workspace.results / "report.html").read_text()
    assert 'id="growth"' in html
    assert 'id="growth_holds"' in html
    assert 'id="curve_peak_is_small"' in html
    assert workspace.pcls("check").split() == ["growth:", "passed", "peaks:", "passed"]
    for name in ("growth", "cstr", "../x"):
        assert name in workspace.pcls("new", name, check=False)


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
    assert "_workflow/workflow/profiles/default for setting" in plan
    assert "results/quick/figures/fig8_cstr_partition.png" in plan
    assert "shards/systems/0-10.parquet" in plan
    assert "Did you mean qr_timing?" in elsewhere.pcls("reproduce", "qr_timeing", check=False)


def test_the_page_of_settings_is_current():
    assert (ROOT / "docs/settings.md").read_text() == reference.page()
