"""One case of a study: its keys, its random numbers, and the cached tables that it may read."""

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
from pcls_bench.store.parquet import READING_AXIS, Row

Value = TypeVar("Value")


def seeded_rng(*names: Any) -> np.random.Generator:
    """Return a random generator whose seed is a hash of these names and indices."""
    digest = hashlib.sha256(json.dumps(names, sort_keys=True).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


@dataclass
class Inputs:
    """The tables that one shard of a study may read.

    Attributes
    ----------
    folder
        The run's folder of tables.
    settings
        The settings of the studies that this one needs, by name.
    window
        The shard's values on the first axis of the grid, by that axis's name. A lookup with one of
        these values loads only the rows that have any of them. Other lookups load the whole table.
    shared
        The results of `Case.once`, which the cases of a job share.
    """

    folder: Path
    settings: Mapping[str, Settings]
    window: Mapping[str, Sequence[Any]]
    shared: dict[Any, Any] = field(default_factory=dict)
    _indexes: dict[tuple[str, ...], dict[tuple[Any, ...], list[Row]]] = field(default_factory=dict)

    def require(self, name: str) -> None:
        """Refuse a table that the study has not listed in its needs."""
        if name not in self.settings:
            raise LookupError(f"Add {name!r} to the study's needs to read its table.")

    def rows(self, name: str, keys: Row) -> list[Row]:
        """Return the rows of a table that have these values."""
        self.require(name)
        window = {
            axis: list(values)
            for axis, values in self.window.items()
            if axis in keys and keys[axis] in values
        }

        # The table is read once for each combination of key columns, and indexed by them.
        index_name = (name, *keys, "within", *window)
        if index_name not in self._indexes:
            index = defaultdict(list)
            for row in parquet.read(parquet.table_path(self.folder, name), window).to_pylist():
                index[tuple(row[key] for key in keys)].append(row)
            self._indexes[index_name] = index
        return self._indexes[index_name][tuple(keys.values())]


@dataclass(frozen=True)
class Case:
    """A point of a study's grid. ``case["horizon"]`` gives its value on that axis or choice.

    The workflow makes the cases, and passes each to the study's ``measure`` function.

    Attributes
    ----------
    study, seed
        The study's name, and the seed of the run.
    keys
        The case's value on each axis of the grid.
    inputs
        The tables that it may read, through `row` and `rows`.
    measured
        When a problem is rebuilt, the other columns of its row.
    choices
        The study's open choices, if it has any.
    confirming
        Whether this is a confirmation run: the rerun of a closest reading on fresh seeds.
    unclear
        For a case that sequential sampling has added, the ``reads`` of each check that is still
        unclear. The default restricts no column. See `wants`.

    Examples
    --------
    >>> case = pcls_bench.Case("demo", seed=0, keys={"horizon": 10}, inputs=None)
    >>> case["horizon"]
    10
    """

    study: str
    seed: int
    keys: Row
    inputs: Inputs
    measured: Row = field(default_factory=dict)
    choices: Choices | None = None
    confirming: bool = False
    unclear: Sequence[Mapping[str, Sequence[Any]]] = ({},)

    def __getitem__(self, axis: str) -> Any:
        if axis in self.keys:
            return self.keys[axis]
        if axis in self.reading:
            return self.reading[axis]
        return self.measured[axis]

    @property
    def reading(self) -> Reading:
        """The value of each of the study's choices."""
        if not self.choices:
            return {}
        return self.choices.readings[self.keys[READING_AXIS]]

    @property
    def changes(self) -> Reading:
        """The values of the reading that differ from those of the primary reading."""
        if not self.choices:
            return {}
        primary = self.choices.primary
        return {name: value for name, value in self.reading.items() if value != primary[name]}

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend only on the run's seed, the study's name and the keys.

        They are the same under every reading, so that readings differ only by their choices.
        """
        keys = dict(self.keys)
        if self.choices:
            keys.pop(READING_AXIS, None)
        return seeded_rng(self.seed, self.study, keys)

    def rng_for(self, *names: Any) -> np.random.Generator:
        """Return random numbers that cases of any study can share.

        Parameters
        ----------
        *names
            Strings or numbers. With the run's seed, they alone determine the generator.

        Returns
        -------
        numpy.random.Generator
            A new generator.

        Examples
        --------
        >>> one = pcls_bench.Case("one", 0, {}, None)
        >>> other = pcls_bench.Case("other", 0, {}, None)
        >>> one.rng_for("plant", 3).random() == other.rng_for("plant", 3).random()
        True
        """
        return seeded_rng(self.seed, *names)

    def wants(self, column: str, value: Any) -> bool:
        """Check whether rows with this value are needed. A sample grows for unclear checks only.

        Parameters
        ----------
        column, value
            A column of the study's table, and one of its values.

        Returns
        -------
        bool
            False if no unclear check reads such rows, so that they may be skipped.

        Examples
        --------
        >>> case = pcls_bench.Case("demo", 0, {}, None, unclear=[{"horizon": [40]}])
        >>> case.wants("horizon", 40), case.wants("horizon", 10)
        (True, False)
        """
        return any(column not in reads or value in reads[column] for reads in self.unclear)

    def once(self, compute: Callable[[], Value], *names: Any) -> Value:
        """Compute a value once for all the cases of a job.

        Parameters
        ----------
        compute
            A function without arguments. If it raises, every such call raises the same error.
        *names
            The cache key. It must cover all that the value depends on, or the results would depend
            on how the study is cut into shards.

        Returns
        -------
        object
            The result of ``compute()``, from this call or from an earlier one.

        Examples
        --------
        >>> def measure(settings, case):
        ...     size = case["size"]
        ...     identity = case.once(lambda: np.eye(size), "identity", size)
        ...     yield {"trace": identity.trace()}
        """
        shared = self.inputs.shared
        key = (self.study, *names)
        if key not in shared:
            try:
                shared[key] = (compute(), None)
            except Exception as error:
                shared[key] = (None, (error, error.__traceback__))

        value, failure = shared[key]
        if failure:
            exception, traceback = failure
            raise exception.with_traceback(traceback)
        return value

    def settings_of(self, name: str) -> Any:
        """Return the settings of a study that this one needs.

        Parameters
        ----------
        name
            A name in the study's ``needs``.

        Returns
        -------
        Settings
            That study's section of the config.

        Examples
        --------
        >>> def measure(settings, case):
        ...     yield {"states": case.settings_of("systems").law.nx}
        """
        return self.inputs.settings[name]

    def rows(self, name: str, **keys: Any) -> list[Row]:
        """Select rows from the table of a study that this one needs.

        Parameters
        ----------
        name
            A name in the study's ``needs``.
        **keys
            The values that the rows must have, by column.

        Returns
        -------
        list of dict
            The matching rows, without those that hold an error. The rows that a case yielded
            before it failed are included.

        Examples
        --------
        >>> def measure(settings, case):
        ...     yield {"systems": len(case.rows("systems", stability="unstable"))}
        """
        return [row for row in self.inputs.rows(name, keys) if row["error"] is None]

    def row(self, name: str, *axes: str, **keys: Any) -> Row:
        """Select the one matching row from the table of a study that this one needs.

        Parameters
        ----------
        name
            A name in the study's ``needs``.
        *axes
            Columns in which the row must have this case's own value.
        **keys
            Further values that the row must have, by column.

        Returns
        -------
        dict
            The row.

        Raises
        ------
        LookupError
            If there is not exactly one such row.

        Examples
        --------
        >>> def measure(settings, case):
        ...     system = case.row("systems", "index", stability="stable")
        ...     yield {"entries": len(system["A"])}
        """
        keys = {axis: self[axis] for axis in axes} | keys
        rows = self.rows(name, **keys)
        if len(rows) != 1:
            raise LookupError(f"{name} has {len(rows)} usable rows with {keys}, and not one.")
        return rows[0]
