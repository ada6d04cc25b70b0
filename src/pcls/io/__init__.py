"""Problem files: YAML, JSON, NumPy .npz, HDF5 and MATLAB .mat, told apart by their content."""

import math
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pcls.io import cls_file, containers, mpc_file, text

NOTES = ("source", "name", "description", "comment", "$schema")
"""Keys for people, which are passed over."""


def load_problem(
    path: str | PathLike[str], *, ignore: Collection[str] = (), **overrides: Any
) -> Any:
    """Read an `MPCProblem`, a `CLSProblem` or a `Family` from a file.

    With a B, the keys are the arguments of `MPCProblem`, and ``continuous`` for a model that is to
    be discretized by a zero-order hold at ``dt``. A MATLAB ``ss`` object gives the model. ``N`` and
    ``Ts`` may stand for ``horizon`` and ``dt``.

    Otherwise they are those of `CLSProblem`, or of MATLAB's ``lsqlin``. ``F`` makes it a family
    whose right-hand side is ``b + F theta``, and ``F_g`` and the like move the other vectors.

    The keys may also sit under ``problem``, or in a MATLAB file's only struct.

    Parameters
    ----------
    path
        A YAML, JSON, .npz, HDF5 or .mat file.
    ignore
        Keys of the file to leave out.
    overrides
        Values that the file lacks, or that replace its own.
    """
    return load_file(Path(path), [ignore] if isinstance(ignore, str) else list(ignore), overrides)


def load_file(
    path: Path, ignore: list[str], overrides: Mapping[str, Any], needs_b: bool = True
) -> Any:
    """Do so. Unless it `needs_b`, a least-squares problem without a right-hand side gets zeros."""
    with containers.naming(path):
        variables, kind = _open(path)
        for name in set(ignore) - variables.keys():
            raise ValueError(f"There is no {name} to ignore. {text.suggestion(name, variables)}")
        wanted = {name: variable for name, variable in variables.items() if name not in ignore}
        names = {*wanted, *overrides}
        has_plant = "B" in names or any(variable.kind == "ss" for variable in wanted.values())
        if "B" in names and {"C", "d"} <= names and names.isdisjoint({"horizon", "N", "D"}):
            raise ValueError(
                "B makes this an MPC problem, which needs a horizon. "
                "If C and d are lsqlin's, ignore B."
            )
        lone = not needs_b and names - {*NOTES} == {"A"}
        if has_plant or not (lone or cls_file.is_stated_by(names)):
            return mpc_file.read(variables, wanted, dict(overrides), kind, NOTES)
        keys = {name: variable for name, variable in wanted.items() if name not in NOTES}
        return cls_file.read(keys, overrides, kind == "text", needs_b)


def _open(path: Path) -> tuple[containers.Variables, str]:
    opened = containers.variables_of(path)
    variables, kind = opened or (containers.of_values(text.read_mapping(path)), "text")
    wrappers = ["problem"] if "problem" in variables else list(variables)
    if "A" not in variables and len(wrappers) == 1:
        wrapper = variables[wrappers[0]]
        small = math.prod(wrapper.shape) <= 1 and wrapper.kind in ("", "struct")
        if small and isinstance(inner := wrapper.read(), dict):
            keys = {*mpc_file.KEYS, *mpc_file.SPELLINGS, *[*cls_file.OURS] * ("B" not in inner)}
            if "d" not in inner and (outside := [name for name in variables if name in keys]):
                raise ValueError(
                    f"{', '.join(outside)} stands outside {wrappers[0]}. Move it inside."
                )
            variables = containers.of_values(inner)
    return variables, kind
