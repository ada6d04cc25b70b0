"""The constrained least-squares (CLS) problem as the user states it.

This is problem (1) in Section II of the paper, for one value of the parameters, with simple bounds
added. `CLSProblem` validates its arguments, and hands solvers a `MatrixForm`.
"""

from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray, Matrix
from pcls._utils.lazy import lazy
from pcls.problems import validation
from pcls.problems.labels import AxisLabels, Labelled, is_labelled
from pcls.problems.matrices import (
    MIN_SPARSE_VARIABLES,
    InequalityMap,
    MatrixForm,
    separate_bounds,
    slacks_of_rows,
    to_dense,
)
from pcls.problems.slacks import Slacks

MAX_LISTED_INDICES = 20
"""A message lists at most this many indices of one argument."""

AXES = {
    "A": ("row of A", "variable"),
    "b": ("row of A",),
    "C": ("row of C", "variable"),
    "e": ("row of C",),
    "G": ("row of G", "variable"),
    "g": ("row of G",),
    "z_min": ("variable",),
    "z_max": ("variable",),
}
"""What each array argument has one entry for, along each of its axes."""


class CLSProblem:
    """A constrained least-squares problem::

        minimize    1/2 |A z - b|^2
        subject to  C z = e,  G z <= g,  z_min <= z <= z_max

    The matrices may be given as sparse. The attributes `A`, `C` and `G` are always dense, and are
    built when first read. Data frames and series are matched by their labels, and z follows the
    order of A's columns.

    The inequalities are numbered in this order: the rows of G with a finite entry of g, the finite
    entries of z_max, and the finite entries of z_min. `Solution.multipliers` follows it.

    Parameters
    ----------
    A, b
        The cost. A may have any shape and rank.
    C, e
        The equality constraints. Redundant rows are accepted.
    G, g
        The inequality constraints. An infinite entry of g leaves its row out. A hard row with one
        nonzero entry is treated as a simple bound.
    slacks
        The slack variables that make some or all rows of G soft.
    z_min, z_max
        Simple bounds, which the solution meets exactly. An infinite or None entry is no bound. Here
        and in e and g, a scalar stands for all entries.

    Raises
    ------
    ValueError
        If the shapes do not agree, an entry is NaN or an infinity that does not mean "no bound",
        z_min is above z_max, or the labels of two arguments differ.

    Examples
    --------
    Project a point onto the probability simplex:

    >>> problem = pcls.CLSProblem(np.eye(3), [0.9, 0.5, -0.4], C=[[1, 1, 1]], e=1, z_min=0)
    >>> problem
    CLSProblem(3 variables, 1 equalities, 3 inequalities)
    >>> pcls.solve(problem).z.round(3)
    array([0.7, 0.3, 0. ])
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
        self._labels = AxisLabels()
        self._labelled: dict[str, Any] = {}
        arrays = (A, b, C, e, G, g, z_min, z_max)
        if any(map(is_labelled, arrays)):
            A, b, C, e, G, g, z_min, z_max = map(self._align, AXES, arrays)

        self._A: Matrix = _validate_matrix("A", A)
        n_cost_rows, self._size = self._A.shape
        if self._size == 0:
            raise ValueError("A has no columns. It needs one for each variable.")
        self.b = validation.vector("b", b, n_cost_rows, "row of A")

        # The validated arguments, for `replace`. The calls below add those that were given.
        self._arguments: dict[str, Any] = {"A": self._A, "slacks": slacks, "b": self.b}

        self._C, self.e = self._read_constraints("C", C, "e", e, unbounded=None)
        self._G, self.g = self._read_constraints("G", G, "g", g, unbounded=np.inf)
        if slacks is not None and len(slacks.entries) != len(self.g):
            raise ValueError(f"slacks has {len(slacks.entries)} rows but G has {len(self.g)}.")
        self.slacks = slacks

        self.z_min = self._read_vector("z_min", z_min, self._size, "variable", unbounded=-np.inf)
        self.z_max = self._read_vector("z_max", z_max, self._size, "variable", unbounded=np.inf)
        if z_min is not None and z_max is not None:
            validation.require_ordered("z", self.z_min[None], self.z_max[None])

    def _align(self, name: str, value: Any) -> Any:
        """Put an argument into the order of the labels so far, and record its own for `replace`."""
        if not is_labelled(value):
            return value
        aligned = self._labels.align(name, value, *AXES[name])
        self._labelled[name] = Labelled(aligned.values.copy(), aligned.axes)
        return aligned.values

    def _read_vector(
        self, name: str, value: ArrayLike | None, size: int, each: str, unbounded: float | None
    ) -> FloatArray:
        """Validate and record a bound or right-hand side, which has one entry for `each` thing.

        `unbounded` is the infinity that stands for no bound, or None if entries must be finite.
        """
        if value is None:
            return np.full(size, unbounded)
        array = validation.numbers(name, value, unbounded=unbounded)
        self._arguments[name] = array
        if array.ndim == 0:
            return np.full(size, array)
        return validation.vector(name, array, size, each, unbounded=unbounded)

    def _read_constraints(
        self,
        matrix_name: str,
        matrix: ArrayLike | None,
        vector_name: str,
        vector: ArrayLike | None,
        unbounded: float | None,
    ) -> tuple[Matrix, FloatArray]:
        """Validate and record a constraint matrix and its right-hand side."""
        if matrix is None and vector is None:
            return np.empty((0, self._size)), np.empty(0)
        if matrix is None or vector is None:
            missing = matrix_name if matrix is None else vector_name
            raise ValueError(
                f"{missing} is missing. Give {matrix_name} and {vector_name} together."
            )

        M = _validate_matrix(matrix_name, matrix)
        self._arguments[matrix_name] = M
        n_rows, n_columns = M.shape
        if n_columns != self._size:
            raise ValueError(
                f"{matrix_name} has {n_columns} columns but A has {self._size}. "
                "Both need one for each variable."
            )
        return M, self._read_vector(vector_name, vector, n_rows, f"row of {matrix_name}", unbounded)

    @lazy
    def A(self) -> FloatArray:
        """The cost matrix, as a dense array."""
        return to_dense(self._A)

    @lazy
    def C(self) -> FloatArray:
        """The matrix of the equality constraints, as a dense array."""
        return to_dense(self._C)

    @lazy
    def G(self) -> FloatArray:
        """The matrix of the inequality constraints, as a dense array."""
        return to_dense(self._G)

    def replace(self, **changes: Any) -> Self:
        """Return a copy of the problem with some arguments changed.

        Parameters
        ----------
        **changes
            New values for arguments of the constructor. None removes an optional one.

        Returns
        -------
        CLSProblem
            The new problem. This one is unchanged.

        Examples
        --------
        >>> problem = pcls.CLSProblem(np.eye(2), [1, 3])
        >>> pcls.solve(problem.replace(z_max=2)).z.round(3)
        array([1., 2.])
        """
        return type(self)(**(self._arguments | self._labelled | changes))

    @lazy
    def stacked(self) -> MatrixForm:
        """The matrix form with one row of G for each finite inequality, simple bounds included."""
        return self._matrix_form().with_bounds_as_rows()

    @lazy
    def boxed(self) -> tuple[MatrixForm, InequalityMap]:
        """The matrix form with all hard simple bounds apart from G; see `MatrixForm.boxed`."""
        if self.slacks or np.inf in self.g:
            return self.stacked.boxed

        # In the common case, the bounds need not be written as rows only to be found again.
        form = MatrixForm(
            self._A, self.b, self._C, self.e, self._G, self.g, lower=self.z_min, upper=self.z_max
        )
        return separate_bounds(form)

    def _matrix_form(self) -> MatrixForm:
        """Return the problem as it was given, without the rows of G whose bound is infinite."""
        G = self._G
        g = self.g
        slacks = self.slacks
        (finite,) = (g < np.inf).nonzero()
        if len(finite) < len(g):
            G = G[finite]
            g = g[finite]
            if slacks:
                slacks = slacks_of_rows(slacks, finite)
        return MatrixForm(self._A, self.b, self._C, self.e, G, g, slacks, self.z_min, self.z_max)

    def explain_conflict(self, rows: IntArray) -> str:
        """Describe a set of inequalities that cannot all hold, by the arguments that state them.

        Parameters
        ----------
        rows
            The indices of those inequalities among the rows of ``stacked.G``. If there are none,
            the equality constraints are infeasible by themselves.

        Returns
        -------
        str
            The message of an infeasible `Solution`.

        Examples
        --------
        >>> problem = pcls.CLSProblem(np.eye(2), [0, 0], G=[[1, 1]], g=-1, z_min=0)
        >>> problem.explain_conflict(np.array([0, 1, 2]))
        'No z meets rows 0 of G z <= g and z_min[0, 1]. Slacks can make them soft.'
        """
        # For each argument, find the entries that the rows stand for.
        involved = {}
        start = 0
        for name, bounds in {"g": self.g, "z_max": self.z_max, "z_min": self.z_min}.items():
            finite = np.flatnonzero(np.isfinite(bounds))
            stop = start + len(finite)
            indices = finite[rows[(rows >= start) & (rows < stop)] - start]
            if len(indices):
                involved[name] = _list_indices(indices)
            start = stop
        if not involved:
            return "The equalities are infeasible: no z meets C z = e."

        parts = [
            f"rows {listed} of G z <= g" if name == "g" else f"{name}[{listed}]"
            for name, listed in involved.items()
        ]
        if len(self.e):
            parts.append("the equalities")
        message = f"No z meets {' and '.join(parts)}."
        if "g" in involved:
            message += " Slacks can make them soft."
        return message

    def __repr__(self) -> str:
        n_inequalities = np.isfinite(np.concatenate([self.g, self.z_min, self.z_max])).sum()
        return (
            f"CLSProblem({self._size} variables, {len(self.e)} equalities, "
            f"{n_inequalities} inequalities)"
        )


def boxed_keeping_rows(problem: CLSProblem) -> tuple[MatrixForm, InequalityMap]:
    """Return the same as ``problem.boxed``, except that no row of G becomes a simple bound."""
    form = problem._matrix_form()
    return separate_bounds(form, keep_as_row=np.ones(len(form.g), bool))


def _validate_matrix(name: str, value: Any) -> Matrix:
    """Validate a matrix. It stays sparse only if it has many columns."""
    is_sparse = not isinstance(value, np.ndarray) and scipy.sparse.issparse(value)
    if is_sparse and value.shape[-1] >= MIN_SPARSE_VARIABLES:
        return validation.sparse_matrix(name, value)
    return validation.matrix(name, value)


def _list_indices(indices: IntArray) -> str:
    """List the first indices, and count the others."""
    listed = ", ".join(map(str, indices[:MAX_LISTED_INDICES]))
    if len(indices) > MAX_LISTED_INDICES:
        listed += f" and {len(indices) - MAX_LISTED_INDICES} more"
    return listed
