"""A least-squares problem or a family in a file, with our keys or those of MATLAB's ``lsqlin``."""

import math
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pcls.families.affine_map import PARAMETRIC_VECTORS
from pcls.families.family import Family
from pcls.io import lookalikes, shapes, text, values
from pcls.io.containers import Variables
from pcls.problems import validation
from pcls.problems.cls import CLSProblem
from pcls.problems.labels import is_labelled
from pcls.problems.memory import require_memory

PARAMETER_MATRICES = {"F": "b"} | {f"F_{name}": name for name in PARAMETRIC_VECTORS}
"""The keys of the matrices F in ``vector + F theta``, each with its vector."""

PCLS_KEYS = {
    name: name for name in ("A", "b", "C", "e", "G", "g", "z_min", "z_max", *PARAMETER_MATRICES)
}
"""A naming convention maps each key of a file to our name for it. This is our own."""

LSQLIN_KEYS = {"C": "A", "d": "b", "Aeq": "C", "beq": "e", "lb": "z_min", "ub": "z_max"}
LSQLIN_KEYS |= {"A": "G", "b": "g", "Aineq": "G", "bineq": "g"}
LSQLIN_KEYS |= {
    f"F_{key}": f"F_{ours}" for key, ours in LSQLIN_KEYS.items() if ours in PARAMETRIC_VECTORS
}
LSQLIN_KEYS |= {"F": "F"}

_ONLY_LSQLIN = ("Aeq", "beq", "Aineq", "bineq", "lb", "ub")
_ONLY_PCLS = ("e", "G", "z_min", "z_max")
_LSQLIN_OPTIONS = ("solver", "options", "x0")
"""Fields of lsqlin's problem struct that do not define the problem."""

_MATRIX_OF = {"b": "A", "e": "C", "g": "G"}


def has_least_squares_keys(names: Collection[str]) -> bool:
    """Check whether the keys of a file without B or an ss model are a least-squares problem's."""
    if "C" in names and "d" in names:
        return True
    if "horizon" in names or ("x0" in names and not {"N", "Q", "R"}.isdisjoint(names)):
        return False
    return not {"b", *_ONLY_LSQLIN, *_ONLY_PCLS, *PARAMETER_MATRICES}.isdisjoint(names)


def read(
    variables: Variables,
    overrides: Mapping[str, Any],
    is_text: bool,
    needs_b: bool,
    outside: Variables,
) -> CLSProblem | Family:
    """Return the problem, or its family if a key says how a vector depends on theta.

    `outside` holds the variables that stood beside the struct of the problem.
    """
    convention = _naming_convention(variables, overrides)
    is_lsqlin = convention is LSQLIN_KEYS
    our_name = convention | {"z_min": "z_min", "z_max": "z_max"}
    for key in overrides:
        if key not in our_name:
            raise _unknown_key_error(key, convention)

    overridden = {our_name[key] for key in overrides}
    relevant, unrelated = _sort_keys(variables, convention, overrides, is_text)
    stored = {key: variables[key] for key in relevant if convention[key] not in overridden}
    _require_plausible(stored, convention)

    given = {key: variable.read() for key, variable in stored.items()} | dict(overrides)
    arguments, file_key = _translate(given, our_name)
    lsqlin_arguments = []
    if is_lsqlin:
        renamed = [f"its {key} is our {ours}" for ours, key in file_key.items() if key != ours]
        warnings.warn(f"Read in lsqlin's names: {', '.join(renamed)}.", stacklevel=4)
        file_key = {ours: key for key, ours in reversed(LSQLIN_KEYS.items())} | file_key
        lsqlin_arguments = [convention[key] for key in stored]

    try:
        built = _build(arguments, lsqlin_arguments, needs_b)
    except ValueError as error:  # The message should use the file's keys.
        argument = r"\b(A(?! dense)|[bCeGg]|z_min|z_max)\b"
        message = re.sub(argument, lambda match: file_key.get(match[0], match[0]), str(error))
        raise ValueError(message) from None

    problem: Any = built.problem if isinstance(built, Family) else built
    passed_over = outside | {key: variables[key] for key in unrelated}
    lookalikes.refuse_in_least_squares(problem, variables, passed_over)
    if unrelated:
        warnings.warn(f"Passed over these variables: {', '.join(unrelated)}.", stacklevel=4)
    return built


def _translate(
    given: Mapping[str, Any], our_name: Mapping[str, str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values under our names, and the file's key for each of those names."""
    arguments = {}
    file_key: dict[str, str] = {}
    for key, raw in given.items():
        value = values.clean(key, raw)
        if value is None:
            continue
        name = "F" if our_name[key] == "F_b" else our_name[key]
        if name in arguments:
            raise ValueError(f"{file_key[name]} and {key} are the same thing. Keep one.")
        arguments[name] = value
        file_key[name] = key
    return arguments, file_key


def _unknown_key_error(key: str, keys: Collection[str]) -> ValueError:
    message = f"{key} is not a key of a least-squares problem. {text.suggestion(key, keys)}"
    if text.nearest(key, keys) is None:
        message += " For an MPC problem, give B."
    return ValueError(message)


def _naming_convention(variables: Variables, overrides: Collection[str]) -> dict[str, str]:
    """Return `PCLS_KEYS` or `LSQLIN_KEYS`. Both have A, b and C, with different meanings."""
    names = {*variables, *overrides}
    lsqlin_signs = [name for name in _ONLY_LSQLIN if name in names]
    if {"C", "d"} <= names:
        lsqlin_signs.append("d")

    if not lsqlin_signs:
        if "C" in names and "e" not in names:
            raise ValueError(
                "C needs e, for C z = e. If these are lsqlin's names, C needs d instead."
            )
        return PCLS_KEYS

    pcls_signs = [name for name in _ONLY_PCLS if name in variables]
    if pcls_signs:
        raise ValueError(
            f"It has lsqlin's {', '.join(lsqlin_signs)} beside {', '.join(pcls_signs)}, so A, b "
            "and C could mean either thing. Rename or ignore some."
        )
    if "C" not in names:
        raise ValueError(
            f"It has lsqlin's {', '.join(lsqlin_signs)}, but not its cost C and d. If A and b are "
            "the cost, name the constraints C, e, G, g, z_min and z_max."
        )
    return LSQLIN_KEYS


def _sort_keys(
    variables: Variables, convention: Mapping[str, str], overrides: Collection[str], is_text: bool
) -> tuple[list[str], list[str]]:
    """Return the keys that belong to the problem, and the unrelated ones.

    In a text file, an unknown key is an error. A binary file may hold unrelated variables, unless
    one looks like a misspelling of an absent key. In a file with lsqlin's keys, the
    `_LSQLIN_OPTIONS` are in neither list.
    """
    present = {*variables, *overrides}
    relevant = [key for key in variables if key in convention]
    if not is_text:
        # Without the matrices C and G, e is more likely an error signal, and g the gravity.
        relevant = [key for key in relevant if key not in ("e", "g") or _MATRIX_OF[key] in present]

    unrelated = [key for key in variables if key not in relevant]
    if convention is LSQLIN_KEYS:
        unrelated = [key for key in unrelated if key not in _LSQLIN_OPTIONS]

    long_keys = [key for key in convention if len(key) > 1]
    for key in unrelated:
        if is_text:
            raise _unknown_key_error(key, convention)
        meant = text.nearest(key, long_keys, cutoff=0.85)
        if meant is not None and meant not in present:
            raise ValueError(f"Did you mean {meant} by {key}? Rename it, or ignore {key}.")
    return relevant, unrelated


def _require_plausible(stored: Variables, convention: Mapping[str, str]) -> None:
    """Refuse a large dense array that cannot fit the others, before it is read."""
    shape_of = {convention[key]: variable.shape for key, variable in stored.items()}
    for key, variable in stored.items():
        if not shapes.is_large(variable.shape) or variable.kind == "sparse":
            continue
        require_memory(key, math.prod(variable.shape), "Save it as a sparse matrix.")
        if not _can_fit(convention[key], shape_of):
            raise ValueError(
                f"{key} is {validation.describe(variable.shape)}, which fits no other key."
            )


def _can_fit(name: str, shape_of: Mapping[str, shapes.Shape]) -> bool:
    """Check whether a matrix shares a length with its vector, or a vector with its matrix."""
    lengths = set(shape_of[name])
    for vector, matrix in _MATRIX_OF.items():
        if name == matrix:
            vector_length = math.prod(shape_of.get(vector, ()))
            return vector_length in (0, 1) or vector_length in lengths

    vector = PARAMETER_MATRICES.get(name, name)
    matrix_shape = shape_of.get(_MATRIX_OF.get(vector, "A"))
    return not matrix_shape or not lengths.isdisjoint(matrix_shape)


def _build(arguments: dict[str, Any], lsqlin_arguments: Collection[str], needs_b: bool) -> Any:
    """Build the problem or the family. `lsqlin_arguments` were stored under lsqlin's keys."""
    parameter_matrices = {
        vector: _unwrap_scalar(arguments.pop(key))
        for key, vector in PARAMETER_MATRICES.items()
        if key in arguments
    }
    required = ["A", "b"] if needs_b and "b" not in parameter_matrices else ["A"]
    missing = [name for name in required if name not in arguments]
    if missing:
        raise ValueError(f"Missing: {', '.join(missing)}. Add to the file, or give as options.")

    if not hasattr(arguments["A"], "tocsr") and not is_labelled(arguments["A"]):
        arguments["A"] = validation.matrix("A", arguments["A"])
    rows, size = (1, *arguments["A"].shape)[-2:]
    for name in ("z_min", "z_max"):
        if name in arguments and name in lsqlin_arguments:
            _require_full_bound(name, arguments[name], size)

    for name in arguments.keys() & PARAMETRIC_VECTORS.keys():
        arguments[name] = _unwrap_scalar(arguments[name])
    arguments.setdefault("b", np.zeros(rows))
    problem = CLSProblem(**arguments)
    return Family(problem, **parameter_matrices) if parameter_matrices else problem


def _require_full_bound(name: str, bound: Any, size: int) -> None:
    """Refuse a bound with fewer entries than there are variables.

    lsqlin applies such a bound to the first variables only, whereas pcls broadcasts a scalar.
    """
    count = np.asarray(bound, object).size
    if count < size:
        raise ValueError(
            f"{name} has {count} of {size} entries, so lsqlin would bound only the first "
            "variables. Give one for each, with Inf or -Inf for none."
        )


def _unwrap_scalar(value: Any) -> Any:
    """Convert a 1 x 1 matrix, which is MATLAB's only kind of scalar."""
    if isinstance(value, np.ndarray) and value.shape == (1, 1):
        return value.item()
    return value
