"""The job that evaluates the claims, and writes the report, the verdicts and the summary."""

import json
from pathlib import Path
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.report import html, overview, run_summary, verdicts_page
from pcls_bench.store.results import Results
from pcls_bench.workflow import discovery, stamps
from pcls_bench.workflow.findings import Findings


def run(
    manifest: dict[str, Any], report_file: Path, verdicts_file: Path, summary_file: Path
) -> None:
    """Write the three files from the manifest's tables, which may be only some of the run's."""
    studies = discovery.load_studies(Path(manifest["studies_folder"]))
    results = Results(Path(manifest["folder"]), list(manifest["tables"]))
    cached_findings = Findings(studies, results, manifest)
    findings = cached_findings.all()
    outputs = [
        output | {"drawn": stamps.drawn_tables(output["manifest"])}
        for output in manifest["outputs"]
    ]

    records = {name: results.record(name) for name in results}
    choices = {name: record["choices"] for name, record in records.items() if "choices" in record}
    unbuilt = [name for name in studies if name not in records]

    overview_rows = overview.rows(studies, results, findings)
    summary = run_summary.summarize(results, findings)
    summary["overview"] = [row._asdict() for row in overview_rows]

    report = html.render_report(results, findings, overview_rows, outputs, unbuilt, studies)
    text_by_file = {
        report_file: report,
        verdicts_file: verdicts_page.render_verdicts(findings, choices, overview_rows),
        summary_file: json.dumps(summary, indent=1) + "\n",
    }
    for file, text in text_by_file.items():
        with atomic_write(file) as temporary:
            temporary.write_text(text, encoding="utf-8")
    stamps.write_stamp(manifest, list(text_by_file), cached_findings.data_files)
