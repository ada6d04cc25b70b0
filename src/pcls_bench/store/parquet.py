"""The file format of result tables: Parquet, with the table's provenance in the metadata.

The provenance is a JSON object that records how the table was made: its settings, seed, code and
hardware. docs/inspect.md lists the keys.
"""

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
"""One row of a table: a value for each column name."""

READING_AXIS = "reading"
"""The column that numbers a table's readings. Number 0 is the primary reading.

A reading is one interpretation of what the paper leaves open.
"""

MACHINE_UNITS = ("[s]", "[bytes]", "[solves]")
"""Columns with these units depend on the machine. All other columns must be reproducible."""

FORMAT_VERSION = 1
_METADATA_KEY = b"pcls"
_ROW_GROUP_SIZE = 2048  # Small enough that a shard's filter skips most of a large table.


class StoreError(ValueError):
    """A cached file cannot be read. The message names the file and the remedy."""


def table_path(folder: Path, name: str) -> Path:
    """Return the path of a study's table in the folder of a run."""
    return folder / f"{name}.parquet"


def write(path: Path, table: pa.Table, provenance: Mapping[str, Any]) -> None:
    """Write a table and its provenance atomically, so that no partial file is ever left."""
    record = json.dumps({"format_version": FORMAT_VERSION, **provenance})
    annotated = table.replace_schema_metadata({_METADATA_KEY: record})
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        pq.write_table(annotated, file, row_group_size=_ROW_GROUP_SIZE)


def digest(table: pa.Table) -> str:
    """Return a hash of a table's rows that depends on neither its metadata nor its chunks."""
    buffer = BytesIO()
    pq.write_table(table.replace_schema_metadata().combine_chunks(), buffer)
    return hashlib.sha256(buffer.getbuffer()).hexdigest()[:16]


def provenance(path: Path) -> dict[str, Any]:
    """Read a table's provenance. Raise `StoreError` if the file is absent, damaged or too new."""
    if not path.exists():
        raise StoreError(f"{path} does not exist. Build it with `make` or `pcls reproduce`.")

    try:
        record: dict[str, Any] = json.loads(pq.read_metadata(path).metadata[_METADATA_KEY])
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise _damaged_file_error(path) from None

    if record["format_version"] > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {record['format_version']}, and this pcls reads up to "
            f"{FORMAT_VERSION}. Upgrade pcls, or move the file away to measure it again."
        )
    return record


def read(path: Path, within: Mapping[str, Sequence[Any]] | None = None) -> pa.Table:
    """Read a table. If `within` lists values for some columns, read only the rows with those."""
    provenance(path)  # Checks the format version.

    filters: list[tuple[str, str, Any]] = []
    for column, values in (within or {}).items():
        # The range is redundant, but Parquet skips row groups only for a range, not for "in".
        filters += [
            (column, ">=", min(values)),
            (column, "<=", max(values)),
            (column, "in", values),
        ]

    try:
        if filters:
            return pq.read_table(path, filters=filters)
        return pq.ParquetFile(path).read()
    except (pa.ArrowInvalid, OSError):
        raise _damaged_file_error(path) from None


def _damaged_file_error(path: Path) -> StoreError:
    return StoreError(
        f"{path} is truncated or is not a pcls table. Delete it, and build again to remake it."
    )
