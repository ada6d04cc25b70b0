"""Reading a run's tables, and going back from a row to its problem."""

from collections.abc import Mapping
from copy import copy
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from pcls_bench.store import parquet
from pcls_bench.store.parquet import AXIS, Row

if TYPE_CHECKING:
    import pandas as pd


class Results(Mapping[str, "pd.DataFrame"]):
    """The tables in a run's folder, by name: ``results["conditioning"]`` is a DataFrame.

    Given `names`, no others can be read, so what a figure or claim depends on is never a guess.
    """

    def __init__(self, folder: Path, names: list[str] | None = None) -> None:
        self.folder = folder
        self.names = sorted(p.stem for p in folder.glob("*.parquet")) if names is None else names
        self.reading: Row = {}
        """While a claim is judged under a reading, the value of each choice."""
        self.sealed = False
        """Whether only a reading's own rows may be read, as those of a confirming run."""
        self._frames: dict[str, pd.DataFrame] = {}
        self._records: dict[str, dict[str, Any]] = {}
        self._replaced = ""

    def _path(self, name: str) -> Path:
        if name not in self.names:
            raise KeyError(f"{name} is not among the tables {self.names}. Add it to `reads`.")
        return parquet.table_path(self.folder, name)

    def __getitem__(self, name: str) -> "pd.DataFrame":
        if self.sealed and name != self._replaced:
            raise KeyError(f"{name} holds the rows of other seeds than this run's")
        if name not in self._frames or name not in [*self.names, self._replaced]:
            self._frames[name] = parquet.read(self._path(name)).to_pandas()
        return self._frames[name].copy()

    def only(self, names: list[str]) -> "Results":
        """Give the tables with these `names`, without reading any of them a second time."""
        view = copy(self)
        view.names = names
        return view

    def under(self, number: int, source: str, name: str) -> "Results":
        """Put the rows of one reading of the table `source` in the place of the table `name`."""
        rows = self._frames[source] if source in self._frames else self[source]
        view = copy(self)
        view._frames = self._frames | {name: rows[rows[AXIS] == number].reset_index(drop=True)}
        record = self.record(source)
        view._replaced = name
        view.reading = primary_reading(record) | record["readings"][number]
        return view

    def holding(self, name: str, rows: "pd.DataFrame", record: dict[str, Any]) -> "Results":
        """Add a table that is not on disk."""
        view = self.only([*self.names, name])
        view._frames = self._frames | {name: rows}
        view._records = self._records | {name: record}
        return view

    def record(self, name: str) -> dict[str, Any]:
        """Give a table's provenance."""
        path = self._path(name)
        if name not in self._records:
            self._records[name] = parquet.provenance(path)
        return self._records[name]

    def __iter__(self) -> Any:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def settings(self, name: str) -> Any:
        """Give the settings that a table was measured with, as attributes."""
        return _namespace(self.record(name)["settings"])


def primary_reading(record: Mapping[str, Any]) -> Row:
    """Give the first value of each choice in a table's record."""
    return {choice["name"]: choice["values"][0]["value"] for choice in record["choices"]}


def interim_analysis_count(record: Mapping[str, Any]) -> int:
    """Count the sizes at which a table's samples may have been judged."""
    return len(record.get("looks", [1]))


def _namespace(value: Any) -> Any:
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _namespace(entry) for key, entry in value.items()})
    return value
