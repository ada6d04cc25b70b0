"""A problem as the sparse quadratic program that other solvers are given."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls.problems import mpc_matrices
from pcls.problems.mpc import MPCProblem


class QP(NamedTuple):
    """``min 1/2 v' H v + q' v`` subject to ``A v = b`` and ``lower <= G v <= upper``.

    v is the plan z, followed by the slacks of soft bounds. Matrices are SciPy's CSC, and H has both
    its triangles. One limit of a row may be infinite.
    """

    H: scipy.sparse.csc_matrix
    q: FloatArray
    A: scipy.sparse.csc_matrix
    b: FloatArray
    G: scipy.sparse.csc_matrix
    lower: FloatArray
    upper: FloatArray


class QPBuilder:
    """The matrices that the problems of a run share while the model is constant."""

    def __init__(self, problem: MPCProblem) -> None:
        self.problem = problem
        blocks = mpc_matrices.stage_variable_blocks(problem)
        upper, minus_lower = np.split(mpc_matrices.stage_bounds(problem), 2, axis=1)
        keep = np.isfinite(upper) | np.isfinite(minus_lower)
        signals = np.concatenate(list(blocks.values()), axis=1)
        self._bounds = mpc_matrices.assemble_rows(signals, np.zeros(keep.shape), keep)
        self._limits = -minus_lower[keep], upper[keep]

        softness = mpc_matrices.soft_weights(problem, blocks)[np.nonzero(keep)[1]]
        soft = np.flatnonzero(np.isfinite(softness))
        V = scipy.sparse.eye_array(len(softness), format="csc")[:, soft]
        A = problem.stacked.A
        C = problem.stacked.C
        H = scipy.sparse.block_diag([A.T @ A, scipy.sparse.diags_array(softness[soft])])
        M = scipy.sparse.csr_matrix(
            scipy.sparse.block_array([[self._bounds.matrix, -V], [C, None]])
        )
        self._H = scipy.sparse.csc_matrix(H).sorted_indices()
        self._G = M[: len(softness)].tocsc()
        self._A = M[len(softness) :].tocsc()

    def has_model_of(self, problem: MPCProblem) -> bool:
        """Say whether a later problem of the run has the same matrices."""
        return all(np.array_equal(problem.steps[M], self.problem.steps[M]) for M in "ABC")

    def at(self, problem: MPCProblem) -> QP:
        """Give the program of a problem that differs only in its start and its references."""
        form = problem.stacked
        shift = self._bounds.at(problem)[1]
        q = np.pad(-form.A.T @ form.b, (0, self._H.shape[0] - form.A.shape[1]))
        lower, upper = (limit + shift for limit in self._limits)
        return QP(self._H, q, self._A, form.e, self._G, lower, upper)
