"""Solve the reduced problem, the paper's equation (9), on the Riccati solver.

The dense matrices of that equation are never formed. Instead, the offset and each basis vector of
``s = offsets[j] + bases[j] @ v`` are mapped to trajectories, and the solver optimizes over::

    trajectory = origin + sum_i v[i] directions[i]

The directions are made orthonormal in the metric of the cost, so that the active-set method and the
KKT check of the full problem apply unchanged. This is an addition to the paper.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pcls._typing import FloatArray
from pcls._utils.tolerances import ROUNDING
from pcls.condensing.condensed import Problem
from pcls.reduction.coordinates import Coordinates
from pcls.solvers.riccati.driver import TASK_FACTORIZE, TASK_SOLVE, TASK_UNCONSTRAINED, run_task
from pcls.solvers.riccati.fallback import retry_regularized
from pcls.solvers.riccati.large_active_set import switch_to_sparse_solver
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.subspace import orthonormalize_basis, shift_trajectory
from pcls.solvers.riccati.workspace import (
    FULL_SPACE,
    INPUT_FREE,
    LARGE_ACTIVE_SET,
    OPTIMAL,
    SINGULAR,
    STALE_WORKING_SET,
    VIOLATED,
)
from pcls.solvers.solution import Solution

_NOT_COMPUTED = -1
"""The model version of a subspace whose directions have not been computed yet."""


class SubspaceSolver:
    """Restricts a Riccati solver to one of the subspaces ``s = offsets[j] + bases[j] @ v``.

    The directions of a subspace are computed on first use, and reused until the model changes.

    Attributes
    ----------
    stages
        The Riccati solver. It holds the problem and, after a solve, the solution.
    cluster
        The subspace of the last solve, or None if that solve used no subspace.
    """

    def __init__(
        self,
        stages: Stages,
        coordinate_map: Coordinates,
        bases: Sequence[FloatArray],
        offsets: Sequence[FloatArray] | FloatArray,
    ) -> None:
        self.stages = stages
        self.cluster: int | None = None
        self._coordinate_map = coordinate_map
        self.set_subspaces(bases, offsets)

    def set_subspaces(
        self, bases: Sequence[FloatArray], offsets: Sequence[FloatArray] | FloatArray
    ) -> None:
        """Set the subspaces. Their number must be the one for which `stages` was allocated."""
        self._basis_vectors = [np.array(basis.T, float, order="C") for basis in bases]
        self._offsets = np.array(offsets, float)
        self._model_versions = [_NOT_COMPUTED] * len(bases)

    def solve(
        self,
        choose_cluster: Callable[[], int],
        shortcut: bool = True,
        anchor: FloatArray | None = None,
    ) -> int:
        """Solve the reduced problem, and return the status code of the Riccati solver.

        Parameters
        ----------
        choose_cluster
            Returns the subspace to use. It is called only if a subspace is needed.
        shortcut
            Whether to try the unconstrained optimum first, and to stop there if it is feasible.
        anchor
            The trajectory of the previous MPC step. If it is given, that trajectory, shifted by one
            step, replaces the subspace's offset, as the feasible point does in Section III-B. The
            new last input is then a variable as well, if the problem leaves it free.
        """
        stages = self.stages
        self.lift_restriction()
        if shortcut:
            code = run_task(stages.memory, TASK_UNCONSTRAINED)
            if code != VIOLATED:
                return code
        else:
            code = run_task(stages.memory, TASK_FACTORIZE)
            if code != OPTIMAL:
                return code

        cluster = choose_cluster()
        self.cluster = cluster
        basis_vectors = self._basis_vectors[cluster]
        is_anchored = anchor is not None
        n_last_inputs = 0
        if is_anchored and stages.input_mode[-1, 0] == INPUT_FREE:
            n_last_inputs = stages.nu
        n_directions = n_last_inputs + len(basis_vectors)

        if self._model_versions[cluster] != stages.model_version:
            # The first directions are those of the last inputs, which move only the last stage.
            input_effects = stages.model_transposed[-1, stages.input_column :][:n_last_inputs]
            input_directions = stages.basis[cluster, :n_last_inputs]
            input_directions[:] = 0
            input_directions[:, -stages.variables_padded :] = input_effects

            for index, s in enumerate(basis_vectors, start=n_last_inputs):
                stages.basis[cluster, index] = self._coordinate_map.direction(s, stages).ravel()
            if not orthonormalize_basis(stages.memory, cluster, n_directions, is_anchored):
                return SINGULAR
            self._model_versions[cluster] = stages.model_version

        # The solver takes the origin of the subspace from its current trajectory.
        if anchor is None:
            stages.trajectory[1:] = self._coordinate_map.point(self._offsets[cluster], stages)
            return self._solve_in_subspace(cluster, n_directions)

        shift_trajectory(stages.memory, anchor)
        code = self._solve_in_subspace(cluster, n_directions)
        if code == OPTIMAL:
            return code
        return self._check_shifted_anchor(cluster, anchor, n_last_inputs)

    def _solve_in_subspace(self, cluster: int, n_directions: int) -> int:
        """Optimize from the current trajectory, along the first `n_directions` of a subspace."""
        stages = self.stages
        stages.subspace = cluster
        stages.n_coordinates = n_directions
        stages.stale = STALE_WORKING_SET
        code = run_task(stages.memory, TASK_SOLVE)
        if code == LARGE_ACTIVE_SET:
            return switch_to_sparse_solver(stages)
        return code

    def _check_shifted_anchor(self, cluster: int, anchor: FloatArray, n_last_inputs: int) -> int:
        """Run the KKT check on the shifted anchor alone, and return the status code.

        A terminal equality can leave a single feasible trajectory in the subspace, which the solver
        may miss because of rounding errors. That trajectory is the shifted anchor, with the last
        input that keeps the state most nearly constant.
        """
        stages = self.stages
        shift_trajectory(stages.memory, anchor)

        state = slice(stages.nu, stages.state_stop)
        input_effects = stages.model_transposed[-1, stages.input_column :][:n_last_inputs]
        state_change = stages.trajectory[-1, state] - stages.trajectory[-2, state]
        input_correction = np.linalg.lstsq(input_effects[:, state].T, state_change)[0]
        stages.trajectory[-1] -= input_correction @ input_effects

        # The anchor passed the check one step ago, when its larger early values allowed for more
        # rounding error. A nonzero cost tolerance makes the check widen that allowance.
        stages.cost_tolerance = ROUNDING
        try:
            return self._solve_in_subspace(cluster, n_directions=0)
        finally:
            stages.cost_tolerance = 0

    def lift_restriction(self) -> None:
        """Lift the restriction to a subspace, so that the Riccati solver uses all variables."""
        if self.cluster is not None:
            self.cluster = None
            self.stages.subspace = FULL_SPACE
            self.stages.stale |= STALE_WORKING_SET

    def recover(self, problem: Problem, code: int, attempt: Callable[[], int]) -> Solution:
        """Return a final result after the solve `attempt` has failed with the status `code`.

        The fallback looks for a Farkas certificate, and retries with proximal regularization.
        """
        with np.errstate(all="ignore"):
            solution, _ = retry_regularized(problem, self.stages, code, attempt)
        if solution is not None:
            return solution
        message = "Rounding errors spoilt the reduced solution."
        return Solution("numerical_error", message, fallback=True)
