"""CSV and similar text as spreadsheets save it.

`read` works out the encoding, the delimiter, the header and the columns of labels. It uses the
number of parameters, `width`, as evidence. Where a file is ambiguous it warns, or refuses the file.
"""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pcls._typing import FloatArray
from pcls.io.cells import Line, is_number, is_text, read_numbers
from pcls.io.text import TYPOGRAPHY
from pcls.problems import validation

_INDEX_TITLES = ("", "id", "index", "row", "#", "sample", "pixel", "name", "label")
"""The titles of a first column that identifies the rows."""


def shape_error(name: str, shape: tuple[int, ...], width: int, title_rows: int = 0) -> ValueError:
    """Return the error for a table of the wrong shape, of which some rows may be titles."""
    is_transposed = len(shape) == 2 and width <= shape[0] <= width + title_rows
    hint = "; is it transposed?" if is_transposed else "."
    return ValueError(
        f"{name} is {validation.describe(shape)}. It needs a row for each problem, and a column "
        f"for each of the {width} parameters{hint}"
    )


def read(raw: bytes, width: int, header: bool | None) -> tuple[FloatArray, dict[str, list[str]]]:
    """Return the numbers, and the columns of labels by their titles. An empty cell is NaN."""
    text, is_encoding_guessed = _decode(raw)
    text, leading_comment = _strip_comments(text)
    delimiter = _find_delimiter(text, width)
    lines = _crop(list(_split_lines(text, delimiter)), width)
    if not lines:
        return np.empty((0, width)), {}

    n_columns = len(lines[0][1])
    comment_widths = [len(cells) for _, cells in _split_lines(leading_comment, delimiter)]
    if header and comment_widths == [n_columns]:
        header = None  # The header was written as a comment, as np.savetxt does.
    if header is None:
        header = _has_header(lines, width)
    titles = lines.pop(0)[1] if header else []

    has_extra_columns = n_columns > width
    label_columns = [j for j in range(n_columns) if _is_label(j, titles, lines, has_extra_columns)]
    number_columns = [j for j in range(n_columns) if j not in label_columns]
    if len(number_columns) != width and lines:
        name = "Without its labels, the table" if label_columns else "The table"
        raise shape_error(name, (len(lines), len(number_columns)), width, title_rows=1)

    labels = _collect_labels(lines, titles, label_columns)
    if label_columns != list(range(len(label_columns))):
        _warn(f"These columns are taken as labels: {', '.join(labels)}.")
    is_ascii = all(label.isascii() for column in labels.values() for label in column)
    if is_encoding_guessed and not is_ascii:
        _warn("The labels are read as Windows-1252. If they look wrong, save the file as UTF-8.")
    return read_numbers(lines, number_columns, delimiter), labels


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _decode(raw: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding was guessed. A guess cannot change a digit."""
    try:
        text = raw.decode(json.detect_encoding(raw))
        is_guessed = False
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        is_guessed = True
    if re.search(r"[\x01-\x08]", text[:4096]):
        raise ValueError("This is not text. Save the table as CSV, .npy, .npz or .mat.")

    # Curly double quotes stay, since straight ones would start a quoted cell.
    text = text.translate(TYPOGRAPHY | {0x201C: "\u201c", 0x201D: "\u201d"})
    return re.sub(r"\r\n?", "\n", text), is_guessed


def _strip_comments(text: str) -> tuple[str, str]:
    """Blank the lines that start with "# " or "% ". Also return the last one above the table."""
    leading = re.match(r"(?:\s*[#%] (.*))*", text)
    last_leading = leading[1] if leading and leading[1] else ""
    return re.sub(r"(?m)^[#%]( .*)?$", "", text), last_leading


def _find_delimiter(text: str, width: int) -> str:
    """Return the delimiter that the file states in a first line such as "sep=;", or infer it.

    The inferred one is the first candidate that splits at least half of the first 20 nonempty
    lines. If that is the comma, it may still turn out to be the decimal mark.
    """
    stated = re.match(r'"?sep=(.)"?\s*\n', text)
    if stated:
        return stated[1]

    stripped = (line.strip() for line in io.StringIO(text))
    sample = list(islice(filter(None, stripped), 20))
    numeric_lines = [line for line in sample if not is_text(line)]
    for delimiter in ";\t|, ":
        rows = [cells for _, cells in _split_lines("\n".join(sample), delimiter)]
        n_split = sum(len(cells) > 1 for cells in rows)
        if not rows or 2 * n_split < len(rows):
            continue
        if delimiter == ",":
            return _delimiter_beside_commas(sample, numeric_lines, rows[0], width)
        return delimiter

    # There is one column. The delimiter only decides about quotes and the usual decimal mark.
    if '"' in text:
        return ","
    if any("," in line for line in numeric_lines):
        return ";"
    return "\t"


def _delimiter_beside_commas(
    sample: list[str], numeric_lines: list[str], first_cells: list[str], width: int
) -> str:
    """Return the delimiter of lines that hold commas, which may be decimal marks."""
    last = sample[-1]
    if re.search(r"\d,\d\S* +[-+\d]", last) and not re.search(r'[."]|, ', last):
        return " "

    decimal_number = r"[-+]?\d+(,\d+([eE][-+]?\d+)?%?)?"
    are_decimals = all(re.fullmatch(decimal_number, line) for line in numeric_lines)
    has_one_title_at_most = sample[0] in numeric_lines or len(first_cells) == 1
    if not (width == 1 and are_decimals and has_one_title_at_most):
        return ","

    before_commas = [line.partition(",")[0] for line in numeric_lines]
    if len(numeric_lines) > 2 and _is_counter(before_commas):
        raise ValueError(
            "Its commas may be decimal marks, or follow each row's number. Give it a header."
        )
    return ";"


def _split_lines(text: str, delimiter: str) -> Iterator[Line]:
    source = map(str.strip, io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and not cells[0].startswith("sep="):
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} cannot be read: {error}.") from None


def _crop(lines: list[Line], width: int) -> list[Line]:
    """Remove the captions, the empty rows above and below the table, and its empty last columns.

    Empty columns stay where the first row needs them to reach `width` cells. An empty row inside
    the table is padded to the full length, and any other short row is an error.
    """
    filled = [i for i, (_, cells) in enumerate(lines) if any(cells)]
    while width > 1 and len(filled) > 1:
        following = [lines[i] for i in filled[1:3]]
        if not _is_caption(lines[filled[0]][1], following):
            break
        del filled[0]
    if not filled:
        return []

    lines = lines[filled[0] : filled[-1] + 1]
    first_number, first_cells = lines[0]
    n_columns = max(_filled_length(cells) for _, cells in lines)
    n_columns = max(n_columns, min(width, len(first_cells)))

    # The language R writes no title above its column of row names.
    if len(first_cells) == n_columns - 1 and all(map(is_text, first_cells)):
        lines[0] = (first_number, ["", *first_cells])

    for number, cells in lines:
        if len(cells) < n_columns and any(cells):
            raise ValueError(f"Line {number} has {len(cells)} cells, and others have {n_columns}.")
    return [(number, (cells + [""] * n_columns)[:n_columns]) for number, cells in lines]


def _filled_length(cells: list[str]) -> int:
    """Return the length of a row without its empty cells at the end."""
    return max((j + 1 for j, cell in enumerate(cells) if cell), default=0)


def _is_caption(cells: list[str], following: list[Line]) -> bool:
    """Check whether a row is a single cell of text above wider rows."""
    filled = [cell for cell in cells if cell]
    is_above_wider_row = any(sum(map(bool, other)) > 1 for _, other in following)
    return len(filled) == 1 and is_above_wider_row and is_text(filled[0])


def _has_header(lines: list[Line], width: int) -> bool:
    """Decide whether the first row is a header.

    A row that is mostly text is one. So is, with a warning, a row that starts with an index title,
    numbers the columns from 0, or holds quantities with units. A monotonic row above rows that are
    not monotonic could be either a header or data, so it raises ValueError.
    """
    (line_number, first), *rest = lines
    has_extra_columns = len(first) > width

    # Text above a column of labels is no evidence.
    evidence = [
        cell for j, cell in enumerate(first) if not (has_extra_columns and _is_text_column(j, rest))
    ]
    if 2 * sum(map(is_text, evidence)) > len(evidence):
        return True

    has_index_title = has_extra_columns and first[0].lower() in _INDEX_TITLES
    has_fractions = any(not cell.isdigit() for _, cells in rest for cell in cells)
    numbers_the_columns = width > 1 and _is_counter(first, (0,)) and has_fractions
    has_units = width > 1 and all(map(_is_quantity, evidence))
    if rest and (has_index_title or numbers_the_columns or has_units):
        _warn(f"Line {line_number} is taken as a header. If it is data, give --no-header.")
        return True

    is_data_monotonic = any(_is_monotonic(cells[-width:]) for _, cells in rest[:20])
    if _is_monotonic(first[-width:]) and not is_data_monotonic:
        raise ValueError(
            f"Line {line_number} rises throughout and no other does, so it may be a header of "
            "numbers. Say which it is, with --header or --no-header."
        )
    return False


def _is_quantity(cell: str) -> bool:
    """Check whether a cell is a number with a unit, such as "450 nm"."""
    return bool(re.fullmatch(r"[\d.,]+ ?[^\W\d][\w^/-]*", cell)) and not is_number(cell)


def _is_counter(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Check whether the cells count upwards from one of the `starts`."""
    return any(cells == [str(start + j) for j in range(len(cells))] for start in starts)


def _is_monotonic(cells: list[str]) -> bool:
    """Check for eight or more strictly monotonic numbers, such as wavelengths in a header."""
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 6 and bool((steps > 0).all() or (steps < 0).all())


def _is_text_column(column: int, lines: list[Line]) -> bool:
    return 2 * sum(is_text(cells[column]) for _, cells in lines) > len(lines)


def _is_label(column: int, titles: list[str], lines: list[Line], has_extra_columns: bool) -> bool:
    """Check whether a column holds labels, and not parameters.

    The first of several columns does if it has an index title. In a table with more columns than
    parameters, so does a column that is mostly text, and a first column that counts the rows.
    """
    if column == 0 and len(titles) > 1 and titles[0].lower() in _INDEX_TITLES:
        return True
    if not has_extra_columns:
        return False
    if column == 0 and len(lines) > 1 and _is_counter([cells[0] for _, cells in lines]):
        return True
    return _is_text_column(column, lines)


def _collect_labels(
    lines: list[Line], titles: list[str], columns: list[int]
) -> dict[str, list[str]]:
    """Return these columns by title. One without a title of its own gets a numbered one."""
    labels: dict[str, list[str]] = {}
    for j in columns:
        title = titles[j] if titles else ""
        if not title or title in labels:
            title = f"label {j + 1}"
        labels[title] = [cells[j] for _, cells in lines]
    return labels
