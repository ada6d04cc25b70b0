"""Problem files: YAML, JSON, NumPy .npz and MATLAB .mat, told apart by their content."""

import inspect
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pcls import _text
from pcls.problems import state_space
from pcls.problems.files import values, workspaces
from pcls.problems.mpc import MPCProblem

KEYS = (*inspect.signature(MPCProblem).parameters, "continuous", "dt", "D")
SPELLINGS = {"N": "horizon", "Ts": "dt"}
REQUIRED = ("A", "B", "horizon", "x0")
NOTES = ("source", "name", "description", "comment", "$schema")
"""Keys for people, which are passed over."""


def load_problem(
    path: str | PathLike[str], *, ignore: Collection[str] = (), **overrides: Any
) -> MPCProblem:
    """Read an MPC problem from a file.

    Its keys are the arguments of `MPCProblem`, a zero ``D``, and ``continuous`` and ``dt`` for a
    model that is to be discretized by a zero-order hold. ``N`` and ``Ts`` may stand for ``horizon``
    and ``dt``. The keys may also sit under ``problem``, or in a MATLAB file's only struct.

    Parameters
    ----------
    path
        A YAML, JSON, .npz or .mat file.
    ignore
        Keys of the file to leave out.
    overrides
        Values that the file lacks, or that replace its own.
    """
    path = Path(path)
    ignore = [ignore] if isinstance(ignore, str) else list(ignore)
    with _naming(path):
        variables, kind = _open(path)
        for name in set(ignore) - variables.keys():
            raise ValueError(f"There is no {name} to ignore. {_text.suggestion(name, variables)}")
        given = _canonical(overrides)
        wanted = [n for n in variables if n not in ignore and SPELLINGS.get(n, n) not in given]
        if kind != "text":
            wanted = _without_strangers(wanted, variables, given)
        stored = _canonical({name: variables[name]() for name in wanted if name not in NOTES})
        arguments = {name: values.clean(name, value) for name, value in (stored | given).items()}
        arguments = {name: value for name, value in arguments.items() if value is not None}
        if missing := [name for name in REQUIRED if name not in arguments]:
            raise ValueError(f"Missing: {', '.join(missing)}. Add to the file, or give as options.")
        if kind == "matlab":
            arguments |= {n: values.time_first(n, arguments) for n in stored if n in arguments}
        try:
            return _problem(arguments)
        except ValueError as error:
            name = str(error).split()[0]
            if kind == "text" or name not in stored or name in ("A", "B", "D"):
                raise
            remedy = f"If the file's {name} means something else, override or ignore it."
            raise ValueError(f"{error} {remedy}") from None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name before every complaint about it."""
    try:
        yield
    except ValueError as error:
        prefix = "" if str(error).startswith(str(path)) else f"{path}: "
        raise ValueError(f"{prefix}{error}") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if getattr(error, "filename", None):
            raise
        raise ValueError(f"{path} is damaged or cut short ({error}). Save it again.") from None


def _open(path: Path) -> tuple[workspaces.Variables, str]:
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"PK"):
        return workspaces.npz_variables(path), "numpy"
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        variables, kind = workspaces.hdf5_variables(path), "matlab"
    elif start[126:] in (b"IM", b"MI") and b"MATLAB" in start:
        variables, kind = workspaces.mat_variables(path), "matlab"
    elif path.suffix.lower() in (".mat", ".npz", ".npy"):
        raise ValueError("Not a file from np.savez, or from MATLAB's save with -v7 or -v7.3.")
    else:
        variables, kind = _as_variables(_text.read_mapping(path)), "text"
    if "A" not in variables:
        wrappers = ["problem"] if "problem" in variables else list(variables)
        if len(wrappers) == 1 and isinstance(inner := variables[wrappers[0]](), dict):
            if outside := [name for name in variables if name in KEYS or name in SPELLINGS]:
                raise ValueError(
                    f"{', '.join(outside)} stands outside {wrappers[0]}. Move it inside."
                )
            variables = _as_variables(inner)
    return variables, kind


def _as_variables(content: dict[Any, Any]) -> workspaces.Variables:
    return {str(name).strip(): partial(content.get, name) for name in content}


def _canonical(entries: dict[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, value in entries.items():
        key = SPELLINGS.get(name, name)
        if key not in KEYS:
            raise ValueError(f"{name} is not a key of a problem. {_text.suggestion(name, KEYS)}")
        if key in result and not np.array_equal(np.ravel(result[key]), np.ravel(value)):
            other = next(spelling for spelling in SPELLINGS if SPELLINGS[spelling] == key)
            raise ValueError(f"{key} and {other} are the same thing, but differ. Keep one.")
        result[key] = value
    return result


def _without_strangers(
    names: list[str], variables: workspaces.Variables, given: Collection[str]
) -> list[str]:
    """Pass over a workspace's unrelated variables, unless one looks like a key that is absent."""
    known = [name for name in names if name in KEYS or name in SPELLINGS]
    present = {*given, *(SPELLINGS.get(name, name) for name in variables)}
    strangers = [name for name in names if name not in known]
    for name in strangers:
        meant = _text.nearest(name, KEYS, 0.75)
        if meant is not None and meant not in present:
            raise ValueError(f"Did you mean {meant} by {name}? Rename it, or ignore {name}.")
        if "A" not in present:
            variables[name]()  # if the model is an opaque object, this says so
    if strangers:
        warnings.warn(f"Passed over these variables: {', '.join(strangers)}.", stacklevel=3)
    return known


def _problem(arguments: dict[str, Any]) -> MPCProblem:
    state_space.require_no_feedthrough(arguments.pop("D", 0))
    continuous, dt = arguments.pop("continuous", None), arguments.pop("dt", None)
    if continuous:
        arguments = state_space.zero_order_hold(arguments, dt)
    elif continuous is None and dt == 0:
        raise ValueError(
            "Ts = 0 marks a continuous model. Give continuous: true and a sample time dt."
        )
    problem = MPCProblem(**arguments)
    poles = np.linalg.eigvals(problem.A[0])
    if continuous is None and poles.real.max() <= 0 and np.abs(poles).max() > 2:
        warnings.warn(
            "A looks like a continuous model. If so, give continuous: true and dt.", stacklevel=3
        )
    return problem
