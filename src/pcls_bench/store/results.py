"""Read-only access to the tables of a run, for figures and claims."""

from collections.abc import Iterator, Mapping
from copy import copy
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from pcls_bench.store import parquet
from pcls_bench.store.parquet import READING_AXIS, Row

if TYPE_CHECKING:
    import pandas as pd


class Results(Mapping[str, "pd.DataFrame"]):
    """The tables of a run, as a mapping from a study's name to a DataFrame.

    The workflow passes one of these to every figure, printed table and claim. Each table is read
    from disk once, and every lookup returns a copy.

    Parameters
    ----------
    folder
        The folder of the run, such as ``results/paper``.
    names
        The tables that may be read; by default all in the folder. The workflow lists only the
        declared inputs of a figure or claim, so that it cannot have an undeclared dependency.

    Attributes
    ----------
    reading
        The value of each choice while a claim is evaluated under a reading, which is one
        interpretation of what the paper leaves open. It is empty otherwise.
    sealed
        Whether only the rows of the selected reading may be read. This is set for a confirmation
        run, whose seeds differ from those of all other tables.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pyarrow as pa
    >>> from pcls_bench.store import parquet
    >>> folder = Path("results/demo")
    >>> parquet.write(folder / "toy.parquet", pa.table({"cost": [1.0, 3.0]}), {})
    >>> results = pcls_bench.Results(folder)
    >>> list(results)
    ['toy']
    >>> results["toy"]["cost"].tolist()
    [1.0, 3.0]
    """

    def __init__(self, folder: Path, names: list[str] | None = None) -> None:
        if names is None:
            names = sorted(path.stem for path in folder.glob("*.parquet"))
        self.folder = folder
        self.names = names
        self.reading: Row = {}
        self.sealed = False
        self._frames: dict[str, pd.DataFrame] = {}
        self._records: dict[str, dict[str, Any]] = {}
        self._missing: dict[str, dict[str, np.ndarray]] = {}  # See `missing_cells`.
        self._read: dict[str, None] = {}  # See `tables_read`.
        self._replaced = ""  # The table that `under` has replaced with the rows of one reading.

    def __getitem__(self, name: str) -> "pd.DataFrame":
        if self.sealed and name != self._replaced:
            raise KeyError(f"{name} holds the rows of other seeds than this run's")

        # Views share their cache, so a cached table may not be allowed here. `_path` then raises.
        is_allowed = name in self.names or name == self._replaced
        if name not in self._frames or not is_allowed:
            table = parquet.read(self._path(name))
            self._frames[name] = table.to_pandas()
            self._missing[name] = _find_missing_cells(table)
        if name != self._replaced:
            self._read[name] = None
        return self._frames[name].copy()

    def __iter__(self) -> Any:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def record(self, name: str) -> dict[str, Any]:
        """Return the provenance of a table.

        Parameters
        ----------
        name
            The name of the table.

        Returns
        -------
        dict
            The settings, seed, code version and hardware with which the table was measured.
            docs/inspect.md lists the keys.

        Raises
        ------
        KeyError
            If the table is not among `names`.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pyarrow as pa
        >>> from pcls_bench.store import parquet
        >>> parquet.write(Path("toy.parquet"), pa.table({"cost": [1.0]}), {"seed": 7})
        >>> pcls_bench.Results(Path()).record("toy")["seed"]
        7
        """
        path = self._path(name)
        if name not in self._records:
            self._records[name] = parquet.provenance(path)
        return self._records[name]

    def settings(self, name: str) -> Any:
        """Return the settings with which a table was measured.

        Parameters
        ----------
        name
            The name of the table.

        Returns
        -------
        types.SimpleNamespace
            Each setting as an attribute. Nested sections are namespaces too.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pandas as pd
        >>> record = {"settings": {"admm": {"rho": 0.5}}}
        >>> results = pcls_bench.Results(Path()).holding("toy", pd.DataFrame(), record)
        >>> results.settings("toy").admm.rho
        0.5
        """
        return _to_namespace(self.record(name)["settings"])

    def only(self, names: list[str]) -> "Results":
        """Return a view that is restricted to some tables.

        Parameters
        ----------
        names
            The tables that the view may read.

        Returns
        -------
        Results
            The view. It shares this object's cache, so no table is read from disk twice.

        Examples
        --------
        >>> from pathlib import Path
        >>> results = pcls_bench.Results(Path("results/paper"), ["systems", "conditioning"])
        >>> list(results.only(["systems"]))
        ['systems']
        """
        view = copy(self)
        view.names = names
        return view

    def under(self, number: int, source: str, name: str) -> "Results":
        """Return a view in which a table is replaced with the rows of one reading.

        In this way a claim that was written for one table can be evaluated under any reading.

        Parameters
        ----------
        number
            The number of the reading. The primary reading is 0.
        source
            The table that holds the rows of all readings.
        name
            The table to replace. It may be `source` itself.

        Returns
        -------
        Results
            The view. Its `reading` holds the value of each choice.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"reading": [0, 1], "cost": [1.0, 3.0]})
        >>> record = {
        ...     "choices": [{"name": "gain", "values": [{"value": 1}, {"value": 2}]}],
        ...     "readings": [{"gain": 1}, {"gain": 2}],
        ... }
        >>> results = pcls_bench.Results(Path()).holding("toy", rows, record)
        >>> view = results.under(1, "toy", "toy")
        >>> view.reading, view["toy"]["cost"].tolist()
        ({'gain': 2}, [3.0])
        """
        # The cached frame is used directly, since a lookup would copy all of it.
        all_rows = self._frames[source] if source in self._frames else self[source]
        is_selected = (all_rows[READING_AXIS] == number).to_numpy()
        selected_rows = all_rows[is_selected].reset_index(drop=True)
        missing = self._missing.get(source, {})
        record = self.record(source)
        self._read[source] = None

        view = copy(self)
        view._frames = self._frames | {name: selected_rows}
        view._missing = self._missing | {
            name: {column: cells[is_selected] for column, cells in missing.items()}
        }
        view._replaced = name
        view.reading = primary_reading(record) | record["readings"][number]
        return view

    def holding(self, name: str, rows: "pd.DataFrame", record: dict[str, Any]) -> "Results":
        """Return a view with one more table, which is held in memory.

        Parameters
        ----------
        name
            The name of the new table.
        rows
            Its contents.
        record
            Its provenance.

        Returns
        -------
        Results
            The view. Nothing is written to disk.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"cost": [1.0, 3.0]})
        >>> results = pcls_bench.Results(Path()).holding("toy", rows, {})
        >>> len(results["toy"])
        2
        """
        view = self.only([*self.names, name])
        view._frames = self._frames | {name: rows}
        view._missing = self._missing | {name: {}}
        view._records = self._records | {name: record}
        return view

    def _path(self, name: str) -> Path:
        """Return the path of a table, or raise KeyError if this view may not read it."""
        if name not in self.names:
            raise KeyError(f"{name} is not among the tables {self.names}. Add it to `reads`.")
        return parquet.table_path(self.folder, name)


def tables_read(results: Results) -> list[str]:
    """Return the tables whose rows have been read so far, through this object or any view of it."""
    return list(results._read)


def missing_cells(results: Results) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield each table and column with missing values, and a mask of them, among those loaded."""
    for name in dict.fromkeys([*results.names, results._replaced]):
        for column, is_missing in results._missing.get(name, {}).items():
            if is_missing.any():
                yield name, column, is_missing


def with_cells(results: Results, name: str, column: str, mask: np.ndarray, value: float) -> Results:
    """Return a view in which the masked cells of one column hold this value."""
    frame = results._frames[name].copy()
    frame[column] = frame[column].mask(mask, value)
    view = copy(results)
    view._frames = results._frames | {name: frame}
    return view


def _find_missing_cells(table: pa.Table) -> dict[str, np.ndarray]:
    """Mask the numbers that are NaN, or absent from a failed row. pandas shows null as NaN too."""
    failed = np.zeros(len(table), bool)
    if "error" in table.column_names:
        failed = table["error"].is_valid().to_numpy()

    masks = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            is_absent = column.is_null().to_numpy()
            masks[name] = np.where(is_absent, failed, column.is_null(nan_is_null=True).to_numpy())
    return masks


def primary_reading(record: Mapping[str, Any]) -> Row:
    """Return the primary reading in a table's provenance: the first value of each choice."""
    return {choice["name"]: choice["values"][0]["value"] for choice in record["choices"]}


def interim_analysis_count(record: Mapping[str, Any]) -> int:
    """Return the number of sample sizes at which a table's claims may have been evaluated."""
    # The key "looks" lists the sample size of each analysis. A sample of fixed size has none.
    if "looks" not in record:
        return 1
    return len(record["looks"])


def _to_namespace(value: Any) -> Any:
    """Convert nested dictionaries to nested namespaces."""
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _to_namespace(entry) for key, entry in value.items()})
    return value
