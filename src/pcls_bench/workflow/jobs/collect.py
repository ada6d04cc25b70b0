"""Join a study's shards into its table."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from pcls_bench.api.errors import failures
from pcls_bench.store import parquet

MACHINE = ("commit", "cpu", "blas", "threads", "libraries")


def run(plan: dict[str, Any], output: Path, *shards: Path) -> None:
    """Keep the first shard's provenance, and that of any shard measured on something else."""
    records = [parquet.provenance(shard) for shard in shards]
    table = pa.concat_tables(
        [parquet.read(shard) for shard in shards], promote_options="permissive"
    )
    errors = table["error"].drop_null()
    if len(errors) == len(table):
        logs = Path(plan["folder"], "logs", plan["name"])
        first = (
            f"The first said: {(failures(logs) or errors)[0]}."
            if len(errors)
            else "None gave a row."
        )
        raise ValueError(f"Every case of {plan['name']} failed. {first} Their logs are in {logs}.")
    others = {
        shard.stem: {key: record[key] for key in MACHINE if record[key] != records[0][key]}
        for shard, record in zip(shards, records, strict=True)
    }
    parquet.write(output, table, records[0] | {"shards": others, "digest": parquet.digest(table)})
