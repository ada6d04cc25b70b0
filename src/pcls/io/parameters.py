"""A table of parameters with one theta in each row, from .npy, .npz, HDF5, .mat or text."""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray
from pcls.io import containers, delimited
from pcls.problems import validation
from pcls.problems.memory import require_memory

_USUAL_NAMES = ("thetas", "theta", "parameters")
_NPY_MAGIC = b"\x93NUMPY"


class ParameterTable(NamedTuple):
    """The parameters, and any columns of labels that stood beside them, by their titles."""

    thetas: FloatArray
    labels: dict[str, list[str]]


def read_parameters(
    path: Path, width: int, name: str | None = None, header: bool | None = None
) -> ParameterTable:
    """Read a table with `width` parameters in each row.

    `name` selects a variable of a binary file. `header` says whether the first row of a text file
    is a header. Both are inferred if they are None.
    """
    with containers.errors_naming(path):
        with path.open("rb") as file:
            is_npy = file.read(len(_NPY_MAGIC)) == _NPY_MAGIC

        if is_npy:
            table = ParameterTable(_as_table("The array", _map_npy(path), width), {})
        elif container := containers.open_container(path):
            variables, _ = container
            name = _choose_variable(variables, width, name)
            require_memory(name, math.prod(variables[name].shape), "Split the table.")
            table = ParameterTable(_as_table(name, variables[name].read(), width), {})
        elif name is not None:
            raise ValueError("--variable is for .npz, .mat and HDF5 files, and this is text.")
        else:
            table = ParameterTable(*delimited.read(path.read_bytes(), width, header))

        if len(table.thetas) == 0:
            raise ValueError("There are no rows of numbers.")
    return table


def _map_npy(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise ValueError(f"It is cut short or holds Python objects ({error}).") from None


def _choose_variable(variables: containers.Variables, width: int, name: str | None) -> str:
    """Return the name of the variable that holds the parameters.

    Without a requested `name`, it is the file's only variable, or else the only one with a usual
    name, or else the only one with a fitting shape.
    """
    if name is not None:
        if name in variables:
            return name
        cause = f"There is no {name}"
    else:
        usually_named = [key for key in variables if key.lower() in _USUAL_NAMES]
        fitting = [
            key
            for key, variable in variables.items()
            if len(variable.shape) in (2, 3) and width in variable.shape
        ]
        if len(variables) == 1:
            return next(iter(variables))
        for candidates in (usually_named, fitting):
            if len(candidates) == 1:
                warnings.warn(f"The parameters are taken from {candidates[0]}.", stacklevel=3)
                return candidates[0]
        cause = f"It is not clear what holds {width} parameters a row"

    contents = ", ".join(
        f"{key} ({validation.describe(variable.shape)})" for key, variable in variables.items()
    )
    raise ValueError(f"{cause}. The file has {contents or 'nothing'}. Choose one with --variable.")


def _as_table(name: str, value: object, width: int) -> FloatArray:
    """Return an array with `width` columns, from a matrix, a vector or an image."""
    table = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if table.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be a plain array of real numbers.")
    if table.ndim < 2 and (width == 1 or table.size == width):
        return table.reshape(-1, width)
    if table.shape == (1, table.size) and width == 1:
        return table.T
    if table.ndim == 3 and table.shape[2] == width:  # An image has a theta for each pixel.
        return table.reshape(-1, width)
    if table.shape[1:] != (width,):
        raise delimited.shape_error(name, table.shape, width)
    return table
