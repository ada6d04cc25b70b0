"""Stamps, which record what a figure or the report was made from.

A table holds such a record in its own metadata. A figure has no place for it, so its job writes
``plans/<key>/receipt.json``: the fingerprint of its manifest, the digests of its tables, the hashes
of its own files and of any data files, and the names of the tables that it has drawn.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.store import parquet
from pcls_bench.workflow import data_files


def table_digests(folder: Path, names: Iterable[str]) -> dict[str, str | None]:
    """Return the digest of each table's rows, or None if it is unreadable or predates digests."""
    digests = dict.fromkeys(names)
    for name in digests:
        with suppress(parquet.StoreError):
            digests[name] = parquet.provenance(parquet.table_path(folder, name)).get("digest")
    return digests


def write_stamp(
    manifest: Mapping[str, Any],
    files: Iterable[Path | str],
    data: data_files.Hashes,
    drawn: Sequence[str] = (),
) -> None:
    """Record that these files were made under this manifest, from the current tables."""
    stamp = {"state": _state(manifest, files), "data_files": data, "drawn": list(drawn)}
    with atomic_write(_stamp_path(manifest)) as temporary:
        temporary.write_text(json.dumps(stamp))


def has_current_stamp(manifest: Mapping[str, Any], files: Iterable[Path | str]) -> bool:
    """Check that nothing has changed since `write_stamp`."""
    stamp = read_record(_stamp_path(manifest))
    if stamp.get("state") != _state(manifest, files):
        return False
    return not data_files.changed(stamp["data_files"])


def drawn_tables(manifest: Mapping[str, Any]) -> list[str]:
    """Return the tables whose rows a figure has read. Until it is drawn, return those it names."""
    return read_record(_stamp_path(manifest)).get("drawn") or manifest["direct_inputs"]


def read_record(path: Path) -> dict[str, Any]:
    """Return a cached JSON object. One that is absent, damaged or of another form is empty."""
    with suppress(OSError, ValueError):
        record = json.loads(path.read_bytes())
        if isinstance(record, dict):
            return record
    return {}


def _stamp_path(manifest: Mapping[str, Any]) -> Path:
    return Path(manifest["folder"], "plans", manifest["name"], "receipt.json")


def _state(manifest: Mapping[str, Any], files: Iterable[Path | str]) -> list[Any]:
    # The report also depends on the files of the outputs that it shows.
    shown_files = [file for output in manifest.get("outputs", ()) for file in output["files"]]
    file_hashes = [data_files.content_hash(Path(file)) for file in [*files, *shown_files]]
    digests = table_digests(Path(manifest["folder"]), manifest["tables"])
    return [manifest["fingerprint"], digests, file_hashes]
