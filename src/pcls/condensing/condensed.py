"""A problem without equalities."""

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
    """The equalities of a problem have no solution."""


class Condensed:
    """``min 1/2 |A s - b|^2`` subject to ``G s <= g``, where ``z = basis @ s + offset``.

    A, b, G, g and `hessian` are computed on first use, in the precision of the basis.
    Slacks are not part of s: they stay free variables, which a solver appends.

    Parameters
    ----------
    problem
        The original problem.
    basis
        Its columns span the null space of the equalities.
    offset
        One solution of the equalities.
    orthonormal
        Whether the basis is orthonormal and the offset orthogonal to it.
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
        if not (
            isinstance(basis, np.ndarray) and basis.dtype.char in "fd" and basis.dtype.isnative
        ):
            basis = validation.numbers("basis", basis)
        self.problem = problem
        self.basis = np.ascontiguousarray(basis)
        self.offset = np.ascontiguousarray(offset, dtype=self.basis.dtype)
        if self.basis.ndim != 2 or len(self.basis) != size or self.offset.shape != (size,):
            raise ValueError(
                f"basis is {validation.describe(self.basis.shape)} and offset is "
                f"{validation.describe(self.offset.shape)}. The problem has {size} variables, so it "
                f"needs a matrix with {size} rows and a vector of {size}."
            )
        self.orthonormal = orthonormal

    @lazy
    def A(self) -> FloatArray:
        """The cost matrix."""
        return self._times_basis(self.problem.stacked.A)

    @lazy
    def b(self) -> FloatArray:
        """The cost's target."""
        return self._remainder(self.problem.stacked.b, self.problem.stacked.A)

    @lazy
    def G(self) -> FloatArray:
        """The matrix of the inequalities."""
        return self._times_basis(self.problem.stacked.G)

    @lazy
    def g(self) -> FloatArray:
        """The limits of the inequalities."""
        return self._remainder(self.problem.stacked.g, self.problem.stacked.G)

    @lazy
    def hessian(self) -> FloatArray:
        """``A' A``."""
        return self.A.T @ self.A

    @property
    def stacked(self) -> MatrixForm:
        """The problem in s, as solvers see it."""
        no_rows = np.empty((0, self.basis.shape[1]), self.basis.dtype)
        slacks = self.problem.stacked.slacks
        return MatrixForm(self.A, self.b, no_rows, self.b[:0], self.G, self.g, slacks)

    def coordinates(self, z: FloatArray) -> FloatArray:
        """Find the s that stands for `z`."""
        if self.orthonormal:
            return self.basis.T @ z
        return np.linalg.lstsq(self.basis, z - self.offset)[0]

    def restrict(self, directions: FloatArray, origin: FloatArray) -> "Condensed":
        """Substitute ``s = directions @ v + origin``, and give the problem in v."""
        directions, origin = (np.asarray(x, self.basis.dtype) for x in (directions, origin))
        return Condensed(self.problem, self.basis @ directions, self.offset + self.basis @ origin)

    def _extents(self) -> IntArray:
        """Give, for each row of the basis, a range of columns outside which it is zero."""
        extents = np.zeros((len(self.basis), 2), np.intp)
        extents[:, 1] = self.basis.shape[1]
        return extents

    def _times_basis(self, M: Matrix) -> FloatArray:
        if isinstance(M, np.ndarray):
            return M.astype(self.basis.dtype, copy=False) @ self.basis
        data = M.data.astype(self.basis.dtype, copy=False)
        return substitution.rows_times_basis(data, M.indices, M.indptr, self.basis, self._extents())

    def _remainder(self, target: FloatArray, M: Matrix) -> FloatArray:
        target = target.astype(self.basis.dtype, copy=False)
        if isinstance(M, np.ndarray):
            return target - M.astype(target.dtype, copy=False) @ self.offset
        data = M.data.astype(target.dtype, copy=False)
        return substitution.subtract_rows(target, data, M.indices, M.indptr, self.offset)

    def __repr__(self) -> str:
        return "Condensed({} variables to {}, {})".format(*self.basis.shape, self.basis.dtype)
