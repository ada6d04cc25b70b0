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
from itertools import accumulate, pairwise

from pcls._typing import FloatArray
from pcls.io import axes
from pcls.io.cells import Line, Sheet, is_missing, is_number, is_text, read_numbers
from pcls.problems.labels import Labels, is_numbering, mostly_among

_CENSORED = re.compile(r"[<≤].*|[>≥]=? ?([\d.,]+|(?i:u?lo[dlq]))")
"""A measurement beyond the range of its instrument, such as <LOD or >100."""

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
        """The first column of labels, or all of them joined if that one has repeats.

        A column that only counts the rows gives way to the next.
        """
        columns = [self.column(j) for j in self.label_columns]
        if len(columns) > 1:
            is_untitled = bool(self.titles) and not self.titles[self.label_columns[0]]
            if is_numbering(columns[0]) or (is_untitled and all(map(str.isdigit, columns[0]))):
                del columns[0]
        if not columns:
            return ()

        columns[:-1] = map(_fill_down, columns[:-1])
        if len(set(columns[0])) == len(columns[0]):
            return columns[0]
        return tuple(map(" ".join, zip(*columns, strict=True)))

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
        elif header is None:
            _question_first_row(layout, width)

    has_index_title = len(layout.titles) > 1 and layout.titles[0].lower() in axes.INDEX_TITLES
    is_numbered = len(first) > width and len(layout.lines) > 1 and is_numbering(layout.column(0))
    is_parameter = len(first) == width and first[0] in known
    is_first_a_label = (has_index_title or is_numbered) and not is_parameter
    for j in range(len(first)):
        is_label = (j == 0 and is_first_a_label) or _is_text_column(j, layout.lines)
        (layout.label_columns if is_label else layout.number_columns).append(j)
    if layout.titles and layout.shape[1] == width + 1:
        _take_identifiers(layout, known)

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

    for j in range(n_columns):
        is_label = _is_text_column(j, layout.lines) and not _has_measurements(layout.column(j))
        if not (is_label or layout.number_columns) and j < n_columns - 1:
            is_label = _is_axis(layout, j, known, ignore)
        if layout.titles and layout.titles[j] in ignore:
            # An ignored axis still serves to match the rows.
            is_axis = is_label and axes.is_monotonic(layout.column(j), 3)
            if is_axis and is_numbering(layout.row_labels):
                layout.label_columns.append(j)
        else:
            (layout.label_columns if is_label else layout.number_columns).append(j)

    if header is None and not layout.titles:
        _note_possible_header(layout, height)
    return layout


def _is_axis(layout: Layout, j: int, known: Labels, ignore: Collection[str]) -> bool:
    """Decide whether a column of numbers, with only labels to its left, labels the rows too."""
    cells = layout.column(j)
    title, *later_titles = layout.titles[j:] or ["0"]
    is_same = len(cells) > 2 and sorted(cells) == sorted(known)  # Even a numbering is evidence.
    if mostly_among(cells, known) or (layout.titles and (is_same or title in ignore)):
        return True
    if (title or j == 0) and axes.labels_the_rows(title, later_titles, cells):
        if title:
            layout.notes.append(f"Column {j + 1}, {title[:40]!r}, is taken as labels.")
        return True

    is_ordered = (len(cells) > 2 and is_numbering(cells)) or axes.is_monotonic(cells, 5)
    is_suspect = is_numbering(layout.row_labels) and (is_ordered or axes.is_axis_title(title))
    if is_suspect and not axes.is_one_of_a_series(title, later_titles):
        layout.notes.append(
            f'Column {j + 1} is taken as data. If it labels the rows, title it "label".'
        )
    return False


def _has_measurements(cells: Labels) -> bool:
    """Check whether the words of a column stand in for numbers, as <LOD or a repeated n.d. do."""
    words = [cell for cell in cells if is_text(cell)]
    is_repeated = 2 * len(set(words)) <= len(words) and len(set(words)) <= 2
    has_numbers = any(is_number(cell) and not is_missing(cell) for cell in cells)
    return all(map(_CENSORED.fullmatch, words)) or (is_repeated and has_numbers)


def _take_identifiers(layout: Layout, known: Labels) -> None:
    """Make the first of one too many columns of numbers a label, if it identifies the rows."""
    j = layout.number_columns[0]
    title, *later_titles = layout.column_labels
    if not is_text(title) or title in known:
        return
    if axes.is_axis_title(title) or axes.is_one_of_a_series(title, later_titles):
        return
    cells = layout.column(j)
    stands_apart = (
        axes.is_only_word(title, later_titles)
        or mostly_among(later_titles, known)
        or (len(set(cells)) == len(cells) and _has_fractions(layout.lines))
    )
    if stands_apart and all(map(str.isdigit, cells)):
        layout.label_columns = sorted([*layout.label_columns, layout.number_columns.pop(0)])
        layout.notes.append(f"Column {j + 1}, {title[:40]!r}, is taken as labels.")


def _question_first_row(layout: Layout, width: int) -> None:
    """Record a doubt or a note if the first row, which is taken as data, may be a header."""
    number = layout.lines[0][0]
    first, *rest = rows = [cells[-width:] for _, cells in layout.lines[:21]]
    if not rest:
        return
    is_counter = width > 1 and first[0] == "0" and is_numbering(tuple(first))
    others = [cell for cells in rest for cell in cells if not is_missing(cell)]
    if _is_only_first_monotonic(rows):
        layout.doubt = (
            f"Line {number} is monotonic and no other is, so it may be a header of numbers. "
            "Say which it is, with --header or --no-header."
        )
    elif is_counter or (axes.is_monotonic(first, 3) and axes.exceeds(first, others)):
        layout.notes.append(f"Line {number} is taken as data. If it is a header, give --header.")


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
        names = tuple(cells[0] for _, cells in lines[1:])
        is_above_names = all(map(is_text, names)) or (names[0] == "1" and is_numbering(names))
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


def _fill_down(labels: Labels) -> Labels:
    """Repeat each label in the empty cells below it, which a merged cell leaves."""
    return tuple(accumulate(labels, lambda above, label: label or above))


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


def _note_possible_header(layout: Layout, height: int | None) -> None:
    """Note a first row that may name the columns: a count from 0, or labelled rising integers."""
    (number, first), *rest = layout.lines
    cells = [first[j] for j in layout.number_columns]
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return
    is_rising = all(int(left) < int(right) for left, right in pairwise(cells))
    if cells[0] == "0" and is_numbering(tuple(cells)):
        remedy = "replace it by names"
    elif layout.label_columns and is_rising and _has_fractions(rest) and len(rest) + 1 != height:
        remedy = "leave its first cell empty"
    else:
        return
    layout.notes.append(f"Line {number} is taken as data. If it is a header, {remedy}.")


def _has_header_above_rows(lines: list[Line], width: int, known: Labels) -> bool:
    """Decide whether the first row is a header, in a table that has a vector in each row.

    It is if it holds the known labels or numbers near them, text or quantities with units, if it
    starts with the title of an extra column, or if it numbers the columns from 0.
    """
    (_, first), *rest = lines
    has_extra_columns = len(first) > width
    evidence = _above_numbers(lines) if has_extra_columns else first
    if _is_mostly_text(evidence):
        return True
    has_index_title = has_extra_columns and (
        first[0].lower() in axes.INDEX_TITLES
        or (is_text(first[0]) and all(cells[0].isdigit() for _, cells in rest))
    )
    numbers_the_columns = width > 1 and first[0] == "0" and _numbers_the_columns(first, rest)
    has_units = width > 1 and bool(evidence) and all(map(_is_quantity, evidence))
    is_near = not is_numbering(known) and axes.is_near(first[-width:], known)
    is_labelled = is_near or mostly_among(first, known)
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
    is_title = is_text(first[0]) and not _CENSORED.fullmatch(first[0])
    is_text_above_numbers = is_title and not _is_text_column(0, rest)
    has_units = bool(evidence) and all(map(_is_quantity, evidence))
    starts_at_zero = evidence[:1] == ["0"]
    if starts_at_zero:  # A short numbering is often data, unless the height or the rest denies it.
        has_integers = any(cell.isdigit() for _, cells in rest for cell in cells)
        is_confirmed = len(evidence) > 2 or height is not None or not has_integers
        numbers_the_columns = is_confirmed and is_numbering(tuple(evidence))
    else:
        numbers_the_columns = 2 < len(evidence) < len(first) and _numbers_the_columns(
            evidence, rest
        )
    is_axis = is_title and _is_only_first_monotonic([c[1:] for _, c in lines[:21]])
    has_label_title = not first[0] or (is_title and axes.names_labels(first[0], rest[0][1][:1]))
    return any((has_label_title, is_text_above_numbers, has_units, numbers_the_columns, is_axis))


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


def _is_quantity(cell: str) -> bool:
    """Check whether a cell is a number with a unit, such as "450 nm"."""
    return bool(re.fullmatch(r"[\d.,]+ ?[^\W\d][\w^/-]*", cell)) and not is_number(cell)


def _is_only_first_monotonic(rows: list[list[str]]) -> bool:
    return axes.is_monotonic(rows[0], 8) and not any(axes.is_monotonic(r, 8) for r in rows[1:])


def _is_mostly_text(cells: Sequence[str]) -> bool:
    """Check whether most cells are text. Missing values do not count either way."""
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_text, present)) > len(present)


def _is_text_column(column: int, lines: list[Line]) -> bool:
    """Check whether a column is mostly text. Three numbers, spread over it, rule that out."""
    if not lines or all(is_number(lines[i][1][column]) for i in (0, len(lines) // 2, -1)):
        return False
    return _is_mostly_text([cells[column] for _, cells in lines])
