"""Rows of needed studies that their tables do not hold, measured when they are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.study import Study, choices_of, grid_of
from pcls_bench.store.parquet import Row
from pcls_bench.workflow.records import as_table, measure_case


@dataclass(kw_only=True)
class FreshInputs(Inputs):
    """Measures the needed rows again under a new seed: the stored ones have been looked at."""

    studies: Mapping[str, Study]
    seed: int
    _measured: dict[tuple[Any, ...], list[Row]] = field(default_factory=dict)

    def rows(self, name: str, keys: Row) -> list[Row]:
        """Measure those cases of a study that can give rows with these values."""
        self.require(name)
        study = self.studies[name]
        grid = grid_of(name, self.studies, self.settings)
        choices = choices_of(study, self.settings)
        found = []
        columns = [*(choices.columns if choices else ()), *study.columns]
        for values in product(*([keys[axis]] if axis in keys else grid[axis] for axis in grid)):
            if (label := (name, *values)) not in self._measured:
                case = Case(
                    name, self.seed, dict(zip(grid, values, strict=True)), self, {}, choices
                )
                rows = measure_case(study, self.settings[name], case)
                self._measured[label] = as_table(rows, columns).to_pylist()
            found += self._measured[label]
        return [row for row in found if all(row[key] == value for key, value in keys.items())]


class GrowingInputs(FreshInputs):
    """Reads the tables, and measures under their own seed the cases that lie beyond them."""

    def rows(self, name: str, keys: Row) -> list[Row]:
        """Give the rows that a table has, or would have if it were longer."""
        if stored := Inputs.rows(self, name, keys):
            return stored
        grid = grid_of(name, self.studies, self.settings)
        beyond = any(axis in keys and keys[axis] not in values for axis, values in grid.items())
        return super().rows(name, keys) if beyond else []
