"""Convert the cells of a text table to numbers, with one decimal mark for the whole table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray

Line = tuple[int, list[str]]
"""A row's line number in the file, and its cells."""


class Sheet(NamedTuple):
    """The cells of a text file, or of one sheet of a workbook.

    Attributes
    ----------
    lines
        The lines that may belong to the table.
    delimiter
        The delimiter, from which the usual decimal mark follows.
    skipped
        The numbers of the lines that were left out, but could have been data.
    last_comment
        The last comment above the table, which may be its header.
    """

    lines: list[Line]
    delimiter: str = "\t"
    skipped: Sequence[int] = ()
    last_comment: Line = (0, [])


_MISSING = re.compile(r"(?i:|#?n/?a|<na>|nan|null|none)")
"""The ways in which spreadsheets, R, pandas and databases write a missing value."""

_NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,' ]*([eE][-+]?\d+)? ?%?|(?i:nan|inf|infinity))")
_BROKEN_NUMBER = re.compile(r"(?i:-+|\?|#[^\d\s]+0?!?|[-+(]*[$€£¥]?[-+ ]*[\d.,]+ ?[$€£¥a-z)]?)")
"""What may stand in place of a number: a dash, a spreadsheet's error, a price, a typo."""

_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d(\d\d)?")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
"""For each mark, the numbers in which it could separate thousands."""

_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    """Check whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def is_missing(cell: str) -> bool:
    """Check whether a cell is empty, or stands for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def is_text(cell: str) -> bool:
    """Check whether a cell is a title or a label. A date is one, and a broken number is not."""
    if _DATE.fullmatch(cell):
        return True
    return not (is_number(cell) or is_missing(cell) or _BROKEN_NUMBER.fullmatch(cell))


def read_numbers(
    lines: list[Line], columns: list[int], delimiter: str
) -> tuple[FloatArray, list[str]]:
    """Return the numbers in these columns, and a phrase for each missing value, which is NaN."""
    decimal_mark = _find_decimal_mark(lines, columns, delimiter)
    table = np.empty((len(lines), len(columns)))
    for row, (line_number, cells) in zip(table, lines, strict=True):
        if _convert_plain_row([cells[j] for j in columns], decimal_mark, row):
            continue
        for position, j in enumerate(columns):
            if is_missing(cells[j]):
                row[position] = np.nan
            else:
                where = f"Line {line_number}, column {j + 1}"
                row[position] = _convert_cell(cells[j], decimal_mark, where)

    missing = []
    for i, position in np.argwhere(np.isnan(table)):
        line_number, cells = lines[i]
        j = columns[position]
        missing.append(f"Line {line_number}, column {j + 1} is {cells[j] or 'empty'}")
    return table, missing


def _convert_plain_row(cells: list[str], decimal_mark: str, out: FloatArray) -> bool:
    """Convert a whole row at once, which is fast. Return False if a cell needs a closer look."""
    joined = "\0".join(cells)
    if _OTHER_MARK[decimal_mark] in joined or "_" in joined:
        return False
    try:
        out[:] = joined.replace(",", ".").split("\0")
    except ValueError:
        return False
    return True


def _find_decimal_mark(lines: list[Line], columns: list[int], delimiter: str) -> str:
    """Return the mark of the first unambiguous cell, or else the usual one for this delimiter.

    A cell such as 1,234 is ambiguous, since its mark may separate thousands. If no cell settles the
    question and an ambiguous one has the unusual mark, raise ValueError.
    """
    usual = "," if delimiter == ";" else "."
    first_ambiguous = None
    for line_number, cells in lines:
        for j in columns:
            cell = cells[j]
            marks = re.findall(r"[.,]", cell)
            if not marks or not is_number(cell):
                continue
            if not _THOUSANDS[marks[-1]].fullmatch(cell):
                return marks[-1]
            if len(marks) > 1:  # A repeated mark separates thousands.
                return _OTHER_MARK[marks[0]]
            if marks[0] != usual and first_ambiguous is None:
                first_ambiguous = f"Line {line_number}, column {j + 1} holds {cell}"

    if first_ambiguous:
        raise ValueError(
            f"{first_ambiguous}, which may have decimals or thousands. Save the table without "
            "separators of thousands, and with some other number of decimals than three."
        )
    return usual


def _convert_cell(cell: str, decimal_mark: str, where: str) -> float:
    """Convert one cell, which may have separators of thousands or a per cent sign."""
    message = f"{where} holds {cell[:40]!r}, which is not a number."
    if not is_number(cell):
        raise ValueError(message)
    message += f" Other cells have {decimal_mark!r} as the decimal mark."

    whole, mark, fraction = cell.removesuffix("%").strip().partition(decimal_mark)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,' ]\d{3})+", whole):
        whole = re.sub(r"[.,' ]", "", whole)
    if re.search(r"[.,]", whole + fraction):
        raise ValueError(message)
    try:
        value = float(f"{whole}.{fraction}" if mark else whole)
    except ValueError:
        raise ValueError(message) from None
    return value / 100 if cell.endswith("%") else value
