"""The job that concatenates a study's shards into its table."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from pcls_bench.api.errors import logged_failures
from pcls_bench.store import parquet

ENVIRONMENT_KEYS = ("commit", "cpu", "blas", "threads", "libraries")
"""The entries of the provenance that can differ between shards, as on a cluster."""


def run(manifest: dict[str, Any], output: Path, *shards: Path) -> None:
    """Write the table, with the first shard's provenance and each shard's deviations from it."""
    records = [parquet.provenance(shard) for shard in shards]
    parts = [parquet.read(shard) for shard in shards]
    # A column that is empty in one shard has the type null there, which must be promoted.
    table = pa.concat_tables(parts, promote_options="permissive")
    _require_successful_row(table, manifest)

    first = records[0]
    deviations = {
        shard.stem: {key: record[key] for key in ENVIRONMENT_KEYS if record[key] != first[key]}
        for shard, record in zip(shards, records, strict=True)
    }
    parquet.write(output, table, first | {"shards": deviations, "digest": parquet.digest(table)})


def _require_successful_row(table: pa.Table, manifest: dict[str, Any]) -> None:
    """Raise ValueError if the table is empty or all of its rows have failed."""
    errors = table["error"].drop_null()
    if len(errors) < len(table):
        return

    name = manifest["name"]
    logs = Path(manifest["folder"], "logs", name)
    if len(errors) == 0:
        detail = "None gave a row."
    else:
        # The logs come first, since they also name the user's file and line of an error.
        messages = logged_failures(logs) or errors
        detail = f"The first error was: {messages[0]}."
    raise ValueError(f"Every case of {name} failed. {detail} Their logs are in {logs}.")
