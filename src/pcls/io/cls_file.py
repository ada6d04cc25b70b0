"""Least-squares problems and their families in a file, in our names or in those of ``lsqlin``."""

import math
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pcls.families.affine_map import MOVABLE
from pcls.families.family import Family
from pcls.io import shapes, text, values
from pcls.io.containers import Variables
from pcls.problems import validation
from pcls.problems.cls import CLSProblem
from pcls.problems.memory import require_memory

MOVES = {"F": "b"} | {f"F_{name}": name for name in MOVABLE}
"""The keys of the matrices by which theta moves a vector."""

OURS = {name: name for name in ("A", "b", "C", "e", "G", "g", "z_min", "z_max", *MOVES)}
LSQLIN = {"C": "A", "d": "b", "Aeq": "C", "beq": "e", "lb": "z_min", "ub": "z_max"}
LSQLIN |= {"A": "G", "b": "g", "Aineq": "G", "bineq": "g"}
LSQLIN |= {f"F_{name}": f"F_{ours}" for name, ours in LSQLIN.items() if ours in MOVABLE}
LSQLIN |= {"F": "F"}

_ONLY_LSQLIN = ("Aeq", "beq", "Aineq", "bineq", "lb", "ub")
_ONLY_OURS = ("e", "G", "z_min", "z_max")
_OF_THE_CALL = ("solver", "options", "x0")
_MATRIX_OF = {"b": "A", "e": "C", "g": "G"}


def is_stated_by(names: Collection[str]) -> bool:
    """Say whether these keys, among which there is no model of a plant, are meant as one."""
    if "C" in names and "d" in names:
        return True
    if "horizon" in names or ("x0" in names and not {"N", "Q", "R"}.isdisjoint(names)):
        return False
    return not {"b", *_ONLY_LSQLIN, *_ONLY_OURS, *MOVES}.isdisjoint(names)


def read(
    variables: Variables, overrides: Mapping[str, Any], is_text: bool, needs_b: bool
) -> CLSProblem | Family:
    """Give the problem, or its family if a key says how theta moves it."""
    keys = _dialect(variables, overrides)
    known = keys | {"z_min": "z_min", "z_max": "z_max"}
    for name in overrides.keys() - known.keys():
        raise _no_key(name, keys)
    replaced = {known[name] for name in overrides}
    stored = {name: variables[name] for name in _own(variables, keys, overrides, is_text)}
    stored = {name: variable for name, variable in stored.items() if keys[name] not in replaced}
    _require_plausible(stored, keys)
    given = {name: variable.read() for name, variable in stored.items()} | dict(overrides)
    arguments = dict[str, Any]()
    theirs = dict[str, str]()
    for name, value in given.items():
        if (value := values.clean(name, value)) is not None:
            key = "F" if MOVES.get(known[name]) == "b" else known[name]
            if key in arguments:
                raise ValueError(f"{theirs[key]} and {name} are the same thing. Keep one.")
            arguments[key] = value
            theirs[key] = name
    if keys is LSQLIN:
        warnings.warn(f"Read in lsqlin's names: {_glossary(theirs)}.", stacklevel=4)
        theirs = {ours: name for name, ours in reversed(LSQLIN.items())} | theirs
    try:
        return _problem(arguments, [keys[name] for name in stored if keys is LSQLIN], needs_b)
    except ValueError as error:
        pattern = r"\b(A(?! dense)|[bCeGg]|z_min|z_max)\b"
        raise ValueError(re.sub(pattern, lambda m: theirs.get(m[0], m[0]), str(error))) from None


def _no_key(name: str, keys: Collection[str]) -> ValueError:
    return ValueError(
        f"{name} is not a key of a least-squares problem. {text.suggestion(name, keys)}"
        + " For an MPC problem, give B." * (text.nearest(name, keys) is None)
    )


def _glossary(theirs: Mapping[str, str]) -> str:
    return ", ".join(f"its {name} is our {ours}" for ours, name in theirs.items() if name != ours)


def _dialect(variables: Variables, overrides: Collection[str]) -> dict[str, str]:
    """Tell the two sets of names apart. They share A, b and C, which mean other things."""
    names = {*variables, *overrides}
    signs = [name for name in _ONLY_LSQLIN if name in names] + ["d"] * ({"C", "d"} <= names)
    if not signs and "C" in names and "e" not in names:
        raise ValueError("C needs e, for C z = e. If these are lsqlin's names, C needs d instead.")
    if not signs:
        return OURS
    if ours := [name for name in _ONLY_OURS if name in variables]:
        raise ValueError(
            f"It has lsqlin's {', '.join(signs)} beside {', '.join(ours)}, so A, b and C could "
            "mean either thing. Rename or ignore some."
        )
    if "C" not in names:
        raise ValueError(
            f"It has lsqlin's {', '.join(signs)}, but not its cost C and d. If A and b are the "
            "cost, name the constraints C, e, G, g, z_min and z_max."
        )
    return LSQLIN


def _own(
    variables: Variables, keys: Mapping[str, str], overrides: Collection[str], is_text: bool
) -> list[str]:
    """Pass over a workspace's unrelated variables, unless one looks like a key that is absent."""
    present = {*variables, *overrides}
    own = [name for name in variables if name in keys]
    if not is_text:  # alone, these are more likely gravity and an error
        own = [n for n in own if n not in ("e", "g") or _MATRIX_OF[n] in present]
    strangers = [n for n in variables if n not in own and (keys is OURS or n not in _OF_THE_CALL)]
    for name in strangers:
        if is_text:
            raise _no_key(name, keys)
        meant = text.nearest(name, [key for key in keys if len(key) > 1], 0.85)
        if meant is not None and meant not in present:
            raise ValueError(f"Did you mean {meant} by {name}? Rename it, or ignore {name}.")
    if strangers:
        warnings.warn(f"Passed over these variables: {', '.join(strangers)}.", stacklevel=5)
    return own


def _require_plausible(stored: Variables, keys: Mapping[str, str]) -> None:
    """Refuse a large array that cannot fit the others, before it is expanded."""
    sizes = {keys[name]: variable.shape for name, variable in stored.items()}
    for name, variable in stored.items():
        if math.prod(variable.shape) <= shapes.LARGE or variable.kind == "sparse":
            continue
        require_memory(name, math.prod(variable.shape), "Save it as a sparse matrix.")
        key = keys[name]
        others = [sizes[k] for k, M in _MATRIX_OF.items() if key == M and sizes.get(k)]
        lengths = {math.prod(shape) for shape in others} - {0, 1}
        matrix = sizes.get(_MATRIX_OF.get(MOVES.get(key, key), "A")) if key not in "ACG" else None
        if not lengths <= {*variable.shape} or (matrix and {*matrix}.isdisjoint(variable.shape)):
            raise ValueError(
                f"{name} is {validation.describe(variable.shape)}, which fits no other key."
            )


def _problem(arguments: dict[str, Any], whole: Collection[str], needs_b: bool) -> Any:
    """Build it. The bounds that are named in `whole` must have an entry for each variable."""
    moves = {MOVES[key]: _unwrapped(arguments.pop(key)) for key in MOVES if key in arguments}
    if missing := [
        key for key in "Ab"[: 1 + (needs_b and "b" not in moves)] if key not in arguments
    ]:
        raise ValueError(f"Missing: {', '.join(missing)}. Add to the file, or give as options.")
    if not hasattr(arguments["A"], "tocsr"):
        arguments["A"] = validation.matrix("A", arguments["A"])
    rows, size = arguments["A"].shape
    for key in arguments.keys() & {"z_min", "z_max"} & {*whole}:
        if (count := math.prod(np.shape(np.asarray(arguments[key], object)))) < size:
            raise ValueError(
                f"{key} has {count} of {size} entries, so lsqlin would bound only the first "
                "variables. Give one for each, with Inf or -Inf for none."
            )
    arguments |= {key: _unwrapped(arguments[key]) for key in arguments.keys() & MOVABLE.keys()}
    arguments.setdefault("b", np.zeros(rows))
    problem = CLSProblem(**arguments)
    return Family(problem, **moves) if moves else problem


def _unwrapped(value: Any) -> Any:
    """MATLAB has no scalar but a 1 x 1 matrix."""
    return value.item() if isinstance(value, np.ndarray) and value.shape == (1, 1) else value
