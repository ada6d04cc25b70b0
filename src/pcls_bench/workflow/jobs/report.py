"""Write the report, the verdicts and the summary of a run."""

import json
from pathlib import Path
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.report import html, overview, pages, run_summary, verdicts
from pcls_bench.store.results import Results
from pcls_bench.workflow import discovery, staleness


def run(plan: dict[str, Any], report: Path, page: Path, summary: Path) -> None:
    """Judge the claims on the plan's tables, which may be only some of the run's."""
    studies = discovery.studies_of(Path(plan["studies_folder"]))
    results = Results(Path(plan["folder"]), list(plan["tables"]))
    findings = verdicts.judge_built(studies, results)
    records = {name: results.record(name) for name in results}
    choices = {name: record["choices"] for name, record in records.items() if "choices" in record}
    absent = [name for name in studies if name not in records]
    rows = overview.rows(studies, results, findings)
    numbers = run_summary.of(results, findings) | {"overview": [row._asdict() for row in rows]}
    texts = {
        report: html.page(results, findings, rows, plan["outputs"], absent),
        page: pages.verdicts_page(findings, choices, rows),
        summary: json.dumps(numbers, indent=1) + "\n",
    }
    for path, text in texts.items():
        with atomic_write(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
    staleness.write_stamp(plan, texts)
