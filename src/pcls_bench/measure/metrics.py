"""The paper's measures of accuracy (Example V.2) and of conditioning (Example V.1)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

import pcls
from pcls.internal import FloatArray

_MAX_GRAM_CONDITION = 1e6
"""Beyond this condition number, forming ``A' A`` would lose too many digits."""

# Outside this range of its diagonal, ``A' A`` could underflow or overflow.
_MIN_DIAGONAL = 1e-100
_MAX_DIAGONAL = 1e100

_LAPACK_BLOCK_SIZE = 32


def relative_error(z: ArrayLike, reference: ArrayLike) -> float:
    """Return the optimizer error ``|z - reference| / |reference|``, the paper's mu_o."""
    difference = np.subtract(z, reference, dtype=float)
    return float(np.linalg.norm(difference) / np.linalg.norm(np.asarray(reference, float)))


def scaled_violation(problem: pcls.MPCProblem, z: FloatArray) -> float:
    """Return the largest constraint violation, the paper's mu_f.

    Each constraint is scaled by the norm of its row of ``[C, e]`` or ``[G, g]``.
    """
    form = problem.stacked
    z = np.asarray(z, float)
    violations = np.concatenate([np.abs(form.C @ z - form.e), form.G @ z - form.g])
    norms = np.concatenate([_row_norms(form.C, form.e), _row_norms(form.G, form.g)])
    return float((violations / norms).max(initial=0))


def _row_norms(matrix: Any, right_side: FloatArray) -> FloatArray:
    """Return the norm of each row of ``[matrix, right_side]``, for a CSR matrix."""
    row_of_entry = np.arange(len(right_side)).repeat(np.diff(matrix.indptr))
    squares = np.bincount(row_of_entry, weights=matrix.data**2, minlength=len(right_side))
    return np.sqrt(squares + right_side**2)


def hessian_condition(condensed: pcls.Condensed) -> float:
    """Return the condition number of the Hessian ``A' A``, or NaN if A has overflowed.

    A well-conditioned Hessian is formed, and its extreme eigenvalues are computed. Otherwise the
    result comes from the singular values of A. That is slower, but avoids the squared condition
    number, and so loses half as many digits. The result is infinite if A has fewer rows than
    columns, or a singular value of zero.
    """
    A = condensed.A.astype(float, copy=False)
    if not np.isfinite(A).all():
        return np.nan

    # The diagonal of A' A lies between its extreme eigenvalues, so the ratio of its largest entry
    # to its smallest is a lower bound on the condition number.
    diagonal = np.einsum("ij,ij->j", A, A)
    is_in_range = diagonal.min() > _MIN_DIAGONAL and diagonal.max() < _MAX_DIAGONAL
    if is_in_range and diagonal.max() < _MAX_GRAM_CONDITION * diagonal.min():
        smallest, largest = _extreme_eigenvalues(A.T @ A)
        if largest < _MAX_GRAM_CONDITION * smallest:
            return float(largest / smallest)

    singular_values = np.linalg.svd(A, compute_uv=False)
    if len(A) < A.shape[1] or singular_values[-1] == 0:
        return np.inf
    return float((singular_values[0] / singular_values[-1]) ** 2)


def _extreme_eigenvalues(H: FloatArray) -> tuple[float, float]:
    """Return the smallest and the largest eigenvalue, by tridiagonalization and bisection."""
    size = len(H)
    _, diagonal, off_diagonal, _, _ = lapack.dsytrd(H, lower=True, lwork=_LAPACK_BLOCK_SIZE * size)
    if size == 1:
        return diagonal[0], diagonal[0]

    def eigenvalue(index: int) -> float:
        by_index = 3  # SciPy's code for RANGE = "I": from a first to a last index, counted from 1.
        _, values, *_ = lapack.dstebz(diagonal, off_diagonal, by_index, 0, 0, index, index, 0, "E")
        return values[0]

    return eigenvalue(1), eigenvalue(size)
