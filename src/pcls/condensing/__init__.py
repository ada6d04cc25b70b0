"""Condensing: eliminate the equality constraints of a least-squares problem.

Every method finds a basis of the null space of C and one solution of ``C z = e``. Substituting::

    z = basis @ s + offset

leaves a problem in s with inequalities only. Section numbers refer to the paper by Bemporad and
Cimini. The function `condense` below is the entry point, and the loops are in `pcls._kernels`.

The paper's methods, in reading order:

- `condensed`: the result, which is the problem in s (equation (5)).
- `qr`: elimination by a dense QR factorization (Section II-A, Proposition II.1).
- `standard`: standard condensing of an MPC problem (Section V).
- `lq`: condensing after LQ prestabilization (Section V).
- `qr_mpc`: QR-MPC, the paper's Algorithm 3 (Section V-A).
- `coordinates`: the kept variables of Section IV-A. It also makes the basis continuous, which is an
  addition.

Additions to the paper:

- `qr_sweep`: the basis of QR-MPC in O(T^2) operations instead of O(T^3).
- `staircase`: what the MPC methods share, such as the O(T^2) Hessian and the control horizon.
"""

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
    standard="pcls.condensing.standard:condense_standard",
    lq="pcls.condensing.lq:condense_lq",
    qr="pcls.condensing.qr:condense_qr",
    qr_mpc="pcls.condensing.qr_mpc:condense_qr_mpc",
    qr_sweep="pcls.condensing.qr_sweep:condense_qr_sweep",
)
"""The condensing methods by name. Each is a function ``(problem, dtype) -> Condensed``."""

_PRECISIONS = (np.dtype(np.float64), np.dtype(np.float32))


def condense(
    problem: Problem,
    method: str | None = None,
    dtype: DTypeLike = np.float64,
    *,
    keep: Sequence[int] | None = None,
) -> Condensed:
    """Eliminate the equalities ``C z = e`` of a problem, by a substitution for z.

    With ``z = basis @ s + offset``, the equalities hold for every s, and what remains is::

        min 1/2 |A s - b|^2   subject to   G s <= g

    Parameters
    ----------
    problem
        A `CLSProblem` or an `MPCProblem`.
    method
        The default is "qr_sweep" for an `MPCProblem`, and "qr" for a `CLSProblem`. Only "qr" takes
        both kinds of problem; the others need an `MPCProblem`.

        - "standard": s holds the free inputs. This is ill-conditioned for unstable models.
        - "lq": s is what the inputs add to a stabilizing LQ feedback.
        - "qr": an orthonormal basis from a dense QR factorization (the paper's Section II-A).
        - "qr_mpc": an orthonormal basis from QR-MPC (the paper's Algorithm 3).
        - "qr_sweep": the basis of QR-MPC, up to signs, in O(T^2) operations instead of O(T^3).
          A control horizon or move blocks add a dense QR factorization, which can take O(T^3).
    dtype
        The precision of the arithmetic and of the result: float64 or float32.
    keep
        Indices into z. These variables become the first entries of s, as in the paper's
        Section IV-A. The other entries are orthonormal coordinates that vary continuously with the
        problem.

    Returns
    -------
    Condensed
        The problem in s, with its `basis` and `offset`.

    Raises
    ------
    InfeasibleError
        If the equalities are inconsistent.
    ValueError
        If the method is unknown or does not apply, or if the equalities fix a variable in `keep` or
        tie it to the others there.

    Examples
    --------
    Two steps of ``x[k+1] = 2 x[k] + u[k]``, where ``z = [u[0], x[1], u[1], x[2]]``:

    >>> problem = pcls.MPCProblem([[2]], [[1]], horizon=2, x0=[1], Q=1, R=1)
    >>> condensed = pcls.condense(problem, "standard")
    >>> condensed.basis
    array([[1., 0.],
           [1., 0.],
           [0., 1.],
           [2., 1.]])
    >>> condensed.offset
    array([0., 2., 0., 4.])

    The default basis is orthonormal:

    >>> basis = pcls.condense(problem).basis
    >>> np.allclose(basis.T @ basis, np.eye(2))
    True
    """
    if isinstance(problem, MPCProblem):
        n_slacks = sum(map(len, problem.soft.values())) if problem.soft else 0
        require_condensable(problem.horizon, problem.nx, problem.nu, n_slacks)
        default_method = "qr_sweep"
    elif isinstance(problem, CLSProblem):
        default_method = "qr"
    else:
        raise TypeError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")
    if method is None:
        method = default_method

    condensed = METHODS[method](problem, validate_dtype(dtype))
    if not isinstance(condensed, Condensed):  # The method may be user-defined.
        raise ValueError(
            f"The method {method} returned a {type(condensed).__name__}, not a Condensed."
        )
    if keep is None:
        return condensed
    return keep_variables(condensed, keep)


def validate_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """Return `dtype` as a NumPy dtype, after checking that it is float32 or float64."""
    if dtype is np.float64:  # The default takes a fast path.
        return FLOAT
    try:
        checked = np.dtype(dtype)
    except TypeError:
        raise ValueError(f"dtype must be float32 or float64, not {dtype!r}.") from None
    if checked not in _PRECISIONS:
        raise ValueError(f"dtype must be float32 or float64, not {checked}.")
    return checked
