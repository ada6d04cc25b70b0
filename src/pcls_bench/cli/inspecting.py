"""The commands `pcls show` and `pcls diff`, which read the results of a run."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer
import yaml
from rich.filesize import decimal

from pcls_bench.cli.terminal import print_table
from pcls_bench.plotting.spreadsheet import save_csv
from pcls_bench.report import differences, run_summary
from pcls_bench.store import parquet
from pcls_bench.store.paths import RESULTS
from pcls_bench.store.results import Results
from pcls_bench.workflow import loading, runs, staleness
from pcls_bench.workflow.config import load_config
from pcls_bench.workflow.dag import Build, short_name
from pcls_bench.workflow.findings import Findings
from pcls_bench.workflow.lookup import Found, look_up

if TYPE_CHECKING:
    import pandas as pd

RunOption = Annotated[
    str | None,
    typer.Option(help="A folder under ./results; by default paper, or else the latest run."),
]

_MAX_LISTED_VALUES = 6
"""How many distinct values of a column of text `pcls show` lists."""


def show(
    name: Annotated[
        str | None, typer.Argument(help="A study, a figure such as fig3, or the path of either.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="Export what is shown to this file.")] = None,
    run: RunOption = None,
) -> None:
    """List the cached tables, or describe a study's table or those that a figure draws."""
    if name is None:
        if csv is not None:
            raise ValueError("Name the table to export: pcls show NAME --csv FILE.")
        _print_table_list(runs.find_run(run))
        return

    found = _look_up(name, run)
    build = runs.current_build(found.folder)
    if found.figure is not None:
        output, _ = build.outputs[found.figure]
        tables = ", ".join(path.stem for path in found.tables)
        print(f"{build.files(found.figure)[0]}, from {tables}\n{output.caption}\n")

    for path in found.tables:
        table = loading.read_tables([path])
        print(f"{path}: {len(table):,} rows, {staleness.table_state(path, build)}")
        _print_columns_and_provenance(table)
    if csv is not None:
        save_csv(loading.read_tables(found.tables), csv)
        print(f"Wrote {csv}")


def advice_on_missing(tables: Sequence[str], folder: Path) -> str:
    """Say which of these tables a run lacks, and which run has all. It is empty if none lacks."""
    missing = [name for name in tables if not parquet.table_path(folder, name).exists()]
    if not missing:
        return ""

    advice = f"The run {folder.name} has no table {', '.join(missing)}."
    for other in _run_names():
        if all(parquet.table_path(RESULTS / other, name).exists() for name in tables):
            return f"{advice} {_pointer_to(other)}"
    return advice


def _look_up(name: str, run: str | None) -> Found:
    """Look up a name. If that fails, the error names another run in which it succeeds."""
    try:
        return look_up(name, run)
    except parquet.StoreError:
        for other in _run_names():
            if _is_in_run(name, other):
                absent = f"The run {runs.find_run(run).name} has no table for {name}."
                raise parquet.StoreError(f"{absent} {_pointer_to(other)}") from None
        raise


def _is_in_run(name: str, run: str) -> bool:
    with suppress(ValueError):
        return bool(look_up(name, run))
    return False


def _run_names() -> list[str]:
    return sorted({path.parent.name for path in RESULTS.glob("*/*.parquet")})


def _pointer_to(run: str) -> str:
    return f"To read it from the run {run}, add --run {run}."


def _print_table_list(folder: Path) -> None:
    """Print one line for each study, and for each table that no longer has a study."""
    build = runs.current_build(folder)
    stored_names = [path.stem for path in folder.glob("*.parquet")]

    rows = []
    for name in dict.fromkeys([*build.studies, *stored_names]):
        path = parquet.table_path(folder, name)
        if path.exists():
            size = decimal(path.stat().st_size)
            state = staleness.table_state(path, build)
        else:
            shards = build.shards(name)
            finished = [shard for shard in shards if shard.exists()]
            size = ""
            state = f"not built ({len(finished)} of {len(shards)} shards)"

        summary = build.studies[name].summary if name in build.studies else ""
        rows.append([name, size, state, ", ".join(_outputs_using(name, build)), summary])

    print(f"Tables in {folder}\n")
    print_table(["name", "size", "state", "feeds", "holds"], rows)


def _outputs_using(table: str, build: Build) -> list[str]:
    """Return the paper's outputs that read a table, and its study's own other than the curves."""
    names = []
    for name, (_, study) in build.outputs.items():
        if table not in build.tables_read_by(name):
            continue
        if short_name(name):
            names.append(short_name(name))
        elif study.name == table and not name.startswith("curve_"):
            names.append(name)
    return names


def _print_columns_and_provenance(table: "pd.DataFrame") -> None:
    """Print a table's summary, one line for each column, and the rest of its provenance."""
    record = dict(table.attrs)
    print(record.pop("summary"), end="\n\n")

    descriptions = record.pop("columns") | {"error": "why the case failed, if it did"}
    rows = []
    for column in table:
        meaning, unit = _split_unit(descriptions[column])
        rows.append([column, meaning, unit, _summarize_column(table[column])])
    print_table(["column", "meaning", "unit", "values"], rows)

    print()
    print(yaml.safe_dump({"provenance": record}, sort_keys=False, default_flow_style=None))


def _split_unit(description: str) -> tuple[str, str]:
    """Split a description such as "run time [s]" into the meaning and the unit, if any."""
    match = re.fullmatch(r"(.*) \[([^]]*)\]", description)
    if match:
        return match[1], match[2]
    return description, ""


def _summarize_column(column: "pd.Series") -> str:
    """Describe a column by its range, the length of its arrays, or the counts of its values."""
    values = column.dropna()
    if values.empty:
        return "none"

    if values.dtype.kind in "iuf":
        text = f"{values.min():.4g} to {values.max():.4g}, median {values.median():.4g}"
    elif isinstance(values.iloc[0], np.ndarray | bytes):
        text = f"arrays of length {len(values.iloc[0])}"
    else:
        counts = values.value_counts(sort=False)
        listed = counts.head(_MAX_LISTED_VALUES)
        text = ", ".join(f"{value} ({count:,})" for value, count in listed.items())
        if len(counts) > len(listed):
            text += f" and {len(counts) - len(listed)} more"

    if len(values) < len(column):
        text += f"; {len(column) - len(values):,} empty"
    return text


def diff(
    first: Annotated[
        str, typer.Argument(help='The name, folder or summary.json of a run, or "published".')
    ],
    second: Annotated[str, typer.Argument(help="The other run, given in any of the same ways.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the differences as JSON.")] = False,
) -> None:
    """List the differences between two runs.

    The exit code is 0 if the runs agree, 1 if they differ, and 2 for invalid input.
    """
    first_summary = _load_summary(first)
    second_summary = _load_summary(second)
    shared_tables = first_summary["studies"].keys() & second_summary["studies"].keys()
    if not shared_tables:
        raise ValueError(f"{first} and {second} have no table in common.")

    found = differences.between(first_summary, second_summary)
    agree = all(difference.kind == "note" for difference in found)
    if as_json:
        entries = [difference._asdict() for difference in found]
        print(json.dumps({"agree": agree, "differences": entries}, indent=1))
    else:
        if found:
            print_table(["kind", "what", first, second, "change"], found)
        outcome = "agree" if agree else "differ"
        print(f"The runs {outcome}, on the {len(shared_tables)} tables of both.")
    raise typer.Exit(0 if agree else 1)


def _load_summary(run: str) -> run_summary.Summary:
    """Read a stored summary, or summarize the tables of a run as they are now."""
    if Path(run).is_file():
        return run_summary.read(Path(run))
    if run == "published":
        return run_summary.read(run_summary.PUBLISHED)

    is_folder_of_tables = any(Path(run).glob("*.parquet"))
    results = Results(Path(run) if is_folder_of_tables else runs.find_run(run))
    build = Build(load_config({}))
    findings = Findings(build.studies, results, build.manifests["report"])
    return run_summary.summarize(results, findings.all())
