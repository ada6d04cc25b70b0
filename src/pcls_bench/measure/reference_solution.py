"""Certified optimizers, against which every solver is scored. The problem is

    min 1/2 |A z - b|^2   subject to   C z = e,   G z <= g.

The method is an active-set iteration from a warm start. The KKT system of the working set is
factorized by SuperLU, and solved with iterative refinement in ``np.longdouble``, which is extended
precision on x86 Linux but only float64 on some platforms. The constraints with the most negative
multipliers are dropped and the most violated ones are added, until there are none of either kind.
The result is certified if the residual of the KKT system is then small too.

This module shares no code with the library's solvers, so that no solver is scored against its own
answer. It is an addition to the paper.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from pcls.internal import FloatArray

KKT_TOLERANCE = 1e-11
"""The relative tolerance of the KKT conditions, in the equilibrated problem.

The primal scale is the largest entry of the warm start, plus a thousandth of that of ``A' b``. The
dual scale adds the largest multiplier. Constraints outside the working set get a hundredth of this
tolerance.
"""

_EXTENDED = np.longdouble
_TINY = 1e-300

_MAX_ITERATIONS = 40
_MAX_REFINEMENTS = 6
_REFINEMENT_TOLERANCE = 1e-16

_REGULARIZATION = 1e-13
"""Makes the KKT matrix quasi-definite, and so factorizable. Refinement removes its effect."""

_ACTIVE_TOLERANCE = 1e-9
"""An inequality is active at the warm start if its relative inequality slack is below this."""

_RANK_TOLERANCE = 1e-12
_MAX_DENSE_ENTRIES = 2e5
"""The size, in constraints times variables, from which the first working set is not tested for
linear dependence, since that needs dense matrices."""


class ReferenceSolver:
    """The reference solver for fixed matrices A, C and G.

    The problem is equilibrated: the Hessian gets a unit diagonal, and each constraint a unit norm.
    An iterate is the scaled z, followed by the multipliers of the equalities and the inequalities.
    """

    def __init__(self, A: Any, C: Any, G: Any) -> None:
        self.A = scipy.sparse.csr_array(A).astype(_EXTENDED)
        self.equality_count = C.shape[0]

        hessian = self.A.T @ self.A
        column_norms = np.sqrt(hessian.diagonal().astype(float))
        median_norm = np.median(column_norms[column_norms > 0])
        self.column_scale = 1 / np.where(column_norms > 0, column_norms, median_norm)
        hessian = hessian * self.column_scale.astype(_EXTENDED) * self.column_scale[:, None]

        blocks = [scipy.sparse.csr_array(C), scipy.sparse.csr_array(G)]
        scaled = scipy.sparse.vstack(blocks, "csr") * self.column_scale
        self.row_norms = scipy.sparse.linalg.norm(scaled, axis=1).clip(min=_TINY)

        extended = scipy.sparse.vstack([block.astype(_EXTENDED) for block in blocks], "csr")
        extended = extended * self.column_scale / self.row_norms[:, None].astype(_EXTENDED)
        self.constraints = extended.tocsr()
        self.kkt = scipy.sparse.block_array(
            [[hessian, self.constraints.T], [self.constraints, None]], format="csr"
        )

    def solve(self, b: Any, e: Any, g: Any, warm_start: FloatArray) -> FloatArray | None:
        """Return the optimizer for these vectors, or None if none can be certified.

        The `warm_start` is an approximate z. It sets the first working set and the scale of the
        tolerances, and the iterative refinement starts from it.
        """
        size = len(warm_start)
        bounds = np.concatenate([e, g]).astype(_EXTENDED) / self.row_norms
        right_side = np.concatenate([(b @ self.A) * self.column_scale, bounds])
        iterate = np.concatenate([warm_start / self.column_scale, 0 * bounds]).astype(_EXTENDED)
        z = iterate[:size]  # These two are views, which follow each update of the iterate.
        multipliers = iterate[size:]

        # The gradient sets a floor on the scale, for an optimizer near zero.
        primal_scale = np.abs(iterate).max() + np.abs(right_side[:size]).max() * 1e-3 + _TINY
        is_equality = np.arange(len(bounds)) < self.equality_count
        working = is_equality | (self.constraints @ z - bounds > -_ACTIVE_TOLERANCE * primal_scale)
        if working.sum() * size < _MAX_DENSE_ENTRIES and self._is_dependent(working):
            negative_gradient = right_side[:size] - (self.kkt @ iterate)[:size]
            working = self._independent_subset(working, negative_gradient.astype(float))

        for _ in range(_MAX_ITERATIONS):
            multipliers[~working] = 0
            unknowns = np.flatnonzero(np.append(np.ones(size, bool), working))
            system = self._solve_kkt(unknowns, right_side, iterate, primal_scale)

            dual_scale = np.abs(multipliers).max(initial=0) + primal_scale
            violations = self.constraints @ z - bounds
            is_negative = working & ~is_equality & (multipliers < -KKT_TOLERANCE * dual_scale)
            is_violated = ~working & (violations > KKT_TOLERANCE * primal_scale / 100)
            if not (is_negative.any() or is_violated.any()):
                residuals = np.abs(right_side[unknowns] - system @ iterate[unknowns])
                tolerances = KKT_TOLERANCE * np.where(unknowns < size, dual_scale, primal_scale)
                if not (residuals <= tolerances).all():
                    return None
                return (z * self.column_scale).astype(float)

            # Exchange every constraint that is at least half as bad as the worst of its kind.
            dropped = is_negative & (multipliers <= multipliers[is_negative].min(initial=0) / 2)
            added = is_violated & (violations >= violations[~working].max(initial=0) / 2)
            working = (working & ~dropped) | added
        return None

    def _solve_kkt(
        self, unknowns: np.ndarray, right_side: np.ndarray, iterate: np.ndarray, primal_scale: Any
    ) -> Any:
        """Solve the KKT system for these `unknowns` of the iterate in place; return its matrix."""
        size = self.A.shape[1]
        system = self.kkt[unknowns][:, unknowns]
        shifts = np.where(unknowns < size, _REGULARIZATION, -_REGULARIZATION)
        regularized = system.astype(float) + scipy.sparse.diags_array(shifts)
        factors = scipy.sparse.linalg.splu(regularized.tocsc())

        for _ in range(_MAX_REFINEMENTS):
            residual = right_side[unknowns] - system @ iterate[unknowns]
            correction = factors.solve(residual.astype(float))
            iterate[unknowns] += correction
            if np.abs(correction[:size]).max() <= _REFINEMENT_TOLERANCE * primal_scale:
                break
        return system

    def _is_dependent(self, working: np.ndarray) -> bool:
        """Check whether the working set is linearly dependent, by a pivoted Cholesky."""
        normals = self.constraints[working].astype(float)
        gram = (normals @ normals.T).toarray()
        if len(gram) == 0:
            return False
        _, _, rank, _ = scipy.linalg.lapack.dpstrf(gram, _RANK_TOLERANCE)
        return rank < len(gram)

    def _independent_subset(self, working: np.ndarray, negative_gradient: FloatArray) -> np.ndarray:
        """Keep the equalities, and the inequalities that balance the gradient in a nonnegative fit.

        The multipliers of dependent constraints are not unique, so some could come out negative
        even at the optimum.
        """
        from scipy.optimize import nnls  # This module is slow to import.

        normals = self.constraints[working].astype(float).toarray()
        count = len(normals)
        with_both_signs = np.vstack([normals, -normals[: self.equality_count]])
        multipliers, _ = nnls(with_both_signs.T, negative_gradient, maxiter=30 * count)

        subset = working.copy()
        subset[working] = (multipliers[:count] > 0) | (np.arange(count) < self.equality_count)
        return subset


def reference_trajectories(
    problems: Sequence[Any], warm_starts: Sequence[Any]
) -> Iterator[FloatArray | None]:
    """Yield the certified z of each MPC problem, or None, starting from a `pcls.Solution` of each.

    Consecutive problems with the same matrices share one solver.
    """
    solver_arrays: list[Any] = []
    for problem, solution in zip(problems, warm_starts, strict=True):
        form = problem.stacked.with_slack_variables()
        matrices = (form.A, form.C, form.G)
        arrays = [array for M in matrices for array in (M.indptr, M.indices, M.data)]
        if not solver_arrays or not all(map(np.array_equal, arrays, solver_arrays)):
            solver_arrays = arrays
            solver = ReferenceSolver(*matrices)

        if solution.z is None:
            yield None
            continue
        z = solver.solve(form.b, form.e, form.g, np.append(solution.z, solution.slack))
        yield None if z is None else z[: len(solution.z)]
