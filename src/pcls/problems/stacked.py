"""The form that every problem takes on its way to a solver."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.problems.slacks import Slacks


def dense(M: Matrix) -> FloatArray:
    """Give a dense or sparse matrix as an array."""
    return M if isinstance(M, np.ndarray) else M.toarray()


@dataclass(frozen=True)
class Stacked:
    """``min 1/2 |A z - b|^2`` subject to ``C z = e`` and ``G z <= g``, perhaps with slacks.

    The matrices are all dense or all sparse (CSR), and every entry is finite.
    """

    A: Matrix
    b: FloatArray
    C: Matrix
    e: FloatArray
    G: Matrix
    g: FloatArray
    slacks: Slacks | None = None

    def cost(self, z: FloatArray) -> float:
        """Evaluate ``1/2 |A z - b|^2``."""
        residual = self.A @ z - self.b
        return float(residual @ residual / 2)

    def with_slack_variables(self) -> "Stacked":
        """Give the same problem in the variables ``[z, zeta]``, with only hard constraints."""
        if self.slacks is None:
            return self
        V, weights = self.slacks.V.astype(self.b.dtype), self.slacks.weights.astype(self.b.dtype)
        if isinstance(self.A, np.ndarray):
            rows, columns = self.A.shape
            A = np.zeros((rows + len(weights), columns + len(weights)), V.dtype)
            A[:rows, :columns], A[rows:, columns:] = self.A, np.diag(weights)
        else:
            A = scipy.sparse.block_diag([self.A, scipy.sparse.diags_array(weights)], format="csr")
        b = np.concatenate([self.b, np.zeros_like(weights)])
        C = _beside(self.C, np.zeros((len(self.e), len(weights)), V.dtype))
        return Stacked(A, b, C, self.e, _beside(self.G, -V), self.g)


def _beside(left: Matrix, right: FloatArray) -> Matrix:
    if isinstance(left, np.ndarray):
        return np.hstack([left, right])
    return scipy.sparse.hstack([left, scipy.sparse.csr_array(right)], format="csr")
