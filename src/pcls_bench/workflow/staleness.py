"""Deciding whether a table is stale, from contents alone and never from dates or job history.

A table or shard records the fingerprint of its manifest, the digests of the tables that it read,
and the hashes of the data files that it read. It is stale once any of these differs, or once a
table that it needs is stale. `stamps` does the same for figures.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pcls_bench.store import parquet
from pcls_bench.workflow import data_files
from pcls_bench.workflow.dag import Build

_CAUSES = {"settings": "settings", "seed": "seed", "source_hash": "code", "needs": "inputs"}
"""Keys that a manifest and a table's provenance share, each with its name in messages."""


def table_state(path: Path, build: Build, study: str = "") -> str:
    """Return "current", "unreadable", or "stale: " and the cause, for a table or a shard.

    For a shard, pass the name of its `study`.
    """
    try:
        record = parquet.provenance(path)
    except parquet.StoreError:
        return "unreadable"

    name = study or path.stem
    if name not in build.studies:
        return "stale: no such study"
    changes = _changes(record, build.manifests[name], build.folder)
    return f"stale: {', '.join(changes)} changed" if changes else "current"


def is_current(path: Path, build: Build, study: str) -> bool:
    """Check whether a study's table or shard exists and is current."""
    return table_state(path, build, study) == "current"


def reason_to_run(build: Build, name: str) -> str | None:
    """Return why a study must be measured, or None if its table is current."""
    path = build.table(name)
    if not path.exists():
        return "not built"
    state = table_state(path, build)
    return None if state == "current" else state.removeprefix("stale: ")


def _changes(record: Mapping[str, Any], manifest: Mapping[str, Any], folder: Path) -> list[str]:
    """Return what has changed since the table with this provenance was measured."""
    if record.get("fingerprint") != manifest["fingerprint"]:
        causes = [cause for key, cause in _CAUSES.items() if record.get(key) != manifest[key]]
        return causes or ["libraries or columns"]

    changed_files = data_files.changed(record.get("data_files", {}))
    for name, recorded_digest in record.get("inputs", {}).items():
        try:
            needed = parquet.provenance(parquet.table_path(folder, name))
        except parquet.StoreError:
            continue  # A table stays valid without its inputs.
        digest = needed.get("digest")
        if digest and recorded_digest and digest != recorded_digest:
            return ["inputs"]
        changed_files += data_files.changed(needed.get("data_files", {}))
    return list(dict.fromkeys(changed_files))
