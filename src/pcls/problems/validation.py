"""Convert what users pass into float64 arrays of a known shape, or explain what is wrong.

In every function, `name` is the argument's name for the message. `each` is a noun such as "state",
which completes "one entry for each ...". An array of *steps* has time as its first axis.
"""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls._utils.tolerances import INFINITE_BOUND
from pcls.problems.memory import require_memory

FLOAT = np.dtype(np.float64)
_NEVER_SPARSE = (np.ndarray, list, float, int)
"""The usual types, for which the slow test ``scipy.sparse.issparse`` is skipped."""


class CrossedBoundsError(ValueError):
    """A lower bound is above its upper bound."""


def describe(shape: tuple[int, ...]) -> str:
    """Put a shape into words."""
    if len(shape) == 0:
        return "a scalar"
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return " x ".join(map(str, shape))


def count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an integer of at least `minimum`."""
    if type(value) is int and value >= minimum:
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    number = int(float(value))
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}.")
    return number


def positive(name: str, value: Any) -> float:
    """Return `value` as a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}.")
    return float(value)


def numbers(name: str, value: Any, *, unbounded: float | None = None) -> FloatArray:
    """Copy `value` into a finite float64 array.

    For a bound, `unbounded` is the one infinity that is allowed. None, and entries beyond
    `INFINITE_BOUND` in that direction, are replaced by it.
    """
    # One dot product shows that all entries are finite and moderate, which is the usual case.
    if (
        type(value) is np.ndarray
        and value.dtype is FLOAT
        and np.vdot(value, value) < INFINITE_BOUND
    ):
        return value.copy()

    if not isinstance(value, _NEVER_SPARSE) and scipy.sparse.issparse(value):
        require_memory(name, math.prod(value.shape), "Use a smaller model.")
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "fiub":
        array = _from_objects(name, value, array, unbounded)

    array = np.array(array, dtype=np.float64, order="C")
    if not np.vdot(array, array) < INFINITE_BOUND:
        _check_large_entries(name, array, unbounded)
    return array


def _from_objects(name: str, value: Any, array: np.ndarray, unbounded: float | None) -> FloatArray:
    """Convert an array of Python numbers, in which None stands for `unbounded`."""
    if array.dtype.kind == "O":
        entries = [unbounded if entry is None else entry for entry in array.flat]
        if all(isinstance(entry, Real) for entry in entries):
            return np.array(entries, dtype=float).reshape(array.shape)

    non_numbers = (entry for entry in np.asarray(value, object).flat if not isinstance(entry, Real))
    raise ValueError(f"{name} must hold real numbers, but holds {next(non_numbers, value)!r}.")


def _check_large_entries(name: str, array: FloatArray, unbounded: float | None) -> None:
    """Overwrite absent bounds with `unbounded`, and refuse any other entry that is not finite."""
    valid = np.isfinite(array)
    if unbounded is not None:
        absent = array >= INFINITE_BOUND if unbounded > 0 else array <= -INFINITE_BOUND
        array[absent] = unbounded
        valid |= absent
    if valid.all():
        return

    index = np.argwhere(~valid)[0].tolist()
    rule = "must be finite" if unbounded is None else f"is a number, or {unbounded} for none"
    raise ValueError(
        f"{name}{index or ''} is {_format_entry(array[tuple(index)])}. Each entry of {name} {rule}."
    )


def _format_entry(entry: float) -> str:
    return str(entry).replace("nan", "NaN")


def matrix(name: str, value: Any) -> FloatArray:
    """Return `value` as a dense matrix. A vector becomes its only row."""
    array = np.atleast_2d(numbers(name, value))
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but is {describe(array.shape)}.")
    return array


def sparse_matrix(name: str, value: Any) -> Matrix:
    """Copy a sparse matrix into CSR form, without duplicate entries or explicit zeros."""
    if value.dtype.kind not in "fiub" or value.ndim > 2:
        raise ValueError(f"{name} must be a matrix of real numbers.")
    M = scipy.sparse.csr_array(value.reshape(-1, value.shape[-1]), dtype=float, copy=True)
    M.sum_duplicates()

    invalid = np.flatnonzero(~np.isfinite(M.data))
    if len(invalid):
        first = invalid[0]
        row = np.searchsorted(M.indptr, first, "right") - 1
        raise ValueError(
            f"{name}[{row}, {M.indices[first]}] is {_format_entry(M.data[first])}. "
            f"Each entry of {name} must be finite."
        )
    M.eliminate_zeros()
    return M


def vector(
    name: str, value: Any, size: int, each: str, *, unbounded: float | None = None
) -> FloatArray:
    """Return a row or a column of `size` entries as a vector."""
    array = numbers(name, value, unbounded=unbounded)
    is_lone_scalar = size == 1 and array.ndim == 0
    if array.shape not in ((size,), (size, 1), (1, size)) and not is_lone_scalar:
        raise ValueError(
            f"{name} is {describe(array.shape)}. It needs {size} entries, one for each {each}."
        )
    return array.reshape(size)


def over_time(steps: FloatArray, horizon: int) -> FloatArray:
    """Expand `steps` to the whole horizon, by repeating the first one."""
    repeats = [horizon - len(steps) + 1] + [1] * (len(steps) - 1)
    return steps.repeat(repeats, axis=0)


def matrix_steps(name: str, array: FloatArray, horizon: int) -> FloatArray:
    """Return a matrix with a leading time axis, which has length 1 if the matrix is constant."""
    if array.ndim <= 2:
        return array.reshape((1,) * (3 - array.ndim) + array.shape)
    if array.ndim > 3 or len(array) != horizon:
        raise ValueError(
            f"{name} is {describe(array.shape)} but the horizon is {horizon}. "
            "Give one matrix, or one for each step with time as the first axis."
        )
    return array


def vector_steps(name: str, array: FloatArray, horizon: int, size: int, each: str) -> FloatArray:
    """Return a reference or a bound with a leading time axis, of length 1 if it is constant.

    A scalar applies to every entry.
    """
    if array.shape in ((size,), (1, size), (size, 1)):
        return array.reshape(1, size)
    if array.shape in ((), (1, 1)):
        return array.reshape(1, 1).repeat(size, axis=1)

    is_scalar_sequence = size == 1 and array.shape in ((horizon,), (1, horizon))
    if array.shape == (horizon, size) or is_scalar_sequence:
        return array.reshape(horizon, size)

    hint = "; is it transposed?" if array.shape == (size, horizon) else "."
    raise ValueError(
        f"{name} is {describe(array.shape)}. It needs {size} entries, one for each {each}, "
        f"or {horizon} x {size} to vary over the horizon{hint}"
    )


def vectors(
    name: str, value: Any, horizon: int, size: int, each: str, *, unbounded: float | None = None
) -> FloatArray:
    """Return a reference or a bound with the shape (horizon, size)."""
    array = numbers(name, value, unbounded=unbounded)
    return over_time(vector_steps(name, array, horizon, size, each), horizon)


def require_ordered(name: str, low: FloatArray, high: FloatArray) -> None:
    """Check that ``<name>_min`` is at most ``<name>_max`` at every step."""
    if not np.count_nonzero(low > high):
        return

    low, high = np.broadcast_arrays(low, high)
    k, i = np.argwhere(low > high)[0]
    where = "" if (low[:, i] > high[:, i]).all() else f" at step {k}"
    raise CrossedBoundsError(
        f"{name}_min[{i}] = {low[k, i]:g} is above {name}_max[{i}] = {high[k, i]:g}{where}. "
        "Are they swapped?"
    )
