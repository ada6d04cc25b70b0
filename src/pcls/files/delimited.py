"""Numbers in CSV and its relatives, as spreadsheets save them."""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pcls._text import TYPOGRAPHY
from pcls._typing import FloatArray
from pcls.problems import checks

Line = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

_NUMERIC = re.compile(r"[-+]?([.,]?\d[\d.,' ]*([eE][-+]?\d+)? ?%?|(?i:nan|inf|infinity))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_INDEX_TITLES = ("", "id", "index", "row", "no", "nr", "#", "sample", "pixel", "time", "date")


def misfit(name: str, shape: tuple[int, ...], width: int, spare: int = 0) -> ValueError:
    """Say that a table has the wrong shape. Up to `spare` of its rows may be titles."""
    transposed = len(shape) == 2 and width <= shape[0] <= width + spare
    return ValueError(
        f"{name} is {checks.describe(shape)}. It needs a row for each problem, and a column for "
        f"each of the {width} parameters" + ("; is it transposed?" if transposed else ".")
    )


def read(raw: bytes, width: int, header: bool | None) -> tuple[FloatArray, dict[str, list[str]]]:
    """Give the numbers, and the columns of labels. An empty cell is NaN."""
    lines, delimiter = _split(_decoded(raw), width)
    if not lines:
        return np.empty((0, width)), {}
    count = max(max(j for j, cell in enumerate(cells) if cell) + 1 for _, cells in lines)
    count = max(count, min(width, len(lines[0][1])))
    for number, cells in lines:
        if (
            len(cells) < min(count, len(lines[0][1]), len(lines[-1][1]))
            or len(cells) < count <= width
        ):
            raise ValueError(f"Line {number} has {len(cells)} cells, and others have {count}.")
    lines = [(number, (cells + [""] * count)[:count]) for number, cells in lines]
    titles, lines = _titles(lines, width, header)
    labels = [j for j in range(count) if _is_label(j, titles[j], lines)] if count > width else []
    labels = labels if count - len(labels) == width else [j for j in labels if _is_text(j, lines)]
    columns = [j for j in range(count) if j not in labels]
    if len(columns) != width:
        raise misfit("The table", (len(lines), len(columns)), width, spare=1)
    numbers = _numbers([(n, [cells[j] for j in columns]) for n, cells in lines], columns, delimiter)
    return numbers, {
        titles[j] or f"label {j + 1}": [cells[j] for _, cells in lines] for j in labels
    }


def _decoded(raw: bytes) -> str:
    """Digits are the same in every code page, so one of them serves for all."""
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if re.search(r"[\x01-\x08]", text[:4096]):
        raise ValueError("This is not text. Save the table as CSV, .npy, .npz or .mat.")
    return text.translate(TYPOGRAPHY | {0x201C: "\u201c", 0x201D: "\u201d"})


def _rows(text: str, delimiter: str) -> Iterator[Line]:
    source = io.StringIO(text, newline=None)
    reader = csv.reader(
        map(str.strip, source) if delimiter == " " else source,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} cannot be read: {error}.") from None


def _split(text: str, width: int) -> tuple[list[Line], str]:
    """Find the delimiter, and leave out comments and the lines of a title."""
    stated = re.match(r'"?sep=(.)"?\s*[\r\n]', text)
    text = re.sub(
        r"(?m)^(#(?![,;\t]|[A-Z/]+[!?0,;\t])|%|\"?sep=).*$",
        "",
        text.replace("\r\n", "\n").replace("\r", "\n"),
    )
    found = [stated[1]] if stated else []
    for delimiter in [] if stated else ";\t|, ":
        rows = [cells for _, cells in islice(_rows(text, delimiter), 20)]
        if rows and len(rows[-1]) > 1 and sum(len(cells) > 1 for cells in rows) * 2 >= len(rows):
            is_decimal = width == 1 and all(
                re.fullmatch(r"[-+]?\d+(,\d[\dEe+-]*)?", ",".join(r)) for r in rows[1:]
            )
            found += [delimiter] * (
                not (
                    delimiter == ","
                    and is_decimal
                    and len(rows[0]) == 1 + bool(_NUMERIC.fullmatch(rows[0][0]))
                )
            )
    lines = list(_rows(text, delimiter := (found or [";"])[0]))
    while len(lines) > 1 and _is_title(lines[0][1], lines[1:3], width):
        del lines[0]
    return lines, delimiter


def _is_title(cells: list[str], following: list[Line], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    wider = any(sum(map(bool, other)) > 1 for _, other in following)
    return len(filled) == 1 and wider and width > 1 and not _NUMERIC.fullmatch(filled[0])


def _titles(lines: list[Line], width: int, header: bool | None) -> tuple[list[str], list[Line]]:
    """Take off the header. One of numbers is known only if it counts from zero, or names labels."""
    (number, first), rest = lines[0], lines[1:]
    if header is None:
        has_labels = len(first) > width and bool(rest)
        text = [bool(cell) and not _NUMERIC.fullmatch(cell) for cell in first]
        own = [is_text for j, is_text in enumerate(text) if not (has_labels and _is_text(j, rest))]
        header = 2 * sum(own) > len(own) or (has_labels and first[0].lower() in _INDEX_TITLES)
        counting = width > 1 and first == [str(j) for j in range(width)]
        if not header and counting and any("." in c or "," in c for _, row in rest for c in row):
            warnings.warn(f"Line {number} counts from 0, and is taken as a header.", stacklevel=4)
            header = True
        elif (
            not header
            and _is_an_axis(first[-width:])
            and not any(_is_an_axis(row[-width:]) for _, row in rest[:20])
        ):
            raise ValueError(
                f"Line {number} rises evenly and no other does, so it may be a header of numbers. "
                "Say which it is, with --header or --no-header."
            )
    return (first, rest) if header else ([""] * len(first), lines)


def _is_an_axis(cells: list[str]) -> bool:
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 6 and bool(np.isfinite(steps).all() and np.ptp(steps) < np.abs(steps).min())


def _is_text(column: int, lines: list[Line]) -> bool:
    cells = [cells[column] for _, cells in lines]
    return 2 * sum(not _NUMERIC.fullmatch(cell) or cell.count(".") > 1 for cell in cells) > len(
        cells
    )


def _is_label(column: int, title: str, lines: list[Line]) -> bool:
    """Say whether a column is text, or else a first one that numbers the rows."""
    if column > 0 or _is_text(column, lines):
        return _is_text(column, lines)
    cells = [cells[0] for _, cells in lines]
    counts = any(cells == [str(j + first) for j in range(len(cells))] for first in (0, 1))
    return (counts and len(cells) > 1) or (title.lower() in _INDEX_TITLES and lines[0][0] > 1)


def _numbers(lines: list[Line], columns: list[int], delimiter: str) -> FloatArray:
    """Read the cells, with one decimal mark for the whole table."""
    decimal, table = _decimal_mark(lines, columns, delimiter), np.empty((len(lines), len(columns)))
    empty = []
    for row, (number, cells) in enumerate(lines):
        joined = "\0".join(cells)
        if ("," if decimal == "." else ".") not in joined and "_" not in joined:
            try:
                table[row] = joined.replace(",", ".").split("\0")
                continue
            except ValueError:
                pass
        for j, cell in enumerate(cells):
            place = f"Line {number}, column {columns[j] + 1}"
            empty += [place] * (not cell)
            table[row, j] = _number(cell, decimal, place) if cell else np.nan
    if empty:
        more = f", and so are {len(empty) - 1} more cells" * (len(empty) > 1)
        warnings.warn(f"{empty[0]} is empty{more}. Such a row is invalid.", stacklevel=4)
    return table


def _decimal_mark(lines: list[Line], columns: list[int], delimiter: str) -> str:
    """Take the mark of the first cell that can be read in only one way."""
    doubt = None
    for number, cells in lines:
        for j, cell in enumerate(cells):
            marks = re.findall(r"[.,]", cell) if _NUMERIC.fullmatch(cell) else []
            if marks and not _GROUPED[marks[-1]].fullmatch(cell):
                return marks[-1]
            if len(marks) > 1:
                return ",."[marks[0] == ","]
            if marks and (marks[0] == ",") != (delimiter == ";"):
                doubt = doubt or f"Line {number}, column {columns[j] + 1} holds {cell}"
    if doubt:
        raise ValueError(
            f"{doubt}, which may have decimals or thousands. Save the table without "
            "separators of thousands, and with some other number of decimals than three."
        )
    return "," if delimiter == ";" else "."


def _number(cell: str, decimal: str, place: str) -> float:
    whole, mark, rest = cell.removesuffix("%").strip().partition(decimal)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,' ]\d{3})+", whole):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        if not _NUMERIC.fullmatch(cell) or re.search(r"[.,]", whole + rest):
            raise ValueError
        return float(whole + "." * bool(mark) + rest) / (100 if cell.endswith("%") else 1)
    except ValueError:
        other = f" Other cells have {decimal!r} as the decimal mark." * bool(
            _NUMERIC.fullmatch(cell)
        )
        raise ValueError(f"{place} holds {cell[:40]!r}, which is not a number.{other}") from None
