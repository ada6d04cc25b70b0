"""The affine subspace that fits samples best: principal component analysis (Section III-A).

For the samples s_i and a dimension m, the problem is::

    min sum_i min_v |s_i - Phi v - phi0|^2

The offset phi0 is the mean of the samples. The basis Phi holds the first m right singular vectors
of the centred samples, as in the paper's equations (11) and (12). Where it is accurate enough, they
are computed from a Gram matrix, which is faster than an SVD.
"""

import numpy as np

from pcls._typing import FloatArray

MIN_VARIANCE_RATIO = 1e-7
"""The Gram matrix is used if the m-th variance is above this fraction of the largest one.

The distances from the subspace are then accurate to 1e-12 of the spread of the samples.
"""

# Outside this range of its largest entry, a Gram matrix may have underflowed or overflowed.
_MIN_GRAM_SCALE = 1e-200
_MAX_GRAM_SCALE = 1e200


def principal_subspace(samples: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Return the mean of the rows of `samples`, and the first `size` principal directions.

    The directions are the columns of the second result. With too few samples, the basis is
    completed by other orthonormal directions. Each direction's entry of largest magnitude is
    positive, so that the result does not depend on the signs that LAPACK chooses.
    """
    mean = samples.mean(axis=0)
    directions = _right_singular_vectors(samples - mean, size)
    largest_entries = directions[np.arange(size), np.abs(directions).argmax(axis=1)]
    return mean, directions.T * np.sign(largest_entries)


def _right_singular_vectors(X: FloatArray, size: int) -> FloatArray:
    """Return the first `size` right singular vectors of X, as rows."""
    if 0 < size < len(X):
        # Try the smaller of the two Gram matrices.
        is_tall = len(X) >= X.shape[1]
        with np.errstate(all="ignore"):
            gram = X.T @ X if is_tall else X @ X.T

        if _MIN_GRAM_SCALE < gram.diagonal().max() < _MAX_GRAM_SCALE:
            eigenvalues, eigenvectors = np.linalg.eigh(gram)  # They are in ascending order.
            if eigenvalues[-size] > MIN_VARIANCE_RATIO * eigenvalues[-1]:
                leading = eigenvectors[:, ::-1][:, :size]
                if is_tall:
                    return leading.T
                # These are left singular vectors, which X' maps to multiples of the right ones.
                return np.linalg.qr(X.T @ leading).Q.T

    return np.linalg.svd(X, full_matrices=len(X) < size).Vh[:size]


def squared_distances(samples: FloatArray, offset: FloatArray, basis: FloatArray) -> FloatArray:
    """Return ``min_v |s - basis v - offset|^2`` for each row s, given an orthonormal basis."""
    residual = samples.T - offset[:, None]
    residual -= basis @ (basis.T @ residual)
    return np.einsum("ji,ji->i", residual, residual)
