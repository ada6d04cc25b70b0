"""Between a reduction's coordinates s and the signals of a plan.

The coordinates are those of ``condense(problem, keep=keep)``. For an MPC problem they are found
without its dense basis; `pcls.kernels.staged.subspace` says how.
"""

from collections.abc import Sequence

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing import condense
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.coordinates import checked_keep, keep_variables
from pcls.kernels.staged import subspace
from pcls.kernels.staged.layout import KEPT
from pcls.kernels.staged.solve import PREPARE, solve
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.problems.stages import MPCStages, Stages


class StagedGeometry:
    """The coordinates of an MPC problem. A new model is to be written into its `stages` too.

    If the kept variables are not the first inputs, a dense change of coordinates is needed as well.
    """

    def __init__(self, problem: MPCProblem, keep: Sequence[int]) -> None:
        nu, width = problem.nu, problem.nu + problem.nx
        self._problem, self._keep = problem, checked_keep(keep, problem.horizon * width)
        self._free = (problem.free_steps[:, None] * nu + np.arange(nu)).ravel()
        self.freedom, self._full = len(self._free), np.zeros(problem.horizon * nu)
        self.stages = stages = MPCStages(problem, cost_of_z=True, subspaces=1, capacity=0)
        inputs = [j // nu * width + j % nu for j in self._free[: len(keep)].tolist()]
        self._leading = self._keep == inputs
        if self._leading:
            stages.mode.reshape(-1)[self._free[: len(keep)]] = KEPT
        self._dense: tuple[int, FloatArray, Condensed] | None = None

    def point(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give the signals of the plan with the coordinates s, from the start of `stages`."""
        if not self._leading:
            rotation, least = self._rotation()[0], self._walk(np.zeros(self.freedom), stages)
            kept = least[:, : stages.last].ravel()[self._keep]
            s = rotation @ (s - np.pad(kept, (0, self.freedom - len(kept))))
        return self._walk(s, stages)

    def direction(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give the change of the signals for a change s of the coordinates."""
        return self._walk(s if self._leading else self._rotation()[0] @ s, None)

    def coordinates(self, z: FloatArray) -> FloatArray:
        """Find the s that stands for `z`."""
        if not self._leading:
            return self._rotation()[1].coordinates(z)
        stages, s = self._prepared(), np.empty(len(self._full))
        stages.plan[1:] = 0
        stages.plan[1:, : stages.last] = z.reshape(stages.horizon, -1)
        subspace.locate(stages.memory, s)
        return s[self._free]

    def _prepared(self) -> MPCStages:
        if self.stages.stale:
            solve(self.stages.memory, PREPARE)
            self.stages.stale = 0
        return self.stages

    def _walk(self, s: FloatArray, start: Stages | None) -> FloatArray:
        stages = self._prepared()
        if start is not None:
            stages.plan[0] = start.plan[0]
        self._full[self._free] = s
        subspace.walk(stages.memory, self._full, start is not None)
        return stages.plan[1:]

    def _rotation(self) -> tuple[FloatArray, Condensed]:
        """Give the matrix from s to the coordinates that keep nothing, with the basis of s."""
        if self._dense is None or self._dense[0] != self.stages.edition:
            last = self.stages.last
            plain = np.array(
                [self._walk(s, None)[:, :last].flatten() for s in np.eye(self.freedom)]
            )
            whole = Condensed(self._problem, plain.T, np.zeros(plain.shape[1]), orthonormal=True)
            kept = keep_variables(whole, self._keep)
            self._dense = self.stages.edition, plain @ kept.basis, kept
        return self._dense[1:]


class DenseGeometry:
    """The same for a problem without dynamics."""

    def __init__(self, problem: CLSProblem, keep: Sequence[int]) -> None:
        self._condensed = condense(problem, keep=keep if len(keep) else None)
        self.basis, self.coordinates = self._condensed.basis, self._condensed.coordinates
        self.freedom = self.basis.shape[1]

    def point(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give the signals for the coordinates s."""
        return self._signals(self.basis @ s + self._condensed.offset, stages)

    def direction(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give their change for a change s."""
        return self._signals(self.basis @ s, stages)

    @staticmethod
    def _signals(z: FloatArray, stages: Stages) -> FloatArray:
        return z[None] @ stages.transposed[0]


Geometry = StagedGeometry | DenseGeometry


def geometry_of(problem: Problem, keep: Sequence[int]) -> Geometry:
    """Give a problem's coordinates. Raises `InfeasibleError` if its equalities have no solution."""
    if isinstance(problem, MPCProblem):
        return StagedGeometry(problem, keep)
    return DenseGeometry(problem, keep)
