"""The sheets of Excel and OpenDocument workbooks, as lines of cells. No formula is evaluated."""

import zipfile
from pathlib import Path
from typing import Any

from pcls.io.cells import Line, Sheet, is_number
from pcls.io.text import TYPOGRAPHY

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
"""The first bytes of an .xls file."""


def is_workbook(path: Path) -> bool:
    """Check from its content whether a file is a workbook."""
    with path.open("rb") as file:
        start = file.read(len(_COMPOUND_FILE))
    if not start.startswith(b"PK\x03\x04"):
        return start == _COMPOUND_FILE
    with zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def read_sheets(path: Path) -> dict[str, Sheet]:
    """Return the sheets that hold numbers, by their names. Hidden ones come last."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets = {}
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            listed = [
                sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
            ]
            for sheet in sorted(
                listed, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible
            ):
                rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                lines: list[Line] = [
                    (number, list(map(_as_text, row))) for number, row in enumerate(rows, 1)
                ]
                if any(is_number(cell) for _, cells in lines for cell in cells):
                    sheets[sheet.name] = Sheet(lines)
    except CalamineError as error:
        raise ValueError(f"It cannot be read as a workbook ({error}). Save it as CSV.") from None
    if not sheets:
        raise ValueError("None of its sheets holds numbers.")
    return sheets


def _as_text(cell: Any) -> str:
    """Return a cell as a text file would hold it. A number keeps all its digits."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # With three decimals, the point could be taken for a separator of thousands.
        return f"{text}0" if text[-4:-3] == "." and 1 <= abs(cell) < 1000 else text
    return str(cell).translate(TYPOGRAPHY).strip()
