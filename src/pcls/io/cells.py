"""The cells of a text table as numbers, with one decimal mark for all."""

import re
import warnings

import numpy as np

from pcls._typing import FloatArray

Line = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

_NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,' ]*([eE][-+]?\d+)? ?%?|(?i:nan|inf|infinity))")
_FAULTY = re.compile(r"(?i:n/?a|null|none|-+|\?|#\D+0?!?|[-+(]*[$€£¥]?[-+ ]*[\d.,]+ ?[$€£¥a-z)]?)")
"""What stands where a number should: a gap, a spreadsheet's error, or a number with a flaw."""

_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d(\d\d)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}


def is_number(cell: str) -> bool:
    """Say whether a cell is one, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def is_text(cell: str) -> bool:
    """Say whether a cell is a title or a label."""
    return bool(
        _DATE.fullmatch(cell) or (cell and not is_number(cell) and not _FAULTY.fullmatch(cell))
    )


def numbers(lines: list[Line], columns: list[int], delimiter: str) -> FloatArray:
    """Read these columns. An empty cell is NaN, and gets a warning."""
    decimal = _decimal_mark(lines, columns, delimiter)
    table = np.empty((len(lines), len(columns)))
    empty = []
    for row, (number, cells) in enumerate(lines):
        joined = "\0".join(cells[j] for j in columns)
        if ("," if decimal == "." else ".") not in joined and "_" not in joined:
            try:
                table[row] = joined.replace(",", ".").split("\0")
                continue
            except ValueError:
                pass
        for place, j in enumerate(columns):
            where = f"Line {number}, column {j + 1}"
            empty += [where] * (not cells[j])
            table[row, place] = _number(cells[j], decimal, where) if cells[j] else np.nan
    if empty:
        more = f", and so are {len(empty) - 1} more cells" * (len(empty) > 1)
        warnings.warn(f"{empty[0]} is empty{more}. Such a row is invalid.", stacklevel=2)
    return table


def _decimal_mark(lines: list[Line], columns: list[int], delimiter: str) -> str:
    """Take the mark of the first cell that can be read in only one way, or else the usual one."""
    doubt = None
    usual = "," if delimiter == ";" else "."
    for number, cell, j in ((number, cells[j], j) for number, cells in lines for j in columns):
        marks = re.findall(r"[.,]", cell) if is_number(cell) else []
        if marks and not _GROUPED[marks[-1]].fullmatch(cell):
            return marks[-1]
        if len(marks) > 1:
            return ",."[marks[0] == ","]
        if marks and marks[0] != usual:
            doubt = doubt or f"Line {number}, column {j + 1} holds {cell}"
    if doubt:
        raise ValueError(
            f"{doubt}, which may have decimals or thousands. Save the table without separators of "
            "thousands, and with some other number of decimals than three."
        )
    return usual


def _number(cell: str, decimal: str, where: str) -> float:
    whole, mark, rest = cell.removesuffix("%").strip().partition(decimal)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,' ]\d{3})+", whole):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        if not is_number(cell) or re.search(r"[.,]", whole + rest):
            raise ValueError
        return float(whole + "." * bool(mark) + rest) / (100 if cell.endswith("%") else 1)
    except ValueError:
        other = f" Other cells have {decimal!r} as the decimal mark." * is_number(cell)
        raise ValueError(f"{where} holds {cell[:40]!r}, which is not a number.{other}") from None
