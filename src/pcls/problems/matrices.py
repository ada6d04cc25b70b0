"""The general matrix form of a problem, and the conversions between its equivalent versions::

    minimize    1/2 |A z - b|^2
    subject to  C z = e,  G z <= g,  lower <= z <= upper

This is the paper's problem (1), with simple bounds added. Slack variables can make rows of G soft,
as in its equations (14) and (15).

A solver gets the version that it can take. `MatrixForm.with_bounds_as_rows` writes the simple
bounds as rows of G, and `MatrixForm.boxed` does the opposite. `MatrixForm.with_slack_variables`
appends the slack variables to z.
"""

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

MIN_SPARSE_VARIABLES = 300
"""From this many variables on, a `CLSProblem` keeps its sparse matrices sparse, simple bounds
become sparse rows of G, and the sparse solver may be chosen."""

Entries = tuple[FloatArray, IntArray, IntArray]
"""Entries of a matrix: their values, rows and columns."""


class InequalityMap(NamedTuple):
    """Where each original inequality went when `separate_bounds` split off the simple bounds.

    Every inequality has become a bound on one entry of ``[z, G z]``, with the new G. The original
    inequalities are, in order, the rows of the old G, the finite upper bounds and the finite lower
    bounds.
    """

    variable: IntArray
    """For each inequality, the index of the entry of ``[z, G z]`` that it bounds."""

    factor: FloatArray
    """For each inequality, the coefficient of that entry. It is negative for a lower bound."""

    tightest: IntArray
    """For each upper and then each lower bound of z, the inequality that sets it, or -1 if none."""

    def multipliers(self, signed: FloatArray) -> FloatArray:
        """Return the multipliers of the original inequalities, given those of ``[z, G z]``.

        The `signed` multipliers are negative at a lower bound. If several inequalities bound a
        variable on the same side, the tightest gets the whole multiplier.
        """
        n_variables = len(self.tightest) // 2
        # The extra last entry absorbs the index -1 of the sides that have no bound.
        has_multiplier = np.append(self.variable >= n_variables, False)
        has_multiplier[self.tightest] = True
        return np.maximum(signed[self.variable] / self.factor, 0) * has_multiplier[:-1]


# The class is not frozen, because a frozen dataclass takes several times as long to construct, and
# even a tiny solve constructs two. Never change an instance: `boxed` is cached.
@dataclass(eq=False)
class MatrixForm:
    """A problem in the form that the module's docstring states.

    Attributes
    ----------
    A, b, C, e, G, g
        Each matrix is dense or sparse (CSR), and every entry is finite.
    slacks
        The slack variables of the rows of G, or None if all rows are hard.
    lower, upper
        Two arrays of simple bounds, which are always hard and may have infinite entries. Both are
        None if all inequalities are rows of G, as in the `stacked` form of any problem.
    """

    A: Matrix
    b: FloatArray
    C: Matrix
    e: FloatArray
    G: Matrix
    g: FloatArray
    slacks: Slacks | None = None
    lower: Any = None
    upper: Any = None

    def cost(self, z: FloatArray) -> float:
        """Evaluate ``1/2 |A z - b|^2``."""
        residual = self.A @ z - self.b
        return float(residual @ residual / 2)

    def quadratic_cost(self) -> tuple[Matrix, FloatArray, float]:
        """Write the cost as ``scale * (1/2 z' P z + q' z)`` plus a constant, for a QP solver.

        Returns the upper triangle of P (CSC), q and the scale. The scale makes the median of the
        positive diagonal entries of P one.
        """
        A = scipy.sparse.csc_matrix(self.A)
        hessian = A.T @ A
        diagonal = hessian.diagonal()
        positive = diagonal[diagonal > 0]
        scale = float(np.median(positive)) if len(positive) else 1.0

        P = scipy.sparse.triu(hessian / scale, format="csc").sorted_indices()
        q = -A.T @ self.b / scale
        return P, q, scale

    @lazy
    def boxed(self) -> tuple["MatrixForm", InequalityMap]:
        """The same problem, in which each hard row of G with one entry has become a simple bound.

        The form always has `lower` and `upper`. The map tells where each inequality went.
        """
        is_soft = self.slacks.entries > 0 if self.slacks else None
        return separate_bounds(self, keep_as_row=is_soft)

    def with_bounds_as_rows(self) -> "MatrixForm":
        """Return the same problem, with the finite upper and then lower bounds appended to G."""
        if self.lower is None:
            return self
        n_variables = len(self.lower)
        box = np.concatenate([self.upper, -self.lower])
        (finite,) = (box < np.inf).nonzero()
        g = np.concatenate([self.g, box[finite]])

        G = self.G
        slacks = self.slacks
        if len(finite):
            signs = np.where(finite < n_variables, 1.0, -1.0)
            G = _append_unit_rows(G, finite % n_variables, signs)
            if slacks:
                columns = np.pad(slacks.columns, (0, len(finite)))
                entries = np.pad(slacks.entries, (0, len(finite)))
                slacks = Slacks._by_rows(columns, entries, slacks.weights)
        return MatrixForm(self.A, self.b, self.C, self.e, G, g, slacks)

    def with_slack_variables(self) -> "MatrixForm":
        """Return the same problem in the variables ``[z, zeta]``, with only hard constraints."""
        slacks = self.slacks
        if slacks is None:
            return self
        n_slacks = len(slacks.weights)
        diagonal = np.arange(n_slacks)
        soft_rows = np.flatnonzero(slacks.entries)
        nowhere = soft_rows[:0]

        penalty = (slacks.weights, len(self.b) + diagonal, diagonal)
        relaxation = (-slacks.entries[soft_rows], soft_rows, slacks.columns[soft_rows])
        A = _append_columns(self.A, n_slacks, penalty, extra_rows=n_slacks)
        b = np.concatenate([self.b, np.zeros(n_slacks, self.b.dtype)])
        C = _append_columns(self.C, n_slacks, (np.empty(0), nowhere, nowhere))
        G = _append_columns(self.G, n_slacks, relaxation)

        if self.lower is None:
            return MatrixForm(A, b, C, self.e, G, self.g)
        lower = np.pad(self.lower, (0, n_slacks), constant_values=-np.inf)
        upper = np.pad(self.upper, (0, n_slacks), constant_values=np.inf)
        return MatrixForm(A, b, C, self.e, G, self.g, lower=lower, upper=upper)


def separate_bounds(
    form: MatrixForm, keep_as_row: np.ndarray | None = None
) -> tuple[MatrixForm, InequalityMap]:
    """Turn each row of G with one entry into a simple bound, unless `keep_as_row` marks it.

    Soft rows must be marked. If a row of C or G is zero and its right-hand side is a rounding
    error, that is set to zero. Returns the new form, and where each inequality went.
    """
    G = form.G
    g = form.g
    e = form.e
    slacks = form.slacks
    n_variables = form.A.shape[1]
    n_rows = len(g)

    # The box holds the right-hand sides of z <= upper and of -z <= -lower.
    if form.lower is None:
        box = np.full(2 * n_variables, np.inf)
    else:
        box = np.concatenate([form.upper, -form.lower])
    (given,) = (box < np.inf).nonzero()

    # Map the bounds that are given, which follow the rows of G among the inequalities.
    tightest = np.full(2 * n_variables, -1)
    variable = np.zeros(n_rows + len(given), int)
    factor = np.ones(n_rows + len(given))
    if len(given):
        tightest[given] = np.arange(n_rows, len(variable))
        variable[n_rows:] = given % n_variables
        factor[n_rows:][given >= n_variables] = -1

    # Map the rows of G. The kernel tightens the box, and fills in the three arrays of the map.
    has_zero_row = False
    if n_rows:
        if keep_as_row is None:
            keep_as_row = np.zeros(n_rows, bool)
        if isinstance(G, np.ndarray):
            entries = np.ascontiguousarray(G)
        else:
            entries, variable[:n_rows] = _summarize_sparse_rows(G)
        has_zero_row = extract_simple_bounds(
            entries, g, keep_as_row, box, tightest, variable, factor
        )
    if has_zero_row or (len(e) and _zero_rows(form.C).any()):
        e, g = _round_right_sides_of_zero_rows(form)

    (general_rows,) = (variable >= n_variables).nonzero()
    if len(general_rows) < n_rows:
        G = G[general_rows]
        g = g[general_rows]
        if slacks:
            slacks = slacks_of_rows(slacks, general_rows)

    lower = 0.0 - box[n_variables:]  # Unlike negation, this leaves no -0.0.
    upper = box[:n_variables]
    boxed = MatrixForm(form.A, form.b, form.C, e, G, g, slacks, lower, upper)
    return boxed, InequalityMap(variable, factor, tightest)


def slacks_of_rows(slacks: Slacks, rows: IntArray) -> Slacks:
    """Return the same slack variables for a selection of the rows of G."""
    return Slacks._by_rows(slacks.columns[rows], slacks.entries[rows], slacks.weights)


def _summarize_sparse_rows(G: Matrix) -> tuple[FloatArray, IntArray]:
    """Return a dense stand-in for G that `extract_simple_bounds` can read, and its column offsets.

    Each row of the stand-in holds the row's first entry, and then a one if the row has more. Its
    offset is the column of that first entry.
    """
    starts = G.indptr[:-1]
    lengths = np.diff(G.indptr)
    # The appended zero keeps the start of an empty last row within range.
    first_entries = np.where(lengths > 0, np.append(G.data, 0)[starts], 0.0)
    first_columns = np.append(G.indices, 0)[starts]
    return np.column_stack([first_entries, lengths > 1]), first_columns


def _zero_rows(M: Matrix) -> Any:
    """Mark the rows of M that have no entry."""
    if isinstance(M, np.ndarray):
        return ~M.any(axis=1)
    return np.diff(M.indptr) == 0


def _round_right_sides_of_zero_rows(form: MatrixForm) -> list[FloatArray]:
    """Return e and g, with zeros where the row is zero and its right-hand side is a rounding error.

    Otherwise ``0 <= -1e-17`` would make the problem infeasible. A row of zeros has no scale of its
    own, so it is compared with the right-hand sides of the other rows.
    """
    right_sides = np.concatenate([form.e, form.g])
    is_zero_row = np.concatenate([_zero_rows(form.C), _zero_rows(form.G)])
    others = np.abs(right_sides[~is_zero_row & (right_sides != 0)])
    scale = np.median(others) if len(others) else 1
    right_sides[is_zero_row & (np.abs(right_sides) < ROUNDING * scale)] = 0
    return np.split(right_sides, [len(form.e)])


def opposite_rows(G: FloatArray) -> Iterator[tuple[int, int]]:
    """Yield the index pairs of rows that are exact negatives: a two-sided constraint each."""
    unpaired: dict[bytes, int] = {}
    for index, row in enumerate(G):
        # Starting from 0.0 turns -0.0 into 0.0, whose bytes differ.
        partner = unpaired.pop((0.0 - row).tobytes(), None)
        if partner is None:
            unpaired[(0.0 + row).tobytes()] = index
        else:
            yield partner, index


def to_dense(M: Matrix) -> FloatArray:
    """Return a dense or sparse matrix as a NumPy array."""
    if isinstance(M, np.ndarray):
        return M
    require_memory("A dense copy of a matrix", M.shape[0] * M.shape[1], "Keep it sparse.")
    return M.toarray()


def csr_from_entries(
    values: FloatArray, rows: IntArray, columns: IntArray, shape: tuple[int, int]
) -> Matrix:
    """Build a CSR array from entries that are sorted by row."""
    indptr = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)
    return scipy.sparse.csr_array((values, columns.astype(np.int32), indptr), shape=shape)


def _append_unit_rows(G: Matrix, columns: IntArray, signs: FloatArray) -> Matrix:
    """Append to G one row for each of `columns`, whose only entry is the sign given for it."""
    n_rows, n_variables = G.shape
    count = len(columns)
    if n_variables < MIN_SPARSE_VARIABLES and isinstance(G, np.ndarray):
        G = np.concatenate([G, np.zeros((count, n_variables))])
        G[n_rows + np.arange(count), columns] = signs
        return G

    unit_rows = scipy.sparse.csr_array((signs, columns, np.arange(count + 1)), (count, n_variables))
    if n_rows == 0:
        return unit_rows
    return scipy.sparse.vstack([scipy.sparse.csr_array(G), unit_rows], "csr")


def _append_columns(M: Matrix, count: int, entries: Entries, extra_rows: int = 0) -> Matrix:
    """Append `count` columns with the given `entries` to M, which also grows by `extra_rows`."""
    values, rows, columns = entries
    n_rows, n_columns = M.shape
    shape = (n_rows + extra_rows, n_columns + count)
    if isinstance(M, np.ndarray):
        extended = np.zeros(shape, M.dtype)
        extended[:n_rows, :n_columns] = M
        extended[rows, n_columns + columns] = values
        return extended

    # scipy.sparse.hstack would take longer than the whole solve of a small problem.
    all_rows = np.concatenate([np.arange(n_rows).repeat(np.diff(M.indptr)), rows])
    all_columns = np.concatenate([M.indices, n_columns + columns])
    all_values = np.concatenate([M.data, values])
    order = np.argsort(all_rows, kind="stable")
    return csr_from_entries(all_values[order], all_rows[order], all_columns[order], shape)
