"""A user's results are never stale or wrong in silence: helpers, data files and faulty claims."""

import json

import pandas as pd
import pytest
from workspace import Workspace, jobs_in

import pcls_bench

FILES = {
    "studies/helper.py": """
from functools import cache
from pathlib import Path
OFFSET = float(Path("offset.txt").read_text())
def scaled(x):
    return 2 * x + OFFSET
@cache
def limit():
    return int(Path("limit.txt").read_text())
def unused():
    return 1
""",
    "studies/setting.py": "import helper\n",
    "elsewhere/distant.py": 'FACTOR = int(open("factor.txt").read())\n',
    "factor.txt": "1\n",
    "native.h5": "",
    "threaded.txt": "1\n",
    "studies/reader.py": """
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import numpy as np
import setting
from helper import limit, scaled
from pcls_bench import Check, Study, claim

sys.path.append("elsewhere")
from distant import FACTOR

def measure(_, case):
    Path("scratch.txt").write_text(str(case["index"]))
    index = int(Path("scratch.txt").read_text())
    Path("native.h5").stat()  # This stands for a library that opens it natively.
    list(ThreadPoolExecutor().map(np.loadtxt, ["threaded.txt"]))
    total = sum(np.loadtxt(file) for file in Path("data").glob("*.txt"))
    yield {"value": np.nan if index == 2 else FACTOR * scaled(total)}

@claim("", "", "")
def skips_nan(results):
    yield Check("largest", round(results["reader"]["value"].max()), at_most=100)

@claim("", "", "")
def misspelt(results):
    yield Check("largest", results["reader"]["valeu"].max(), at_most=100)

@claim("", "", "")
def sound(results):
    with open("judged", "a") as file:
        file.write("x")
    yield Check("cases", len(results["reader"]), at_least=limit())

@claim("", "", "")
def twin(results):
    yield Check("cases", len(results["reader"]), at_least=limit())

study = Study(name="reader", summary="", grid=lambda _: {"index": range(3)}, measure=measure,
              columns={"index": "", "value": ""}, claims=[skips_nan, misspelt, sound, twin])
""",
    "studies/follower.py": """
from pcls_bench import Study
study = Study(name="follower", summary="", grid="reader", needs=["reader"],
              measure=lambda _, case: [{}], columns={"index": ""})
""",
    "studies/bystander.py": """
from pcls_bench import Study
study = Study(name="bystander", summary="", grid=lambda _: {"index": [0]},
              measure=lambda _, case: [{}], columns={"index": ""})
""",
    "data/a.txt": "1\n",
    "offset.txt": "0\n",
    "limit.txt": "3\n",
}

FAMILY = """
import numpy as np
import pcls
from pcls_bench import family

@family
def stored(rng, count):
    problem = pcls.CLSProblem(np.loadtxt("A.txt"), np.zeros(3), z_min=0)
    return pcls.Family(problem, b=1), rng.normal(size=(count, 3))
"""


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    """A workspace in which the user's studies are built, and the output of that build."""
    workspace = Workspace.copy_of_checkout(tmp_path_factory.mktemp("user"))
    for path, text in FILES.items():
        workspace.append(path, text)
    return workspace, workspace.snakemake("follower", "bystander")


@pytest.fixture
def user(first_build, tmp_path, monkeypatch):
    workspace = first_build[0].copy(tmp_path / "copy")
    monkeypatch.chdir(workspace.root)
    return workspace


def stale_tables(workspace):
    """Return the cause for each stale table, as `pcls show` lists them."""
    lines = [line.split(maxsplit=1) for line in workspace.pcls("show").splitlines()]
    return {words[0]: words[1] for words in lines if "stale:" in "".join(words)}


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("studies/helper.py", "OFFSET += 1\n"),
        ("elsewhere/distant.py", "FACTOR = 2\n"),
        ("studies/setting.py", "helper.OFFSET = 1\n"),
    ],
)
def test_an_edit_of_a_helper_makes_a_study_and_its_followers_stale(user, path, text):
    user.append(path, text)
    stale = stale_tables(user)
    assert stale.keys() == {"reader", "follower"}
    assert "code changed" in stale["reader"]


def test_each_way_to_read_a_data_file_is_noticed(user):
    files = ["factor.txt", "native.h5", "threaded.txt", "offset.txt"]
    for file in [*files, "data/b.txt"]:
        user.append(file, " ")
    stale = stale_tables(user)
    assert stale.keys() == {"reader", "follower"}
    causes = stale["reader"].partition("stale: ")[2].partition(" changed")[0]
    assert set(causes.split(", ")) == {*files, "data"}


def test_a_scratch_file_and_an_unused_helper_function_make_nothing_stale(user):
    user.edit("studies/helper.py", "return 1", "return 2")
    user.append("scratch.txt", "0")
    assert stale_tables(user) == {}


def test_a_changed_data_file_is_warned_of_and_measured_again(user):
    user.edit("data/a.txt", "1", "4")
    warning = user.python("-c", "import pcls_bench; pcls_bench.load('reader')")
    assert "reader.parquet is stale: data/a.txt changed" in warning

    output = user.snakemake("follower", "bystander")
    assert jobs_in(output, "measure") == {"reader", "follower"}
    assert user.read_table("reader")["value"][0] == 8


def test_a_family_that_reads_a_file_depends_on_it(tmp_path):
    workspace = Workspace.copy_of_checkout(tmp_path)
    workspace.append("studies/stored.py", FAMILY)
    workspace.append("A.txt", "1 0\n0 1\n1 1\n")
    only_admm = "approximations={methods: [admm], reductions: [svd]}"
    table = "results/quick/approximations.parquet"
    workspace.snakemake(table, "--config", "only_families=[stored]", only_admm)
    assert stale_tables(workspace) == {}

    workspace.edit("A.txt", "1 1", "1 2")
    assert "A.txt changed" in stale_tables(workspace)["approximations"]


def test_faulty_claims_are_reported_by_the_build_and_fail_the_check(first_build):
    workspace, output = first_build
    assert "The claim skips_nan rests on missing values" in output
    assert "The claim misspelt is broken: studies/reader.py, line 27: KeyError: 'valeu'" in output
    assert "The claim sound" not in output

    check = workspace.pcls("check", "reader", succeeds=False)
    assert "the claim skips_nan" in check
    assert "the claim misspelt" in check

    (finding,) = json.loads(workspace.pcls("claims", "skips_nan", "--json"))
    assert finding["outcome"] == "breakdown"
    assert finding["checks"][0]["broken"] == 1


def test_a_claim_is_judged_once_until_what_it_reads_changes(user):
    times_judged = (user.root / "judged").read_text()
    assert "sound: reproduced" in user.pcls("claims", "sound")
    assert (user.root / "judged").read_text() == times_judged

    user.edit("limit.txt", "3", "4")
    assert user.pcls("claims", "sound", "twin").count(": not reproduced") == 2


@pytest.mark.filterwarnings("error")
def test_load_takes_a_study_a_figure_or_the_path_of_either(built, monkeypatch):
    monkeypatch.chdir(built.root)
    expected = built.read_table("conditioning")
    for name in (
        "conditioning",
        "Fig. 3",
        "results/quick/conditioning.parquet",
        built.results / "figures/fig3_conditioning.pdf",
    ):
        pd.testing.assert_frame_equal(pcls_bench.load(name), expected)
    with pytest.raises(ValueError, match="no table or figure fig33. Did you mean fig3"):
        pcls_bench.load("fig33")


def test_the_export_and_the_report_give_the_tables_that_a_figure_draws(built, tmp_path):
    built.pcls("show", "closest_fig4_in_brief", "--csv", tmp_path / "out.csv")
    exported = pd.read_csv(tmp_path / "out.csv")
    drawn = ["admm_float32", "admm_sensitivity_confirmed"]
    counts = {name: len(built.read_table(name)) for name in drawn}
    assert exported["table"].value_counts().to_dict() == counts

    report = (built.results / "report.html").read_text()
    figure = report.partition('id="closest_fig4_in_brief"')[2].partition("</figure>")[0]
    assert all(f'href="#table-{name}"' in figure for name in drawn)
    assert 'href="#table-admm_sensitivity"' not in figure
