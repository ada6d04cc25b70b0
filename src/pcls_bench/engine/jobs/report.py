"""Write the report, the verdicts and the summary of a run."""

import json
from pathlib import Path
from typing import Any

from pcls._files import replacing
from pcls_bench.engine import discovery
from pcls_bench.report import digest, html, pages, verdicts
from pcls_bench.results import Results
from pcls_bench.studies.beyond import changing_model, step_timing


def run(plan: dict[str, Any], report: Path, page: Path, summary: Path) -> None:
    """Judge the claims on the plan's tables, which may be only some of the run's."""
    found = discovery.discover(Path(plan["studies_folder"]))
    studies = {name: study for name, (study, _) in found.items()}
    results = Results(Path(plan["folder"]), list(plan["tables"]))
    findings = verdicts.judge_built(studies, results)
    records = {name: results.record(name) for name in results}
    choices = {name: record["choices"] for name, record in records.items() if "choices" in record}
    absent = [name for name in studies if name not in records]
    texts = {
        report: html.page(results, findings, plan["outputs"], absent),
        page: pages.verdicts_page(findings, choices),
        summary: json.dumps(digest.of(results, findings), indent=1) + "\n",
    }
    if plan["readme"]:
        readme = Path(plan["readme"])
        speed = f"{changing_model.headline(results)} {step_timing.headline(results)}"
        text = pages.with_block(readme.read_text("utf-8"), "findings", pages.overview(findings))
        texts[readme] = pages.with_block(text, "speed", speed)
    for path, text in texts.items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
