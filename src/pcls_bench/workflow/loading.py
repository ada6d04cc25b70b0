"""Reading the cached results from Python: the public functions `load` and `rebuild`."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.settings import AS_RECORDED, Settings
from pcls_bench.api.study import Study, choices_of
from pcls_bench.store import parquet
from pcls_bench.store.parquet import READING_AXIS, Row
from pcls_bench.workflow import staleness
from pcls_bench.workflow.lookup import look_up
from pcls_bench.workflow.runs import current_build, find_table

if TYPE_CHECKING:
    import pandas as pd


def load(name: str | PathLike[str], run: str | None = None) -> "pd.DataFrame":
    """Load a result table from the folder ``results`` of the working directory.

    A warning says if the table is stale: if the code, settings or data have changed since it was
    measured.

    Parameters
    ----------
    name
        A study such as "conditioning", a figure such as "fig3", or the path of a table or figure.
        A figure stands for the tables that it draws.
    run
        The name of the run. The default is "paper" if that exists, and otherwise the latest run.

    Returns
    -------
    pandas.DataFrame
        The table. Its ``attrs`` hold the provenance: settings, seed, code version and hardware.
        Several tables are concatenated under a first column ``table``, and ``attrs["tables"]`` then
        holds the provenance of each.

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
    paths = look_up(name, run).tables
    table = read_tables(paths)
    for message in _staleness_warnings(paths):
        warnings.warn(message, stacklevel=2)
    return table


def read_tables(paths: Sequence[Path]) -> "pd.DataFrame":
    """Return one table with its provenance, or several under a first column ``table``."""
    import pandas as pd

    tables = {path.stem: parquet.read(path).to_pandas() for path in paths}
    records = {path.stem: parquet.provenance(path) for path in paths}
    if len(tables) == 1:
        ((name, table),) = tables.items()
        table.attrs = records[name]
        return table

    combined = pd.concat(tables.values(), ignore_index=True)
    names = np.repeat(list(tables), [len(table) for table in tables.values()])
    combined.insert(0, "table", names, allow_duplicates=True)
    combined.attrs = {"tables": records}
    return combined


def _staleness_warnings(paths: Sequence[Path]) -> list[str]:
    """Return a message for each of these tables of one run that is not known to be current."""
    records = {path: parquet.provenance(path) for path in paths}
    # A shard lies two folders below its run, and a copy under another name belongs to no run.
    measured = [path for path, record in records.items() if record.get("name") == path.stem]
    if not measured:
        return []
    try:
        build = current_build(measured[0].parent)
    except Exception as error:  # A stored table opens even if the user's present code is broken.
        return [f"{measured[0]} may be stale, which cannot be checked: {error}"]

    states = {path: staleness.table_state(path, build) for path in measured}
    return [f"{path} is {state}." for path, state in states.items() if state != "current"]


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
