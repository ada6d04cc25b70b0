"""The job that concatenates a study's shards into its table."""

from collections.abc import Sequence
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
    data_files = _common_data_files(shards, records, manifest)
    parts = [parquet.read(shard) for shard in shards]
    # A column that is empty in one shard has the type null there, which must be promoted.
    table = pa.concat_tables(parts, promote_options="permissive")
    logs = Path(manifest["folder"], "logs", manifest["name"])
    _delete_other_shards(shards, logs)
    _require_successful_row(table, manifest["name"], logs)

    first = records[0]
    deviations = {
        shard.stem: {key: record[key] for key in ENVIRONMENT_KEYS if record[key] != first[key]}
        for shard, record in zip(shards, records, strict=True)
    }
    gathered = {"shards": deviations, "data_files": data_files, "digest": parquet.digest(table)}
    parquet.write(output, table, first | gathered)


def _common_data_files(
    shards: Sequence[Path], records: Sequence[dict[str, Any]], manifest: dict[str, Any]
) -> dict[str, str | None]:
    """Return the data files of all shards. Raise ValueError unless the shards belong together."""
    hashes: dict[str, str | None] = {}
    for shard, record in zip(shards, records, strict=True):
        read = record.get("data_files", {})
        same_data = all(hashes.setdefault(path, found) == found for path, found in read.items())
        if record["fingerprint"] != manifest["fingerprint"] or not same_data:
            raise ValueError(
                f"{shard} was measured with other settings, code or data. Run the command again."
            )
    return hashes


def _delete_other_shards(shards: Sequence[Path], logs: Path) -> None:
    """Delete the shards of an earlier grid, and their logs."""
    names = {shard.stem for shard in shards}
    for file in [*shards[0].parent.glob("*.parquet"), *logs.glob("[0-9]*.log")]:
        if file.stem not in names:
            file.unlink()


def _require_successful_row(table: pa.Table, name: str, logs: Path) -> None:
    """Raise ValueError if the table is empty or all of its rows have failed."""
    errors = table["error"].drop_null()
    if len(errors) < len(table):
        return

    if len(errors) == 0:
        detail = "None gave a row."
    else:
        # The logs come first, since they also name the user's file and line of an error.
        messages = logged_failures(logs) or errors
        detail = f"The first error was: {messages[0]}."
    raise ValueError(f"Every case of {name} failed. {detail} Their logs are in {logs}.")
