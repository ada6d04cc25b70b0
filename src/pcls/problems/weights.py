"""Hessian weights, and the square roots that a least-squares cost needs."""

import numpy as np

from pcls._typing import FloatArray
from pcls.problems import validation

ROUNDING = 1e-7
"""Relative asymmetry or negative curvature that is put down to rounded entries."""


def weight(name: str, array: FloatArray, horizon: int, size: int, each: str) -> FloatArray:
    """Check a weight, and give it a time axis. A diagonal weight comes back as its diagonals.

    It may be a scalar, a diagonal or a matrix, or a diagonal or a matrix for each step.
    """
    if array.shape in ((), (1, 1), (size,), (1, size), (size, 1)):
        return _semidefinite(name, validation.vector_steps(name, array, 1, size, each))
    if array.shape[-2:] != (size, size):
        if array.shape != (horizon, size) and (size, array.shape) != (1, (horizon,)):
            raise ValueError(
                f"{name} is {validation.describe(array.shape)}. It needs to be {size} x {size}, with "
                f"a row for each {each}, or that matrix's diagonal, or a scalar."
            )
        return _semidefinite(name, array.reshape(horizon, size))
    W = validation.matrix_steps(name, array, horizon)
    return _semidefinite(name, W.diagonal(axis1=1, axis2=2) if _is_diagonal(W) else W)


def as_matrices(W: FloatArray) -> FloatArray:
    """Write out what `weight` gave."""
    return W if W.ndim == 3 else np.eye(W.shape[1]) * W[:, None]


def _is_diagonal(W: FloatArray) -> bool:
    return np.count_nonzero(W) == np.count_nonzero(W.diagonal(axis1=-2, axis2=-1))


def _semidefinite(name: str, W: FloatArray) -> FloatArray:
    if W.ndim == 2:
        lowest = min(W.flat, default=0) if W.size < 20 else W.min()
    else:
        slack = ROUNDING * np.abs(W).max(axis=(-2, -1), keepdims=True)
        if (np.abs(W - W.mT) > slack).any():
            raise ValueError(
                f"{name} is not symmetric. Weights are Hessians, as in x'{name}x; "
                "for the paper's square roots use MPCProblem.from_square_roots."
            )
        W = (W + W.mT) / 2
        eigenvalues = np.linalg.eigvalsh(W)
        lowest = eigenvalues.min(initial=0, where=eigenvalues < -slack[..., 0])
    if lowest < 0:
        raise ValueError(
            f"{name} is indefinite: it has the eigenvalue {lowest:.3g}. "
            "A weight must be positive semidefinite."
        )
    return W


def square_root(W: FloatArray) -> FloatArray:
    """Factor each step's weight as ``root' root``, with rows of zeros where it is singular."""
    scale = np.sqrt(np.abs(W.diagonal(axis1=1, axis2=2)))[:, None, :]
    if _is_diagonal(W):
        return np.eye(W.shape[1]) * scale
    if len(W) > 1 and (W[0] == W).all():
        return square_root(W[:1]).repeat(len(W), axis=0)
    divisor = np.where(scale > 0, scale, 1)  # a unit diagonal makes the rank test free of units
    values, vectors = np.linalg.eigh(W / divisor / divisor.mT)
    values[values < 8 * W.shape[1] * np.finfo(float).eps] = 0
    return np.sqrt(values)[:, :, None] * vectors.mT * scale
