"""The equality-constrained solve with which `pcls.solvers.polish` makes an estimate exact.

Variables whose simple bounds are in the working set are fixed at those bounds. Newton steps move
the others, with C and the rows of G in the working set as equalities.

The steps are those of iterative refinement on the augmented system: each step d adds ``A d`` to
the residual r. Computing r anew as ``A z - b`` would put new rounding errors into the gradient.
"""

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, IntArray, Matrix
from pcls._utils.tolerances import KKT_TOLERANCE
from pcls.problems.matrices import MatrixForm
from pcls.solvers.polish import polish
from pcls.solvers.sparse import kkt, newton
from pcls.solvers.sparse.estimate import Estimate, inequality_slacks

MAX_PASSES = 6
"""After this many passes, it is better to run PIQP again with a tighter tolerance."""

MAX_AUGMENTED_PASSES = 20
"""The limit with the augmented system, which is the last resort."""

RESOLUTIONS = (1e-7, 1e-10, 1e-13)
"""The resolutions of the augmented system, in the order in which they are tried. One that is finer
than need be lets rounding errors move z far along the null space of A."""

MAX_REFINEMENTS = 8
"""The most Newton steps with one factorization of the augmented system."""

NOISE = kkt.BACKWARD_TOLERANCE / 10
"""A residual, violation or negative multiplier of this relative size is a rounding error."""

_DEGENERACY_MARGIN = 100


def polish_estimate(
    form: MatrixForm, hessian: Matrix | None, estimate: Estimate
) -> tuple[FloatArray, FloatArray] | None:
    """Polish an estimate for an equilibrated form.

    The steps come from the upper triangle of the `hessian`, or from the augmented system if that is
    None. Returns z and the signed multipliers of ``[z, G z]`` once they pass the KKT check, or None
    if they never do.
    """
    max_passes = MAX_AUGMENTED_PASSES if hessian is None else MAX_PASSES
    if estimate.status == "infeasible":  # That claim is no proof, so one pass is still tried.
        max_passes = 1
    subproblem = _SparseSubproblem(form, hessian, estimate)
    polish(subproblem, estimate.working_set, max_passes)
    if subproblem.solution is None and estimate.status != "infeasible":
        # Inequalities that are active with a zero multiplier, as in an exact fit, go in and out of
        # the working set with the rounding errors. So take in all that are as near as those errors.
        slacks = inequality_slacks(form, subproblem.iterate.z)
        noise = -slacks.min(initial=0)
        if 0 < noise < KKT_TOLERANCE:
            polish(subproblem, slacks <= _DEGENERACY_MARGIN * noise, 2)
    if subproblem.solution is None and hessian is None:
        # A cost of zero leaves no multipliers to show the active set, but then none is needed.
        subproblem = _SparseSubproblem(form, hessian, estimate)
        subproblem.is_finished()
    return subproblem.solution


class _SparseSubproblem:
    """An `EqualitySubproblem` whose inequalities are the upper bounds, lower bounds and rows of G.

    It is finished when the iterate passes the KKT check. A pass that leaves the working set as it
    is still helps, as a step of iterative refinement.
    """

    # The working set of the present pass: its free variables and its rows of G, and those rows
    # below C as the equalities ``M z = right_side``.
    free: IntArray
    rows: IntArray
    M: Matrix
    right_side: FloatArray

    def __init__(self, form: MatrixForm, hessian: Matrix | None, start: Estimate) -> None:
        self.form = form
        self.hessian = hessian
        self.iterate = kkt.Iterate(
            start.z.copy(),
            form.A @ start.z - form.b,
            start.equality_multipliers.copy(),
            start.inequality_multipliers.copy(),
        )
        self.resolutions = list(RESOLUTIONS)
        self.solution: tuple[FloatArray, FloatArray] | None = None

        # Simple bounds must hold exactly, so any violation adds one to the working set.
        self.multiplier_tolerance = NOISE
        self.violation_tolerance: FloatArray | float = np.concatenate(
            [np.zeros(2 * len(start.z)), np.full(len(form.g), NOISE)]
        )

    def solve(self, working_set: np.ndarray) -> bool:
        """Fix the variables at their active bounds, and solve the KKT system for the others."""
        form = self.form
        iterate = self.iterate
        n_variables = len(iterate.z)
        at_upper, at_lower, active_rows = np.split(working_set, [n_variables, 2 * n_variables])

        iterate.z = np.where(at_lower, form.lower, np.where(at_upper, form.upper, iterate.z))
        iterate.inequality_multipliers *= active_rows
        self._correct_residual()

        self.free = np.flatnonzero(~(at_lower | at_upper) & (form.lower < form.upper))
        if len(self.free) == 0:
            return True
        self.rows = np.flatnonzero(active_rows)
        self.M = scipy.sparse.vstack([form.C, form.G[self.rows]], "csr")
        self.right_side = np.concatenate([form.e, form.g[self.rows]])

        if self.hessian is None:
            return self._solve_augmented()
        hessian = self.hessian[:, self.free][self.free]
        self._take(newton.by_normal_equations(hessian, self.M[:, self.free]))
        return True

    def _solve_augmented(self) -> bool:
        """Refine to rounding level. A resolution that fails to get there is not tried again."""
        A = self.form.A[:, self.free]
        M = self.M[:, self.free]
        while self.resolutions:
            step = newton.by_augmented_system(A, M, self.resolutions[0])
            if step is None:
                return False
            for _ in range(MAX_REFINEMENTS):
                self._take(step)
                if self._error() <= NOISE:
                    return True
            if len(self.resolutions) == 1:
                break
            del self.resolutions[0]
        return self._error() <= kkt.BACKWARD_TOLERANCE

    def _take(self, step: newton.NewtonStep) -> None:
        """Take a Newton step in the free variables."""
        form = self.form
        iterate = self.iterate
        gradient = kkt.lagrangian_gradient(form, iterate).values
        violation = self.M @ iterate.z - self.right_side
        if self._feasibility_error() <= NOISE:
            violation[:] = 0  # Each step would otherwise add new rounding errors to r.
        d = np.zeros(len(iterate.z))
        d[self.free], y = step(gradient[self.free], violation)

        iterate.z += d
        iterate.residual += form.A @ d
        iterate.equality_multipliers += y[: len(form.e)]
        iterate.inequality_multipliers[self.rows] += y[len(form.e) :]
        self._correct_residual()

    def _correct_residual(self) -> None:
        """Compute anew the entries of r that differ from ``A z - b`` by more than rounding."""
        iterate = self.iterate
        fit = kkt.residuals(self.form.A, iterate.z, self.form.b)
        has_drifted = np.abs(fit.values - iterate.residual) > NOISE * fit.magnitudes
        iterate.residual[has_drifted] = fit.values[has_drifted]

    def _error(self) -> float:
        """Return the largest relative error in the KKT conditions of the working set's problem."""
        form = self.form
        z = self.iterate.z
        fit = np.abs(kkt.residuals(form.A, z, form.b).errors()).max(initial=0)
        stationarity = np.abs(kkt.lagrangian_gradient(form, self.iterate).errors()[self.free]).max()
        return float(np.maximum(np.minimum(fit, stationarity), self._feasibility_error()))

    def _feasibility_error(self) -> float:
        errors = kkt.constraint_errors(self.M, self.iterate.z, self.right_side)
        return float(np.abs(errors).max(initial=0))

    def is_finished(self) -> bool:
        """Run the KKT check on the iterate, and keep it as the `solution` if it passes."""
        iterate = self.iterate
        z = iterate.z.clip(self.form.lower, self.form.upper)
        signed_multipliers = kkt.check_kkt_on_matrices(
            self.form,
            z,
            iterate.equality_multipliers,
            iterate.inequality_multipliers.clip(min=0),
            iterate.residual,
        )
        if signed_multipliers is None:
            return False
        self.solution = (z, signed_multipliers)
        return True

    def multipliers_and_violations(self) -> tuple[FloatArray, FloatArray]:
        """Return each inequality's relative multiplier, and its violation.

        The multiplier of a simple bound is the one that cancels its entry of the gradient. That of
        a row counts by its largest part in an entry of the gradient.
        """
        form = self.form
        z = self.iterate.z
        gradient = kkt.lagrangian_gradient(form, self.iterate)
        of_bounds = gradient.errors()
        of_rows = self.iterate.inequality_multipliers * (
            abs(form.G) @ (1 / (gradient.magnitudes + 1e-300))
        )
        multipliers = np.concatenate([-of_bounds, of_bounds, of_rows])
        violations = np.concatenate(
            [z - form.upper, form.lower - z, kkt.constraint_errors(form.G, z, form.g)]
        )
        return multipliers, violations
