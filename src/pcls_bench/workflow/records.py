"""Measuring one case of a study, and converting its rows to a table.

A case normally reads the rows of the studies that it needs from their stored tables. The two
subclasses of `Inputs` here measure such rows on demand instead, where the tables cannot serve.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from io import BytesIO
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.errors import failure_cells
from pcls_bench.api.settings import ConfigError, Settings
from pcls_bench.api.study import Study, choices_of, grid_of
from pcls_bench.store import parquet
from pcls_bench.store.parquet import READING_AXIS, Row


def measure_case(study: Study, settings: Settings, case: Case) -> list[Row]:
    """Return the rows of one case, each with the case's keys and the values of its reading.

    If the measurement raises, the rows so far are kept, and a last row holds the error. But a
    `StoreError`, an OSError or a MemoryError is raised again. A cell that the study's columns do
    not describe raises `ConfigError`.
    """
    common_cells = dict(case.keys)
    if case.choices:
        common_cells |= case.choices.cells(case[READING_AXIS])

    rows: list[Row] = []
    try:
        for row in study.measure(settings, case):
            cells = {name: _serialize_reduction(value) for name, value in row.items()}
            rows.append(common_cells | cells)
    except parquet.StoreError:
        raise  # An unreadable input table is an error of the job, and not a result of the case.
    except Exception as error:
        print(f"In the case {case.keys}:")
        rows.append(common_cells | failure_cells(error))

    described = {*study.columns, "error"}
    if case.choices:
        described.update(case.choices.columns)
    undescribed = {name for row in rows for name in row} - described
    if undescribed:
        names = ", ".join(sorted(undescribed))
        raise ConfigError(f"Describe {names} in the columns of {study.name}.")
    return rows


def as_table(rows: list[Row], columns: Iterable[str]) -> pa.Table:
    """Return the rows as a table with `columns` and then "error". Missing cells become null."""
    values = {name: [_to_builtin(row.get(name)) for row in rows] for name in columns}
    errors = pa.array([row.get("error") for row in rows], pa.string())
    return pa.table({**values, "error": errors})


def _serialize_reduction(value: Any) -> Any:
    """Convert a reduction to the bytes that `Reduction.load` reads, and leave other values."""
    # An isinstance test would put the solver into the dependency closure of every study.
    if not hasattr(value, "save"):
        return value
    buffer = BytesIO()
    value.save(buffer)
    return buffer.getvalue()


def _to_builtin(value: Any) -> Any:
    """Convert a NumPy array or scalar to Python's own types, and leave other values."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


@dataclass(kw_only=True)
class FreshInputs(Inputs):
    """Inputs that are measured on demand with `seed`, and never read from the stored tables.

    A confirmation study uses these, since the stored rows took part in selecting its reading.
    """

    studies: Mapping[str, Study]
    seed: int
    _rows_by_case: dict[tuple[Any, ...], list[Row]] = field(default_factory=dict)

    def rows(self, name: str, keys: Row) -> list[Row]:
        """Return the rows of a study that have the values `keys`, measuring each case once."""
        self.require(name)
        study = self.studies[name]
        grid = grid_of(name, self.studies, self.settings)
        choices = choices_of(study, self.settings)
        columns = list(study.columns)
        if choices:
            columns = [*choices.columns, *columns]

        # Only the cases that agree with `keys` on every axis can have matching rows.
        axes = [[keys[axis]] if axis in keys else grid[axis] for axis in grid]
        candidates = []
        for point in product(*axes):
            case_id = (name, *point)
            if case_id not in self._rows_by_case:
                case_keys = dict(zip(grid, point, strict=True))
                case = Case(name, self.seed, case_keys, self, choices=choices)
                rows = measure_case(study, self.settings[name], case)
                # The round trip through a table gives the cells the types of stored ones.
                self._rows_by_case[case_id] = as_table(rows, columns).to_pylist()
            candidates += self._rows_by_case[case_id]

        return [row for row in candidates if all(row[key] == value for key, value in keys.items())]


class GrowingInputs(FreshInputs):
    """Inputs that are read from the stored tables, and measured on demand beyond their grids.

    Sequential sampling uses these, with the run's own seed, as its sample may outgrow the tables.
    """

    def rows(self, name: str, keys: Row) -> list[Row]:
        """Return the rows that a table has, or would have if its grid were larger."""
        stored = Inputs.rows(self, name, keys)
        if stored:
            return stored

        grid = grid_of(name, self.studies, self.settings)
        is_outside_grid = any(
            axis in keys and keys[axis] not in values for axis, values in grid.items()
        )
        if is_outside_grid:
            return super().rows(name, keys)
        return []
