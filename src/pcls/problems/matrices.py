"""The form that every problem takes on its way to a solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pcls._kernels.bounds import extract_simple_bounds
from pcls._typing import FloatArray, IntArray, Matrix
from pcls._utils.lazy import lazy
from pcls._utils.tolerances import ROUNDING
from pcls.problems.memory import require_memory
from pcls.problems.slacks import Slacks


def dense(M: Matrix) -> FloatArray:
    """Give a dense or sparse matrix as an array."""
    if isinstance(M, np.ndarray):
        return M
    require_memory("A dense copy of a matrix", M.shape[0] * M.shape[1], "Keep it sparse.")
    return M.toarray()


class Boxed(NamedTuple):
    """``min 1/2 |A z - b|^2`` subject to ``C z = e``, ``G z <= g`` and ``lower <= z <= upper``."""

    A: Matrix
    b: FloatArray
    C: Matrix
    e: FloatArray
    G: Matrix
    g: FloatArray
    lower: FloatArray
    upper: FloatArray


class InequalityMap(NamedTuple):
    """Each given inequality as a limit on ``factor * [z, G z][signal]``, for the boxed G.

    Where several bound a variable on one side, the tightest stands for all: it is their `owner`.
    """

    signal: IntArray
    factor: FloatArray
    owner: IntArray

    def multipliers(self, signed: FloatArray) -> FloatArray:
        """Give the rows' multipliers from those of the signals, which are negative from below."""
        counts = np.append(self.signal >= len(self.owner) // 2, False)
        counts[self.owner] = True  # a side without an owner has -1
        return np.maximum(signed[self.signal] / self.factor, 0) * counts[:-1]


@dataclass(frozen=True)
class MatrixForm:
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
    def boxed(self) -> tuple[Boxed, InequalityMap]:
        """The problem with its hard simple bounds apart, and what has become of each row of G."""
        free = np.full(self.A.shape[1], np.inf)
        whole = Boxed(self.A, self.b, self.C, self.e, self.G, self.g, -free, free)
        return separate_bounds(whole, self.slacks.entries > 0 if self.slacks else None)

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

    def with_slack_variables(self) -> "MatrixForm":
        """Give the same problem in the variables ``[z, zeta]``, with only hard constraints."""
        if self.slacks is None:
            return self
        slacks = self.slacks
        dtype = self.b.dtype
        count = len(slacks.weights)
        soft = np.flatnonzero(slacks.entries)
        diagonal = np.arange(count)
        A = _beside(self.A, count, slacks.weights, len(self.b) + diagonal, diagonal, below=count)
        C = _beside(self.C, count, np.empty(0), soft[:0], soft[:0])
        G = _beside(self.G, count, -slacks.entries[soft], soft, slacks.columns[soft])
        return MatrixForm(A, np.concatenate([self.b, np.zeros(count, dtype)]), C, self.e, G, self.g)


def _beside(
    left: Matrix, count: int, data: FloatArray, row: IntArray, column: IntArray, below: int = 0
) -> Matrix:
    """Append `count` columns with the given entries, and some rows `below`."""
    rows, columns = left.shape
    shape = (rows + below, columns + count)
    if isinstance(left, np.ndarray):
        out = np.zeros(shape, left.dtype)
        out[:rows, :columns] = left
        out[row, columns + column] = data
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


def separate_bounds(whole: Boxed, stays: np.ndarray | None = None) -> tuple[Boxed, InequalityMap]:
    """Turn each row of G with one entry into a bound, unless it `stays`.

    The inequalities are the rows of G, and then the finite upper and lower bounds that are given.
    """
    A, b, C, e, G, g, lower, upper = whole
    size = len(lower)
    count = len(g)
    box = np.concatenate([upper, -lower])
    (given,) = (box < np.inf).nonzero()
    owner = np.full(2 * size, -1)
    signal = np.zeros(count + len(given), int)
    factor = np.ones(count + len(given))
    if len(given):
        owner[given] = np.arange(count, len(signal))
        signal[count:] = given % size
        factor[count:][given >= size] = -1
    any_empty = False
    if count:
        entries = G
        stays = np.zeros(count, bool) if stays is None else stays
        if not isinstance(G, np.ndarray):  # its first entry, and whether there are more
            first = G.indptr[:-1]
            lengths = np.diff(G.indptr)
            signal[:count] = np.append(G.indices, 0)[first]
            entries = np.column_stack([np.append(G.data, 0)[first] * (lengths > 0), lengths > 1])
        any_empty = extract_simple_bounds(
            np.ascontiguousarray(entries), g, stays, box, owner, signal, factor
        )
    if any_empty or (len(e) and _empty(C).any()):
        e, g = _without_traces(whole)
    if len(general := (signal >= size).nonzero()[0]) < count:
        G = G[general]
        g = g[general]
    return Boxed(A, b, C, e, G, g, 0.0 - box[size:], box[:size]), InequalityMap(
        signal, factor, owner
    )


def opposite_rows(G: FloatArray) -> Iterator[tuple[int, int]]:
    """Give pairs of rows that bound the same thing from either side."""
    unpaired: dict[bytes, int] = {}
    for i, row in enumerate(G):
        if (other := unpaired.pop((0.0 - row).tobytes(), None)) is None:
            unpaired[(0.0 + row).tobytes()] = i
        else:
            yield other, i


def _empty(M: Matrix) -> Any:
    return ~M.any(axis=1) if isinstance(M, np.ndarray) else np.diff(M.indptr) == 0


def _without_traces(problem: Boxed) -> list[FloatArray]:
    """Give e and g, with zeros for rounding errors in rows of zeros.

    Such a row has no unit but that of the other limits.
    """
    limits = np.concatenate([problem.e, problem.g])
    empty = np.concatenate([_empty(problem.C), _empty(problem.G)])
    others = np.abs(limits[~empty & (limits != 0)])
    limits[empty & (np.abs(limits) < ROUNDING * (np.median(others) if len(others) else 1))] = 0
    return np.split(limits, [len(problem.e)])
