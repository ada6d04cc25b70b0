"""A table or an image of parameter vectors, from .npy, .npz, HDF5, .mat, a workbook or text."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray
from pcls.io import axes, cls_file, containers, delimited, layout, workbook
from pcls.io.cells import Sheet
from pcls.problems import validation
from pcls.problems.labels import LabelError, Labels, find_order, is_numbering, mostly_among
from pcls.problems.memory import require_memory

_USUAL_NAMES = ("thetas", "theta", "parameters")
_NPY_MAGIC = b"\x93NUMPY"


class ParameterTable(NamedTuple):
    """The parameters with theta along the last axis, and the instances' labels by their titles."""

    thetas: FloatArray
    labels: dict[str, list[str]]


def read_parameters(
    path: Path,
    width: int,
    name: str | None = None,
    header: bool | None = None,
    transpose: bool | None = None,
    known: Labels = (),
) -> ParameterTable:
    """Read vectors of `width` parameters, and put them into the order of the `known` labels.

    `name` selects a variable or a sheet. `header` says whether the first row of a table is a
    header, and `transpose` whether theta lies along the first axis. Each is inferred if it is None.
    """
    with containers.errors_naming(path):
        with path.open("rb") as file:
            is_npy = file.read(len(_NPY_MAGIC)) == _NPY_MAGIC

        if is_npy:
            table = _from_array("The array", _map_npy(path), width, transpose)
        elif workbook.is_workbook(path):
            sheets = workbook.read_sheets(path)
            shapes = {key: (len(lines), len(lines[0][1])) for key, (lines, *_) in sheets.items()}
            sheet = sheets[_choose_variable(shapes, None, name)]
            table = _from_sheet(sheet, width, known, header, transpose)
        elif container := containers.open_container(path):
            variables, _ = container
            name = _choose_variable({key: v.shape for key, v in variables.items()}, width, name)
            require_memory(name, math.prod(variables[name].shape), "Split the table.")
            table = _from_array(name, variables[name].read(), width, transpose)
        elif name is not None:
            raise ValueError("--variable is for binary files and workbooks, and this is text.")
        else:
            sheet = delimited.read(path.read_bytes(), width)
            table = _from_sheet(sheet, width, known, header, transpose)

        if table.thetas.size == 0:
            raise ValueError("There are no rows of numbers.")
    return table


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _map_npy(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise ValueError(f"It is cut short or holds Python objects ({error}).") from None


def _choose_variable(
    shapes: Mapping[str, tuple[int, ...]], width: int | None, name: str | None
) -> str:
    """Return the name of the variable or the sheet that holds the parameters.

    Without a requested `name`, it is the file's only one, or else the only one with a usual name,
    or else the only one that fits the `width`. A vector gives way to an image, or if it is named
    like an axis. A problem's own matrix is never taken by its columns.
    """
    if name is not None:
        if name in shapes:
            return name
        cause = f"There is no {name}"
    else:
        if len(shapes) == 1:
            return next(iter(shapes))
        usually_named = [key for key in shapes if key.lower() in _USUAL_NAMES]
        fitting = [key for key, shape in shapes.items() if len(shape) > 1 and width in shape]
        has_image = any(len(shapes[key]) > 2 for key in fitting)
        without_axes = [
            key
            for key in fitting
            if math.prod(shapes[key]) != width or not (has_image or axes.is_axis_title(key))
        ]
        problem_keys = cls_file.PCLS_KEYS | cls_file.LSQLIN_KEYS
        matrices = [key for key in fitting if key in problem_keys and shapes[key][-1] != width]
        for candidates in (usually_named, fitting, without_axes):
            if len(candidates) == 1 and candidates[0] not in matrices:
                _warn(f"The parameters are taken from {candidates[0]}.")
                return candidates[0]
        cause = "It is not clear what holds the parameters"

    contents = ", ".join(f"{key} ({validation.describe(shape)})" for key, shape in shapes.items())
    raise ValueError(f"{cause}. The file has {contents or 'nothing'}. Choose one with --variable.")


def _is_transposed(fits: tuple[bool, bool], width: int, is_image: bool = False) -> bool:
    """Choose an orientation, from whether theta `fits` along the last axis and along the first."""
    if all(fits) and width > 1:
        chosen = "Theta is taken along the last axis" if is_image else "Each row is an instance"
        _warn(f"{chosen}, but the other way fits too. For that, give --transpose.")
    if fits != (False, True):
        return False
    chosen = "Theta is taken along the first axis" if is_image else "Each column is an instance"
    _warn(f"{chosen}, since only that way fits the {width} parameters.")
    return True


def _shape_error(
    name: str, shape: tuple[int, ...], width: int, transpose: bool | None
) -> Exception:
    side = {None: "a row or a column", True: "a row", False: "a column"}[transpose]
    return ValueError(
        f"{name} is {validation.describe(shape)}. It needs {side} for each of the {width} "
        "parameters."
    )


def _from_array(name: str, value: object, width: int, transpose: bool | None) -> ParameterTable:
    """Return the thetas of a vector, a matrix or an image. An image keeps its other axes."""
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be a plain array of real numbers.")
    if array.ndim < 2:
        if width != 1 and array.size != width:
            raise _shape_error(name, array.shape, width, transpose)
        return ParameterTable(array.reshape(-1, width), {})

    fits = (array.shape[-1] == width, array.shape[0] == width)
    is_transposed = _is_transposed(fits, width, array.ndim > 2) if transpose is None else transpose
    if not fits[is_transposed]:
        raise _shape_error(name, array.shape, width, transpose)
    return ParameterTable(np.moveaxis(array, 0, -1) if is_transposed else array, {})


def _refuse_other_row_labels(given: Labels, known: Labels) -> None:
    """Refuse a square table whose only labels, those of its rows, are not the `known` ones."""
    try:
        find_order("The table", given, known, "parameter")
    except LabelError as error:
        raise LabelError(f"{error} If each row is an instance, give --no-transpose.") from None


def _from_sheet(
    sheet: Sheet, width: int, known: Labels, header: bool | None, transpose: bool | None
) -> ParameterTable:
    """Return the thetas of a table. Its labels decide the orientation, or else its shape does."""
    rows = layout.by_rows(sheet, width, known, header)
    if not rows.lines:
        raise ValueError("There are no rows of numbers.")
    columns = layout.by_columns(sheet, width, known, header)

    in_header = mostly_among(rows.column_labels, known)
    in_column = mostly_among(columns.row_labels, known)
    if transpose is not None:
        is_transposed = transpose
    elif in_header != in_column:
        is_transposed = in_column
        if is_transposed:
            _warn("Each column is an instance, since the rows have the labels of the parameters.")
    else:
        both_ways = (rows.shape[1] == width, columns.shape[0] == width)
        if all(both_ways) and width > 1 and is_numbering(rows.column_labels):
            _refuse_other_row_labels(columns.row_labels, known)
        is_transposed = _is_transposed(both_ways, width)

    table = columns if is_transposed else rows
    given = table.row_labels if is_transposed else table.column_labels
    fits = table.shape[not is_transposed] == width
    order = None
    if fits or in_header or in_column:  # Labels can say more than the shape about what is missing.
        order = find_order("The table", given, known, "parameter")
    if not fits:
        name = "The table"
        if table.label_columns:
            numbers = [str(j + 1) for j in table.label_columns[:5]]
            name = f"Without its labels (column {', '.join(numbers)}), the table"
        may_have_header = header is None and columns.shape[0] == width + 1 and not columns.titles
        hint = " If its first line is a header, give --header." if may_have_header else ""
        raise ValueError(f"{_shape_error(name, table.shape, width, transpose)}{hint}")

    thetas, missing = table.read()
    if missing:
        more = f", and {len(missing) - 1} more cells have no value" if len(missing) > 1 else ""
        _warn(f"{missing[0]}{more}. Such an instance is invalid.")

    labels = table.labels_by_title()
    if is_transposed:
        thetas = thetas.T
        labels = {"label": list(table.column_labels)} if table.titles else {}
    return ParameterTable(thetas if order is None else thetas[:, order], labels)
