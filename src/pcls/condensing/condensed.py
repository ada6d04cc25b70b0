"""The problem that remains after the equalities are eliminated: the paper's equation (5).

Substituting ``z = basis @ s + offset`` into a problem with the data A, b, G and g gives::

    min 1/2 |A basis s - (b - A offset)|^2   subject to   G basis s <= g - G offset

For the QR methods, the basis is the paper's Q2 and the offset its z_bar.
"""

import numpy as np

from pcls._kernels import substitution
from pcls._typing import FloatArray, IntArray, Matrix
from pcls._utils.lazy import lazy
from pcls.problems import validation
from pcls.problems.cls import CLSProblem
from pcls.problems.matrices import MatrixForm
from pcls.problems.mpc import MPCProblem

Problem = CLSProblem | MPCProblem


class InfeasibleError(ValueError):
    """The equalities of a problem have no solution.

    `condense` raises this error. `solve` returns the status "infeasible" instead.

    Examples
    --------
    >>> problem = pcls.CLSProblem(np.eye(2), [0, 0], C=[[1, 1], [1, 1]], e=[1, 2])
    >>> try:
    ...     pcls.condense(problem)
    ... except pcls.InfeasibleError as error:
    ...     print(error)
    The equalities are infeasible: row ... of C is a combination of other rows, but ...
    """


class Condensed:
    """A problem without equalities, in the variables s of ``z = basis @ s + offset``.

    The problem is::

        min 1/2 |A s - b|^2   subject to   G s <= g

    `condense` returns one, and so must a user-defined condensing method. `A`, `b`, `G`, `g` and
    `hessian` are computed on first use, in the precision of the basis. The slack variables of soft
    constraints are not part of s: they remain free variables, which a solver appends.

    Parameters
    ----------
    problem
        The original problem, in the variables z.
    basis
        A matrix whose columns span the null space of the equalities.
    offset
        One solution of the equalities.
    orthonormal
        Whether the basis is orthonormal and the offset is orthogonal to it.

    Raises
    ------
    ValueError
        If the basis or the offset does not have one row for each variable of the problem.

    Examples
    --------
    Eliminate ``z[0] + z[1] = 1`` by ``z = [s, 1 - s]``:

    >>> problem = pcls.CLSProblem(np.eye(2), [3, 3], C=[[1, 1]], e=[1])
    >>> condensed = pcls.Condensed(problem, np.array([[1.0], [-1.0]]), np.array([0.0, 1.0]))
    >>> condensed.b
    array([3., 2.])
    >>> condensed.hessian
    array([[2.]])
    """

    def __init__(
        self, problem: Problem, basis: FloatArray, offset: FloatArray, *, orthonormal: bool = False
    ) -> None:
        if isinstance(problem, MPCProblem):
            size = problem.horizon * (problem.nx + problem.nu)
        elif isinstance(problem, CLSProblem):
            size = len(problem.z_min)
        else:
            raise ValueError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")

        # A float32 or float64 array keeps its precision. Anything else is checked and converted.
        is_float_array = (
            isinstance(basis, np.ndarray) and basis.dtype.char in "fd" and basis.dtype.isnative
        )
        if not is_float_array:
            basis = validation.numbers("basis", basis)

        self.problem = problem
        self.basis = np.ascontiguousarray(basis)
        self.offset = np.ascontiguousarray(offset, dtype=self.basis.dtype)
        self.orthonormal = orthonormal
        if self.basis.ndim != 2 or len(self.basis) != size or self.offset.shape != (size,):
            raise ValueError(
                f"basis is {validation.describe(self.basis.shape)} and offset is "
                f"{validation.describe(self.offset.shape)}. The problem has {size} variables, "
                f"so it needs a matrix with {size} rows and a vector of {size}."
            )

    @lazy
    def A(self) -> FloatArray:
        """The matrix of the least-squares cost."""
        return self._condense_matrix(self.problem.stacked.A)

    @lazy
    def b(self) -> FloatArray:
        """The right-hand side of the least-squares cost."""
        return self._condense_rhs(self.problem.stacked.b, self.problem.stacked.A)

    @lazy
    def G(self) -> FloatArray:
        """The matrix of the inequalities."""
        return self._condense_matrix(self.problem.stacked.G)

    @lazy
    def g(self) -> FloatArray:
        """The right-hand side of the inequalities."""
        return self._condense_rhs(self.problem.stacked.g, self.problem.stacked.G)

    @lazy
    def hessian(self) -> FloatArray:
        """The Hessian of the cost, ``A' A``."""
        return self.A.T @ self.A

    @property
    def stacked(self) -> MatrixForm:
        """The problem in s, in the matrix form that the solvers take."""
        empty_C = np.empty((0, self.basis.shape[1]), self.basis.dtype)
        empty_e = self.b[:0]
        slacks = self.problem.stacked.slacks
        return MatrixForm(self.A, self.b, empty_C, empty_e, self.G, self.g, slacks)

    def coordinates(self, z: FloatArray) -> FloatArray:
        """Return the s for which ``basis @ s + offset`` equals `z`.

        Parameters
        ----------
        z
            A vector of the original variables that satisfies the equalities.

        Returns
        -------
        ndarray
            The vector s.

        Examples
        --------
        >>> problem = pcls.CLSProblem(np.eye(2), [3, 3], C=[[1, 1]], e=[1])
        >>> pcls.condense(problem, keep=[1]).coordinates(np.array([0.25, 0.75]))
        array([0.75])
        """
        if self.orthonormal:
            return self.basis.T @ z
        return np.linalg.lstsq(self.basis, z - self.offset)[0]

    def restrict(self, directions: FloatArray, origin: FloatArray) -> "Condensed":
        """Restrict the problem to the affine subspace ``s = directions @ v + origin``.

        This is the substitution (7) of the paper, and the result is its reduced problem (9).

        Parameters
        ----------
        directions
            The paper's Phi, with one row for each entry of s and one column for each entry of v.
        origin
            The paper's phi_0, a point of the subspace.

        Returns
        -------
        Condensed
            The problem in v. Its `basis` and `offset` map v to z.

        Examples
        --------
        >>> condensed = pcls.condense(pcls.CLSProblem(np.eye(3), [1, 2, 3]))
        >>> condensed.restrict(np.ones((3, 1)), np.zeros(3))
        Condensed(3 variables to 1, float64)
        """
        directions = np.asarray(directions, self.basis.dtype)
        origin = np.asarray(origin, self.basis.dtype)
        return Condensed(self.problem, self.basis @ directions, self.offset + self.basis @ origin)

    def _nonzero_ranges(self) -> IntArray:
        """Return ``[start, stop]`` for each row of the basis, outside which that row is zero.

        Subclasses with a structured basis narrow these ranges, which speeds up the products.
        """
        ranges = np.zeros((len(self.basis), 2), np.intp)
        ranges[:, 1] = self.basis.shape[1]
        return ranges

    def _condense_matrix(self, M: Matrix) -> FloatArray:
        """Return ``M @ basis``, for a dense or CSR matrix M."""
        if isinstance(M, np.ndarray):
            return M.astype(self.basis.dtype, copy=False) @ self.basis
        data = M.data.astype(self.basis.dtype, copy=False)
        ranges = self._nonzero_ranges()
        return substitution.condense_matrix(data, M.indices, M.indptr, self.basis, ranges)

    def _condense_rhs(self, rhs: FloatArray, M: Matrix) -> FloatArray:
        """Return ``rhs - M @ offset``, for a dense or CSR matrix M."""
        rhs = rhs.astype(self.basis.dtype, copy=False)
        if isinstance(M, np.ndarray):
            return rhs - M.astype(rhs.dtype, copy=False) @ self.offset
        data = M.data.astype(rhs.dtype, copy=False)
        return substitution.condense_rhs(rhs, data, M.indices, M.indptr, self.offset)

    def __repr__(self) -> str:
        n_variables, n_free = self.basis.shape
        return f"Condensed({n_variables} variables to {n_free}, {self.basis.dtype})"
