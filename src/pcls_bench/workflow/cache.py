"""Access to the cached results of a finished run.

This module finds a run and its tables, compares the tables with what the current code and config
would produce, and provides the public functions `load` and `rebuild`.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcls.internal import atomic_write, suggestion
from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.settings import AS_RECORDED, Settings
from pcls_bench.api.study import Study, choices_of
from pcls_bench.store import parquet
from pcls_bench.store.parquet import READING_AXIS, Row
from pcls_bench.store.paths import PROJECT_ROOT, RESULTS
from pcls_bench.workflow.config import load_config
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.staleness import inputs_changed

if TYPE_CHECKING:
    import pandas as pd

_INVOCATION_FILE = "invocation.json"

_STALENESS_CAUSES = {
    "settings": "settings",
    "seed": "seed",
    "source_hash": "code",
    "needs": "inputs",
}
"""Keys that a manifest and a table's provenance share, each with its name in messages."""


def load(name: str, run: str | None = None) -> "pd.DataFrame":
    """Load a result table from the folder ``results`` of the working directory.

    Parameters
    ----------
    name
        The name of the study, such as "conditioning".
    run
        The name of the run. The default is "paper" if that exists, and otherwise the latest run.

    Returns
    -------
    pandas.DataFrame
        The table. Its ``attrs`` hold the provenance: settings, seed, code version and hardware.

    Raises
    ------
    ValueError
        If there is no such run or table, or if the file is damaged or has a newer format.

    Examples
    --------
    The workflow normally writes the tables. Here a small one is written directly.

    >>> from pathlib import Path
    >>> import pyarrow as pa
    >>> from pcls_bench.store import parquet
    >>> rows = pa.table({"cost": [1.0, 3.0]})
    >>> parquet.write(Path("results/demo/toy.parquet"), rows, {"seed": 7})
    >>> table = pcls_bench.load("toy", run="demo")
    >>> table["cost"].tolist(), table.attrs["seed"]
    ([1.0, 3.0], 7)
    """
    path = find_table(name, run)
    table = parquet.read(path).to_pandas()
    table.attrs = parquet.provenance(path)
    return table


def rebuild(name: str, row: "pd.Series | Mapping[str, Any] | int", run: str | None = None) -> Any:
    """Rebuild the problem behind one row of a result table.

    The settings and the seed are those recorded with the table, and not those of the config files.

    Parameters
    ----------
    name
        The name of the study.
    row
        A row of the table, or its position in the table.
    run
        The name of the run. The default is "paper" if that exists, and otherwise the latest run.

    Returns
    -------
    object
        The result of the study's function ``problem``, such as a `pcls.MPCProblem`.

    Raises
    ------
    ValueError
        If there is no such run or table, if a row of the study does not stand for one problem, or
        if one of the study's input tables has changed since it was measured.

    Examples
    --------
    After ``pcls reproduce fig3``, this gives the problem with the worst condition number:

    >>> table = pcls_bench.load("conditioning")  # doctest: +SKIP
    >>> worst = table.loc[table["condition"].idxmax()]  # doctest: +SKIP
    >>> problem = pcls_bench.rebuild("conditioning", worst)  # doctest: +SKIP

    Before any run, the error says what to do:

    >>> try:
    ...     pcls_bench.rebuild("conditioning", 0)
    ... except ValueError as error:
    ...     print(error)
    There are no results in ... Run `make` or `pcls reproduce` first.
    """
    path = find_table(name, run)
    folder = path.parent
    record = parquet.provenance(path)
    studies = current_build(folder).studies
    make_problem = studies[name].problem if name in studies else None
    if make_problem is None:
        raise ValueError(f"A row of {name} does not stand for one problem.")

    settings = _recorded_settings(name, record, folder, studies)
    cells = _row_cells(path, row)
    keys = {axis: cells[axis] for axis in record["axes"]}

    choices = choices_of(studies[name], settings) if "readings" in record else None
    if choices:
        # Select the reading by its values, since another release may have numbered it differently.
        reading = record["readings"][keys[READING_AXIS]]
        choices = choices.only([reading])
        keys[READING_AXIS] = 0

    inputs = Inputs(folder, settings, {})
    case = Case(name, record["seed"], keys, inputs, measured=cells, choices=choices)
    return make_problem(settings[name], case)


def _recorded_settings(
    name: str, record: Mapping[str, Any], folder: Path, studies: Mapping[str, Study]
) -> dict[str, Settings]:
    """Return the settings with which a table and each of its input tables were measured."""
    fingerprints = record["needs"] | {name: record["fingerprint"]}
    settings = {}
    for table, fingerprint in fingerprints.items():
        stored = parquet.provenance(parquet.table_path(folder, table))
        if stored["fingerprint"] != fingerprint:
            raise parquet.StoreError(f"{table} has changed since {name} was measured. Build again.")
        model = studies[table].settings
        settings[table] = model.model_validate(stored["settings"], context=AS_RECORDED)
    return settings


def _row_cells(path: Path, row: Any) -> Row:
    """Return the cells of a row, given as such or by its position, in Python's own types."""
    if isinstance(row, int | np.integer):
        row = parquet.read(path).take([row]).to_pylist()[0]
    return {key: cell.tolist() if hasattr(cell, "tolist") else cell for key, cell in row.items()}


# Finding runs and tables


def find_run(run: str | None = None) -> Path:
    """Return the folder of the named run, or by default that of "paper" or else the latest run."""
    folders = {path.parent for path in RESULTS.glob("*/*.parquet")}
    if not folders:
        raise parquet.StoreError(
            f"There are no results in {RESULTS.resolve()}. Run `make` or `pcls reproduce` first."
        )
    latest_first = sorted(folders, key=lambda folder: -folder.stat().st_mtime)

    if run is None:
        paper = RESULTS / "paper"
        return paper if paper in folders else latest_first[0]
    if RESULTS / run not in folders:
        names = [folder.name for folder in latest_first]
        raise parquet.StoreError(f"There is no run {run}. {suggestion(run, names)}")
    return RESULTS / run


def find_table(name: str, run: str | None = None) -> Path:
    """Return the path of a cached table, or raise an error that suggests existing ones."""
    folder = find_run(run)
    names = sorted(path.stem for path in folder.glob("*.parquet"))
    if name not in names:
        raise parquet.StoreError(f"{folder} has no table {name}. {suggestion(name, names)}")
    return parquet.table_path(folder, name)


# Comparing a run with the current code and config


def save_invocation(folder: Path, configfiles: Sequence[Path], config: Mapping[str, Any]) -> None:
    """Record Snakemake's ``--configfile`` and ``--config`` options, for `current_build`."""
    overrides = dict(config)
    overlays = [*overrides.pop("overlays", []), *configfiles]
    names = [_relocatable_name(Path(overlay).resolve()) for overlay in overlays]
    with atomic_write(folder / _INVOCATION_FILE) as temporary:
        temporary.write_text(json.dumps({"overlays": names, "overrides": overrides}))


def _relocatable_name(path: Path) -> str:
    """Return a name that stays valid if the working directory or the installation is moved."""
    for base in (Path.cwd(), PROJECT_ROOT):
        if path.is_relative_to(base):
            return str(path.relative_to(base))
    return str(path)


def current_build(folder: Path) -> Build:
    """Return the `Build` that repeating a run's last command would create now.

    An overlay file that no longer exists is skipped.
    """
    path = folder / _INVOCATION_FILE
    invocation: dict[str, Any] = {"overlays": [], "overrides": {}}
    if path.exists():
        invocation = json.loads(path.read_text())

    overlays = []
    for name in invocation["overlays"]:
        if Path(name).exists():
            overlays.append(Path(name))
        elif (PROJECT_ROOT / name).exists():
            overlays.append(PROJECT_ROOT / name)
    return Build(load_config(invocation["overrides"] | {"overlays": overlays, "run": folder.name}))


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

    manifest = build.manifests[name]
    if record["fingerprint"] == manifest.fingerprint:
        return "stale: inputs changed" if inputs_changed(record, build.folder) else "current"

    causes = [
        cause
        for key, cause in _STALENESS_CAUSES.items()
        if record.get(key) != manifest.content[key]
    ]
    if not causes:
        return "stale: libraries or columns changed"
    return f"stale: {', '.join(causes)} changed"


def reason_to_run(build: Build, name: str) -> str | None:
    """Return why a study must be measured, or None if its table is current."""
    path = build.table(name)
    if not path.exists():
        return "not built"
    state = table_state(path, build)
    return None if state == "current" else state.removeprefix("stale: ")


def failed_shards(build: Build) -> list[Path]:
    """Return the shards that hold a failed case, or that are missing and may have held one."""
    shards = []
    for name in build.studies:
        table = build.table(name)
        if not (table.exists() and _has_failed_case(table)):
            continue
        for shard in build.shards(name):
            if not shard.exists() or _has_failed_case(shard):
                shards.append(shard)
    return shards


def _has_failed_case(path: Path) -> bool:
    return len(parquet.read(path)["error"].drop_null()) > 0
