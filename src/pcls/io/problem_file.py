"""Problem files: YAML, JSON, NumPy .npz, HDF5, MATLAB .mat and tables, told apart by content."""

import json
import math
import re
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pcls.io import cls_file, containers, lookalikes, matrix_table, mpc_file, text, workbook
from pcls.io.containers import Variables

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_ALL_KEYS = {
    "problem",
    *mpc_file.KEYS,
    *mpc_file.ALIASES,
    *cls_file.PCLS_KEYS,
    *cls_file.LSQLIN_KEYS,
}

NOTES = ("source", "name", "description", "comment", "$schema")
"""Keys that are meant for people, and are ignored."""


def load_problem(
    path: str | PathLike[str], *, ignore: Collection[str] = (), **overrides: Any
) -> Any:
    """Read a problem from a file.

    If there is a B, the keys are the arguments of `MPCProblem`. The further key ``continuous`` asks
    for a zero-order hold at ``dt``. A MATLAB ``ss`` object may give the model. ``N`` and ``Ts`` may
    stand for ``horizon`` and ``dt``.

    Otherwise the keys are the arguments of `CLSProblem`, or those of MATLAB's ``lsqlin``. ``F``
    makes it a family whose right-hand side is ``b + F theta``. ``F_g`` and the like do the same for
    the other vectors.

    The keys may also sit under ``problem``, or in a struct or mapping that is the file's only
    variable. A CSV, TSV or Excel table is the matrix A with its labels, and the `overrides` give
    the rest.

    Parameters
    ----------
    path
        A YAML, JSON, .npz, HDF5 or .mat file, or a table.
    ignore
        Keys of the file to leave out. For a table these are sheets, columns, or "labels" for the
        labels of its rows.
    **overrides
        Values that the file lacks, or that replace its own.

    Returns
    -------
    MPCProblem, CLSProblem or Family
        Whichever the keys describe.

    Raises
    ------
    ValueError
        If the file cannot be read as a problem, or holds a quadratic program. The message names
        the file and the cause.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> np.savez("plant.npz", A=[[0.9]], B=[[1]], x0=[1])
    >>> pcls.load_problem("plant.npz", horizon=5)
    MPCProblem(1 states, 1 inputs, horizon 5)
    """
    ignored = [ignore] if isinstance(ignore, str) else list(ignore)
    return load_file(Path(path), ignored, overrides)


def load_file(
    path: Path, ignore: list[str], overrides: Mapping[str, Any], needs_b: bool = True
) -> Any:
    """Do the work of `load_problem`. Unless `needs_b` is set, a missing b is taken as zeros."""
    with containers.errors_naming(path):
        if _is_table(path):
            A = matrix_table.read(path, ignore)
            variables = containers.from_mapping({"A": A})
            if "B" in overrides:
                return mpc_file.read(variables, ["A"], dict(overrides), "text", NOTES, {})
            return cls_file.read(variables, overrides, True, needs_b, {})

        stored, file_format = _open(path)
        variables, outside = _unwrap(stored)
        text.require_ignorable(ignore, variables | outside)
        wanted = {name: variable for name, variable in variables.items() if name not in ignore}
        outside = {name: variable for name, variable in outside.items() if name not in ignore}

        if file_format == "text":  # Its mappings beside the problem are notes, such as answers.
            outside = {name: v for name, v in outside.items() if not isinstance(v.read(), dict)}

        if _is_least_squares(wanted, overrides, needs_b):
            keys = {name: variable for name, variable in wanted.items() if name not in NOTES}
            return cls_file.read(keys, overrides, file_format == "text", needs_b, outside)
        return mpc_file.read(variables, wanted, dict(overrides), file_format, NOTES, outside)


def _is_table(path: Path) -> bool:
    """Check for a workbook, or for text that has numbers but none of the keys of a problem."""
    if workbook.is_workbook(path):
        return True
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml", ".json") or containers.binary_format(path):
        return False
    with path.open("rb") as file:
        raw = file.read(100_000)
    start = raw.decode(json.detect_encoding(raw), errors="replace").translate(text.TYPOGRAPHY)
    keys = re.findall(r"""(?:^|[\r\n{,])\s*["']?(\w+)["']?\s*:""", start)
    is_mapping = start.lstrip().startswith("{") or not _ALL_KEYS.isdisjoint(keys)
    return suffix in _TABLE_SUFFIXES or (not is_mapping and bool(re.search(r"\d", start)))


def _is_least_squares(variables: Variables, overrides: Collection[str], needs_b: bool) -> bool:
    """Decide from the keys whether a file holds a least-squares problem or an MPC problem.

    A file that holds a quadratic program is refused.
    """
    names = {*variables, *overrides}
    if {"B", "C", "d"} <= names and names.isdisjoint({"horizon", "N", "D"}):
        raise ValueError(
            "B makes this an MPC problem, which needs a horizon. If C and d are lsqlin's, ignore B."
        )
    if "B" in names or any(variable.kind == "ss" for variable in variables.values()):
        return False
    if "horizon" not in names:
        lookalikes.refuse_qp(variables)
    if not needs_b and names - set(NOTES) == {"A"}:
        return True
    return cls_file.has_least_squares_keys(names)


def _open(path: Path) -> tuple[Variables, str]:
    """Return a file's variables, and its format: "text", "numpy" or "matlab"."""
    container = containers.open_container(path)
    return container or (containers.from_mapping(text.read_mapping(path)), "text")


def _unwrap(variables: Variables) -> tuple[Variables, Variables]:
    """Return the fields of the key ``problem``, or of a lone struct, if the problem is in there.

    Also return the variables beside it, apart from those that one of its fields repeats.
    """
    candidates = ["problem"] if "problem" in variables else list(variables)
    if "A" in variables or len(candidates) != 1:
        return variables, {}

    (name,) = candidates
    wrapper = variables[name]
    if math.prod(wrapper.shape) > 1 or wrapper.kind not in ("", "struct"):
        return variables, {}
    fields = wrapper.read()
    if not isinstance(fields, dict):
        return variables, {}

    keys = {*mpc_file.KEYS, *mpc_file.ALIASES}
    if "B" not in fields:
        keys.update(cls_file.PCLS_KEYS)
    misplaced = [key for key in variables if key in keys]
    if misplaced and "d" not in fields:
        raise ValueError(f"{', '.join(misplaced)} stands outside {name}. Move it inside.")
    outside = {key: variables[key] for key in variables if key != name and key not in fields}
    return containers.from_mapping(fields), outside
