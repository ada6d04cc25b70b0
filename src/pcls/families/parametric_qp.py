"""A least-squares family as a QP with two-sided constraints.

This form is dense, and evaluates its vectors for many thetas at once::

    minimize    1/2 |A z - b(theta)|^2
    subject to  C z = e(theta)
                lower(theta) <= [z, M z] <= upper(theta)

Rows of G with one entry become simple bounds, unless g, z_min or z_max depends on theta. Each pair
of opposite rows of G becomes one row of M, unless g depends on theta. Batched ADMM, the feasibility
restoration and the approximate methods of a contest (as ``Task.form``) work on this form. It is an
addition to the paper.
"""

from collections.abc import Mapping

import numpy as np
import scipy.linalg
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.condensing.condensed import Problem
from pcls.problems.cls import CLSProblem
from pcls.problems.matrices import opposite_rows, to_dense
from pcls.problems.memory import require_memory

MAX_SPARSE_DENSITY = 0.1
"""A matrix with a smaller share of non-zero entries is multiplied in sparse format."""

MAX_SMALL_MAP_ENTRIES = 2**14
"""A map from theta with no more entries stays dense, since a sparse product is slow to start."""

TINY = 1e-200
"""A positive number that guards against division by zero."""

NULL_SPACE_NOISE = 1e-13
"""The relative rounding error of a product with the null-space basis of the equalities."""


class ParametricQP:
    """``min 1/2 |A z - b|^2`` subject to ``C z = e`` and ``lower <= [z, M z] <= upper``.

    The methods `b`, `e` and `limits` return a row for each row of `thetas`, or a single row if the
    vector does not depend on theta.

    Attributes
    ----------
    A, C, M
        The dense matrices of the cost, of the equalities and of the coupled inequalities.
    M_operator
        M in the format, sparse or dense, in which products are faster.
    column_norms
        The norms of the columns of A, which equilibrate the variables. A zero column gets the
        median of the others.
    equality_norms
        The norms of the rows of C, in the equilibrated variables.
    null_basis
        A basis of the null space of C, which is orthonormal in the equilibrated variables.
    can_bind
        Whether each entry of ``[z, M z]`` has a bound, and a value that the equalities do not fix.
        No choice of z changes whether the other constraints hold.
    has_constant_limits
        Whether the bounds are the same for every theta.
    is_knapsack
        Whether only simple bounds can bind, and there is at most one independent equality. The
        projection onto such a set is cheap.
    """

    def __init__(self, problem: Problem, matrices: Mapping[str, Matrix]) -> None:
        if not isinstance(problem, CLSProblem) or problem.slacks:
            raise ValueError(
                "This needs a least-squares family without slacks. For MPC, use solve, or "
                "condense the problem so that b depends on the state."
            )
        self._n_parameters = next(iter(matrices.values())).shape[1]
        _require_memory(problem, self._n_parameters)
        self.A = problem.A
        self.C = problem.C
        self._b = problem.b
        self._e = problem.e

        self._transposed_maps = {}
        for name, F in matrices.items():
            is_sparse = F.nnz < MAX_SPARSE_DENSITY * np.prod(F.shape)
            is_sparse &= np.prod(F.shape) > MAX_SMALL_MAP_ENTRIES
            self._transposed_maps[name] = F.T.tocsr() if is_sparse else to_dense(F).T

        self._set_up_inequalities(problem)
        self._set_up_equalities()
        self._classify_constraints()

    def _set_up_inequalities(self, problem: CLSProblem) -> None:
        """Write the inequalities in two-sided form."""
        # The boxed form turns rows of G with one entry into simple bounds, and keeps the tightest
        # bound of each variable. That is valid only if none of them depends on theta.
        self.has_constant_limits = self._transposed_maps.keys().isdisjoint({"g", "z_min", "z_max"})
        if self.has_constant_limits:
            boxed = problem.boxed[0]
            G = to_dense(boxed.G)
            g = boxed.g
            self._z_min = boxed.lower
            self._z_max = boxed.upper
        else:
            G = problem.G
            g = problem.g
            self._z_min = problem.z_min
            self._z_max = problem.z_max

        g_lower = np.full(len(g), -np.inf)
        is_kept = np.ones(len(g), bool)
        if "g" not in self._transposed_maps:
            for first, second in opposite_rows(G):
                g_lower[first] = -g[second]
                is_kept[second] = False
        self.M = G[is_kept]
        self._g_lower = g_lower[is_kept]
        self._g_upper = g[is_kept]
        self._lower_at_zero = np.concatenate([self._z_min, self._g_lower])[None]
        self._upper_at_zero = np.concatenate([self._z_max, self._g_upper])[None]

        is_sparse = np.count_nonzero(self.M) < MAX_SPARSE_DENSITY * self.M.size
        self.M_operator = scipy.sparse.csr_array(self.M) if is_sparse else self.M

    def _set_up_equalities(self) -> None:
        """Parameterize the solutions of ``C z = e``, in equilibrated variables."""
        norms = np.linalg.norm(self.A, axis=0)
        is_nonzero = norms > 0
        typical_norm = np.median(norms[is_nonzero]) if is_nonzero.any() else 1.0
        self.column_norms = np.where(is_nonzero, norms, typical_norm)

        scaled_C = self.C / self.column_norms
        self.equality_norms = np.linalg.norm(scaled_C, axis=1).clip(min=TINY)
        unit_rows = scaled_C / self.equality_norms[:, None]

        null_basis = scipy.linalg.null_space(unit_rows) if len(unit_rows) else np.eye(len(norms))
        self.null_basis = null_basis / self.column_norms[:, None]

        pseudoinverse = np.linalg.pinv(unit_rows).T
        self.equality_pseudoinverse = (
            pseudoinverse / self.column_norms / self.equality_norms[:, None]
        )
        """e times this matrix solves ``C z = e``, with the least norm in equilibrated variables."""

    def _classify_constraints(self) -> None:
        """Find the constraints that can bind."""
        # A fixed value is a combination of the equalities. Its normal in their null space is not
        # zero, but the rounding error of that combination.
        combinations = self.constraint_values(self.equality_pseudoinverse)
        noise = NULL_SPACE_NOISE * (self.equality_norms @ np.abs(combinations))
        is_free = np.linalg.norm(self.constraint_values(self.null_basis.T), axis=0) > noise

        lower, upper = self.limits(np.zeros((1, self._n_parameters)))
        self.can_bind = is_free & (np.isfinite(lower[0]) | np.isfinite(upper[0]))
        z_size, n_free = self.null_basis.shape
        self.is_knapsack = z_size - n_free <= 1 and not self.can_bind[z_size:].any()

    def eliminate_equalities(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Substitute ``z = [1, theta] @ origin + s @ null_basis.T`` in the cost.

        Return `origin`, the Hessian in s, and the negative gradient at s = 0. Like `origin`, that
        has a row for each entry of ``[1, theta]``.
        """
        origin = self._coefficients("e", self._e, self.equality_pseudoinverse)
        A = self.A @ self.null_basis

        # Remove the rounding errors from a direction that the cost does not depend on.
        A[:, np.linalg.norm(A, axis=0) < NULL_SPACE_NOISE] = 0

        negative_gradient = self._coefficients("b", self._b, A)
        if len(self.C):
            negative_gradient -= origin @ (self.A.T @ A)
        return origin, A.T @ A, negative_gradient

    def b(self, thetas: FloatArray) -> FloatArray:
        """Return the right-hand side of the cost."""
        return self._evaluate("b", self._b, thetas)

    def e(self, thetas: FloatArray) -> FloatArray:
        """Return the right-hand side of the equalities."""
        return self._evaluate("e", self._e, thetas)

    def limits(self, thetas: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the lower and the upper bounds on ``[z, M z]``."""
        maps = self._transposed_maps
        if self.has_constant_limits:
            return self._lower_at_zero.copy(), self._upper_at_zero.copy()

        z_size = len(self._z_min)
        lower = self._lower_at_zero.repeat(len(thetas) if "z_min" in maps else 1, axis=0)
        upper_varies = "z_max" in maps or "g" in maps
        upper = self._upper_at_zero.repeat(len(thetas) if upper_varies else 1, axis=0)
        if "z_min" in maps:
            lower[:, :z_size] += thetas @ maps["z_min"]
        if "z_max" in maps:
            upper[:, :z_size] += thetas @ maps["z_max"]
        if "g" in maps:
            upper[:, z_size:] += thetas @ maps["g"]
        return lower, upper

    @property
    def constraint_vector_bytes(self) -> int:
        """The size of the arrays that `e` and `limits` read."""
        arrays = [self._e, self._lower_at_zero, self._upper_at_zero]
        for name, F in self._transposed_maps.items():
            if name != "b":
                arrays += [F] if isinstance(F, np.ndarray) else [F.indptr, F.indices, F.data]
        return sum(array.nbytes for array in arrays)

    def constraint_values(self, z: FloatArray) -> FloatArray:
        """Return the constraint values ``[z, M z]`` for each row of z."""
        if len(self.M) == 0:
            return z
        return np.hstack([z, (self.M_operator @ z.T).T])

    def _evaluate(self, name: str, constant: FloatArray, thetas: FloatArray) -> FloatArray:
        """Return ``constant + F theta`` for each theta, or one row if the vector has no F."""
        if name in self._transposed_maps:
            return constant + thetas @ self._transposed_maps[name]
        return constant[None]

    def _coefficients(self, name: str, constant: FloatArray, matrix: FloatArray) -> FloatArray:
        """Return the X for which ``(constant + F theta) @ matrix = [1, theta] @ X``."""
        X = np.zeros((1 + self._n_parameters, matrix.shape[1]))
        X[0] = constant @ matrix
        if name in self._transposed_maps:
            X[1:] = self._transposed_maps[name] @ matrix
        return X


def _require_memory(problem: CLSProblem, n_parameters: int) -> None:
    """Check that the dense matrices of this form, and those of ADMM on it, fit in memory."""
    z_size = len(problem.z_min)
    n_constraints = z_size + len(problem.e) + len(problem.g)
    require_memory(
        f"Approximating a family with {z_size:,} variables and {n_parameters:,} parameters",
        z_size * (3.0 * len(problem.b) + 16.0 * n_constraints + 10.0 * n_parameters),
        "Use solve, which needs less.",
    )
