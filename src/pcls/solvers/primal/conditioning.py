"""The Gram matrix of the stacked system, and what its Cholesky factor tells about the problem."""

import numpy as np
from scipy.linalg import lapack

from pcls._typing import FloatArray

# Condition numbers of the Gram matrix with a unit diagonal, as LAPACK estimates them in the 1-norm.
WELL_CONDITIONED = 1e5
"""Up to this, the normal equations give z to about eleven digits."""
NEARLY_SINGULAR = 1e13
"""Beyond this, the unconstrained optimum says nothing."""


class Gram:
    """The matrix ``S' S``, given the `columns` of S as rows.

    Attributes
    ----------
    matrix
        The Gram matrix itself.
    condition
        The estimate of its condition number after scaling. It is infinite if S lacks full rank.
    """

    def __init__(self, columns: FloatArray) -> None:
        self.matrix = columns @ columns.T
        self.condition = np.inf
        diagonal = self.matrix.diagonal()
        if len(columns) > columns.shape[1] or not diagonal.all():
            return

        self._scale = 1 / np.sqrt(diagonal)
        scaled = self.matrix * self._scale
        scaled *= self._scale[:, None]
        one_norm = lapack.dlange("1", scaled.T)
        self._factor, failed = lapack.dpotrf(scaled.T, clean=False, overwrite_a=True)
        if not failed:
            reciprocal, _ = lapack.dpocon(self._factor, one_norm)
            self.condition = 1 / reciprocal if reciprocal > 0 else np.inf

    def inverse(self) -> FloatArray:
        """Return the inverse. The condition number must be finite."""
        solved, _ = lapack.dpotrs(self._factor, np.diag(self._scale))
        return solved.T * self._scale
