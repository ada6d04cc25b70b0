"""Find the header, the labels and the numbers among the lines of a table.

A table is laid out in one of two ways:

- `by_rows`: each row is a vector, and the header labels its entries.
- `by_columns`: each column is a vector, and columns of text label its entries. The matrix A is one.

The length of the vectors and their expected labels serve as evidence. Each guess, and each line
that is left out, is recorded as a note.
"""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pcls._typing import FloatArray
from pcls.io.cells import Line, Sheet, is_missing, is_number, is_text, read_numbers
from pcls.problems.labels import Labels, is_numbering, mostly_among

_INDEX_TITLES = ("", "id", "index", "row", "#", "sample", "pixel", "name", "label")
"""The titles of a first column that identifies the rows."""

_AXIS_TITLE = re.compile(
    r"(?i)(wave ?(length|number)|lambda|band|channel|frequency|m/z|ppm|nm|te|echo|gene)s?"
    r"([(\[_ ].*)?"
)
"""The title of a first column that says where each row was measured, as in a spectrum."""

_TOTALS = ("total", "totals", "grand total", "sum")

MAX_LISTED_LINES = 5


@dataclass
class Layout:
    """One way to read a table.

    Attributes
    ----------
    titles
        The cells of the header. They are empty if there is none.
    lines
        The lines below the header, all of one length.
    label_columns, number_columns
        The indices of the columns of each kind.
    skipped
        The numbers of the lines that are left out.
    notes
        The guesses that were made.
    doubt
        Why the table is too ambiguous to be read in this way, if it is.
    """

    delimiter: str
    titles: list[str]
    lines: list[Line]
    skipped: list[int]
    label_columns: list[int] = field(default_factory=list)
    number_columns: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubt: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lines), len(self.number_columns)

    @property
    def column_labels(self) -> Labels:
        """The titles above the numbers."""
        return tuple(self.titles[j] for j in self.number_columns) if self.titles else ()

    @property
    def row_labels(self) -> Labels:
        """The first column of labels, or all of them joined if that one has repeats."""
        if not self.label_columns:
            return ()
        first = self.column(self.label_columns[0])
        if len(set(first)) == len(first):
            return first
        return tuple(" ".join(cells[j] for j in self.label_columns) for _, cells in self.lines)

    def column(self, j: int) -> Labels:
        return tuple(cells[j] for _, cells in self.lines)

    def labels_by_title(self) -> dict[str, list[str]]:
        """Return the columns of labels. One without a title of its own gets a numbered one."""
        labels: dict[str, list[str]] = {}
        for j in self.label_columns:
            title = self.titles[j] if self.titles else ""
            if not title or title in labels:
                title = f"label {j + 1}"
            labels[title] = list(self.column(j))
        return labels

    def read(self) -> tuple[FloatArray, list[str]]:
        """Issue the notes as warnings. Return the numbers, and a phrase for each missing one."""
        if self.doubt:
            raise ValueError(self.doubt)
        notes = [_skipped_note(sorted(self.skipped))] if self.skipped else []
        notes += self.notes
        if self.label_columns not in ([], [0]):
            notes.append(f"These columns are taken as labels: {', '.join(self.labels_by_title())}.")
        for label in (*self.row_labels[-1:], *self.column_labels[-1:]):
            if label.lower() in _TOTALS:
                notes.append(f"{label} is taken as data. If it sums up the others, delete it.")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return read_numbers(self.lines, self.number_columns, self.delimiter)


def by_rows(sheet: Sheet, width: int, known: Labels, header: bool | None) -> Layout:
    """Lay out a table that has a vector of `width` entries in each row.

    `known` holds the labels that are expected for these entries. `header` says whether the first
    row is a header, and is inferred if it is None.
    """
    layout, empty_lines = _crop(sheet, width, known, header)
    if not layout.lines:
        return layout
    first_number, first = layout.lines[0]
    if header and len(sheet.last_comment[1]) == len(first):
        header = None  # The header may have been written as a comment, as np.savetxt does.
    if not layout.titles:
        if header is None and _has_header_above_rows(layout.lines, width, known):
            _take_guessed_header(layout, known)
        elif header:
            layout.titles = layout.lines.pop(0)[1]
        elif header is None and _is_only_first_monotonic(
            [c[-width:] for _, c in layout.lines[:21]]
        ):
            layout.doubt = (
                f"Line {first_number} rises throughout and no other does, so it may be a header of "
                "numbers. Say which it is, with --header or --no-header."
            )

    has_index_title = len(layout.titles) > 1 and layout.titles[0].lower() in _INDEX_TITLES
    is_numbered = len(first) > width and len(layout.lines) > 1 and is_numbering(layout.column(0))
    is_parameter = len(first) == width and first[0] in known
    _split_columns(layout, len(first), (has_index_title or is_numbered) and not is_parameter)

    # Without labels, a row is known by its position. So an empty one stays, as a missing vector.
    if not layout.label_columns and layout.lines:
        inside = [line for line in empty_lines if first_number < line[0] < layout.lines[-1][0]]
        layout.lines = sorted(layout.lines + inside)
        layout.skipped = list({*layout.skipped} - {number for number, _ in inside})
    return layout


def by_columns(
    sheet: Sheet,
    height: int | None,
    known: Labels,
    header: bool | None,
    ignore: Collection[str] = (),
) -> Layout:
    """Lay out a table that has a vector in each column, leaving out the titles in `ignore`.

    The vectors have `height` entries. That is None for the matrix A, whose height is unknown.
    """
    layout, _ = _crop(sheet, None, (), header)
    if not layout.lines:
        return layout
    n_columns = len(layout.lines[0][1])
    if header and len(sheet.last_comment[1]) == n_columns and len(layout.lines) == height:
        header = False  # The header was written as a comment.
    if header is None and _has_header_above_columns(layout.lines, height, known):
        _take_guessed_header(layout, (), is_matrix=height is None)
    elif header:
        layout.titles = layout.lines.pop(0)[1]

    first = layout.column(0)
    corner, *titles = layout.titles or ["0"]
    is_only_word = is_text(corner) and all(map(is_number, titles))
    has_label_title = _is_label_title(corner) or is_only_word
    is_confirmed = mostly_among(first, known)
    _split_columns(layout, n_columns, n_columns > 1 and (has_label_title or is_confirmed))
    if layout.titles:
        for columns in (layout.label_columns, layout.number_columns):
            columns[:] = [j for j in columns if layout.titles[j] not in ignore]

    if header is None and not layout.titles and len(layout.lines) != height:
        _note_possible_header(layout)
    if n_columns == 1 or is_confirmed or corner in ignore or _is_text_column(0, layout.lines):
        return layout
    if has_label_title:
        if corner:
            layout.notes.append(f"Column 1, {corner[:40]!r}, is taken as labels.")
    elif (len(first) > 2 and is_numbering(first)) or _is_monotonic(first):
        layout.notes.append(
            'Column 1 is monotonic, and is taken as data. If it labels the rows, title it "label".'
        )
    return layout


def _crop(
    sheet: Sheet, width: int | None, known: Labels, header: bool | None
) -> tuple[Layout, list[Line]]:
    """Return the table without captions, empty rows and empty outer columns; and the empty rows.

    Empty columns stay where the first row needs them to reach `width` cells. A short row is an
    error. A comment above the table becomes its header if it holds the `known` labels.
    """
    lines = [line for line in sheet.lines if any(line[1])]
    skipped = list(sheet.skipped)
    while width != 1 and len(lines) > 1 and _is_caption(lines[0][1], lines[1:3]):
        skipped.append(lines.pop(0)[0])
    if not lines:
        return Layout(sheet.delimiter, [], [], skipped), []
    n_metadata = _count_metadata(lines)
    skipped += [number for number, _ in lines[:n_metadata]]
    del lines[:n_metadata]

    first_number, first_cells = lines[0]
    stop = max(_filled_length(cells) for _, cells in lines)
    stop = max(stop, min(width or 0, len(first_cells)))

    # The language R writes no title above its column of row names.
    if len(first_cells) == stop - 1 and len(lines) > 1:
        is_above_names = all(len(cells) >= stop and is_text(cells[0]) for _, cells in lines[1:])
        if not any(map(is_number, first_cells)) or (is_above_names and is_number(first_cells[0])):
            lines[0] = (first_number, ["", *first_cells])

    for number, cells in lines:
        if len(cells) < stop:
            raise ValueError(f"Line {number} has {len(cells)} cells, and others have {stop}.")
    start = 0
    while stop - start > (width or 1) and not any(cells[start] for _, cells in lines):
        start += 1

    empty_lines = [
        (number, [""] * (stop - start))
        for number, cells in sheet.lines
        if number > first_number and not any(cells)
    ]
    skipped += [number for number, _ in empty_lines]
    lines = [(number, cells[start:stop]) for number, cells in lines]
    layout = Layout(sheet.delimiter, [], lines, skipped)

    comment_number, comment = sheet.last_comment
    is_labelled = len(comment) == stop and mostly_among(comment, known)
    if is_labelled and header is not False and not mostly_among(lines[0][1], known):
        layout.titles = comment
        layout.skipped.remove(comment_number)
    return layout, empty_lines


def _filled_length(cells: list[str]) -> int:
    """Return the length of a row without its empty cells at the end."""
    length = len(cells)
    while length and not cells[length - 1]:
        length -= 1
    return length


def _is_caption(cells: list[str], following: list[Line]) -> bool:
    """Check whether a row is a single cell of text above wider rows."""
    filled = [cell for cell in cells if cell]
    if len(filled) != 1 or not is_text(filled[0]):
        return False
    is_title_of_only_column = cells == ["", *filled] and _filled_length(following[0][1]) == 2
    is_above_wider_row = any(sum(map(bool, other)) > 1 for _, other in following)
    return is_above_wider_row and not is_title_of_only_column


def _count_metadata(lines: list[Line]) -> int:
    """Count the rows of a name and a value, such as "Operator,Kim", above a wider row of words."""
    for count, (_, cells) in enumerate(lines):
        if _filled_length(cells) > 2 or not is_text(cells[0]):
            is_header = _filled_length(cells) > 2 and not any(map(is_number, cells))
            return count if is_header and _is_mostly_text(cells) else 0
    return 0


def _skipped_note(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers[:MAX_LISTED_LINES]))
    if len(numbers) > MAX_LISTED_LINES:
        listed += f" and {len(numbers) - MAX_LISTED_LINES} more"
    if len(numbers) == 1:
        return f"Line {listed} is skipped, as a comment, a caption or an empty row."
    return f"Lines {listed} are skipped, as comments, captions or empty rows."


def _take_guessed_header(layout: Layout, known: Labels, is_matrix: bool = False) -> None:
    """Make the first line the header, with a note unless it cannot be data."""
    number, layout.titles = layout.lines.pop(0)
    if is_matrix:  # It has no missing values, which words could stand for.
        if layout.titles[0] and any(map(is_number, layout.titles)):
            layout.notes.append(
                f"Line {number} is taken as a header. If it is data, put names above it."
            )
    elif any(map(is_number, layout.titles)) or not mostly_among(layout.titles, known):
        layout.notes.append(f"Line {number} is taken as a header. If it is data, give --no-header.")


def _note_possible_header(layout: Layout) -> None:
    """Note a labelled first row of rising integers above fractions, which may name the columns."""
    (number, first), *rest = layout.lines
    cells = [first[j] for j in layout.number_columns]
    if layout.label_columns and len(cells) > 1 and all(map(str.isdecimal, cells)):
        is_rising = all(int(left) < int(right) for left, right in pairwise(cells))
        if is_rising and _has_fractions(rest):
            layout.notes.append(
                f"Line {number} is taken as data. If it is a header, leave its first cell empty."
            )


def _has_header_above_rows(lines: list[Line], width: int, known: Labels) -> bool:
    """Decide whether the first row is a header, in a table that has a vector in each row.

    It is if it holds the known labels, text or quantities with units, if it starts with an index
    title, or if it numbers the columns from 0.
    """
    (_, first), *rest = lines
    has_extra_columns = len(first) > width
    evidence = _above_numbers(lines) if has_extra_columns else first
    if _is_mostly_text(evidence):
        return True
    has_index_title = has_extra_columns and first[0].lower() in _INDEX_TITLES
    numbers_the_columns = width > 1 and first[0] == "0" and _numbers_the_columns(first, rest)
    has_units = width > 1 and bool(evidence) and all(map(_is_quantity, evidence))
    is_labelled = mostly_among(first, known)
    return bool(rest) and (has_index_title or numbers_the_columns or has_units or is_labelled)


def _has_header_above_columns(lines: list[Line], height: int | None, known: Labels) -> bool:
    """Decide whether the first row is a header, in a table that has a vector in each column."""
    (_, first), *rest = lines
    evidence = _above_numbers(lines)
    if _is_mostly_text(evidence):
        return True
    if not rest or len(lines) == height or len(first) == 1:
        return False

    if mostly_among([cells[0] for _, cells in rest], known):
        return first[0] not in known and not is_number(first[0])
    is_text_above_numbers = is_text(first[0]) and not _is_text_column(0, rest)
    has_units = bool(evidence) and all(map(_is_quantity, evidence))
    starts_at_zero = evidence[:1] == ["0"]
    is_counter = len(evidence) > 2 and (starts_at_zero or len(evidence) < len(first))
    numbers_the_columns = is_counter and _numbers_the_columns(evidence, rest)
    if height is not None and starts_at_zero:  # The height confirms even a short numbering.
        numbers_the_columns = is_numbering(tuple(evidence))
    is_axis = is_text(first[0]) and _is_only_first_monotonic([c[1:] for _, c in lines[:21]])
    return _is_label_title(first[0]) or any(
        (is_text_above_numbers, has_units, numbers_the_columns, is_axis)
    )


def _above_numbers(lines: list[Line]) -> list[str]:
    """Return the first row without its cells above columns of text, which are no evidence."""
    (_, first), *rest = lines
    if not rest:  # A lone line may start with its label.
        return first[1:] if is_text(first[0]) and len(first) > 1 else first
    return [cell for j, cell in enumerate(first) if not _is_text_column(j, rest)]


def _numbers_the_columns(titles: list[str], rest: list[Line]) -> bool:
    """Check for a numbering above rows that do not hold only counts themselves."""
    return is_numbering(tuple(titles)) and _has_fractions(rest)


def _has_fractions(lines: list[Line]) -> bool:
    return any(not cell.isdigit() and is_number(cell) for _, cells in lines for cell in cells)


def _is_label_title(title: str) -> bool:
    return title.lower() in _INDEX_TITLES or bool(_AXIS_TITLE.fullmatch(title))


def _is_quantity(cell: str) -> bool:
    """Check whether a cell is a number with a unit, such as "450 nm"."""
    return bool(re.fullmatch(r"[\d.,]+ ?[^\W\d][\w^/-]*", cell)) and not is_number(cell)


def _is_monotonic(cells: Sequence[str]) -> bool:
    """Check for eight or more strictly monotonic numbers, such as wavelengths."""
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 6 and bool((steps > 0).all() or (steps < 0).all())


def _is_only_first_monotonic(rows: list[list[str]]) -> bool:
    return _is_monotonic(rows[0]) and not any(map(_is_monotonic, rows[1:]))


def _is_mostly_text(cells: Sequence[str]) -> bool:
    """Check whether most cells are text. Missing values do not count either way."""
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_text, present)) > len(present)


def _is_text_column(column: int, lines: list[Line]) -> bool:
    """Check whether a column is mostly text. Three numbers, spread over it, rule that out."""
    if not lines or all(is_number(lines[i][1][column]) for i in (0, len(lines) // 2, -1)):
        return False
    return _is_mostly_text([cells[column] for _, cells in lines])


def _split_columns(layout: Layout, n_columns: int, is_first_a_label: bool) -> None:
    """Sort the columns into labels and numbers. Those that are mostly text are labels."""
    for j in range(n_columns):
        is_label = (j == 0 and is_first_a_label) or _is_text_column(j, layout.lines)
        (layout.label_columns if is_label else layout.number_columns).append(j)
