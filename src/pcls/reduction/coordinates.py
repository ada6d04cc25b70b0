"""Between a reduction's coordinates s and the signals of a plan.

The coordinates are those of ``condense(problem, keep=keep)``. For an MPC problem they are found
without its dense basis; `pcls.solvers.riccati.subspace` says how.
"""

from collections.abc import Sequence

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing import condense
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.coordinates import checked_keep, keep_variables
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.solvers.riccati import subspace
from pcls.solvers.riccati.driver import TASK_FACTORIZE, run_task
from pcls.solvers.riccati.stages import MPCStages, Stages
from pcls.solvers.riccati.workspace import INPUT_KEPT


class MPCCoordinates:
    """The coordinates of an MPC problem. A new model is to be written into its `stages` too.

    If the kept variables are not the first inputs, a dense change of coordinates is needed as well.
    """

    def __init__(self, problem: MPCProblem, keep: Sequence[int]) -> None:
        nu = problem.nu
        width = problem.nu + problem.nx
        self._problem = problem
        self._keep = checked_keep(keep, problem.horizon * width)
        self._free = (problem.free_steps[:, None] * nu + np.arange(nu)).ravel()
        self.freedom = len(self._free)
        self._full = np.zeros(problem.horizon * nu)
        self.stages = stages = MPCStages(problem, cost_of_z=True, subspaces=1, capacity=0)
        inputs = [j // nu * width + j % nu for j in self._free[: len(keep)].tolist()]
        self._leading = self._keep == inputs
        if self._leading:
            stages.input_mode.reshape(-1)[self._free[: len(keep)]] = INPUT_KEPT
        self._dense: tuple[int, FloatArray, Condensed] | None = None

    def point(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give the signals of the plan with the coordinates s, from the start of `stages`."""
        if not self._leading:
            rotation = self._rotation()[0]
            least = self._walk(np.zeros(self.freedom), stages)
            kept = least[:, : stages.state_stop].ravel()[self._keep]
            s = rotation @ (s - np.pad(kept, (0, self.freedom - len(kept))))
        return self._walk(s, stages)

    def direction(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give the change of the signals for a change s of the coordinates."""
        return self._walk(s if self._leading else self._rotation()[0] @ s, None)

    def coordinates(self, z: FloatArray) -> FloatArray:
        """Find the s that stands for `z`."""
        if not self._leading:
            return self._rotation()[1].coordinates(z)
        stages = self._prepared()
        s = np.empty(len(self._full))
        stages.trajectory[1:] = 0
        stages.trajectory[1:, : stages.state_stop] = z.reshape(stages.horizon, -1)
        subspace.trajectory_to_coordinates(stages.memory, s)
        return s[self._free]

    def _prepared(self) -> MPCStages:
        if self.stages.stale:
            run_task(self.stages.memory, TASK_FACTORIZE)
            self.stages.stale = 0
        return self.stages

    def _walk(self, s: FloatArray, start: Stages | None) -> FloatArray:
        stages = self._prepared()
        if start is not None:
            stages.trajectory[0] = start.trajectory[0]
        self._full[self._free] = s
        subspace.coordinates_to_trajectory(stages.memory, self._full, start is not None)
        return stages.trajectory[1:]

    def _rotation(self) -> tuple[FloatArray, Condensed]:
        """Give the matrix from s to the coordinates that keep nothing, with the basis of s."""
        if self._dense is None or self._dense[0] != self.stages.model_version:
            last = self.stages.state_stop
            plain = np.array(
                [self._walk(s, None)[:, :last].flatten() for s in np.eye(self.freedom)]
            )
            whole = Condensed(self._problem, plain.T, np.zeros(plain.shape[1]), orthonormal=True)
            kept = keep_variables(whole, self._keep)
            self._dense = self.stages.model_version, plain @ kept.basis, kept
        return self._dense[1:]


class CLSCoordinates:
    """The same for a problem without dynamics."""

    def __init__(self, problem: CLSProblem, keep: Sequence[int]) -> None:
        self._condensed = condense(problem, keep=keep if len(keep) else None)
        self.basis = self._condensed.basis
        self.coordinates = self._condensed.coordinates
        self.freedom = self.basis.shape[1]

    def point(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give the signals for the coordinates s."""
        return self._signals(self.basis @ s + self._condensed.offset, stages)

    def direction(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Give their change for a change s."""
        return self._signals(self.basis @ s, stages)

    @staticmethod
    def _signals(z: FloatArray, stages: Stages) -> FloatArray:
        return z[None] @ stages.model_transposed[0]


Coordinates = MPCCoordinates | CLSCoordinates


def coordinates_of(problem: Problem, keep: Sequence[int]) -> Coordinates:
    """Give a problem's coordinates. Raises `InfeasibleError` if its equalities have no solution."""
    if isinstance(problem, MPCProblem):
        return MPCCoordinates(problem, keep)
    return CLSCoordinates(problem, keep)
