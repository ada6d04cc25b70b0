"""Looking into a finished run: its tables, their state, and the problem behind any row."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcls.internal import atomic_write, suggestion
from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.settings import SETTLED
from pcls_bench.api.study import choices_of
from pcls_bench.store import parquet
from pcls_bench.store.parquet import AXIS
from pcls_bench.store.paths import HOME
from pcls_bench.workflow.config import layered
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.staleness import inputs_changed

if TYPE_CHECKING:
    import pandas as pd

RESULTS = Path("results")
_INVOCATION = "invocation.json"


def remember(folder: Path, overlays: Sequence[Path], overrides: Mapping[str, Any]) -> None:
    """Note how a run was configured, so that its tables can later be checked against that."""
    overrides = dict(overrides)
    names = [_portable(Path(x).resolve()) for x in [*overrides.pop("overlays", []), *overlays]]
    with atomic_write(folder / _INVOCATION) as temporary:
        temporary.write_text(json.dumps({"overlays": names, "overrides": overrides}))


def _portable(path: Path) -> str:
    """Name a file so that moving the folder, or installing pcls elsewhere, does not lose it."""
    base = next((base for base in (Path.cwd(), HOME) if path.is_relative_to(base)), None)
    return str(path.relative_to(base) if base else path)


def run_folder(run: str | None = None) -> Path:
    """Locate a run: the named one, or else the paper's, or else the latest."""
    runs = sorted(
        {path.parent for path in RESULTS.glob("*/*.parquet")}, key=lambda p: -p.stat().st_mtime
    )
    if not runs:
        raise parquet.StoreError(
            f"There are no results in {RESULTS.resolve()}. Run `make` or `pcls reproduce` first."
        )
    if run is not None and RESULTS / run not in runs:
        raise parquet.StoreError(
            f"There is no run {run}. {suggestion(run, [p.name for p in runs])}"
        )
    return RESULTS / run if run else min(runs, key=lambda path: path.name != "paper")


def current_build(folder: Path) -> Build:
    """Give what building this run again would ask for, with today's code and config files."""
    path = folder / _INVOCATION
    invocation = (
        json.loads(path.read_text()) if path.exists() else {"overlays": [], "overrides": {}}
    )
    places = (
        [p for p in (Path(name), HOME / name) if p.exists()] for name in invocation["overlays"]
    )
    overlays = [found[0] for found in places if found]
    return Build(layered(invocation["overrides"] | {"overlays": overlays, "run": folder.name}))


def state(path: Path, build: Build, study: str = "") -> str:
    """Say whether a table, or a shard of a `study`, is current, or else what has changed."""
    try:
        record = parquet.provenance(path)
    except parquet.StoreError:
        return "unreadable"
    if (name := study or path.stem) not in build.studies:
        return "stale: no such study"
    plan = build.plans[name]
    if record["fingerprint"] == plan.fingerprint:
        return "stale: inputs changed" if inputs_changed(record, build.folder) else "current"
    names = {"settings": "settings", "seed": "seed", "source_hash": "code", "needs": "inputs"}
    changed = [name for key, name in names.items() if record.get(key) != plan.content[key]]
    return f"stale: {', '.join(changed) or 'libraries or columns'} changed"


def failed_shards(build: Build) -> list[Path]:
    """List the shards that hold a failed case, or are gone and might have."""
    files = []
    for name in build.studies:
        table = build.table(name)
        if table.exists() and parquet.read(table)["error"].drop_null():
            shards = build.shards(name)
            files += [s for s in shards if not s.exists() or parquet.read(s)["error"].drop_null()]
    return files


def locate(name: str, run: str | None = None) -> Path:
    """Find a cached table, or name those that exist."""
    folder = run_folder(run)
    names = sorted(path.stem for path in folder.glob("*.parquet"))
    if name not in names:
        raise parquet.StoreError(f"{folder} has no table {name}. {suggestion(name, names)}")
    return parquet.table_path(folder, name)


def load(name: str, run: str | None = None) -> "pd.DataFrame":
    """Load the table `name` of a `run` under ./results. Its ``attrs`` hold the provenance."""
    path = locate(name, run)
    table = parquet.read(path).to_pandas()
    table.attrs = parquet.provenance(path)
    return table


def rebuild(name: str, row: "pd.Series | Mapping[str, Any] | int", run: str | None = None) -> Any:
    """Rebuild the problem behind a `row` of the table `name`, given as the row or its number.

    It uses the settings and the seed that were recorded with the table of that `run`.
    """
    path = locate(name, run)
    record = parquet.provenance(path)
    studies = current_build(path.parent).studies
    problem = studies[name].problem if name in studies else None
    if problem is None:
        raise ValueError(f"A row of {name} does not stand for one problem.")
    settings = {}
    for table, fingerprint in (record["needs"] | {name: record["fingerprint"]}).items():
        recorded = parquet.provenance(parquet.table_path(path.parent, table))
        if recorded["fingerprint"] != fingerprint:
            raise parquet.StoreError(f"{table} has changed since {name} was measured. Build again.")
        settings[table] = studies[table].settings.model_validate(
            recorded["settings"], context=SETTLED
        )

    values = (
        parquet.read(path).take([row]).to_pylist()[0] if isinstance(row, int | np.integer) else row
    )
    values = {
        key: value.tolist() if hasattr(value, "tolist") else value for key, value in values.items()
    }
    keys = {axis: values[axis] for axis in record["axes"]}
    choices = choices_of(studies[name], settings) if "readings" in record else None
    if choices:  # another release may have numbered the readings otherwise
        choices = choices.only([record["readings"][keys[AXIS]]])
        keys[AXIS] = 0
    case = Case(name, record["seed"], keys, Inputs(path.parent, settings, {}), values, choices)
    return problem(settings[name], case)
