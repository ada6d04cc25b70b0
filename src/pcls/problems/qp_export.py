"""A view of an MPC problem as the sparse quadratic program (QP) that third-party solvers expect.

No solver of pcls reads this form. The benchmark suite hands it to the solvers that it compares pcls
with. It is the problem's `stacked` form, with the same variables, but for three differences: the
cost is multiplied out, the two bounds of a stage variable share one row, and the slack variables
are appended to z.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls.problems import mpc_matrices
from pcls.problems.mpc import MPCProblem


class QP(NamedTuple):
    """A quadratic program for a third-party solver::

        minimize    1/2 v' H v + q' v
        subject to  A v = b,  lower <= G v <= upper

    The variables v are the trajectory z, followed by the slack variables of the soft bounds. The
    matrices are SciPy's CSC, and H has both its triangles. One bound of a row may be infinite.
    """

    H: scipy.sparse.csc_matrix
    q: FloatArray
    A: scipy.sparse.csc_matrix
    b: FloatArray
    G: scipy.sparse.csc_matrix
    lower: FloatArray
    upper: FloatArray


class QPBuilder:
    """Builds the `QP` of each step of a closed loop, reusing the matrices while the model stays."""

    def __init__(self, problem: MPCProblem) -> None:
        self.problem = problem
        form = problem.stacked
        blocks = mpc_matrices.stage_variable_blocks(problem)

        # Each stage variable with a finite bound gets one row.
        lower, upper = mpc_matrices.two_sided_bounds(problem)
        is_bounded = np.isfinite(lower) | np.isfinite(upper)
        self._lower = lower[is_bounded]
        self._upper = upper[is_bounded]
        self._bounded_rows = mpc_matrices.assemble_rows(
            mpc_matrices.join_blocks(blocks), np.zeros(is_bounded.shape), keep=is_bounded
        )

        # A soft row is lower <= G z - zeta <= upper, so here a slack variable has either sign.
        n_rows = len(self._lower)
        has_slack, slack_weights = mpc_matrices.slack_variables(problem, blocks, is_bounded)
        soft_rows = np.flatnonzero(has_slack[is_bounded])
        V = scipy.sparse.eye_array(n_rows, format="csc")[:, soft_rows]

        H = scipy.sparse.block_diag([form.A.T @ form.A, scipy.sparse.diags_array(slack_weights)])
        constraints = scipy.sparse.csr_matrix(
            scipy.sparse.block_array([[self._bounded_rows.matrix, -V], [form.C, None]])
        )
        self._H = scipy.sparse.csc_matrix(H).sorted_indices()
        self._G = constraints[:n_rows].tocsc()
        self._A = constraints[n_rows:].tocsc()

    def has_model_of(self, problem: MPCProblem) -> bool:
        """Check whether a later problem of the closed loop has the same A, B and C."""
        return all(
            np.array_equal(problem.steps[name], self.problem.steps[name])
            for name in ("A", "B", "C")
        )

    def at(self, problem: MPCProblem) -> QP:
        """Return the QP of a problem that differs only in its initial condition and references."""
        form = problem.stacked
        n_slacks = self._H.shape[0] - form.A.shape[1]
        shift = self._bounded_rows.right_side_at(problem)
        return QP(
            H=self._H,
            q=np.pad(-form.A.T @ form.b, (0, n_slacks)),
            A=self._A,
            b=form.e,
            G=self._G,
            lower=self._lower + shift,
            upper=self._upper + shift,
        )
