"""The matrix A as a table in a text file or a workbook, with the labels of its rows and columns."""

import warnings
from collections.abc import Collection
from pathlib import Path

from pcls.io import cls_file, delimited, layout, lookalikes, text, workbook
from pcls.io.cells import Sheet
from pcls.problems.labels import Labelled

ROW_LABELS = "labels"
"""The name by which the labels of the rows can be ignored."""


def read(path: Path, ignore: Collection[str]) -> Labelled:
    """Read the matrix. `ignore` may name sheets, columns and the `ROW_LABELS`."""
    ignorable = [ROW_LABELS]
    if workbook.is_workbook(path):
        sheets = workbook.read_sheets(path)
        ignorable += sheets
        sheet = _choose_sheet({name: sheets[name] for name in sheets if name not in ignore})
    else:
        sheet = delimited.read(path.read_bytes(), None)

    table = layout.by_columns(sheet, None, (), None, ignore)
    text.require_ignorable(ignore, [*ignorable, *table.titles])
    if 0 in table.shape:
        raise ValueError("It holds neither keys with values, nor a table of numbers.")

    A, missing = table.read()
    if missing:
        raise ValueError(f"{missing[0]}. The matrix A needs a number in every cell.")
    return Labelled(A, (() if ROW_LABELS in ignore else table.row_labels, table.column_labels))


def _choose_sheet(sheets: dict[str, Sheet]) -> Sheet:
    """Return the sheet called A, or else the first. No other may look like part of the problem."""
    if not sheets:
        raise ValueError("All its sheets are ignored.")
    chosen = "A" if "A" in sheets else next(iter(sheets))
    others = [name for name in sheets if name != chosen]
    for name in others:
        if name in cls_file.PCLS_KEYS | cls_file.LSQLIN_KEYS or lookalikes.role(name):
            raise ValueError(
                f"The sheet {name} looks like part of the problem, but only the matrix A is read "
                f"from a workbook. Give its values as an option, and ignore {name}."
            )
    if others:
        warnings.warn(f"A is taken from the sheet {chosen}, not {', '.join(others)}.", stacklevel=2)
    return sheets[chosen]
