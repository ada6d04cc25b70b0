"""The report: one HTML file that needs nothing else."""

import base64
import csv
import re
from pathlib import Path
from typing import Any

import jinja2
import yaml

from pcls_bench.plotting.spreadsheet import text_of
from pcls_bench.report import overview, pages, tally, verdicts
from pcls_bench.report.mathml import mathml
from pcls_bench.report.verdicts import Finding
from pcls_bench.store import parquet
from pcls_bench.store.results import Results

Output = dict[str, Any]


def page(
    results: Results,
    findings: list[Finding],
    rows: list[overview.Row],
    made: list[Output],
    absent: list[str],
) -> str:
    """Lay out the findings with the outputs that were `made`. The `absent` studies are named."""
    folder = results.folder
    tables = {name: _summary(results, name) for name in results}
    choices = {name: table["choices"] for name, table in tables.items() if "choices" in table}
    outputs = {output["name"]: output | _content(output["files"]) for output in made}

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pcls_bench", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["yaml"] = lambda x: yaml.safe_dump(
        x, sort_keys=False, default_flow_style=None
    )
    environment.filters["mathml"] = mathml
    return environment.get_template("report.html").render(
        run=folder.name,
        absent=absent,
        findings=findings,
        small=[name for name, table in tables.items() if not table["paper_scale"]],
        groups=_groups(findings, outputs),
        additions=outputs.values(),
        tables=tables,
        choices=choices,
        summary=tally,
        pages=pages,
        verdicts=verdicts,
        front=overview,
        rows=rows,
    )


def _groups(findings: list[Finding], outputs: dict[str, Output]) -> list[dict[str, Any]]:
    """Put the counted claims beside their figure, in the paper's order.

    What else is drawn from the same problems follows them. Placed `outputs` are taken out.
    """
    groups: dict[str, dict[str, Any]] = {}
    for finding in findings:
        if not finding["part_of"]:
            anchor = _anchor(finding, outputs)
            group = groups.setdefault(anchor or finding["study"], {"claims": [], "more": []})
            group["claims"].append(finding | {"curve": outputs.pop(f"curve_{finding['id']}", None)})
    for name, group in groups.items():
        group["figure"] = outputs.pop(name, None)
        figure = group["figure"] or {"caption": ""}
        title = re.match(r"Fig\. \d|Table I", figure["caption"])
        places = dict.fromkeys(
            claim["place"].split(" (")[0].split(",")[0] for claim in group["claims"]
        )
        group["title"] = title[0] if title else ", ".join(places)
        group["closest"] = outputs.pop(f"closest_{name}", None)
    for name, output in list(outputs.items()):
        shared = [
            (
                len({*output["tables"]} & {*group["figure"]["tables"]}),
                -len(group["figure"]["tables"]),
                key,
            )
            for key, group in groups.items()
            if group["figure"]
        ]
        if shared and max(shared)[0]:
            groups[max(shared)[2]]["more"].append(outputs.pop(name))
    return list(groups.values())


def _anchor(finding: Finding, outputs: dict[str, Output]) -> str | None:
    """Name the figure that a claim's place names, or else the first of its study."""
    named = re.search(r"Table I|Figs?\. (\d)", finding["place"])
    prefix = named and (f"fig{named[1]}_" if named[1] else "table1_")
    candidates = [name for name in outputs if prefix and name.startswith(prefix)]
    candidates += [
        name
        for name, output in outputs.items()
        if output["study"] == finding["study"] and not name.startswith("curve_")
    ]
    return next(iter(candidates), None)


def _summary(results: Results, name: str) -> dict[str, Any]:
    errors = results[name]["error"]
    path = parquet.table_path(results.folder, name)
    counts = {"rows": len(errors), "failed": int(errors.notna().sum())}
    return results.record(name) | {"path": path.as_posix()} | counts


def _content(files: list[str]) -> dict[str, Any]:
    """Give a figure as an embedded image, or a printed table as its cells."""
    by_suffix = {Path(file).suffix: Path(file) for file in files}
    if ".png" in by_suffix:
        return {"image": base64.b64encode(by_suffix[".png"].read_bytes()).decode(), "cells": None}
    with by_suffix[".csv"].open(encoding="utf-8", newline="") as file:
        return {"image": None, "cells": [list(map(text_of, row)) for row in csv.reader(file)]}
