"""`pcls claims` and `pcls show`."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer
import yaml
from rich.filesize import decimal

from pcls._files import replacing
from pcls_bench.cli.terminal import complain, print_table
from pcls_bench.engine import cache
from pcls_bench.report import summary, verdicts
from pcls_bench.results import store

if TYPE_CHECKING:
    import pandas as pd

Run = Annotated[
    str | None, typer.Option(help="Folder under ./results; by default paper, or else the latest.")
]


def claims(
    as_json: Annotated[bool, typer.Option("--json", help="Print every check, as JSON.")] = False,
    run: Run = None,
) -> None:
    """Judge the paper's claims on the cached tables."""
    folder = cache.run_folder(run)
    build = cache.current_build(folder)
    findings = verdicts.judge_all(build.studies, folder)
    if as_json:
        print(json.dumps(findings, indent=1))
    else:
        rows = (
            [
                f["id"],
                verdicts.headline(f),
                f"part of {f['part_of']}" if f["part_of"] else verdicts.spread(f),
                f["place"],
                f["claim"],
            ]
            for f in findings
        )
        print_table(["id", "primary reading", "other readings", "where", "claim"], rows)
        print(f"\n{summary.tally(findings)} {summary.CAUTION}")
    paths = sorted(folder.glob("*.parquet"))
    if stale := [path.stem for path in paths if cache.state(path, build) != "current"]:
        complain(f"These tables are stale, so build again: {', '.join(stale)}.")


def show(
    name: Annotated[str | None, typer.Argument(help="A table; without it, list them all.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Export the table to this file.")] = None,
    run: Run = None,
) -> None:
    """List the cached tables, or describe one."""
    if name is None:
        if csv is not None:
            raise ValueError("Name the table to export: pcls show NAME --csv FILE.")
        _list(cache.run_folder(run))
        return
    path, table = cache.locate(name, run), cache.load(name, run)
    record = dict(table.attrs)
    print(f"{path}: {len(table):,} rows, {cache.state(path, cache.current_build(path.parent))}")
    print(record.pop("summary"), end="\n\n")
    meanings = record.pop("columns") | {"error": "why the case failed, if it did"}
    rows = (
        [column, *_meaning_and_unit(meanings[column]), _digest(table[column])] for column in table
    )
    print_table(["column", "meaning", "unit", "values"], rows)
    print("\n" + yaml.safe_dump({"provenance": record}, sort_keys=False, default_flow_style=None))
    if csv is not None:
        with replacing(csv) as temporary:
            table.map(_cell).to_csv(temporary, index=False)
        print(f"Wrote {csv}")


def _list(folder: Path) -> None:
    build, rows = cache.current_build(folder), []
    for name in dict.fromkeys([*build.studies, *(path.stem for path in folder.glob("*.parquet"))]):
        path = store.table_path(folder, name)
        summary = build.studies[name].summary if name in build.studies else ""
        if path.exists():
            rows.append([name, decimal(path.stat().st_size), cache.state(path, build), summary])
        else:
            done = sum(shard.exists() for shard in build.shards(name))
            rows.append(
                [name, "", f"not built ({done} of {len(build.shards(name))} shards)", summary]
            )
    print(f"Tables in {folder}\n")
    print_table(["name", "size", "state", "holds"], rows)


def _meaning_and_unit(description: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.*) \[([^]]*)\]", description)
    return (match[1], match[2]) if match else (description, "")


def _digest(column: "pd.Series") -> str:
    values = column.dropna()
    if values.empty:
        return "none"
    missing = f"; {len(column) - len(values):,} empty" if len(values) < len(column) else ""
    if values.dtype.kind in "iuf":
        return f"{values.min():.4g} to {values.max():.4g}, median {values.median():.4g}{missing}"
    if isinstance(values.iloc[0], np.ndarray | bytes):
        return f"arrays of length {len(values.iloc[0])}{missing}"
    counts = values.value_counts(sort=False)
    listed = ", ".join(f"{value} ({count:,})" for value, count in counts.head(6).items())
    return listed + (f" and {len(counts) - 6} more" if len(counts) > 6 else "") + missing


def _cell(value: Any) -> Any:
    """Write arrays whole, and keep a spreadsheet from reading text as a formula."""
    if isinstance(value, np.ndarray):
        return json.dumps(value, default=np.ndarray.tolist)
    if isinstance(value, bytes):
        return value.hex()
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
