"""Match the labels of data frames and of tables in files, which are never read by position alone.

The first labelled argument that has an axis, such as the rows of A, sets that axis's labels. Later
arguments are put into that order, or are refused if their labels differ. An argument without labels
is taken by position.
"""

import sys
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

Labels = tuple[str, ...]
"""The labels along one axis. They are empty if the axis has none."""

MAX_LISTED_LABELS = 3


class LabelError(ValueError):
    """Two sets of labels for one axis do not match."""


@dataclass(frozen=True, eq=False)
class Labelled:
    """An array with labels for each of its axes, like a data frame or a series of pandas."""

    values: np.ndarray
    axes: tuple[Labels, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


def is_labelled(value: Any) -> bool:
    """Check for a data frame, a series or a `Labelled`, without importing pandas."""
    return hasattr(value, "axes")


def as_labelled(value: Any) -> Labelled:
    """Convert a data frame or a series. A missing entry of a numeric column becomes NaN."""
    if isinstance(value, Labelled):
        return value
    dtypes = [value.dtype] if value.ndim == 1 else value.dtypes
    is_numeric = all(dtype.kind in "fiub" for dtype in dtypes)
    values = value.to_numpy(float, na_value=np.nan) if is_numeric else value.to_numpy()
    return Labelled(values, tuple(tuple(map(str, axis.tolist())) for axis in value.axes))


def missing_as_nan(objects: np.ndarray) -> np.ndarray:
    """Convert an array of Python objects to floats. None and pandas' missing values become NaN."""
    if pandas := sys.modules.get("pandas"):
        objects = np.where(pandas.isna(objects), np.nan, objects)
    return objects.astype(float)


def is_numbering(labels: Labels) -> bool:
    """Check whether labels only count from 0 or from 1, as default ones do, or are absent."""
    return any(
        all(label == str(number) for number, label in enumerate(labels, start)) for start in (0, 1)
    )


def mostly_among(given: Iterable[str], known: Labels) -> bool:
    """Check whether more than half of the `known` labels occur. A numbering is no evidence."""
    if is_numbering(known):
        return False
    keys = set(map(_key, known))
    return 2 * len(keys.intersection(map(_key, given))) > len(keys)


def find_order(name: str, given: Labels, known: Labels, each: str) -> list[int] | None:
    """Return the position in `given` of each `known` label, or None if nothing has to move.

    Labels that differ raise a `LabelError`, unless one side has only a numbering.
    """
    if given == known or not given or not known:
        return None
    for key_of in (_exact_key, _key):  # Letter case counts only if it tells labels apart.
        given_keys = list(map(key_of, given))
        known_keys = list(map(key_of, known))
        if given_keys == known_keys and key_of is _exact_key:
            return None
        position = {key: i for i, key in enumerate(given_keys)}
        if len(position) == len(given) == len(known) and position.keys() == set(known_keys):
            return [position[key] for key in known_keys]
    if is_numbering(given) or is_numbering(known):
        return None
    raise LabelError(f"{name} needs the label of each {each}, but {_difference(given, known)}.")


class AxisLabels(dict[str, Labels]):
    """The labels of a problem's axes. An axis is named as in "one entry for each row of A"."""

    def align(self, name: str, value: Any, *axes: str) -> Labelled:
        """Put a labelled argument into the order of these `axes`, and record any new labels."""
        labelled = as_labelled(value)
        values = labelled.values
        if values.ndim == 1:  # As a matrix, a series is a row.
            axes = axes[-1:]
        elif len(axes) == 1:  # As a vector, a frame is a column or a row.
            axes = (axes[0], "") if values.shape[1] == 1 else ("", axes[0])

        aligned = list(labelled.axes)
        for dimension, axis in enumerate(axes):
            if not axis or not aligned[dimension]:
                continue
            known = self.setdefault(axis, aligned[dimension])
            try:
                order = find_order(name, aligned[dimension], known, axis)
            except LabelError as error:
                raise LabelError(f"{error} To go by position, pass .to_numpy().") from None
            if order is not None:
                values = values.take(order, dimension)
                aligned[dimension] = known
        return Labelled(values, tuple(aligned))


def _key(label: str) -> Hashable:
    return _exact_key(label.casefold())


def _exact_key(label: str) -> Hashable:
    """Return what is compared, so that 400 in a spreadsheet equals "400.0" in a text file."""
    try:
        number = float(label.replace(",", "."))
    except ValueError:
        return label.strip()
    # Digits in groups, as in "1_2", are a name. So are those that a float cannot tell apart.
    return number if "_" not in label and abs(number) < 2**53 else label.strip()


def _difference(given: Labels, known: Labels) -> str:
    """Say how two sequences of labels differ."""
    given_counts = Counter(map(_key, given))
    known_counts = Counter(map(_key, known))
    parts = []
    if absent := [label for label in known if _key(label) not in given_counts]:
        parts.append(f"lacks {_list(absent)}")
    if unknown := [label for label in given if _key(label) not in known_counts]:
        parts.append(f"has the unknown {_list(unknown)}")
    if parts:
        return " and ".join(parts)

    counts = given_counts | known_counts
    repeated = [label for label in dict.fromkeys(known) if counts[_key(label)] > 1]
    return f"has them in another order or number, and {_list(repeated)} is repeated"


def _list(labels: list[str]) -> str:
    listed = ", ".join(repr(label[:40]) for label in labels[:MAX_LISTED_LABELS])
    more = len(labels) - MAX_LISTED_LABELS
    return f"{listed} and {more} more" if more > 0 else listed
