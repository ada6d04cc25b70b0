"""Whether a file is current. That follows from contents alone, never from times or from history.

A table or a shard records its plan's fingerprint, and the digests of the tables that it read. A
figure or the report has no place for that, so its job leaves a receipt beside its plan.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.store import parquet


def digests(folder: Path, names: Iterable[str]) -> dict[str, str | None]:
    """Give the digest of each table's rows; None if it is absent, or too old to have one."""
    found = dict.fromkeys(names)
    for name in found:
        with suppress(parquet.StoreError):
            found[name] = parquet.provenance(parquet.table_path(folder, name)).get("digest")
    return found


def inputs_changed(record: Mapping[str, Any], folder: Path) -> bool:
    """Say whether a table that this one has read now holds other rows."""
    read = record.get("inputs", {})
    return any(now and read[name] not in (now, None) for name, now in digests(folder, read).items())


def _receipt(plan: Mapping[str, Any], files: Iterable[Path | str]) -> tuple[Path, str]:
    folder = Path(plan["folder"])
    shown = [file for output in plan.get("outputs", ()) for file in output["files"]]
    hashes = [
        hashlib.sha256(path.read_bytes()).hexdigest() if path.exists() else None
        for path in map(Path, [*files, *shown])
    ]
    text = json.dumps([plan["fingerprint"], digests(folder, plan["tables"]), hashes])
    return folder / "plans" / plan["name"] / "receipt.json", text


def write_stamp(plan: Mapping[str, Any], files: Iterable[Path | str]) -> None:
    """Note that these files were made by this plan, from the tables as they are."""
    path, text = _receipt(plan, files)
    with atomic_write(path) as temporary:
        temporary.write_text(text)


def has_current_stamp(plan: Mapping[str, Any], files: Iterable[Path | str]) -> bool:
    """Say whether all of that still holds."""
    path, text = _receipt(plan, files)
    return path.exists() and path.read_bytes() == text.encode()
