"""The best affine subspace for a set of samples."""

import numpy as np

from pcls._typing import FloatArray


def principal_subspace(samples: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Give the mean of the rows, and their first `size` principal directions as columns.

    With too few samples the basis is completed by other orthonormal directions. Each direction's
    largest entry is positive, so the result does not depend on LAPACK's signs.
    """
    mean = samples.mean(axis=0)
    directions = np.linalg.svd(samples - mean, full_matrices=len(samples) < size).Vh[:size]
    signs = np.sign(directions[np.arange(size), np.abs(directions).argmax(axis=1)])
    return mean, directions.T * signs


def squared_distances(samples: FloatArray, offset: FloatArray, basis: FloatArray) -> FloatArray:
    """Give ``min_v |s - basis v - offset|^2`` for each row s."""
    residual = samples.T - offset[:, None]
    residual -= basis @ (basis.T @ residual)
    return np.einsum("ji,ji->i", residual, residual)
