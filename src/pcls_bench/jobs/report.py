"""Write the verdicts and the report: one HTML file that needs nothing else."""

import base64
import csv
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2
import yaml

from pcls._files import replacing
from pcls_bench import discovery, store, verdicts


def run(plan: dict[str, Any], report: Path, page: Path) -> None:
    """Judge the claims, and lay them out with every figure and table."""
    folder = Path(plan["folder"])
    found = discovery.discover(Path(plan["studies_folder"]))
    findings = verdicts.judge_all({name: study for name, (study, _) in found.items()}, folder)
    tables = {name: _summary(store.table_path(folder, name)) for name in plan["tables"]}
    machines = sorted({table["cpu"] for table in tables.values() if table["timed"]})

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pcls_bench"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["yaml"] = lambda x: yaml.safe_dump(
        x, sort_keys=False, default_flow_style=None
    )
    html = environment.get_template("report.html").render(
        run=folder.name,
        findings=findings,
        tally=Counter(finding["verdict"] for finding in findings),
        small=[name for name, table in tables.items() if not table["paper_scale"]],
        outputs=[output | _content(output["files"]) for output in plan["outputs"]],
        tables=tables,
    )
    for path, text in ((report, html), (page, verdicts.as_markdown(findings, machines))):
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8")


def _summary(path: Path) -> dict[str, Any]:
    table = store.read(path)
    failed = len(table) - table["error"].null_count
    return store.provenance(path) | {"path": path.as_posix(), "rows": len(table), "failed": failed}


def _content(files: list[str]) -> dict[str, Any]:
    """Give a figure as an embedded image, or a printed table as its cells."""
    by_suffix = {Path(file).suffix: Path(file) for file in files}
    if ".png" in by_suffix:
        return {"image": base64.b64encode(by_suffix[".png"].read_bytes()).decode(), "cells": None}
    with by_suffix[".csv"].open(encoding="utf-8", newline="") as file:
        return {"image": None, "cells": list(csv.reader(file))}
