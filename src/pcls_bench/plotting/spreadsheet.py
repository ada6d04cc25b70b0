"""CSV files in which text stays text."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pcls.internal import atomic_write
from pcls_bench.plotting.frames import Frame

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")


def as_csv(table: Frame) -> str:
    """Return a table as CSV. Arrays become JSON, and what looks like a formula gets a ``'``."""
    cells = table.apply(lambda column: column if column.dtype == float else column.map(_cell))
    return str(cells.to_csv(index=False, header=list(map(_cell, table.columns))))


def save_csv(table: Frame, file: Path) -> None:
    """Write a table as CSV, atomically."""
    with atomic_write(file) as temporary:
        temporary.write_text(as_csv(table), encoding="utf-8")


def unescape_cell(cell: str) -> str:
    """Return the original text of a cell that `as_csv` wrote."""
    if cell.startswith("'") and _FORMULA_START.match(cell[1:]):
        return cell[1:]
    return cell


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return json.dumps(value, default=np.ndarray.tolist)
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, str) and _FORMULA_START.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
