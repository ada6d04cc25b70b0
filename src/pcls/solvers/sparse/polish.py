"""The equality-constrained solve with which `pcls.solvers.polish` makes PIQP's solution exact.

Variables whose simple bounds are in the working set are fixed at those bounds. The step d in the
other variables, and the change y of the multipliers, solve the KKT system::

    [ H  M' ] [ d ]     [ gradient of the Lagrangian ]
    [ M  0  ] [ y ] = - [ residual of the constraints ]

where M holds C and the rows of G in the working set. PIQP solves it, as a QP without inequalities.
Its proximal terms make the solution the least change to the iterate. So if the multipliers are not
unique, they stay near the positive ones of the interior-point method.
"""

from typing import Any

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls._utils.tolerances import ROUNDING
from pcls.problems.matrices import MatrixForm
from pcls.solvers.piqp import PIQPResult, run_piqp
from pcls.solvers.polish import polish
from pcls.solvers.sparse.kkt import check_kkt_on_matrices

MAX_PASSES = 6
"""After this many passes, it is better to run PIQP again with a tighter tolerance."""

WORKING_SET_TOLERANCE = 1e-2 * ROUNDING
"""A negative multiplier or a violation of this size, in the equilibrated problem, is rounding."""

_KKT_SOLVE_SETTINGS: dict[str, Any] = {
    "tolerance": 1e-15,
    "max_iter": 4,
    "rho_init": 1e-9,
    "delta_init": 1e-9,
}
"""Without inequalities, each of PIQP's iterations is a Newton step with these proximal weights."""


def polish_piqp_result(
    form: MatrixForm, hessian: Matrix, result: PIQPResult
) -> tuple[FloatArray, FloatArray] | None:
    """Polish PIQP's result for an equilibrated form, whose `hessian` is an upper triangle.

    Returns z and the signed multipliers of ``[z, G z]`` once they pass the KKT check, or None if
    they never do.
    """
    # A constraint is taken to be active if its multiplier is larger than its inequality slack.
    z = result.z
    at_lower = result.lower_multipliers > z - form.lower
    at_upper = result.upper_multipliers > form.upper - z
    active_rows = result.inequality_multipliers > form.g - form.G @ z
    working_set = np.concatenate([at_lower, at_upper, active_rows])

    # PIQP's claim of infeasibility is no proof, so polishing is still tried, but for one pass only.
    max_passes = 1 if result.status == "infeasible" else MAX_PASSES
    subproblem = _SparseSubproblem(form, hessian, result)
    polish(subproblem, working_set, max_passes)
    return subproblem.solution


class _SparseSubproblem:
    """An `EqualitySubproblem` whose inequalities are the lower bounds, upper bounds and rows of G.

    It is finished when the iterate passes the KKT check. A pass that leaves the working set as it
    is still helps, as a step of iterative refinement.
    """

    def __init__(self, form: MatrixForm, hessian: Matrix, start: PIQPResult) -> None:
        self.form = form
        self.hessian = hessian
        self.z = start.z
        self.equality_multipliers = start.equality_multipliers
        self.inequality_multipliers = start.inequality_multipliers
        self.solution: tuple[FloatArray, FloatArray] | None = None

        # Simple bounds must hold exactly, so any violation adds one to the working set.
        self.multiplier_tolerance = WORKING_SET_TOLERANCE
        self.violation_tolerance: FloatArray | float = np.concatenate(
            [np.zeros(2 * len(self.z)), np.full(len(form.g), WORKING_SET_TOLERANCE)]
        )

    def solve(self, working_set: np.ndarray) -> bool:
        """Fix the variables at their active bounds, and solve the KKT system for the others."""
        form = self.form
        n_variables = len(self.z)
        n_equalities = len(form.e)
        at_lower, at_upper, active_rows = np.split(working_set, [n_variables, 2 * n_variables])

        self.z = np.where(at_upper, form.upper, self.z)
        self.z = np.where(at_lower, form.lower, self.z)
        self.inequality_multipliers = self.inequality_multipliers * active_rows
        free = np.flatnonzero(~(at_lower | at_upper) & (form.lower < form.upper))
        if len(free) == 0:
            return True

        M = scipy.sparse.vstack([form.C, form.G[np.flatnonzero(active_rows)]], "csr")
        right_side = np.concatenate([form.e, form.g[active_rows]]) - M @ self.z
        step = run_piqp(
            P=self.hessian[:, free][free],
            q=self._lagrangian_gradient()[free],
            C=M[:, free],
            e=right_side,
            **_KKT_SOLVE_SETTINGS,
        )

        # PIQP's status is of no interest: the KKT check judges the result.
        multiplier_step = step.equality_multipliers
        self.z[free] += step.z
        self.equality_multipliers = self.equality_multipliers + multiplier_step[:n_equalities]
        self.inequality_multipliers[active_rows] += multiplier_step[n_equalities:]
        return True

    def is_finished(self) -> bool:
        """Run the KKT check on the iterate, and keep it as the `solution` if it passes."""
        z = self.z.clip(self.form.lower, self.form.upper)
        signed_multipliers = check_kkt_on_matrices(
            self.form, z, self.equality_multipliers, self.inequality_multipliers.clip(min=0)
        )
        if signed_multipliers is None:
            return False
        self.solution = (z, signed_multipliers)
        return True

    def multipliers_and_violations(self) -> tuple[FloatArray, FloatArray]:
        """Return each inequality's multiplier and violation.

        The multiplier of a simple bound is the one that cancels its entry of the gradient.
        """
        form = self.form
        z = self.z
        gradient = self._lagrangian_gradient()
        multipliers = np.concatenate([gradient, -gradient, self.inequality_multipliers])
        violations = np.concatenate([form.lower - z, z - form.upper, form.G @ z - form.g])
        return multipliers, violations

    def _lagrangian_gradient(self) -> FloatArray:
        """Compute the gradient of the Lagrangian, without the terms of the simple bounds."""
        form = self.form
        return (
            (form.A @ self.z - form.b) @ form.A
            + self.equality_multipliers @ form.C
            + self.inequality_multipliers @ form.G
        )
