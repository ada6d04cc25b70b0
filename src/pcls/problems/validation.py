"""Turn what users give into float64 arrays of known shape, or say what is wrong with it."""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls._utils.tolerances import INFINITE_BOUND
from pcls.problems.memory import require_memory

FLOAT = np.dtype(np.float64)
_PLAIN = (np.ndarray, list, float, int)


class CrossedBoundsError(ValueError):
    """A lower bound is above its upper one."""


def describe(shape: tuple[int, ...]) -> str:
    """Put a shape into words."""
    if len(shape) == 0:
        return "a scalar"
    return f"a vector of {shape[0]}" if len(shape) == 1 else " x ".join(map(str, shape))


def count(name: str, value: Any, minimum: int = 1) -> int:
    """Check a whole number."""
    if type(value) is int and value >= minimum:
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    number = int(float(value))
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}.")
    return number


def numbers(name: str, value: Any, *, unbounded: float | None = None) -> FloatArray:
    """Copy `value` into a finite array. For a bound, `unbounded` is the one infinity allowed.

    None, and entries of at least `INFINITE_BOUND` in that direction, are read as `unbounded`.
    """
    if (
        type(value) is np.ndarray
        and value.dtype is FLOAT
        and np.vdot(value, value) < INFINITE_BOUND
    ):
        return value.copy()  # the usual case, which one call shows to be finite
    if not isinstance(value, _PLAIN) and scipy.sparse.issparse(value):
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
    if np.vdot(array, array) < INFINITE_BOUND:
        return array
    valid = np.isfinite(array)
    if unbounded is not None:
        absent = array >= INFINITE_BOUND if unbounded > 0 else array <= -INFINITE_BOUND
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


def sparse_matrix(name: str, value: Any) -> Matrix:
    """Check a sparse matrix, and copy it into compressed rows."""
    if value.dtype.kind not in "fiub" or value.ndim > 2:
        raise ValueError(f"{name} must be a matrix of real numbers.")
    M = scipy.sparse.csr_array(value.reshape(-1, value.shape[-1]), dtype=float, copy=True)
    M.sum_duplicates()
    for entry in np.flatnonzero(~np.isfinite(M.data))[:1]:
        row = np.searchsorted(M.indptr, entry, "right") - 1
        raise ValueError(
            f"{name}[{row}, {M.indices[entry]}] is {str(M.data[entry]).replace('nan', 'NaN')}. "
            f"Each entry of {name} must be finite."
        )
    M.eliminate_zeros()
    return M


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


def positive(name: str, value: Any) -> float:
    """Check a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return float(value)


def over_time(steps: FloatArray, horizon: int) -> FloatArray:
    """Give an entry for each step. If there are fewer, the first serves all the early steps."""
    return steps.repeat([horizon - len(steps) + 1] + [1] * (len(steps) - 1), axis=0)


def matrix_steps(name: str, array: FloatArray, horizon: int) -> FloatArray:
    """Give a matrix a leading time axis, of length 1 if it is constant."""
    if array.ndim <= 2:
        return array.reshape((1,) * (3 - array.ndim) + array.shape)
    if array.ndim > 3 or len(array) != horizon:
        raise ValueError(
            f"{name} is {describe(array.shape)} but the horizon is {horizon}. "
            "Give one matrix, or one for each step with time as the first axis."
        )
    return array


def vector_steps(name: str, array: FloatArray, horizon: int, size: int, each: str) -> FloatArray:
    """Do so for a reference or bound. A scalar holds for every entry."""
    if array.shape in ((size,), (1, size), (size, 1)):
        return array.reshape(1, size)
    if array.shape in ((), (1, 1)):
        return array.reshape(1, 1).repeat(size, axis=1)
    if array.shape == (horizon, size) or (size == 1 and array.shape in ((horizon,), (1, horizon))):
        return array.reshape(horizon, size)
    raise ValueError(
        f"{name} is {describe(array.shape)}. It needs {size} entries, one for each {each}, "
        f"or {horizon} x {size} to vary over the horizon"
        + ("; is it transposed?" if array.shape == (size, horizon) else ".")
    )


def vectors(
    name: str, value: Any, horizon: int, size: int, each: str, *, unbounded: float | None = None
) -> FloatArray:
    """Check a reference or bound, and give it the shape (horizon, size)."""
    array = numbers(name, value, unbounded=unbounded)
    return over_time(vector_steps(name, array, horizon, size, each), horizon)


def require_ordered(name: str, low: FloatArray, high: FloatArray) -> None:
    """Check the steps of ``<name>_min`` against those of ``<name>_max``."""
    if np.count_nonzero(low > high):
        low, high = np.broadcast_arrays(low, high)
        k, i = np.argwhere(low > high)[0]
        step = "" if (low[:, i] > high[:, i]).all() else f" at step {k}"
        raise CrossedBoundsError(
            f"{name}_min[{i}] = {low[k, i]:g} is above {name}_max[{i}] = {high[k, i]:g}{step}. "
            "Are they swapped?"
        )
