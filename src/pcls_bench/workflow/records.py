"""From a case to its rows, as a table holds them."""

from collections.abc import Iterable
from io import BytesIO
from typing import Any

import numpy as np
import pyarrow as pa

from pcls_bench.api.case import Case
from pcls_bench.api.errors import failure_cells
from pcls_bench.api.settings import ConfigError, Settings
from pcls_bench.api.study import Study
from pcls_bench.store import parquet
from pcls_bench.store.parquet import AXIS, Row


def measure_case(study: Study, settings: Settings, case: Case) -> list[Row]:
    """Give a case's rows. If the measurement raises, its last row says why."""
    rows: list[Row] = []
    keys = case.keys | (case.choices.cells(case[AXIS]) if case.choices else {})
    try:
        for row in study.measure(settings, case):
            rows.append(keys | {name: _stored(value) for name, value in row.items()})
    except parquet.StoreError:
        raise
    except Exception as error:
        print(f"In the case {case.keys}:")
        rows.append(keys | failure_cells(error))
    added = case.choices.columns if case.choices else {}
    if unknown := {name for row in rows for name in row} - {*study.columns, *added, "error"}:
        raise ConfigError(f"Describe {', '.join(sorted(unknown))} in the columns of {study.name}.")
    return rows


def as_table(rows: list[Row], columns: Iterable[str]) -> pa.Table:
    """Give each row all `columns`, and last its error."""
    cells = {name: [_plain(row.get(name)) for row in rows] for name in columns}
    return pa.table({**cells, "error": pa.array([row.get("error") for row in rows], pa.string())})


def _stored(value: Any) -> Any:
    """Turn a reduction into the contents of its file, which `Reduction.load` takes back."""
    if not hasattr(value, "save"):  # naming the class would put the solver in every fingerprint
        return value
    value.save(file := BytesIO())
    return file.getvalue()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
