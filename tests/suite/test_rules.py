"""The workflow as a Snakemake user sees it: its rules, its graph, and Snakemake's own options."""

import re
import shutil
import zipfile

import pytest
from workspace import Workspace, jobs_in

TOY_STUDY = """
from pydantic import Field
from pcls_bench import Settings, Study, Table

class Options(Settings):
    count: int = Field(2, description="cases")

def listing(results):
    return results["toy"][["index"]]

study = Study(
    name="toy",
    summary="A toy.",
    settings=Options,
    grid=lambda options: {"index": range(options.count)},
    measure=lambda options, case: [{}],
    columns={"index": "case"},
    outputs=[Table("toy_listing", listing, "The {cases}.")],
)
"""

COPY_RULE = """
rule {name}:
    input:
        build.table("toy"),
    output:
        "{name}.out",
    shell:
        "cp {{input:q}} {{output}}; echo {name} >> ran"
"""

IMPORTING_WORKFLOW = """
module pcls:
    snakefile: "../Snakefile"
    config: {"overlays": ["../config/quick.yaml"], "studies_folder": "../studies"}

use rule * from pcls as pcls_*

rule mine:
    input:
        rules.pcls_collect_toy.output,
    output:
        touch("mine"),
"""


@pytest.fixture
def toy(tmp_path):
    workspace = Workspace.copy_of_checkout(tmp_path)
    workspace.append("studies/toy.py", TOY_STUDY)
    return workspace


def test_the_rule_graph_leads_from_the_random_problems_to_their_figures(built):
    graph = built.snakemake("paper", "--rulegraph", "dot")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = {(names[start], names[end]) for start, end in re.findall(r"(\d+) -> (\d+)", graph)}

    for problems, study, figure in [
        ("systems", "conditioning", "fig3_conditioning"),
        ("feasible_problems", "admm_float32", "fig4_admm_float32"),
        ("feasible_problems", "qr_timing", "fig5_qr_timing"),
    ]:
        assert (f"collect_{problems}", f"measure_{study}") in edges
        assert (f"measure_{study}", f"collect_{study}") in edges
        assert (f"collect_{study}", figure) in edges


def test_each_rule_has_its_own_description_and_passes_the_linter(built):
    descriptions = dict(re.findall(r"^(\w+) \((.*)\)$", built.snakemake("--list-rules"), re.M))
    assert {"conditioning", "fig3_conditioning", "fig3", "scaling_figure"} <= descriptions.keys()
    assert len(set(descriptions.values())) == len(descriptions)
    assert "good condition" in built.snakemake("--lint")


def test_snakemakes_report_has_every_figure(built, tmp_path):
    built.snakemake("--report", tmp_path / "report.zip")
    with zipfile.ZipFile(tmp_path / "report.zip") as report:
        shown = {name.rpartition("/")[2] for name in report.namelist()}
    figures = {path.name for path in built.results.glob("figures/**/*.png")}
    assert figures
    assert figures <= shown


def test_forcing_a_figures_short_name_draws_it_again_and_measures_nothing(built):
    assert built.pending("fig3", "--force") == {"fig3_conditioning"}


def test_a_rule_works_in_any_file_and_reruns_when_its_study_is_forced(toy):
    # The last rule has the name that a built-in one would otherwise get.
    files = {
        "in_snakefile": "Snakefile",
        "in_rules": "workflow/rules/studies.smk",
        "collect_toy": "studies/mine.smk",
    }
    for name, file in files.items():
        toy.append(file, COPY_RULE.format(name=name))

    toy.snakemake(*files, "toy", "--no-hooks")
    assert (toy.results / "figures/toy_listing.md").exists()
    assert "Nothing to be done" in toy.snakemake(*files, "toy")

    output = toy.snakemake(*files, "--forcerun", "toy")
    assert jobs_in(output, "measure") == {"toy"}
    assert sorted((toy.root / "ran").read_text().split()) == sorted(2 * list(files))

    default_build = toy.snakemake("--dry-run", "--forceall", "--quiet", "host")
    assert {f"rule {name}:" for name in files} <= set(default_build.splitlines())


def test_a_failing_rule_of_the_user_is_explained(toy):
    toy.append("studies/mine.smk", 'rule mine:\n    output: "out"\n    shell: "exit 3"\n')
    assert "The rule mine failed." in toy.pcls("reproduce", "--quick", "mine", succeeds=False)


def test_results_that_git_restores_are_current_although_snakemake_remembers_others(toy):
    saved = toy.root / "saved"
    toy.snakemake("toy", "--no-hooks")
    shutil.copytree(toy.results, saved, ignore=shutil.ignore_patterns("shards"))

    toy.snakemake("results/quick/toy.parquet", "--no-hooks", "--config", "toy={count: 3}")
    assert [path.name for path in toy.results.glob("shards/toy/*")] == ["0-3.parquet"]

    shutil.rmtree(toy.results)
    shutil.copytree(saved, toy.results, copy_function=shutil.copy)
    assert toy.pending("toy") == set()


def test_another_workflow_can_import_the_rules_as_a_module(toy):
    toy.append("host/Snakefile", IMPORTING_WORKFLOW)
    command = ["-m", "snakemake", "-s", "host/Snakefile", "-d", "host", "--cores", "1", "mine"]
    toy.python(*command, "--force-use-threads")
    assert (toy.root / "host/mine").exists()

    forced = toy.python(*command, "--dry-run", "--forcerun", "pcls_toy")
    assert "pcls_measure_toy" in forced
