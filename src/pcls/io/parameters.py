"""Tables of parameters, a row for each problem: .npy, .npz, HDF5, .mat, or text."""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray
from pcls.io import containers, delimited
from pcls.problems import validation
from pcls.problems.memory import require_memory

_USUAL = ("thetas", "theta", "parameters")


class ParameterTable(NamedTuple):
    """The numbers, and any columns of labels that stood beside them, by their titles."""

    thetas: FloatArray
    labels: dict[str, list[str]]


def read_parameters(
    path: Path, width: int, name: str | None = None, header: bool | None = None
) -> ParameterTable:
    """Read `width` parameters for each row.

    `name` picks a workspace's variable, and `header` says whether a text's first row is one.
    """
    with containers.naming(path):
        with path.open("rb") as file:
            is_npy = file.read(6) == b"\x93NUMPY"
        if is_npy:
            try:
                value = np.load(path, mmap_mode="r", allow_pickle=False)
            except ValueError as error:
                raise ValueError(f"It is cut short or holds Python objects ({error}).") from None
            table = ParameterTable(_fitted("The array", value, width), {})
        elif opened := containers.variables_of(path):
            name = _chosen(opened[0], width, name)
            require_memory(name, math.prod(opened[0][name].shape), "Split the table.")
            table = ParameterTable(_fitted(name, opened[0][name].read(), width), {})
        elif name is not None:
            raise ValueError("--variable is for a workspace, and this is text.")
        else:
            table = ParameterTable(*delimited.read(path.read_bytes(), width, header))
        if len(table.thetas) == 0:
            raise ValueError("There are no rows of numbers.")
    return table


def _chosen(variables: containers.Variables, width: int, name: str | None) -> str:
    if name is not None and name in variables:
        return name
    fitting = [n for n, v in variables.items() if len(v.shape) in (2, 3) and width in v.shape]
    for names in ([*variables], [n for n in variables if n.lower() in _USUAL], fitting):
        if len(names) == 1 and name is None:
            if len(variables) > 1:
                warnings.warn(f"The parameters are taken from {names[0]}.", stacklevel=3)
            return names[0]
    listed = ", ".join(f"{n} ({validation.describe(v.shape)})" for n, v in variables.items())
    lack = f"There is no {name}" if name else f"It is not clear what holds {width} parameters a row"
    raise ValueError(f"{lack}. The file has {listed or 'nothing'}. Choose one with --variable.")


def _fitted(name: str, value: object, width: int) -> FloatArray:
    table = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if table.dtype.kind not in "fiub":
        raise ValueError(f"{name} must be a plain array of real numbers.")
    if table.ndim < 2 and (width == 1 or table.size == width):
        return table.reshape(-1, width)
    if table.shape == (1, table.size) and width == 1:
        return table.T
    if table.ndim == 3 and table.shape[2] == width:  # an image, row by row
        return table.reshape(-1, width)
    if table.shape[1:] != (width,):
        raise delimited.misfit(name, table.shape, width)
    return table
