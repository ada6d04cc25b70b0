"""Finding a finished run and its tables, and the `Build` that its last command would create now."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pcls.internal import atomic_write, suggestion
from pcls_bench.store import parquet
from pcls_bench.store.paths import PROJECT_ROOT, RESULTS
from pcls_bench.workflow.config import load_config
from pcls_bench.workflow.dag import Build

_INVOCATION_FILE = "invocation.json"


def find_run(run: str | None = None) -> Path:
    """Return the folder of the named run, or by default that of "paper" or else the latest run."""
    folders = {path.parent for path in RESULTS.glob("*/*.parquet")}
    if not folders:
        raise parquet.StoreError(
            f"There are no results in {RESULTS.resolve()}. Run `make` or `pcls reproduce` first."
        )
    latest_first = sorted(folders, key=lambda folder: -folder.stat().st_mtime)

    if run is None:
        paper = RESULTS / "paper"
        return paper if paper in folders else latest_first[0]
    if RESULTS / run not in folders:
        names = [folder.name for folder in latest_first]
        raise parquet.StoreError(f"There is no run {run}. {suggestion(run, names)}")
    return RESULTS / run


def find_table(name: str, run: str | None = None) -> Path:
    """Return the path of a cached table, or raise an error that suggests existing ones."""
    folder = find_run(run)
    names = sorted(path.stem for path in folder.glob("*.parquet"))
    if name not in names:
        raise parquet.StoreError(f"{folder} has no table {name}. {suggestion(name, names)}")
    return parquet.table_path(folder, name)


def save_invocation(folder: Path, configfiles: Sequence[Path], config: Mapping[str, Any]) -> None:
    """Record Snakemake's ``--configfile`` and ``--config`` options, for `current_build`."""
    overrides = dict(config)
    overlays = [*overrides.pop("overlays", []), *configfiles]
    names = [_relocatable_name(Path(overlay).resolve()) for overlay in overlays]
    with atomic_write(folder / _INVOCATION_FILE) as temporary:
        temporary.write_text(json.dumps({"overlays": names, "overrides": overrides}))


def _relocatable_name(path: Path) -> str:
    """Return a name that stays valid if the working directory or the installation is moved."""
    for base in (Path.cwd(), PROJECT_ROOT):
        if path.is_relative_to(base):
            return str(path.relative_to(base))
    return str(path)


def current_build(folder: Path) -> Build:
    """Return the `Build` that repeating a run's last command would create now.

    An overlay file that no longer exists is skipped, so the tables that it set appear stale.
    """
    path = folder / _INVOCATION_FILE
    invocation: dict[str, Any] = {"overlays": [], "overrides": {}}
    if path.exists():
        invocation = json.loads(path.read_text())

    overlays = []
    for name in invocation["overlays"]:
        if Path(name).exists():
            overlays.append(Path(name))
        elif (PROJECT_ROOT / name).exists():
            overlays.append(PROJECT_ROOT / name)
    return Build(load_config(invocation["overrides"] | {"overlays": overlays, "run": folder.name}))


def failed_shards(build: Build) -> list[Path]:
    """Return the shards that hold a failed case, or that are missing and may have held one."""
    shards = []
    for name in build.studies:
        table = build.table(name)
        if not (table.exists() and _has_failed_case(table)):
            continue
        for shard in build.shards(name):
            if not shard.exists() or _has_failed_case(shard):
                shards.append(shard)
    return shards


def _has_failed_case(path: Path) -> bool:
    return len(parquet.read(path)["error"].drop_null()) > 0
