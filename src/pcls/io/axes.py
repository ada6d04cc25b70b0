"""Tell an axis or a list of identifiers from data, by a column's title and its numbers."""

import re
from collections.abc import Sequence

import numpy as np

from pcls._typing import FloatArray
from pcls.io.cells import is_number, is_text

INDEX_TITLES = ("", "id", "index", "row", "#", "sample", "pixel", "name", "label")
"""The titles of a column that identifies the rows."""

_AXIS_TITLE = re.compile(
    r"(?i)(wave[ _.]?(length|number)|frequency|raman[ _.]?shift|m/z).*"
    r"|(band|channel|gene)s?([ _.]?(id|no|number))?"
)
"""The title of a column that says where each row was measured, as in a spectrum."""

_POSSIBLE_AXIS_TITLE = re.compile(
    r"(?i)(wv?l|lambda|band|channel|freq|m\.?z|ppm|nm|cm\^?[-.]1|1/cm|te|echo|time|b.?value)s?"
    r"([\W_].*)?"
)
"""A title that may as well name a variable, as Te does. The numbers below it decide."""


def is_axis_title(title: str) -> bool:
    """Check whether a title or a variable's name may be that of an axis."""
    return bool(_AXIS_TITLE.fullmatch(title) or _POSSIBLE_AXIS_TITLE.fullmatch(title))


def names_labels(title: str, following: Sequence[str]) -> bool:
    """Check whether a title is that of labels, whatever stands below it."""
    is_axis = bool(_AXIS_TITLE.fullmatch(title)) and not is_one_of_a_series(title, following)
    return is_axis or title.lower() in INDEX_TITLES


def labels_the_rows(title: str, later_titles: Sequence[str], cells: Sequence[str]) -> bool:
    """Decide whether a column of numbers labels the rows, given the titles to its right."""
    if names_labels(title, later_titles) or is_only_word(title, later_titles):
        return True
    is_series = is_one_of_a_series(title, later_titles)
    return is_axis_title(title) and not is_series and is_monotonic(cells, 2)


def is_only_word(title: str, later_titles: Sequence[str]) -> bool:
    """Check for a word that is followed only by numbers."""
    return is_text(title) and bool(later_titles) and all(map(is_number, later_titles))


def is_one_of_a_series(title: str, later_titles: Sequence[str]) -> bool:
    """Check whether the next title differs only in its ending, as Band 2 does from Band 1."""
    stems = [re.match(r"[^\W\d_]+(?=[\d_ .-])", cell) for cell in (title, *later_titles[:1])]
    words = [stem[0] for stem in stems if stem]
    return len(words) == 2 and words[0] == words[1]


def is_monotonic(cells: Sequence[str], min_length: int) -> bool:
    """Check for at least so many strictly monotonic numbers, such as wavelengths."""
    steps = np.diff(_numbers(cells))
    return len(cells) >= min_length and bool((steps > 0).all() or (steps < 0).all())


def is_near(cells: Sequence[str], labels: Sequence[str]) -> bool:
    """Check whether three or more numbers are all within 5% of numeric labels, in any order."""
    if len(cells) != len(labels) or len(cells) < 3:
        return False
    return np.allclose(np.sort(_numbers(cells)), np.sort(_numbers(labels)), rtol=0.05, atol=0)


def exceeds(cells: Sequence[str], others: Sequence[str]) -> bool:
    """Check whether each of these numbers is larger than all the `others`."""
    return bool(others) and bool(_numbers(cells).min() > _numbers(others).max())


def _numbers(cells: Sequence[str]) -> FloatArray:
    """Convert the cells. All become NaN unless all are finite numbers."""
    try:
        return np.asarray_chkfinite([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return np.full(len(cells), np.nan)
