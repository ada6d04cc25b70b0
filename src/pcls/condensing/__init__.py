"""Ways to eliminate equalities: each finds a basis and offset with ``z = basis @ s + offset``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from pcls._utils.registry import Registry
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.coordinates import keep_variables
from pcls.problems.cls import CLSProblem
from pcls.problems.memory import require_condensable
from pcls.problems.mpc import MPCProblem
from pcls.problems.validation import FLOAT

METHODS = Registry(
    "method",
    standard="pcls.condensing.standard:standard",
    lq="pcls.condensing.lq:lq",
    qr="pcls.condensing.qr:qr",
    qr_mpc="pcls.condensing.qr_mpc:condense_qr_mpc",
    qr_sweep="pcls.condensing.qr_sweep:qr_sweep",
)
"""Each method is a function ``(problem, dtype) -> Condensed``."""

_PRECISIONS = (np.dtype(np.float64), np.dtype(np.float32))


def precision(dtype: DTypeLike) -> np.dtype[Any]:
    """Check a floating-point type."""
    if dtype is np.float64:
        return FLOAT
    try:
        checked = np.dtype(dtype)
    except TypeError:
        raise ValueError(f"dtype must be float32 or float64, not {dtype!r}.") from None
    if checked not in _PRECISIONS:
        raise ValueError(f"dtype must be float32 or float64, not {checked}.")
    return checked


def condense(
    problem: Problem,
    method: str | None = None,
    dtype: DTypeLike = np.float64,
    *,
    keep: Sequence[int] | None = None,
) -> Condensed:
    """Eliminate the equalities of a problem.

    Parameters
    ----------
    problem
        A `CLSProblem` or an `MPCProblem`.
    method
        "qr" takes any problem. "standard", "lq", "qr_mpc" and "qr_sweep" need an `MPCProblem`.
        The default is "qr_sweep" where it applies, and "qr" elsewhere.
    dtype
        float64 or float32: the precision of the arithmetic and of the result.
    keep
        Indices into z. These variables become the first entries of s, and the other entries are
        orthonormal coordinates that vary continuously with the problem.

    Raises
    ------
    InfeasibleError
        If the equalities contradict each other.
    """
    if isinstance(problem, MPCProblem):
        slacks = sum(map(len, problem.soft.values())) if problem.soft else 0
        require_condensable(problem.horizon, problem.nx, problem.nu, slacks)
        method = "qr_sweep" if method is None else method
    elif isinstance(problem, CLSProblem):
        method = "qr" if method is None else method
    else:
        raise TypeError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")
    condensed = METHODS[method](problem, precision(dtype))
    if not isinstance(condensed, Condensed):
        raise ValueError(f"The method {method} gave a {type(condensed).__name__}, not a Condensed.")
    return condensed if keep is None else keep_variables(condensed, keep)
