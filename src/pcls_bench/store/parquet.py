"""Tables on disk: Parquet, with a record of their making in the metadata."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pcls.internal import atomic_write

Row = dict[str, Any]
AXIS = "reading"
"""The column that numbers a table's readings. Number 0 is the primary one."""

MACHINE_UNITS = ("[s]", "[bytes]", "[solves]")
"""Columns in these units depend on the machine. All others must repeat."""

FORMAT_VERSION = 1
_KEY = b"pcls"
_ROW_GROUP = 2048  # small enough that a shard's filter skips most of a large table


class StoreError(ValueError):
    """A cached file cannot be read. The message names it, and the remedy."""


def table_path(folder: Path, name: str) -> Path:
    """Locate a study's table in a run's folder."""
    return folder / f"{name}.parquet"


def write(path: Path, table: pa.Table, provenance: Mapping[str, Any]) -> None:
    """Store a table whole, or not at all."""
    record = json.dumps({"format_version": FORMAT_VERSION, **provenance})
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        pq.write_table(table.replace_schema_metadata({_KEY: record}), file, _ROW_GROUP)


def digest(table: pa.Table) -> str:
    """Hash a table's rows."""
    pq.write_table(table.replace_schema_metadata().combine_chunks(), file := BytesIO())
    return hashlib.sha256(file.getbuffer()).hexdigest()[:16]


def provenance(path: Path) -> dict[str, Any]:
    """Read the record of a table's making, and check that this release can read the table."""
    if not path.exists():
        raise StoreError(f"{path} does not exist. Build it with `make` or `pcls reproduce`.")
    try:
        record: dict[str, Any] = json.loads(pq.read_metadata(path).metadata[_KEY])
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise _damaged(path) from None
    if record["format_version"] > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {record['format_version']}, and this pcls reads up to "
            f"{FORMAT_VERSION}. Upgrade pcls, or move the file away to measure it again."
        )
    return record


def read(path: Path, within: Mapping[str, Sequence[Any]] | None = None) -> pa.Table:
    """Read a table, or only the rows whose values lie `within` the given ones."""
    provenance(path)
    filters: list[tuple[str, str, Any]] = []
    for column, values in (within or {}).items():  # only the range lets Parquet skip row groups
        filters += [
            (column, ">=", min(values)),
            (column, "<=", max(values)),
            (column, "in", values),
        ]
    try:
        return pq.read_table(path, filters=filters) if filters else pq.ParquetFile(path).read()
    except (pa.ArrowInvalid, OSError):
        raise _damaged(path) from None


def _damaged(path: Path) -> StoreError:
    return StoreError(
        f"{path} is cut short or is not a pcls table. Delete it, and build again to remake it."
    )
