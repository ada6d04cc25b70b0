"""Reading a run's tables, and going back from a row to its problem."""

from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from pcls_bench import store

if TYPE_CHECKING:
    import pandas as pd


class Results(Mapping[str, "pd.DataFrame"]):
    """The tables in a run's folder, by name: ``results["conditioning"]`` is a DataFrame.

    Given `names`, no others can be read, so what a figure or claim depends on is never a guess.
    """

    def __init__(self, folder: Path, names: list[str] | None = None) -> None:
        self.folder = folder
        self.names = sorted(p.stem for p in folder.glob("*.parquet")) if names is None else names

    def _path(self, name: str) -> Path:
        if name not in self.names:
            raise KeyError(f"{name} is not among the tables {self.names}. Add it to `reads`.")
        return store.table_path(self.folder, name)

    def __getitem__(self, name: str) -> "pd.DataFrame":
        return store.read(self._path(name)).to_pandas()

    def __iter__(self) -> Any:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def settings(self, name: str) -> Any:
        """Give the settings that a table was measured with, as attributes."""
        return _namespace(store.provenance(self._path(name))["settings"])


def _namespace(value: Any) -> Any:
    if isinstance(value, dict):
        return SimpleNamespace(**{key: _namespace(entry) for key, entry in value.items()})
    return value
