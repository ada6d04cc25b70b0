"""A problem as the sparse quadratic program that other solvers are given."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

import pcls
from pcls._typing import FloatArray
from pcls.problems import stacking


class Vectors(NamedTuple):
    """What changes from step to step while the model is constant."""

    q: FloatArray
    lower: FloatArray
    upper: FloatArray


class Program:
    """``min 1/2 v' H v + q' v`` subject to ``lower <= M v <= upper``, for ``v = [z, zeta]``.

    The first `inequalities` rows are bounds, each with both its limits, and the rest equalities.
    """

    def __init__(self, problem: pcls.MPCProblem) -> None:
        self.problem = problem
        blocks = stacking.signals(problem)
        upper, minus_lower = np.split(stacking.step_limits(problem), 2, axis=1)
        keep = np.isfinite(upper) | np.isfinite(minus_lower)
        signals = np.concatenate(list(blocks.values()), axis=1)
        self._bounds = stacking.collect(signals, np.zeros(keep.shape), keep)
        self._limits, self.inequalities = (-minus_lower[keep], upper[keep]), int(keep.sum())

        softness = stacking.soft_weights(problem, blocks)[np.nonzero(keep)[1]]
        soft = np.flatnonzero(np.isfinite(softness))
        V = scipy.sparse.eye_array(len(softness), format="csc")[:, soft]
        A, C = problem.stacked.A, problem.stacked.C
        H = scipy.sparse.block_diag([A.T @ A, scipy.sparse.diags_array(softness[soft])])
        M = scipy.sparse.block_array([[self._bounds.matrix, -V], [C, None]])
        self.H, self.M = scipy.sparse.csc_matrix(H), scipy.sparse.csr_matrix(M)
        self.H.sort_indices()
        self.M.sort_indices()

    def vectors(self, problem: pcls.MPCProblem) -> Vectors:
        """Give those of a problem that differs only in its start and its references."""
        form, shift = problem.stacked, self._bounds.at(problem)[1]
        q = np.pad(-form.A.T @ form.b, (0, self.H.shape[0] - form.A.shape[1]))
        return Vectors(q, *(np.concatenate([limit + shift, form.e]) for limit in self._limits))
