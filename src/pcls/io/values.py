"""From what a file format makes of a value to what a problem takes."""

import re
from typing import Any

import numpy as np

from pcls.io import text
from pcls.problems.memory import require_memory

_SCALARS = ("horizon", "control_horizon", "dt", "continuous", "input_tail")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def clean(name: str, value: Any) -> Any:
    """Read numbers that are text, unwrap 1 x 1 arrays, and take an empty value as absent."""
    if isinstance(value, dict) and name == "soft":
        return {key: clean(f"soft.{key}", entry) for key, entry in value.items()}
    require_memory(name, 8 * _entries(name, value, {}), "Use a smaller model.")
    if name == "names" or (name == "QT" and str(value).strip().lower() == "lqr"):
        return value if name == "names" else "lqr"
    if hasattr(value, "classname"):
        raise ValueError(f"{name} holds a MATLAB object of class {value.classname}. Save numbers.")
    if 0 in getattr(value, "shape", ()):
        return None
    if isinstance(value, np.ndarray) and value.size == 1 and name in _SCALARS:
        value = value.item()
    elif isinstance(value, list) and len(value) <= 1 and (name in _SCALARS or not value):
        return clean(name, value[0]) if value else None
    if name == "continuous" and value is not None:
        if (word := str(value).strip().lower().removesuffix(".0")) not in _TRUTH:
            raise ValueError(f"continuous must be true or false, not {value!r}.")
        return _TRUTH[word]
    return value if name == "input_tail" else _numbers(name, value)


def _entries(name: str, value: Any, seen: dict[int, float], depth: int = 0) -> float:
    """Count nested entries without expanding them: YAML aliases can repeat them endlessly."""
    if not isinstance(value, list | dict):
        return 1
    if depth > 32:
        raise ValueError(f"{name} is nested too deeply. A key has at most three axes.")
    if id(value) not in seen:
        seen[id(value)] = np.inf
        entries = value.values() if isinstance(value, dict) else value
        seen[id(value)] = sum(_entries(name, entry, seen, depth + 1) for entry in entries)
    return seen[id(value)]


def _numbers(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(name, entry) for entry in value]
    if isinstance(value, bool):
        raise ValueError(f"{name} must hold numbers, not true or false.")
    if not isinstance(value, str):
        return value
    if re.search(r"\d[\s;,]+[-+.\d]", value):
        raise ValueError(
            f"{name} holds {value!r}. Write decimals with a point, and matrices with commas and "
            "brackets, as in [[1, 0.5], [0, 1]]."
        )
    return None if value.strip().lower() in ("", "none", "null") else text.number(value)


def time_first(name: str, arguments: dict[str, Any]) -> Any:
    """Turn MATLAB's pages ``A(:, :, k)`` into a leading time axis, if the shape is clear."""
    value = arguments[name]
    horizon = arguments["horizon"]
    if not isinstance(value, np.ndarray) or value.ndim != 3 or value.shape[2] != horizon:
        return value
    if value.shape[0] == horizon:
        raise ValueError(
            f"{name} has {horizon} entries along its first and its last axis, so either could be "
            "time. Save the problem as .npz or JSON, with time as the first axis."
        )
    return np.moveaxis(value, 2, 0)
