"""The names that `pcls show` and `pcls_bench.load` take: a study, a figure, or a file of either."""

import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from pcls.internal import suggestion
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.store import parquet
from pcls_bench.store.paths import RESULTS
from pcls_bench.workflow import runs, stamps
from pcls_bench.workflow.dag import Build, short_name


class Found(NamedTuple):
    """The folder of a run, the paths of some of its tables, and the figure that draws them."""

    folder: Path
    tables: list[Path]
    figure: str | None = None


def look_up(name: str | PathLike[str], run: str | None) -> Found:
    """Return what a name stands for. A study wins a tie with a figure."""
    path = Path(name)
    if path.suffix == ".parquet":
        if path.exists() or len(path.parts) > 1:
            parquet.provenance(path)  # Raises if there is no such table.
            return Found(path.parent, [path])
        name = path.stem
    elif path.suffix in (*Plot.suffixes, *Table.suffixes):
        folder = runs.find_run(_run_of_figure(path) or run)
        if path.stem not in runs.current_build(folder).outputs:
            raise parquet.StoreError(f"{path} is not a figure of the run in {folder}.")
        return _look_up_figure(path.stem, folder)

    folder = runs.find_run(run)
    table = parquet.table_path(folder, str(name))
    if table.exists():
        return Found(folder, [table])
    return _look_up_figure(str(name), folder)


def _run_of_figure(path: Path) -> str | None:
    """Return the name of the run that has written a file, if its path shows that."""
    resolved = path.resolve()
    if resolved.is_relative_to(RESULTS.resolve()):
        return resolved.relative_to(RESULTS.resolve()).parts[0]
    if resolved.is_relative_to(Path("figures").resolve()):
        return "paper"
    return None


def _look_up_figure(name: str, folder: Path) -> Found:
    build = runs.current_build(folder)
    figure = _figure_named(name, build)
    if figure is not None:
        drawn = stamps.drawn_tables(build.output_manifest(figure))
        return Found(folder, [runs.find_table(table, folder.name) for table in drawn], figure)

    if name in build.studies:
        raise parquet.StoreError(f"{folder} has no table {name}. Build it: pcls reproduce {name}")
    known = [*build.studies, *filter(None, map(short_name, build.outputs)), *build.outputs]
    raise parquet.StoreError(f"{folder} has no table or figure {name}. {suggestion(name, known)}")


def _figure_named(name: str, build: Build) -> str | None:
    """Return the figure with this name, which may be spelled like "Fig. 3" or "Table I"."""
    if name in build.outputs:
        return name
    normalized = re.sub(r"[ .]", "", name).lower()
    normalized = normalized.replace("figure", "fig").replace("tablei", "table1")
    figures = build.target_aliases().get(normalized, [])
    return figures[0] if len(figures) == 1 else None
