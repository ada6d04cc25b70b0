"""The best affine subspace for a set of samples."""

import numpy as np

from pcls._typing import FloatArray

RESOLVED = 1e-7
"""A Gram matrix finds directions with this share of the largest variance, or more, so well that
distances from their span err by under 1e-12 of the samples' spread."""


def principal_subspace(samples: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Give the mean of the rows, and their first `size` principal directions as columns.

    With too few samples the basis is completed by other orthonormal directions. Each direction's
    largest entry is positive, so the result does not depend on LAPACK's signs.
    """
    mean = samples.mean(axis=0)
    directions = _leading_directions(samples - mean, size)
    signs = np.sign(directions[np.arange(size), np.abs(directions).argmax(axis=1)])
    return mean, directions.T * signs


def _leading_directions(X: FloatArray, size: int) -> FloatArray:
    """Give the first right singular vectors as rows: from the smaller Gram matrix if it can."""
    if 0 < size < len(X):
        is_tall = len(X) >= X.shape[1]
        with np.errstate(all="ignore"):
            gram = X.T @ X if is_tall else X @ X.T
        if 1e-200 < gram.diagonal().max() < 1e200:
            values, vectors = np.linalg.eigh(gram)
            if values[-size] > RESOLVED * values[-1]:
                leading = vectors[:, : -size - 1 : -1]
                return (leading if is_tall else np.linalg.qr(X.T @ leading).Q).T
    return np.linalg.svd(X, full_matrices=len(X) < size).Vh[:size]


def squared_distances(samples: FloatArray, offset: FloatArray, basis: FloatArray) -> FloatArray:
    """Give ``min_v |s - basis v - offset|^2`` for each row s."""
    residual = samples.T - offset[:, None]
    residual -= basis @ (basis.T @ residual)
    return np.einsum("ji,ji->i", residual, residual)
