"""Convert a value as a file format stores it into what a problem's constructor takes."""

import re
from typing import Any

import numpy as np

from pcls.io import text
from pcls.problems.memory import require_memory

_SCALAR_KEYS = ("horizon", "control_horizon", "dt", "continuous", "input_tail")
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_MAX_DEPTH = 32


def clean(name: str, value: Any) -> Any:
    """Convert the value of the key `name`. An empty value gives None.

    Numbers that are given as text are parsed. For one of the `_SCALAR_KEYS`, an array or a list
    with a single entry is unwrapped.
    """
    if isinstance(value, dict) and name == "soft":
        return {key: clean(f"soft.{key}", entry) for key, entry in value.items()}

    # An entry of a nested list takes about eight times the memory of a float64.
    require_memory(name, 8 * _count_entries(name, value, {}), "Use a smaller model.")
    if name == "names":
        return value
    if name == "QT" and str(value).strip().lower() == "lqr":
        return "lqr"
    if hasattr(value, "classname"):
        raise ValueError(f"{name} holds a MATLAB object of class {value.classname}. Save numbers.")

    is_empty_list = isinstance(value, list) and not value
    if is_empty_list or 0 in getattr(value, "shape", ()):
        return None
    if name in _SCALAR_KEYS:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        elif isinstance(value, list) and len(value) == 1:
            return clean(name, value[0])

    if name == "continuous" and value is not None:
        return _parse_boolean(value)
    if name == "input_tail":
        return value
    return _parse_numbers(name, value)


def _count_entries(name: str, value: Any, counts: dict[int, float], depth: int = 0) -> float:
    """Count nested entries without expanding them, since YAML aliases can repeat them endlessly."""
    if not isinstance(value, list | dict):
        return 1
    if depth > _MAX_DEPTH:
        raise ValueError(f"{name} is nested too deeply. A key has at most three axes.")
    if id(value) not in counts:
        counts[id(value)] = np.inf  # This is the count of a list that contains itself.
        entries = value.values() if isinstance(value, dict) else value
        counts[id(value)] = sum(_count_entries(name, entry, counts, depth + 1) for entry in entries)
    return counts[id(value)]


def _parse_boolean(value: Any) -> bool:
    word = str(value).strip().lower().removesuffix(".0")
    if word not in _BOOLEANS:
        raise ValueError(f"continuous must be true or false, not {value!r}.")
    return _BOOLEANS[word]


def _parse_numbers(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_parse_numbers(name, entry) for entry in value]
    if isinstance(value, bool):
        raise ValueError(f"{name} must hold numbers, not true or false.")
    if not isinstance(value, str):
        return value

    if re.search(r"\d[\s;,]+[-+.\d]", value):  # This is a decimal comma, or MATLAB's syntax.
        raise ValueError(
            f"{name} holds {value!r}. Write decimals with a point, and matrices with commas and "
            "brackets, as in [[1, 0.5], [0, 1]]."
        )
    if value.strip().lower() in ("", "none", "null"):
        return None
    return text.parse_number(value)


def time_first(name: str, arguments: dict[str, Any]) -> Any:
    """Turn MATLAB's pages ``A(:, :, k)`` into a leading time axis. Refuse an ambiguous shape."""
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
