"""The maps between the coordinates s of a reduction and the trajectories of the Riccati solver.

The coordinates are those of ``condense(problem, keep=keep)``, where ``z = basis @ s + offset``. The
solver instead works on a trajectory of *stage variables*: z, and all else that has a cost or a
bound, such as outputs and increments. Each class here has the same three maps:

- ``point(s, stages)``: the trajectory for ``z = basis @ s + offset``.
- ``direction(s, stages)``: the change of that trajectory for the change ``basis @ s`` of z.
- ``coordinates(z)``: the inverse map, from z to s.

For an MPC problem that keeps no variables or its first free inputs, each takes O(T) operations and
no dense basis; `pcls.solvers.riccati.subspace` explains how. Any other `keep`, and a `CLSProblem`,
need a dense basis. This is an addition to the paper.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing import condense
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.coordinates import keep_variables, validate_keep
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.solvers.riccati import subspace
from pcls.solvers.riccati.driver import TASK_FACTORIZE, run_task
from pcls.solvers.riccati.stages import MPCStages, Stages
from pcls.solvers.riccati.workspace import INPUT_KEPT


class _DenseChange(NamedTuple):
    """The change from the coordinates with kept variables to those without, for one model."""

    model_version: int
    matrix: FloatArray
    condensed: Condensed
    """The dense basis of the coordinates with kept variables."""


class MPCCoordinates:
    """The coordinates s of an MPC problem, computed by Riccati passes.

    The passes can keep the first free inputs, in their order. For any other `keep`, they compute
    coordinates without kept variables, and a dense change of coordinates is applied as well.

    Attributes
    ----------
    stages
        A separate Riccati solver for the cost ``1/2 |z|^2``. If the model changes, the caller must
        write the new model into this solver too.
    n_free
        The number of free variables, which is the length of s.
    """

    def __init__(self, problem: MPCProblem, keep: Sequence[int]) -> None:
        nu = problem.nu
        width = problem.nu + problem.nx
        self._problem = problem
        self._keep = validate_keep(keep, problem.horizon * width)

        # The passes have a coordinate for every input. The entries of s are those of the free ones.
        self._free_inputs = (problem.free_steps[:, None] * nu + np.arange(nu)).ravel()
        self._all_coordinates = np.zeros(problem.horizon * nu)
        self.n_free = len(self._free_inputs)
        self.stages = MPCStages(problem, cost_of_z=True, subspaces=1, capacity=0)

        first_inputs = self._free_inputs[: len(keep)]
        first_inputs_in_z = [j // nu * width + j % nu for j in first_inputs.tolist()]
        self._keeps_first_inputs = self._keep == first_inputs_in_z
        if self._keeps_first_inputs:
            self.stages.input_mode.reshape(-1)[first_inputs] = INPUT_KEPT
        self._cached_change: _DenseChange | None = None

    def point(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Return the trajectory with the coordinates s, from the initial state of `stages`.

        The result is a view, which the next call to this object overwrites.
        """
        if not self._keeps_first_inputs:
            # The kept entries of s are values of z. Make them relative to the minimum-norm
            # trajectory, which is the origin of the coordinates without kept variables.
            matrix = self._dense_change().matrix
            minimum_norm = self._forward_pass(np.zeros(self.n_free), stages)
            kept_values = minimum_norm[:, : stages.state_stop].ravel()[self._keep]
            s = matrix @ (s - np.pad(kept_values, (0, self.n_free - len(kept_values))))
        return self._forward_pass(s, stages)

    def direction(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Return the change of the trajectory for a change s of the coordinates.

        The result is a view, which the next call to this object overwrites.
        """
        if not self._keeps_first_inputs:
            s = self._dense_change().matrix @ s
        return self._forward_pass(s, None)

    def coordinates(self, z: FloatArray) -> FloatArray:
        """Return the coordinates s of `z`."""
        if not self._keeps_first_inputs:
            return self._dense_change().condensed.coordinates(z)

        stages = self._factorized_stages()
        stages.trajectory[1:] = 0
        stages.trajectory[1:, : stages.state_stop] = z.reshape(stages.horizon, -1)
        all_coordinates = np.empty(len(self._all_coordinates))
        subspace.trajectory_to_coordinates(stages.memory, all_coordinates)
        return all_coordinates[self._free_inputs]

    def _factorized_stages(self) -> MPCStages:
        """Return `stages`, after factorizing them again if the model has changed."""
        if self.stages.stale:
            run_task(self.stages.memory, TASK_FACTORIZE)
            self.stages.stale = 0
        return self.stages

    def _forward_pass(self, s: FloatArray, start: Stages | None) -> FloatArray:
        """Return the trajectory for s from the initial state of `start`, or a direction if None."""
        stages = self._factorized_stages()
        is_point = start is not None
        if start is not None:
            stages.trajectory[0] = start.trajectory[0]
        self._all_coordinates[self._free_inputs] = s
        subspace.coordinates_to_trajectory(stages.memory, self._all_coordinates, is_point)
        return stages.trajectory[1:]

    def _dense_change(self) -> _DenseChange:
        """Return the dense change of coordinates for the current model, computing it if needed."""
        change = self._cached_change
        if change is None or change.model_version != self.stages.model_version:
            # One pass for each unit vector gives the orthonormal basis Q2, transposed.
            stop = self.stages.state_stop
            Q2t = np.array(
                [self._forward_pass(s, None)[:, :stop].flatten() for s in np.eye(self.n_free)]
            )
            orthonormal = Condensed(self._problem, Q2t.T, np.zeros(Q2t.shape[1]), orthonormal=True)
            condensed = keep_variables(orthonormal, self._keep)
            change = _DenseChange(self.stages.model_version, Q2t @ condensed.basis, condensed)
            self._cached_change = change
        return change


class CLSCoordinates:
    """The coordinates s of a `CLSProblem`, computed with its dense basis.

    Attributes
    ----------
    basis
        The basis of the condensed problem.
    coordinates
        The function from z to s.
    n_free
        The number of free variables, which is the length of s.
    """

    def __init__(self, problem: CLSProblem, keep: Sequence[int]) -> None:
        self._condensed = condense(problem, keep=keep if len(keep) else None)
        self.basis = self._condensed.basis
        self.coordinates = self._condensed.coordinates
        self.n_free = self.basis.shape[1]

    def point(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Return the stage variables for the coordinates s."""
        return self._stage_variables(self.basis @ s + self._condensed.offset, stages)

    def direction(self, s: FloatArray, stages: Stages) -> FloatArray:
        """Return the change of the stage variables for a change s of the coordinates."""
        return self._stage_variables(self.basis @ s, stages)

    @staticmethod
    def _stage_variables(z: FloatArray, stages: Stages) -> FloatArray:
        """Return the trajectory for z. A `CLSProblem` is a single stage, whose input is z."""
        return z[None] @ stages.model_transposed[0]


Coordinates = MPCCoordinates | CLSCoordinates


def coordinates_of(problem: Problem, keep: Sequence[int]) -> Coordinates:
    """Return the coordinates of a problem.

    Raises `InfeasibleError` if its equalities have no solution.
    """
    if isinstance(problem, MPCProblem):
        return MPCCoordinates(problem, keep)
    return CLSCoordinates(problem, keep)
