"""Deciding whether a file is stale from contents alone, never from timestamps or job history.

A table or shard records the fingerprint of its manifest and the digests of the tables that it read.
A figure or the report has no place for such metadata, so its job writes a *stamp* with the same
information, and with a hash of each of its files, to ``plans/<key>/receipt.json``.

The jobs use this module. `cache.table_state` makes the full comparison for a table.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.store import parquet


def table_digests(folder: Path, names: Iterable[str]) -> dict[str, str | None]:
    """Return the digest of each table's rows, or None if it is unreadable or predates digests."""
    digests = dict.fromkeys(names)
    for name in digests:
        with suppress(parquet.StoreError):
            digests[name] = parquet.provenance(parquet.table_path(folder, name)).get("digest")
    return digests


def inputs_changed(record: Mapping[str, Any], folder: Path) -> bool:
    """Check whether any input of the table with this provenance now holds different rows.

    An input counts as unchanged if its recorded or its current digest is unknown.
    """
    recorded = record.get("inputs", {})
    for name, current in table_digests(folder, recorded).items():
        both_known = current and recorded[name] is not None
        if both_known and recorded[name] != current:
            return True
    return False


def write_stamp(manifest: Mapping[str, Any], files: Iterable[Path | str]) -> None:
    """Record that these files were made under this manifest, from the current tables."""
    text = _stamp_text(manifest, files)
    with atomic_write(_stamp_path(manifest)) as temporary:
        temporary.write_text(text)


def has_current_stamp(manifest: Mapping[str, Any], files: Iterable[Path | str]) -> bool:
    """Check that the manifest, the tables and the files are unchanged since `write_stamp`."""
    path = _stamp_path(manifest)
    return path.exists() and path.read_bytes() == _stamp_text(manifest, files).encode()


def _stamp_path(manifest: Mapping[str, Any]) -> Path:
    return Path(manifest["folder"], "plans", manifest["name"], "receipt.json")


def _stamp_text(manifest: Mapping[str, Any], files: Iterable[Path | str]) -> str:
    """Return what the stamp would hold if it were written now."""
    # The report also depends on the files of the outputs that it shows.
    shown_files = [file for output in manifest.get("outputs", ()) for file in output["files"]]
    file_hashes = [_file_hash(Path(file)) for file in [*files, *shown_files]]
    digests = table_digests(Path(manifest["folder"]), manifest["tables"])
    return json.dumps([manifest["fingerprint"], digests, file_hashes])


def _file_hash(path: Path) -> str | None:
    if not path.exists():
        return None
    return hashlib.sha256(path.read_bytes()).hexdigest()
