"""The general constrained least-squares problem."""

from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray, Matrix
from pcls._utils.lazy import lazy
from pcls.problems import validation
from pcls.problems.matrices import Boxed, InequalityMap, MatrixForm, dense, separate_bounds
from pcls.problems.slacks import Slacks

LARGE = 300
"""From this many variables on, sparse matrices stay sparse."""


class CLSProblem:
    """``min 1/2 |A z - b|^2`` subject to ``C z = e``, ``G z <= g`` and ``z_min <= z <= z_max``.

    The matrices may be sparse. As attributes they are dense, and are written out when first read.
    The inequalities are, in order, the rows of G with a finite limit, and then the finite entries
    of z_max and of z_min.

    Parameters
    ----------
    A, b
        The cost. A may have any shape and rank.
    C, e
        The equalities. Redundant rows are accepted.
    G, g
        The inequalities. An infinite entry of g leaves its row out. A row with one entry is treated
        as a simple bound.
    slacks
        Makes some or all of the rows of G soft.
    z_min, z_max
        Simple bounds, which hold exactly. An infinite or None entry is no bound. Here and in e and
        g, a scalar stands for all entries.
    """

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        *,
        C: ArrayLike | None = None,
        e: ArrayLike | None = None,
        G: ArrayLike | None = None,
        g: ArrayLike | None = None,
        slacks: Slacks | None = None,
        z_min: ArrayLike | None = None,
        z_max: ArrayLike | None = None,
    ) -> None:
        self._arguments: dict[str, Any] = {"A": _matrix("A", A), "slacks": slacks}
        self._A: Matrix = self._arguments["A"]
        rows, self._size = self._A.shape
        if self._size == 0:
            raise ValueError("A has no columns. It needs one for each variable.")
        self.b = self._arguments["b"] = validation.vector("b", b, rows, "row of A")
        self._C, self.e = self._constraints("C", C, "e", e, None)
        self._G, self.g = self._constraints("G", G, "g", g, np.inf)
        if slacks is not None and len(slacks.entries) != len(self.g):
            raise ValueError(f"slacks has {len(slacks.entries)} rows but G has {len(self.g)}.")
        self.slacks = slacks
        self.z_min = self._limits("z_min", z_min, self._size, "variable", -np.inf)
        self.z_max = self._limits("z_max", z_max, self._size, "variable", np.inf)
        if z_min is not None and z_max is not None:
            validation.require_ordered("z", self.z_min[None], self.z_max[None])

    def _limits(
        self, name: str, value: ArrayLike | None, size: int, each: str, unbounded: float | None
    ) -> FloatArray:
        if value is None:
            return np.full(size, unbounded)
        array = self._arguments[name] = validation.numbers(name, value, unbounded=unbounded)
        if array.ndim == 0:
            return np.full(size, array)
        return validation.vector(name, array, size, each, unbounded=unbounded)

    def _constraints(
        self,
        name: str,
        left: ArrayLike | None,
        right_name: str,
        right: ArrayLike | None,
        unbounded: float | None,
    ) -> tuple[Matrix, FloatArray]:
        if left is None and right is None:
            return np.empty((0, self._size)), np.empty(0)
        if left is None or right is None:
            missing = name if left is None else right_name
            raise ValueError(f"{missing} is missing. Give {name} and {right_name} together.")
        M = self._arguments[name] = _matrix(name, left)
        if M.shape[1] != self._size:
            raise ValueError(
                f"{name} has {M.shape[1]} columns but A has {self._size}. "
                "Both need one for each variable."
            )
        return M, self._limits(right_name, right, M.shape[0], f"row of {name}", unbounded)

    @lazy
    def A(self) -> FloatArray:
        """The cost matrix."""
        return dense(self._A)

    @lazy
    def C(self) -> FloatArray:
        """The matrix of the equalities."""
        return dense(self._C)

    @lazy
    def G(self) -> FloatArray:
        """The matrix of the inequalities."""
        return dense(self._G)

    def replace(self, **changes: Any) -> Self:
        """Give a new problem with `changes` to the constructor's arguments."""
        return type(self)(**(self._arguments | changes))

    @lazy
    def stacked(self) -> MatrixForm:
        """The problem as solvers see it, with a row of G for each finite inequality."""
        limits = np.concatenate([self.g, self.z_max, -self.z_min])
        rows = np.flatnonzero(limits < np.inf)
        own = rows[rows < len(self.g)]
        size = self._size
        G = self._G if len(own) == len(self.g) else self._G[own]
        below, column = np.divmod(rows[len(own) :] - len(self.g), size)
        count = len(column)
        if count and size < LARGE:
            G = np.concatenate([G, np.zeros((count, size))])
            G[len(own) + np.arange(count), column] = 1 - 2 * below
        elif count:
            box = scipy.sparse.csr_array(
                (1.0 - 2 * below, column, np.arange(count + 1)), (count, size)
            )
            G = scipy.sparse.vstack([scipy.sparse.csr_array(G), box], "csr") if len(own) else box
        if slacks := self.slacks:
            columns, entries = (
                np.pad(x[own], (0, count)) for x in (slacks.columns, slacks.entries)
            )
            slacks = Slacks._by_rows(columns, entries, slacks.weights)
        return MatrixForm(self._A, self.b, self._C, self.e, G, limits[rows], slacks)

    @lazy
    def boxed(self) -> tuple[Boxed, InequalityMap]:
        """The same as ``stacked.boxed``, without writing the bounds as rows."""
        if self.slacks or np.inf in self.g:
            return self.stacked.boxed
        whole = Boxed(self._A, self.b, self._C, self.e, self._G, self.g, self.z_min, self.z_max)
        return separate_bounds(whole)

    def explain_conflict(self, rows: IntArray) -> str:
        """Say that these `rows` of ``stacked.G`` cannot all hold."""
        limits = {"g": self.g, "z_max": self.z_max, "z_min": self.z_min}
        parts = []
        for name, limit in limits.items():
            finite = np.flatnonzero(np.isfinite(limit))
            if len(own := finite[rows[(rows >= 0) & (rows < len(finite))]]):
                listed = ", ".join(map(str, own[:20])) + f" and {len(own) - 20} more" * (
                    len(own) > 20
                )
                parts.append(f"rows {listed} of G z <= g" if name == "g" else f"{name}[{listed}]")
            rows = rows - len(finite)
        if not parts:
            return "The equalities are infeasible: no z meets C z = e."
        remedy = " Slacks can make them soft." * parts[0].startswith("rows")
        return f"No z meets {' and '.join(parts + ['the equalities'] * bool(len(self.e)))}.{remedy}"

    def __repr__(self) -> str:
        bounds = np.isfinite([self.z_min, self.z_max]).sum()
        return (
            f"CLSProblem({self._size} variables, {len(self.e)} equalities, "
            f"{len(self.g) + bounds} inequalities)"
        )


def boxed_keeping_rows(problem: CLSProblem) -> tuple[Boxed, InequalityMap]:
    """Give ``problem.boxed``, except that no row of G becomes a simple bound."""
    form = problem.stacked
    own = np.flatnonzero(problem.g < np.inf)
    G = form.G[: len(own)]
    g = form.g[: len(own)]
    whole = Boxed(form.A, form.b, form.C, form.e, G, g, problem.z_min, problem.z_max)
    return separate_bounds(whole, np.ones(len(own), bool))


def _matrix(name: str, value: Any) -> Matrix:
    if isinstance(value, np.ndarray) or not scipy.sparse.issparse(value) or value.shape[-1] < LARGE:
        return validation.matrix(name, value)
    return validation.sparse_matrix(name, value)
