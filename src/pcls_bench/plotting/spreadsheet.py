"""CSV files in which text stays text."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pcls.internal import atomic_write
from pcls_bench.plotting.frames import Frame

_LIVE = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")


def as_csv(table: Frame) -> str:
    """Write a table. Arrays become JSON, and text that a spreadsheet would run gets a ``'``."""
    cells = table.apply(lambda column: column if column.dtype == float else column.map(_cell))
    return str(cells.to_csv(index=False, header=list(map(_cell, table.columns))))


def save_csv(table: Frame, file: Path) -> None:
    """Put that into a file, whole or not at all."""
    with atomic_write(file) as temporary:
        temporary.write_text(as_csv(table), encoding="utf-8")


def text_of(cell: str) -> str:
    """Give back the text of a cell that `as_csv` wrote."""
    return cell[1:] if cell.startswith("'") and _LIVE.match(cell[1:]) else cell


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return json.dumps(value, default=np.ndarray.tolist)
    if isinstance(value, bytes):
        return value.hex()
    live = isinstance(value, str) and _LIVE.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if live else value
