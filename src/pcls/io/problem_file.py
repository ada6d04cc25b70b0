"""Problem files: YAML, JSON, NumPy .npz, HDF5 and MATLAB .mat, told apart by their content."""

import math
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pcls.io import cls_file, containers, mpc_file, text
from pcls.io.containers import Variables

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
    variable.

    Parameters
    ----------
    path
        A YAML, JSON, .npz, HDF5 or .mat file.
    ignore
        Keys of the file to leave out.
    **overrides
        Values that the file lacks, or that replace its own.

    Returns
    -------
    MPCProblem, CLSProblem or Family
        Whichever the keys describe.

    Raises
    ------
    ValueError
        If the file cannot be read as a problem. The message names the file and the cause.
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
        variables, file_format = _open(path)
        for name in ignore:
            if name not in variables:
                hint = text.suggestion(name, variables)
                raise ValueError(f"There is no {name} to ignore. {hint}")

        wanted = {name: variable for name, variable in variables.items() if name not in ignore}
        if _is_least_squares(wanted, overrides, needs_b):
            keys = {name: variable for name, variable in wanted.items() if name not in NOTES}
            return cls_file.read(keys, overrides, file_format == "text", needs_b)
        return mpc_file.read(variables, wanted, dict(overrides), file_format, NOTES)


def _is_least_squares(variables: Variables, overrides: Collection[str], needs_b: bool) -> bool:
    """Decide from the keys whether a file holds a least-squares problem or an MPC problem."""
    names = {*variables, *overrides}
    if {"B", "C", "d"} <= names and names.isdisjoint({"horizon", "N", "D"}):
        raise ValueError(
            "B makes this an MPC problem, which needs a horizon. If C and d are lsqlin's, ignore B."
        )
    if "B" in names or any(variable.kind == "ss" for variable in variables.values()):
        return False
    if not needs_b and names - set(NOTES) == {"A"}:
        return True
    return cls_file.has_least_squares_keys(names)


def _open(path: Path) -> tuple[Variables, str]:
    """Return a file's variables, and its format: "text", "numpy" or "matlab"."""
    container = containers.open_container(path)
    if container is None:
        return _unwrap(containers.from_mapping(text.read_mapping(path))), "text"
    variables, file_format = container
    return _unwrap(variables), file_format


def _unwrap(variables: Variables) -> Variables:
    """Return the fields of the key ``problem``, or of a lone struct, if the problem is in there."""
    candidates = ["problem"] if "problem" in variables else list(variables)
    if "A" in variables or len(candidates) != 1:
        return variables

    (name,) = candidates
    wrapper = variables[name]
    if math.prod(wrapper.shape) > 1 or wrapper.kind not in ("", "struct"):
        return variables
    fields = wrapper.read()
    if not isinstance(fields, dict):
        return variables

    keys = {*mpc_file.KEYS, *mpc_file.ALIASES}
    if "B" not in fields:
        keys.update(cls_file.PCLS_KEYS)
    outside = [key for key in variables if key in keys]
    if outside and "d" not in fields:
        raise ValueError(f"{', '.join(outside)} stands outside {name}. Move it inside.")
    return containers.from_mapping(fields)
