"""`pcls claims`, `pcls show` and `pcls diff`."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer
import yaml
from rich.filesize import decimal

from pcls_bench.cli.terminal import complain, print_table
from pcls_bench.plotting.spreadsheet import save_csv
from pcls_bench.report import differences, run_summary, tally, verdicts
from pcls_bench.store import parquet
from pcls_bench.store.results import Results
from pcls_bench.workflow import cache, discovery
from pcls_bench.workflow.config import layered, run_settings
from pcls_bench.workflow.dag import Build, short_name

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
                verdicts.word(f["closest"])
                + " (outside the text)" * (not f["closest"]["within_text"])
                if f["closest"]
                else "",
                f"part of {f['part_of']}" if f["part_of"] else verdicts.spread(f),
                f["place"],
                f["claim"],
            ]
            for f in findings
        )
        print_table(
            ["id", "primary reading", "closest reading", "other readings", "where", "claim"], rows
        )
        print(f"\n{tally.tally(findings)} {tally.CAUTION}")
    paths = sorted(folder.glob("*.parquet"))
    if stale := [path.stem for path in paths if cache.state(path, build) != "current"]:
        complain(f"These tables are stale, so build again: {', '.join(stale)}.")


def show(
    name: Annotated[str | None, typer.Argument(help="A table, or a figure such as fig3.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Export the table to this file.")] = None,
    run: Run = None,
) -> None:
    """List the cached tables, or describe one."""
    if name is None:
        if csv is not None:
            raise ValueError("Name the table to export: pcls show NAME --csv FILE.")
        _list(cache.run_folder(run))
        return
    folder = cache.run_folder(run)
    if not parquet.table_path(folder, name).exists():
        name = _table_behind(name, cache.current_build(folder))
    path = cache.locate(name, run)
    table = cache.load(name, run)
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
        save_csv(table, csv)
        print(f"Wrote {csv}")


def _table_behind(name: str, build: Build) -> str:
    """If `name` is that of a figure, describe the figure and name its study."""
    wanted = re.sub(r"[ .]", "", name).lower().replace("figure", "fig").replace("tablei", "table1")
    for title, (output, study) in build.outputs.items():
        if name == title or wanted == short_name(title):
            tables = ", ".join(build.output_plan(title).content["tables"])
            print(f"{build.files(title)[0]}, from {tables}\n{output.caption}\n")
            return study.name
    return name


def _list(folder: Path) -> None:
    build = cache.current_build(folder)
    rows = []
    for name in dict.fromkeys([*build.studies, *(path.stem for path in folder.glob("*.parquet"))]):
        path = parquet.table_path(folder, name)
        summary = build.studies[name].summary if name in build.studies else ""
        if path.exists():
            size = decimal(path.stat().st_size)
            state = cache.state(path, build)
        else:
            done = sum(shard.exists() for shard in build.shards(name))
            size = ""
            state = f"not built ({done} of {len(build.shards(name))} shards)"
        feeds = [
            short_name(title) or title
            for title, (_, study) in build.outputs.items()
            if name in build.output_plan(title).content["tables"]
            if short_name(title) or (study.name == name and not title.startswith("curve_"))
        ]
        rows.append([name, size, state, ", ".join(feeds), summary])
    print(f"Tables in {folder}\n")
    print_table(["name", "size", "state", "feeds", "holds"], rows)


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


def diff(
    first: Annotated[str, typer.Argument(help="A run, its folder or summary.json, or published.")],
    second: Annotated[str, typer.Argument(help="The same.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the differences as JSON.")] = False,
) -> None:
    """Say how two runs differ. Exit code: 0 they agree, 1 they differ, 2 bad input."""
    one = _summary_of(first)
    other = _summary_of(second)
    if not (shared := one["studies"].keys() & other["studies"].keys()):
        raise ValueError(f"{first} and {second} have no table in common.")
    found = differences.between(one, other)
    agree = all(difference.kind == "note" for difference in found)
    if as_json:
        print(json.dumps({"agree": agree, "differences": [d._asdict() for d in found]}, indent=1))
    else:
        if found:
            print_table(["kind", "what", first, second, "change"], found)
        print(f"The runs {'agree' if agree else 'differ'}, on the {len(shared)} tables of both.")
    raise typer.Exit(int(not agree))


def _summary_of(run: str) -> run_summary.Summary:
    """Sum up a run's tables as they are now, or read a stored summary."""
    if Path(run).is_file():
        return run_summary.read(Path(run))
    if run == "published":
        return run_summary.read(run_summary.PUBLISHED)
    results = Results(Path(run) if any(Path(run).glob("*.parquet")) else cache.run_folder(run))
    studies = discovery.studies_of(run_settings(layered({})).studies_folder)
    return run_summary.of(results, verdicts.judge_built(studies, results))
