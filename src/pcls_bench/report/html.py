"""The report: one self-contained HTML file, rendered from the Jinja template report.html.

After the table of main results, the report follows the paper. Each section has a figure, the claims
on it, and the other outputs that were made from the same tables. The remaining outputs follow as
additions, and then all claims by their standing, the readings, the data and the code. A browser
shows one section at a time, beside a list of contents.

Every figure links to places within the report, which describe its tables and list its code. So the
links survive if the report is sent alone. Only a table's description links to a file, by its name.
"""

import base64
import csv
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
import yaml

from pcls_bench.api.study import Confirmation, Study
from pcls_bench.plotting.spreadsheet import unescape_cell
from pcls_bench.report import curves, overview, tally, titles, verdicts, verdicts_page
from pcls_bench.report.listings import Link, Listings
from pcls_bench.report.mathml import mathml
from pcls_bench.report.verdicts import Finding
from pcls_bench.store import parquet
from pcls_bench.store.results import Results

Output = dict[str, Any]
"""A figure or printed table, as the report's job manifest describes it."""

_NUMBER = re.compile(r"Fig\. \d+|Table I\b")
"""The number with which the caption of one of the paper's figures or tables starts."""


@dataclass
class Section:
    """The part of the report on one figure of the paper, or on one study without a figure.

    Attributes
    ----------
    claims
        The findings of the counted claims, each with its specification curve as "curve".
    figure, closest
        The figure or table, under the primary reading and under the closest one.
    related
        Other outputs that read the same tables as the figure.
    """

    claims: list[Finding] = field(default_factory=list)
    figure: Output | None = None
    closest: Output | None = None
    related: list[Output] = field(default_factory=list)

    @property
    def is_numbered(self) -> bool:
        """Whether its figure or table is one of the paper's."""
        return bool(self.figure and _number(self.figure))

    @property
    def title(self) -> str:
        """The number of the paper's figure or table, or else the places of the claims."""
        if self.figure and self.is_numbered:
            return _number(self.figure)
        places = [claim["place"].split(" (")[0].split(",")[0] for claim in self.claims]
        return ", ".join(dict.fromkeys(places))

    @property
    def topic(self) -> str:
        """What the section is about: the title of its numbered figure, or else of its study."""
        if self.figure and self.is_numbered:
            return titles.output_title(self.figure["name"])
        return titles.study_title(self.claims[0]["study"])

    @property
    def outputs(self) -> list[Output]:
        """All its figures and printed tables, in the order in which they are shown."""
        curves = [claim["curve"] for claim in self.claims]
        outputs = [self.figure, *curves, self.closest, *self.related]
        return [output for output in outputs if output]


def render_report(
    results: Results,
    findings: list[Finding],
    overview_rows: list[overview.Row],
    outputs: list[Output],
    absent_studies: list[str],
    studies: Mapping[str, Study] | None = None,
) -> str:
    """Return the report on the findings and the built outputs.

    It names the studies that are not built. Given the `studies`, it also lists the code that has
    measured each table and judged each claim.
    """
    tables = {name: _describe_table(results, name) for name in results}
    choices = {name: table["choices"] for name, table in tables.items() if "choices" in table}

    listings = Listings()
    loaded = {}
    for output in outputs:
        code = [listings.link(_resolve(output["function"]))]
        if output["name"].startswith("curve_"):  # Its manifest names only the file of its study.
            code.append(listings.link(curves.draw))
        loaded[output["name"]] = output | _load_content(output["files"]) | {"code": code}
    built_studies = {name: study for name, study in (studies or {}).items() if name in tables}
    measuring_code = _measuring_code(built_studies, listings)
    judging_code = {
        claim.id: listings.link(claim.judge)
        for study in built_studies.values()
        for claim in study.claims
    }
    sections, additions = _arrange(findings, loaded)

    return _template().render(
        run=results.folder.name,
        absent_studies=absent_studies,
        tables=tables,
        scaled_down_tables=[name for name, table in tables.items() if not table["paper_scale"]],
        overview_introduction=overview.INTRODUCTION,
        overview_header=overview.HEADER,
        overview_rows=overview_rows,
        overview_footnote=overview.FOOTNOTE,
        findings=findings,
        sections=sections,
        additions=additions,
        measuring_code=measuring_code,
        judging_code=judging_code,
        listings=sorted(listings.by_module.values(), key=lambda listing: listing.path),
        claim_counts=tally.describe_claim_counts(findings),
        claims_by_standing=tally.claims_by_standing(findings),
        standing_headings=tally.HEADINGS,
        judging_rules=verdicts_page.JUDGING_RULES,
        caution=tally.CAUTION,
        choice_header=verdicts_page.CHOICE_HEADER,
        choice_tables=verdicts_page.choice_tables(choices),
    )


def _measuring_code(studies: Mapping[str, Study], listings: Listings) -> dict[str, Link]:
    """Link to the function that measures each study. A confirmation run uses that of its source."""
    links = {}
    for name, study in studies.items():
        source = studies.get(study.needs[0], study) if isinstance(study, Confirmation) else study
        links[name] = listings.link(source.measure)
    return links


def _resolve(dotted_name: str) -> Any:
    """Return the imported module, or the function in one, that an output's manifest names."""
    if dotted_name in sys.modules:
        return sys.modules[dotted_name]
    module, _, function = dotted_name.rpartition(".")
    return getattr(import_module(module), function)


def _template() -> jinja2.Template:
    """Load the template, with the filters that it uses."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pcls_bench", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(
        yaml=_as_yaml,
        mathml=mathml,
        output_title=titles.output_title,
        study_title=titles.study_title,
        printed_verdict=verdicts.printed_verdict,
        describe_readings=verdicts.describe_readings,
        describe_closest_reading=verdicts.describe_closest_reading,
        qualifier=tally.qualifier,
    )
    return environment.get_template("report.html")


def _as_yaml(settings: Any) -> str:
    return yaml.safe_dump(settings, sort_keys=False, default_flow_style=None)


def _arrange(
    findings: list[Finding], outputs: dict[str, Output]
) -> tuple[list[Section], dict[str, list[Output]]]:
    """Place the counted claims and the outputs in sections, in the order of the findings.

    Return the sections, and the outputs that belong to none of them, by study.
    """
    unplaced = dict(outputs)
    sections: dict[str, Section] = {}
    for finding in findings:
        if not finding["part_of"]:
            name = _figure_of(finding, unplaced) or finding["study"]
            curve = unplaced.pop(f"curve_{finding['id']}", None)
            sections.setdefault(name, Section()).claims.append(finding | {"curve": curve})

    # A figure of the paper has a section even without a claim. Those figures come before Table I.
    names = list(sections)
    unclaimed = [name for name in unplaced if name not in sections and _number(unplaced[name])]
    position = next((i for i, name in enumerate(names) if name.startswith("table1_")), len(names))
    names[position:position] = unclaimed
    sections = {name: sections.get(name, Section()) for name in names}

    for name, section in sections.items():
        section.figure = unplaced.pop(name, None)
        section.closest = unplaced.pop(f"closest_{name}", None)

    additions: dict[str, list[Output]] = {}
    for output in unplaced.values():
        related_section = _most_related_section(output, sections)
        if related_section is None:
            additions.setdefault(output["study"], []).append(output)
        else:
            related_section.related.append(output)
    return list(sections.values()), additions


def _number(output: Output) -> str:
    """Return the paper's number for an output, such as "Fig. 3", or "" if it has none."""
    number = _NUMBER.match(output["caption"])
    return number[0] if number and re.match(r"(fig|table)\d", output["name"]) else ""


def _figure_of(finding: Finding, outputs: dict[str, Output]) -> str | None:
    """Return the name of the output that a claim's place refers to, or else its study's first."""
    reference = re.search(r"Table I|Figs?\. (\d)", finding["place"])
    if reference:
        figure_number = reference[1]
        prefix = f"fig{figure_number}_" if figure_number else "table1_"
        for name in outputs:
            if name.startswith(prefix):
                return name

    for name, output in outputs.items():
        if output["study"] == finding["study"] and not name.startswith("curve_"):
            return name
    return None


def _most_related_section(output: Output, sections: dict[str, Section]) -> Section | None:
    """Return the section that shares the most tables with an output, if any shares one.

    Only sections with claims count. A section's tables include those of its other readings, since
    the figure alone may share no more than its random problems, which other figures use too.
    Among equals, the figure that shares the most tables wins, and then the one that reads fewest.
    """
    tables = set(output["tables"])
    candidates = []
    for name, section in sections.items():
        if section.figure and section.claims:
            own_outputs = [shown for shown in section.outputs if shown not in section.related]
            shared = tables & {table for shown in own_outputs for table in shown["tables"]}
            figure_tables = set(section.figure["tables"])
            if shared:
                rank = (len(shared), len(tables & figure_tables), -len(figure_tables))
                candidates.append((rank, name))
    if not candidates:
        return None
    _, name = max(candidates)
    return sections[name]


def _describe_table(results: Results, name: str) -> dict[str, Any]:
    """Return a table's provenance, its file's name, and its counts of rows and failures."""
    errors = results[name]["error"]
    return results.record(name) | {
        "file": parquet.table_path(results.folder, name).name,
        "rows": len(errors),
        "failed": int(errors.notna().sum()),
    }


def _load_content(files: list[str]) -> dict[str, Any]:
    """Read an output for embedding: a figure as a base64 image, or a printed table as its cells."""
    by_suffix = {Path(file).suffix: Path(file) for file in files}
    if ".png" in by_suffix:
        image = base64.b64encode(by_suffix[".png"].read_bytes()).decode()
        return {"image": image, "cells": None}

    with by_suffix[".csv"].open(encoding="utf-8", newline="") as file:
        cells = [[unescape_cell(cell) for cell in row] for row in csv.reader(file)]
    return {"image": None, "cells": cells}
