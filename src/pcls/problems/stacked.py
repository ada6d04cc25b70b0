"""The form that every problem takes on its way to a solver."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from pcls._lazy import lazy
from pcls._typing import FloatArray, IntArray, Matrix
from pcls.problems.bounds import Boxed, Rows, separate
from pcls.problems.limits import require_memory
from pcls.problems.slacks import Slacks


def dense(M: Matrix) -> FloatArray:
    """Give a dense or sparse matrix as an array."""
    if isinstance(M, np.ndarray):
        return M
    require_memory("A dense copy of a matrix", M.shape[0] * M.shape[1], "Keep it sparse.")
    return M.toarray()


@dataclass(frozen=True)
class Stacked:
    """``min 1/2 |A z - b|^2`` subject to ``C z = e`` and ``G z <= g``, perhaps with slacks.

    Each matrix is dense or sparse (CSR), and every entry is finite.
    """

    A: Matrix
    b: FloatArray
    C: Matrix
    e: FloatArray
    G: Matrix
    g: FloatArray
    slacks: Slacks | None = None

    @lazy
    def boxed(self) -> tuple[Boxed, Rows]:
        """The problem with its hard simple bounds apart, and what has become of each row of G."""
        free = np.full(self.A.shape[1], np.inf)
        whole = Boxed(self.A, self.b, self.C, self.e, self.G, self.g, -free, free)
        return separate(whole, self.slacks.entries > 0 if self.slacks else None)

    def cost(self, z: FloatArray) -> float:
        """Evaluate ``1/2 |A z - b|^2``."""
        residual = self.A @ z - self.b
        return float(residual @ residual / 2)

    def quadratic_form(self) -> tuple[Matrix, FloatArray, Matrix, Matrix, float]:
        """Give Hessian, gradient, C and G for a sparse solver, and what the cost was divided by."""
        A, C, G = (scipy.sparse.csc_matrix(M) for M in (self.A, self.C, self.G))
        hessian = A.T @ A
        weighted = hessian.diagonal()[hessian.diagonal() > 0]
        scale = float(np.median(weighted)) if len(weighted) else 1.0
        upper = scipy.sparse.triu(hessian / scale, format="csc").sorted_indices()
        return upper, -A.T @ self.b / scale, C, G, scale

    def with_slack_variables(self) -> "Stacked":
        """Give the same problem in the variables ``[z, zeta]``, with only hard constraints."""
        if self.slacks is None:
            return self
        slacks, dtype = self.slacks, self.b.dtype
        count, soft = len(slacks.weights), np.flatnonzero(slacks.entries)
        diagonal = np.arange(count)
        A = _beside(self.A, count, slacks.weights, len(self.b) + diagonal, diagonal, below=count)
        C = _beside(self.C, count, np.empty(0), soft[:0], soft[:0])
        G = _beside(self.G, count, -slacks.entries[soft], soft, slacks.columns[soft])
        return Stacked(A, np.concatenate([self.b, np.zeros(count, dtype)]), C, self.e, G, self.g)


def _beside(
    left: Matrix, count: int, data: FloatArray, row: IntArray, column: IntArray, below: int = 0
) -> Matrix:
    """Append `count` columns with the given entries, and some rows `below`."""
    rows, columns = left.shape
    shape = (rows + below, columns + count)
    if isinstance(left, np.ndarray):
        out = np.zeros(shape, left.dtype)
        out[:rows, :columns], out[row, columns + column] = left, data
        return out
    # scipy.sparse.hstack would take longer than a small problem's whole solve.
    row_of = np.concatenate([np.arange(rows).repeat(np.diff(left.indptr)), row])
    order = np.argsort(row_of, kind="stable")
    indices = np.concatenate([left.indices, columns + column])[order]
    return sparse(np.concatenate([left.data, data])[order], row_of[order], indices, shape)


def sparse(data: FloatArray, row: IntArray, column: IntArray, shape: tuple[int, int]) -> Matrix:
    """Make a CSR array from entries that are sorted by row."""
    indptr = np.searchsorted(row, np.arange(shape[0] + 1)).astype(np.int32)
    return scipy.sparse.csr_array((data, column.astype(np.int32), indptr), shape=shape)
