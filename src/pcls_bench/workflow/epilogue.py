"""The end of a successful build: a report on the tables that exist, and the closing messages."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from pcls_bench.api.errors import logged_failures
from pcls_bench.report import differences, run_summary
from pcls_bench.workflow import staleness, stamps
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.jobs.launch import launch

_MAX_FURTHER_FAILURES = 3
"""How many distinct errors of a study are listed after the first."""


def update_report(build: Build) -> None:
    """Write the report on those tables and outputs that are current, unless it is up to date.

    The rule ``write_report`` needs every study, so it does not run if only some targets are built.
    """
    full_manifest = build.manifests["report"]
    tables = [name for name in build.studies if staleness.reason_to_run(build, name) is None]

    outputs = []
    for output in full_manifest["outputs"]:
        if not set(output["tables"]).issubset(tables):
            continue
        if stamps.has_current_stamp(build.output_manifest(output["name"]), output["files"]):
            outputs.append(output)

    manifest = full_manifest | {"tables": tables, "outputs": outputs}
    if not stamps.has_current_stamp(manifest, build.report_files):
        log = build.folder / "logs" / "report" / "report.log"
        log.parent.mkdir(parents=True, exist_ok=True)
        launch("report", str(log), manifest, *build.report_files)


def describe_faulty_claims(summary: run_summary.Summary) -> Iterator[str]:
    """Yield a message on each claim that could not be judged soundly."""
    for claim_id, verdict in summary["verdicts"].items():
        if verdict.get("fault"):
            yield f"The claim {claim_id} {verdict['fault']}"


def describe_failures(summary: run_summary.Summary, folder: Path) -> Iterator[str]:
    """Yield the messages on each study that has failed rows. `folder` is that of the run."""
    failed = {name: study for name, study in summary["studies"].items() if study["failed"]}
    for name, study in failed.items():
        errors = logged_failures(folder / "logs" / name) or [f"see pcls show {name}"]
        first, *others = errors
        yield f"{name}: {study['failed']} of {study['rows']} rows failed. The first: {first}"
        for other in others[:_MAX_FURTHER_FAILURES]:
            yield f"  Also: {other}"

    if failed:
        yield "Failed rows are counted and cached. To measure them again, add --retry-failed."


def describe_agreement(summary: run_summary.Summary, run: str) -> str:
    """Return a message on whether this run agrees with the published one.

    Only the tables with the paper's settings and the seed 0 are compared, and the verdicts that
    rest on those tables alone.
    """
    published = run_summary.read(run_summary.PUBLISHED)
    studies = {
        name: study
        for name, study in summary["studies"].items()
        if study["paper_scale"] and study["settings"]["seed"] == 0 and name in published["studies"]
    }
    if not studies:
        return "This run has other settings than the published one, so they are not compared."

    verdicts = {
        claim_id: verdict
        for claim_id, verdict in summary["verdicts"].items()
        if set(verdict["tables"]).issubset(studies)
    }
    found = differences.between(published, {"studies": studies, "verdicts": verdicts})
    counts = Counter(difference.kind for difference in found if difference.kind != "note")
    if not counts:
        return f"This machine agrees with the published run, on {len(studies)} tables."

    listed = ", ".join(f"{kind}s: {count}" for kind, count in counts.items())
    return f"This machine differs from the published run ({listed}). See: pcls diff published {run}"
