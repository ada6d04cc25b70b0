"""Split CSV and similar text into lines of cells, as spreadsheets save it.

`read` works out the encoding, the delimiter and the comments. `pcls.io.layout` then finds the
header and the labels.
"""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterator
from itertools import islice

from pcls.io.cells import Line, Sheet, is_missing, is_number, is_text
from pcls.io.text import TYPOGRAPHY
from pcls.problems.labels import is_numbering

_COMMENT = re.compile(r"(?m)^[#%]( .*)?$")
_STATED_DELIMITER = re.compile(r'"?sep=(.)"?[^\w\n]*$', re.MULTILINE)


def read(raw: bytes, width: int | None) -> Sheet:
    """Return the cells of a text file. The `width` of its numbers, if known, serves as evidence."""
    text, is_encoding_guessed = _decode(raw)
    if stated := _STATED_DELIMITER.match(text):
        text = text[stated.end() :]
    uncommented = _COMMENT.sub("", text)
    delimiter = (
        stated[1]
        if stated
        else _find_delimiter(uncommented if uncommented.strip() else text, width)
    )
    lines = list(_split_lines(uncommented, delimiter))

    numbered = enumerate(text.split("\n"), 1)
    comments = [(number, line) for number, line in numbered if _COMMENT.match(line)]
    sheet = _sort_comments(comments, lines, delimiter)

    # In a single column, a blank line may be an empty cell.
    if lines and all(len(cells) == 1 for _, cells in lines):
        others = {number for number, _ in lines + comments}
        blank = [number for number in range(lines[0][0], lines[-1][0]) if number not in others]
        sheet = sheet._replace(skipped=[*sheet.skipped, *blank])

    if is_encoding_guessed and not uncommented.isascii():
        warnings.warn(
            "The labels are read as Windows-1252. If they look wrong, save the file as UTF-8.",
            stacklevel=2,
        )
    return sheet


def _decode(raw: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding was guessed. A guess cannot change a digit."""
    try:
        text = raw.decode(json.detect_encoding(raw))
        is_guessed = False
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        is_guessed = True
    if re.search(r"[\x01-\x08]", text[:4096]):
        raise ValueError("This is not text. Save the table as CSV, .xlsx, .npz or .mat.")

    # Curly double quotes stay, since straight ones would start a quoted cell.
    text = text.translate(TYPOGRAPHY | {0x201C: "\u201c", 0x201D: "\u201d"})
    return re.sub(r"\r\n?", "\n", text), is_guessed


def _sort_comments(comments: list[tuple[int, str]], lines: list[Line], delimiter: str) -> Sheet:
    """Return the sheet, with those `comments` as data that are rows with a label such as "# 1"."""
    has_labels = not any(is_number(cells[0]) for _, cells in lines)
    first_number = lines[0][0] if lines else float("inf")
    data = []
    skipped = []
    last_comment: Line = (0, [])
    for number, line in comments:
        if not line[1:].strip():
            continue
        ((_, cells),) = _split_lines(line, delimiter)
        is_row = len(cells) > 1 and all(is_number(cell) or is_missing(cell) for cell in cells[1:])
        fits = has_labels and (not lines or len(cells) == len(lines[-1][1]))

        # Above the table, a header of numbers looks like a row too. Its first cell is a word.
        if is_row and fits and (number > first_number or cells[0][2:3].isdigit()):
            data.append((number, cells))
            continue
        skipped.append(number)
        if number < first_number:
            ((_, cells),) = _split_lines(line[2:], delimiter)
            last_comment = (number, cells)
    return Sheet(sorted(lines + data), delimiter, skipped, last_comment)


def _find_delimiter(text: str, width: int | None) -> str:
    """Return the first candidate that splits at least half of the first 20 nonempty lines.

    If that is the comma, it may still turn out to be the decimal mark.
    """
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
    sample: list[str], numeric_lines: list[str], first_cells: list[str], width: int | None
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

    before_commas = tuple(line.partition(",")[0] for line in numeric_lines)
    if len(numeric_lines) > 2 and is_numbering(before_commas):
        raise ValueError(
            "Its commas may be decimal marks, or follow each row's number. Give it a header."
        )
    return ";"


def _split_lines(text: str, delimiter: str) -> Iterator[Line]:
    """Yield the lines that are not blank. One with delimiters, or with "", has empty cells."""
    source: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        source = map(str.strip, source)
    else:
        source = (line if delimiter in line or line.strip() else "" for line in source)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells:
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} cannot be read: {error}.") from None
