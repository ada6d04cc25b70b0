"""Cost weights, and the square roots that a least-squares cost needs.

A weight W is the positive semidefinite Hessian in ``1/2 d' W d``. The paper writes the same term as
``1/2 |R d|^2`` (Section V), so the solvers need a root R with ``R' R = W``. We find it from the
symmetric eigendecomposition, which also works for a singular W.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls.problems import validation

ENTRY_TOLERANCE = 1e-7
"""Asymmetry or negative curvature below this share of the largest entry is put down to rounding."""


def read_weight(name: str, array: FloatArray, horizon: int, size: int, each: str) -> FloatArray:
    """Validate a weight, and return it with a leading time axis.

    It may be a scalar, a diagonal or a matrix, or a diagonal or a matrix for each step. A diagonal
    weight is returned as its diagonals, with two axes; any other has three. If the horizon equals
    `size`, a square array is read as one matrix, and not as a diagonal for each step.
    """
    if array.shape in ((), (1, 1), (size,), (1, size), (size, 1)):
        return _checked_diagonals(name, validation.vector_steps(name, array, 1, size, each))

    if array.shape[-2:] != (size, size):
        is_scalar_sequence = size == 1 and array.shape == (horizon,)
        if array.shape != (horizon, size) and not is_scalar_sequence:
            raise ValueError(
                f"{name} is {validation.describe(array.shape)}. It needs to be {size} x {size}, "
                f"with a row for each {each}, or that matrix's diagonal, or a scalar."
            )
        return _checked_diagonals(name, array.reshape(horizon, size))

    W = validation.matrix_steps(name, array, horizon)
    if _is_diagonal(W):
        return _checked_diagonals(name, W.diagonal(axis1=1, axis2=2))
    return _checked_matrices(name, W)


def as_matrices(W: FloatArray) -> FloatArray:
    """Return a result of `read_weight` as full matrices."""
    if W.ndim == 3:
        return W
    return np.eye(W.shape[1]) * W[:, None]


def square_root(W: FloatArray) -> FloatArray:
    """Factor each step's weight as ``root' root``. A singular weight gives rows of zeros."""
    scale = np.sqrt(np.abs(W.diagonal(axis1=1, axis2=2)))[:, None, :]
    if _is_diagonal(W):
        return np.eye(W.shape[1]) * scale
    if len(W) > 1 and (W[0] == W).all():
        return square_root(W[:1]).repeat(len(W), axis=0)

    # Scaling to a unit diagonal makes the rank decision independent of the units.
    divisor = np.where(scale > 0, scale, 1)
    eigenvalues, eigenvectors = np.linalg.eigh(W / divisor / divisor.mT)
    eigenvalues[eigenvalues < 8 * W.shape[1] * np.finfo(float).eps] = 0
    return np.sqrt(eigenvalues)[:, :, None] * eigenvectors.mT * scale


def _is_diagonal(W: FloatArray) -> bool:
    return np.count_nonzero(W) == np.count_nonzero(W.diagonal(axis1=-2, axis2=-1))


def _checked_diagonals(name: str, diagonals: FloatArray) -> FloatArray:
    """Return the diagonals, after checking that none is negative."""
    # Python's min is faster than NumPy's on a few entries.
    lowest = min(diagonals.flat, default=0) if diagonals.size < 20 else diagonals.min()
    if lowest < 0:
        raise _indefinite_error(name, lowest)
    return diagonals


def _checked_matrices(name: str, W: FloatArray) -> FloatArray:
    """Return the symmetric part of W, after checking that W is symmetric and semidefinite."""
    tolerance = ENTRY_TOLERANCE * np.abs(W).max(axis=(-2, -1), keepdims=True)
    if (np.abs(W - W.mT) > tolerance).any():
        raise ValueError(
            f"{name} is not symmetric. Weights are Hessians, as in x'{name}x; "
            "for the paper's square roots use MPCProblem.from_square_roots."
        )

    W = (W + W.mT) / 2
    eigenvalues = np.linalg.eigvalsh(W)
    lowest = eigenvalues.min(initial=0, where=eigenvalues < -tolerance[..., 0])
    if lowest < 0:
        raise _indefinite_error(name, lowest)
    return W


def _indefinite_error(name: str, eigenvalue: float | np.floating) -> ValueError:
    return ValueError(
        f"{name} is indefinite: it has the eigenvalue {eigenvalue:.3g}. "
        "A weight must be positive semidefinite."
    )
