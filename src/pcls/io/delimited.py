"""Text tables as spreadsheets save them: their cells, their header, and their columns of labels."""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pcls._typing import FloatArray
from pcls.io.cells import Line, is_number, is_text, numbers
from pcls.io.text import TYPOGRAPHY
from pcls.problems import validation

_INDEX_TITLES = ("", "id", "index", "row", "#", "sample", "pixel", "name", "label")


def misfit(name: str, shape: tuple[int, ...], width: int, spare: int = 0) -> ValueError:
    """Say that a table has the wrong shape. Up to `spare` of its rows may be titles."""
    transposed = len(shape) == 2 and width <= shape[0] <= width + spare
    return ValueError(
        f"{name} is {validation.describe(shape)}. It needs a row for each problem, and a column for "
        f"each of the {width} parameters" + ("; is it transposed?" if transposed else ".")
    )


def read(raw: bytes, width: int, header: bool | None) -> tuple[FloatArray, dict[str, list[str]]]:
    """Give the numbers, and the columns of labels. An empty cell is NaN."""
    text, is_guessed = _decoded(raw)
    text, comment = _without_comments(text)
    delimiter = _delimiter(text, width)
    if not (lines := _rectangle(list(_rows(text, delimiter)), width)):
        return np.empty((0, width)), {}
    count = len(lines[0][1])
    if header and [len(cells) for _, cells in _rows(comment, delimiter)] == [count]:
        header = None  # that comment was the header
    titles, lines = _header(lines, width, header)
    labels = [j for j in range(count) if _is_label(j, titles, lines, count > width)]
    columns = [j for j in range(count) if j not in labels]
    if len(columns) != width and lines:
        name = "Without its labels, the table" if labels else "The table"
        raise misfit(name, (len(lines), len(columns)), width, spare=1)
    found = dict[str, list[str]]()
    for j in labels:
        title = titles[j] if titles and titles[j] not in ("", *found) else f"label {j + 1}"
        found[title] = [cells[j] for _, cells in lines]
    if labels != list(range(len(labels))):
        _note(f"These columns are taken as labels: {', '.join(found)}.")
    if is_guessed and not "".join(map("".join, found.values())).isascii():
        _note("The labels are read as Windows-1252. If they look wrong, save the file as UTF-8.")
    return numbers(lines, columns, delimiter), found


def _note(text: str) -> None:
    warnings.warn(text, stacklevel=2)


def _decoded(raw: bytes) -> tuple[str, bool]:
    """Also say whether the encoding is a guess. Digits are the same in every code page."""
    try:
        text = raw.decode(json.detect_encoding(raw))
        is_guessed = False
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        is_guessed = True
    if re.search(r"[\x01-\x08]", text[:4096]):
        raise ValueError("This is not text. Save the table as CSV, .npy, .npz or .mat.")
    text = text.translate(TYPOGRAPHY | {0x201C: "\u201c", 0x201D: "\u201d"})
    return re.sub(r"\r\n?", "\n", text), is_guessed


def _without_comments(text: str) -> tuple[str, str]:
    """Blank the lines that start with "# " or "% ", and give the first ones' last."""
    leading = re.match(r"(?:\s*[#%] (.*))*", text)
    return re.sub(r"(?m)^[#%]( .*)?$", "", text), (leading and leading[1]) or ""


def _delimiter(text: str, width: int) -> str:
    """Take the stated one, or the first that splits most lines. One column has a tab for it."""
    if stated := re.match(r'"?sep=(.)"?\s*\n', text):
        return stated[1]
    lines = list(islice(filter(None, map(str.strip, io.StringIO(text))), 20))
    body = [line for line in lines if not is_text(line)]
    for delimiter in ";\t|, ":
        rows = [cells for _, cells in _rows("\n".join(lines), delimiter)]
        if not rows or 2 * sum(len(cells) > 1 for cells in rows) < len(rows):
            continue
        if (
            delimiter == ","
            and len(re.findall(r"\d,\d\S* +[-+\d]", lines[-1]))
            and not re.search(r'[."]|, ', lines[-1])
        ):
            return " "
        is_decimal = all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?%?)?", line) for line in body)
        if (
            delimiter == ","
            and width == 1
            and is_decimal
            and (lines[0] in body or len(rows[0]) == 1)
        ):
            if len(body) > 2 and _counts([line.partition(",")[0] for line in body]):
                raise ValueError(
                    "Its commas may be decimal marks, or follow each row's number. "
                    "Give it a header."
                )
            return ";"
        return delimiter
    return "," if '"' in text else ";" if any("," in line for line in body) else "\t"


def _rows(text: str, delimiter: str) -> Iterator[Line]:
    source = map(str.strip, io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and not cells[0].startswith("sep="):
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} cannot be read: {error}.") from None


def _rectangle(lines: list[Line], width: int) -> list[Line]:
    """Cut off a title above the table, and empty cells around it."""
    filled = [i for i, (_, cells) in enumerate(lines) if any(cells)]
    while (
        len(filled) > 1
        and width > 1
        and _is_title(lines[filled[0]][1], [lines[i] for i in filled[1:3]])
    ):
        del filled[0]
    if not filled:
        return []
    lines = lines[filled[0] : filled[-1] + 1]
    count = max(max(j for j, cell in enumerate([".", *cells]) if cell) for _, cells in lines)
    count = max(count, min(width, len(lines[0][1])))
    if len(lines[0][1]) == count - 1 and all(map(is_text, lines[0][1])):  # as R writes row names
        lines[0] = lines[0][0], ["", *lines[0][1]]
    for number, cells in lines:
        if len(cells) < count and any(cells):
            raise ValueError(f"Line {number} has {len(cells)} cells, and others have {count}.")
    return [(number, (cells + [""] * count)[:count]) for number, cells in lines]


def _is_title(cells: list[str], following: list[Line]) -> bool:
    filled = [cell for cell in cells if cell]
    wider = any(sum(map(bool, other)) > 1 for _, other in following)
    return len(filled) == 1 and wider and is_text(filled[0])


def _header(lines: list[Line], width: int, header: bool | None) -> tuple[list[str], list[Line]]:
    """Take off the header. One that holds numbers gets a note, or must be asked for."""
    (number, first) = lines[0]
    rest = lines[1:]
    if header is None:
        own = [
            cell for j, cell in enumerate(first) if not (len(first) > width and _is_text(j, rest))
        ]
        header = 2 * sum(map(is_text, own)) > len(own)
        indexed = len(first) > width and first[0].lower() in _INDEX_TITLES
        counting = (
            width > 1
            and _counts(first, (0,))
            and any(not c.isdigit() for _, row in rest for c in row)
        )
        in_units = width > 1 and all(
            re.fullmatch(r"[\d.,]+ ?[^\W\d][\w^/-]*", c) and not is_number(c) for c in own
        )
        if not header and rest and (indexed or counting or in_units):
            _note(f"Line {number} is taken as a header. If it is data, give --no-header.")
            header = True
        elif (
            not header
            and _is_axis(first[-width:])
            and not any(_is_axis(row[-width:]) for _, row in rest[:20])
        ):
            raise ValueError(
                f"Line {number} rises throughout and no other does, so it may be a header of "
                "numbers. Say which it is, with --header or --no-header."
            )
    return (first, rest) if header else ([], lines)


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(start + j) for j in range(len(cells))] for start in starts)


def _is_axis(cells: list[str]) -> bool:
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 6 and bool((steps > 0).all() or (steps < 0).all())


def _is_text(column: int, lines: list[Line]) -> bool:
    return 2 * sum(is_text(cells[column]) for _, cells in lines) > len(lines)


def _is_label(column: int, titles: list[str], lines: list[Line], is_spare: bool) -> bool:
    """Say whether a column is text, or else a first one that numbers the rows."""
    if column == 0 and len(titles) > 1 and titles[0].lower() in _INDEX_TITLES:
        return True
    numbers_rows = column == 0 and len(lines) > 1 and _counts([cells[0] for _, cells in lines])
    return is_spare and (numbers_rows or _is_text(column, lines))
