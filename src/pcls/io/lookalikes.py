"""Refuse variables that look like part of the problem, but are not among its keys.

A binary file may be a whole workspace, so its unrelated variables are passed over. Passing over a
bound or a cost term would solve another problem. Such a variable is recognized by a name that other
solvers use, together with a size that fits the problem.
"""

import math
import re
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse

from pcls.io import containers, shapes, values
from pcls.io.containers import Variable, Variables
from pcls.problems.cls import CLSProblem

_LOWER = r"(lb|lo|low|lower|min|l)_?(bounds?|bnd)?"
_UPPER = r"(ub|hi|high|up|upper|max|u)_?(bounds?|bnd)?"
_SIDE = f"({_LOWER}|{_UPPER})"

_ROLES = {
    "a bound": rf"(?![LU]$)(?i:(([xz]|vars?|col)_?)?{_SIDE}|[lu]b_?[xz])",
    "a constraint": r"(?i:[abcdgh]_?(eq|ineq)|meq|a_?(in|ub)|b_in|b_?ub|intcon|integrality)",
    "a constraint's bound": rf"(?i:([abcgr]|con|row)_?{_SIDE}|[lu]b_?[ag]|lhs)",
    "bounds": r"(?i:([xz]_?)?(bounds|bnds))",
    "a quadratic term": r"[PHQ]|(?i:hess(ian)?|[dhpq]_?mat(rix)?|quad(ratic)?)",
    "a linear term": r"[cfgq]|(?i:grad(ient)?|[cdfq]_?vec(tor)?|obj(ective)?|linear)",
    "weights": r"(?i:w|wts?|wgts?|((row|sample|obs)_?)?weights?)",
}
"""What a variable is in other solvers' files, with the pattern of its names, such as x_l or lbA."""

_REMEDIES = {
    "a bound": "Give it as z_min or z_max",
    "a constraint's bound": "Give it in G and g",
    "a constraint": "Give it in C and e, or in G and g",
    "bounds": "Give them as z_min and z_max",
    "a quadratic term": "Use a QP solver",
    "a linear term": "Use an LP or QP solver",
    "weights": "Scale the rows of the cost by their square roots",
}

_MPC_BOUND = re.compile(
    rf"(?i)(?!.$)((?P<before>du|[uxy])_?)?((?P<lower>{_LOWER})|{_UPPER})"
    r"((?<=b)_?(?P<after>du|[uxy]))?"
)
_BOUNDED_STAGE_VARIABLES = ("u", "du", "x", "y")

_MAX_DEPTH = 3
"""The deepest level of nested structs that is searched."""

_MAX_ENTRIES = 1e7
"""The largest array that is read to find out whether a term was derived from the cost."""


def role(name: str) -> str | None:
    """Return what a variable of this name is in other solvers' files, if anything."""
    return next((key for key, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def refuse_qp(variables: Variables) -> None:
    """Refuse a quadratic program: a square P, H or Q with a linear term of the same size."""
    hessians = [name for name in variables if role(name) == "a quadratic term"]
    linear_terms = [name for name in variables if role(name) == "a linear term"]
    if "G" in variables and "g" in linear_terms:
        linear_terms.remove("g")

    matrix = variables.get(_cost_keys(variables)[0])
    for hessian, linear in product(hessians, linear_terms):
        size = math.prod(_shape(variables[linear]))
        shape = _shape(matrix) if matrix else ()
        if size == 0 or math.prod(_shape(variables[hessian])) != size**2:
            continue
        if shape and 0 not in shape and shape[-1] != size:
            continue
        if not (_is_derived(hessian, variables) and _is_derived(linear, variables)):
            raise ValueError(
                f"{hessian} and {linear} make this a quadratic program (QP), and pcls solves only "
                f"least squares. Use a QP solver. If they are unrelated, ignore {hessian},{linear}."
            )


def refuse_in_least_squares(
    problem: CLSProblem, variables: Variables, unrelated: Variables
) -> None:
    """Refuse an `unrelated` variable whose size fits the problem that the `variables` gave."""
    n_rows = len(problem.b)
    size = len(problem.z_min)
    row_counts = {n_rows, len(problem.e), len(problem.g)}
    fitting_counts = {
        "a bound": {1, size},
        "a constraint's bound": row_counts,
        "bounds": {2, 2 * size},
        "a quadratic term": {size**2},
        "a linear term": {size},
        "weights": {n_rows, n_rows**2},
    }
    for path, name, variable in _with_fields(unrelated):
        meaning = role(name)
        if name == "E" and "e" in unrelated:
            meaning = "a constraint"
        if meaning is None:
            continue
        count = math.prod(_shape(variable))
        fitting = fitting_counts.get(meaning, {count})
        if name in ("l", "u"):  # Alone, these are as often a length and an input signal.
            fitting = fitting | row_counts if {"l", "u"} <= unrelated.keys() else {size}
        if count and count in fitting and not _is_derived(path, variables):
            raise _error(path, meaning, _REMEDIES[meaning])


def refuse_in_mpc(unrelated: Variables, present: Collection[str]) -> None:
    """Refuse an `unrelated` variable that looks like a bound which is not among those `present`."""
    for path, name, variable in _with_fields(unrelated):
        match = _MPC_BOUND.fullmatch(name)
        if not match:
            continue
        side = "min" if match["lower"] else "max"
        bounded = match["before"] or match["after"]

        # A bound that names no stage variable may have been derived from any, by condensing.
        candidates = [bounded.lower()] if bounded else _BOUNDED_STAGE_VARIABLES
        keys = [f"{candidate}_{side}" for candidate in candidates]
        if not any(key in present for key in keys) and 0 not in _shape(variable):
            raise _error(path, "a bound", f"Give it as {' or '.join(keys)}")


def _error(path: str, meaning: str, remedy: str) -> ValueError:
    variable = path.partition(".")[0]
    return ValueError(
        f"{path} looks like {meaning}, but would not be read. {remedy}, or ignore {variable}."
    )


def _with_fields(variables: Variables, prefix: str = "") -> Iterator[tuple[str, str, Variable]]:
    """Yield each variable and each field of a struct or group, with its path and its own name."""
    for name, variable in variables.items():
        fields = _peek(variable) if variable.kind == "struct" or not variable.shape else None
        if not isinstance(fields, dict):
            yield prefix + name, name, variable
        elif "ineqlin" not in fields and prefix.count(".") < _MAX_DEPTH:
            # With ineqlin, it holds the multipliers that lsqlin returns, as lower and upper.
            yield from _with_fields(containers.from_mapping(fields), f"{prefix}{name}.")


def _peek(variable: Variable) -> Any:
    """Return the value of a variable, or None if it cannot be read."""
    try:
        value = variable.read()
        if isinstance(value, list) and value:
            return np.asarray(values.clean("It", value), object)
    except Exception:  # An unrelated variable may hold anything, and must not stop the reading.
        return None
    return value


def _shape(variable: Variable) -> shapes.Shape:
    """Return a variable's shape, which not every file lists. A word has no entries."""
    value = None if shapes.is_large(variable.shape) else _peek(variable)
    if value is None:
        return variable.shape
    return (0,) if isinstance(value, str) else np.shape(value)


def _cost_keys(variables: Variables) -> tuple[str, str]:
    return ("C", "d") if {"C", "d"} <= variables.keys() else ("A", "b")


def _is_derived(name: str, variables: Variables) -> bool:
    """Check for a term of the file's own cost as a QP: once or twice A'A, or -A'b."""
    meaning = role(name)
    if meaning not in ("a quadratic term", "a linear term"):
        return False
    keys = (name, *_cost_keys(variables))
    if any(key not in variables or math.prod(variables[key].shape) > _MAX_ENTRIES for key in keys):
        return False
    try:
        term, A, b = (_dense(_peek(variables[key])) for key in keys)
        is_quadratic = meaning == "a quadratic term"
        term = term.reshape(A.shape[1], A.shape[1] if is_quadratic else 1)
        derived = A.T @ (A if is_quadratic else -b.reshape(-1, 1))
    except (TypeError, ValueError):
        return False
    return any(np.abs(term - k * derived).max() <= 1e-6 * np.abs(term).max() for k in (1, 2))


def _dense(value: Any) -> np.ndarray:
    return np.atleast_2d(value.toarray() if scipy.sparse.issparse(value) else value).astype(float)
