"""One case of a study: its keys, its random numbers, and the cached tables it may read."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pcls_bench.api.readings import Choices, Reading
from pcls_bench.api.settings import Settings
from pcls_bench.store import parquet
from pcls_bench.store.parquet import AXIS, Row

Value = TypeVar("Value")


def generator(*names: Any) -> np.random.Generator:
    """Derive random numbers from names and indices alone."""
    digest = hashlib.sha256(json.dumps(names, sort_keys=True).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


@dataclass
class Inputs:
    """The tables that a shard may read. Only rows for the shard's own `window` are loaded."""

    folder: Path
    settings: Mapping[str, Settings]
    window: Mapping[str, Sequence[Any]]
    shared: dict[Any, Any] = field(default_factory=dict)
    """What the cases of a job have computed once for all."""
    _indexed: dict[tuple[str, ...], dict[tuple[Any, ...], list[Row]]] = field(default_factory=dict)

    def require(self, name: str) -> None:
        """Refuse a table that the study does not need."""
        if name not in self.settings:
            raise LookupError(f"Add {name!r} to the study's needs to read its table.")

    def rows(self, name: str, keys: Row) -> list[Row]:
        """Give the rows of a table that have these values."""
        self.require(name)
        window = {
            axis: list(values)
            for axis, values in self.window.items()
            if axis in keys and keys[axis] in values
        }
        label = (name, *keys, "within", *window)
        if label not in self._indexed:
            self._indexed[label] = defaultdict(list)
            for row in parquet.read(parquet.table_path(self.folder, name), window).to_pylist():
                self._indexed[label][tuple(row[key] for key in keys)].append(row)
        return self._indexed[label][tuple(keys.values())]


@dataclass(frozen=True)
class Case:
    """A point of a study's grid. ``case["horizon"]`` gives its value on that axis or choice."""

    study: str
    seed: int
    keys: Row
    inputs: Inputs
    measured: Row = field(default_factory=dict)
    """When a problem is rebuilt, the other columns of its row."""
    choices: Choices | None = None
    confirming: bool = False
    """Whether this is the run of a closest reading, at full size and on fresh seeds."""
    unclear: Sequence[Mapping[str, Sequence[Any]]] = ({},)
    """Where a sample has grown, what each of the checks that it grows for reads."""

    def __getitem__(self, axis: str) -> Any:
        if axis in self.keys:
            return self.keys[axis]
        return self.reading[axis] if axis in self.reading else self.measured[axis]

    @property
    def reading(self) -> Reading:
        """The value of each of the study's choices."""
        return self.choices.readings[self.keys[AXIS]] if self.choices else {}

    @property
    def changes(self) -> Reading:
        """Those values that are not the primary ones."""
        primary = self.choices.primary if self.choices else {}
        return {name: value for name, value in self.reading.items() if value != primary[name]}

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the run's seed, the study's name and the keys alone.

        They are the same under every reading, so that readings differ by their choices only.
        """
        keys = {axis: key for axis, key in self.keys.items() if not (self.choices and axis == AXIS)}
        return generator(self.seed, self.study, keys)

    def rng_for(self, *names: Any) -> np.random.Generator:
        """Give random numbers that every case, of any study, shares if it uses the same names."""
        return generator(self.seed, *names)

    def wants(self, column: str, value: Any) -> bool:
        """Say whether rows with this value are of use: a sample grows for unclear checks only."""
        return any(value in reads.get(column, [value]) for reads in self.unclear)

    def once(self, compute: Callable[[], Value], *names: Any) -> Value:
        """Give ``compute()``, or what it gave an earlier case of this job for the same `names`.

        The names must cover all that the value depends on, or it would depend on the shards.
        """
        shared = self.inputs.shared
        key = (self.study, *names)
        if key not in shared:
            try:
                shared[key] = compute(), None
            except Exception as error:
                shared[key] = None, (error, error.__traceback__)
        value, failure = shared[key]
        if failure:
            raise failure[0].with_traceback(failure[1])
        return value

    def settings_of(self, name: str) -> Any:
        """Give the settings of a study that this one needs."""
        return self.inputs.settings[name]

    def rows(self, name: str, **keys: Any) -> list[Row]:
        """Give the rows of a needed table that have the values `keys`, leaving out failed cases."""
        return [row for row in self.inputs.rows(name, keys) if row["error"] is None]

    def row(self, name: str, *axes: str, **keys: Any) -> Row:
        """Give the one row of a needed table that matches this case on `axes`, and has `keys`."""
        keys = {axis: self[axis] for axis in axes} | keys
        rows = self.rows(name, **keys)
        if len(rows) != 1:
            raise LookupError(f"{name} has {len(rows)} usable rows with {keys}, and not one.")
        return rows[0]
