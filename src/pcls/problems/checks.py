"""Turn what users give into float64 arrays of known shape, or say what is wrong with it."""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls.problems.limits import require_memory

UNBOUNDED = 1e20
"""Bounds of at least this size stand for infinity, as they do in most solvers."""


def describe(shape: tuple[int, ...]) -> str:
    """Put a shape into words."""
    if len(shape) == 0:
        return "a scalar"
    return f"a vector of {shape[0]}" if len(shape) == 1 else " x ".join(map(str, shape))


def count(name: str, value: Any, minimum: int = 1) -> int:
    """Check a whole number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    number = int(float(value))
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}.")
    return number


def numbers(name: str, value: Any, *, unbounded: float | None = None) -> FloatArray:
    """Copy `value` into a finite array. For a bound, `unbounded` is the one infinity allowed.

    None, and entries of at least `UNBOUNDED` in that direction, are read as `unbounded`.
    """
    if not isinstance(value, np.ndarray) and scipy.sparse.issparse(value):
        require_memory(name, math.prod(value.shape), "Use a smaller model.")
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind == "O":
        entries = [unbounded if entry is None else entry for entry in array.flat]
        if all(isinstance(entry, Real) for entry in entries):
            array = np.array(entries, dtype=float).reshape(array.shape)
    if array.dtype.kind not in "fiub":
        stray = next((x for x in np.asarray(value, object).flat if not isinstance(x, Real)), value)
        raise ValueError(f"{name} must hold real numbers, but holds {stray!r}.")
    array = np.array(array, dtype=np.float64, order="C")
    valid = np.isfinite(array)
    if unbounded is not None:
        absent = array >= UNBOUNDED if unbounded > 0 else array <= -UNBOUNDED
        array[absent] = unbounded
        valid |= absent
    if not valid.all():
        where = np.argwhere(~valid)[0].tolist()
        remedy = "must be finite" if unbounded is None else f"is a number, or {unbounded} for none"
        raise ValueError(
            f"{name}{where or ''} is {str(array[tuple(where)]).replace('nan', 'NaN')}. "
            f"Each entry of {name} {remedy}."
        )
    return array


def matrix(name: str, value: Any) -> FloatArray:
    """Check a matrix; a vector is taken as its only row."""
    array = np.atleast_2d(numbers(name, value))
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but is {describe(array.shape)}.")
    return array


def vector(
    name: str, value: Any, size: int, each: str, *, unbounded: float | None = None
) -> FloatArray:
    """Check a row or column vector with one entry for each of `size` things."""
    array = numbers(name, value, unbounded=unbounded)
    if array.shape not in ((size,), (size, 1), (1, size)) and (array.ndim, size) != (0, 1):
        raise ValueError(
            f"{name} is {describe(array.shape)}. It needs {size} entries, one for each {each}."
        )
    return array.reshape(size)


def over_time(array: FloatArray, horizon: int) -> FloatArray:
    """Repeat a constant along a new leading time axis."""
    return array[None].repeat(horizon, axis=0)


def matrices(name: str, array: FloatArray, horizon: int) -> FloatArray:
    """Give a constant or time-varying matrix its leading time axis."""
    if array.ndim <= 2:
        return over_time(np.atleast_2d(array), horizon)
    if array.ndim > 3 or len(array) != horizon:
        raise ValueError(
            f"{name} is {describe(array.shape)} but the horizon is {horizon}. "
            "Give one matrix, or one for each step with time as the first axis."
        )
    return array


def vectors(
    name: str, value: Any, horizon: int, size: int, each: str, *, unbounded: float | None = None
) -> FloatArray:
    """Give a reference or bound the shape (horizon, size). A scalar holds for every entry."""
    out = np.empty((horizon, size))
    if value is None:
        out.fill(unbounded or 0.0)
        return out
    array = numbers(name, value, unbounded=unbounded)
    if array.shape in ((), (1, 1), (size,), (1, size), (horizon, size)):
        out[:] = array
    elif array.shape == (size, 1):
        out[:] = array.T
    elif size == 1 and array.shape in ((horizon,), (1, horizon)):
        out[:, 0] = array
    else:
        raise ValueError(
            f"{name} is {describe(array.shape)}. It needs {size} entries, one for each {each}, "
            f"or {horizon} x {size} to vary over the horizon"
            + ("; is it transposed?" if array.shape == (size, horizon) else ".")
        )
    return out


def bounds(
    name: str, lower: Any, upper: Any, horizon: int, size: int, each: str
) -> tuple[FloatArray, FloatArray]:
    """Check the pair ``<name>_min``, ``<name>_max``."""
    low = vectors(f"{name}_min", lower, horizon, size, each, unbounded=-np.inf)
    high = vectors(f"{name}_max", upper, horizon, size, each, unbounded=np.inf)
    if lower is not None and upper is not None and (low > high).any():
        k, i = np.argwhere(low > high)[0]
        step = "" if (low[:, i] > high[:, i]).all() else f" at step {k}"
        raise ValueError(
            f"{name}_min[{i}] = {low[k, i]:g} is above {name}_max[{i}] = {high[k, i]:g}{step}. "
            "Are they swapped?"
        )
    return low, high
