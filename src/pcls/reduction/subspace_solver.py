"""Stages that are solved within one of a reduction's subspaces."""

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
    BUDGET_EXCEEDED,
    FULL_SPACE,
    INPUT_FREE,
    OPTIMAL,
    SINGULAR,
    STALE_WORKING_SET,
    VIOLATED,
)
from pcls.solvers.solution import Solution


class SubspaceSolver:
    """``s = origins[j] + bases[j] @ v``. A subspace's directions last until the model changes."""

    def __init__(
        self,
        stages: Stages,
        geometry: Coordinates,
        bases: Sequence[FloatArray],
        origins: Sequence[FloatArray] | FloatArray,
    ) -> None:
        self.stages = stages
        self.geometry = geometry
        self.place(bases, origins)
        self.cluster: int | None = None
        """The subspace of the last solve; None if the unconstrained optimum served."""

    def place(
        self, bases: Sequence[FloatArray], origins: Sequence[FloatArray] | FloatArray
    ) -> None:
        """Take these subspaces in place of as many earlier ones."""
        self._directions = [np.array(basis.T, float, order="C") for basis in bases]
        self._origins = np.array(origins, float)
        self._editions = [-1] * len(bases)

    def solve(
        self, choose: Callable[[], int], shortcut: bool = True, anchor: FloatArray | None = None
    ) -> int:
        """Solve in the subspace that `choose` gives, unless the `shortcut` meets the limits.

        With an `anchor`, the plan of the step before, the subspace passes through that plan moved
        on by a step. Its new last input is then free as well.
        """
        stages = self.stages
        self.leave()
        code = run_task(stages.memory, TASK_UNCONSTRAINED if shortcut else TASK_FACTORIZE)
        if code != (VIOLATED if shortcut else OPTIMAL):
            return code
        self.cluster = slot = choose()
        directions = self._directions[slot]
        last = stages.nu if anchor is not None and stages.input_mode[-1, 0] == INPUT_FREE else 0
        if self._editions[slot] != stages.model_version:
            ends = stages.basis[slot, :last]
            ends[:], ends[:, -stages.variables_padded :] = (
                0,
                stages.model_transposed[-1, stages.input_column :][:last],
            )
            for d, s in enumerate(directions, last):
                stages.basis[slot, d] = self.geometry.direction(s, stages).ravel()
            if not orthonormalize_basis(
                stages.memory, slot, last + len(directions), anchor is not None
            ):
                return SINGULAR
            self._editions[slot] = stages.model_version
        if anchor is None:
            stages.trajectory[1:] = self.geometry.point(self._origins[slot], stages)
            return self._solve_in(slot, len(directions))
        shift_trajectory(stages.memory, anchor)
        if (code := self._solve_in(slot, last + len(directions))) == OPTIMAL:
            return code
        # A terminal point can leave one feasible plan, which rounding may lose. So check that one:
        # the anchor, with the last input that keeps the state most nearly still.
        shift_trajectory(stages.memory, anchor)
        x = slice(stages.nu, stages.state_stop)
        effects = stages.model_transposed[-1, stages.input_column :][:last]
        moved = stages.trajectory[-1, x] - stages.trajectory[-2, x]
        stages.trajectory[-1] -= np.linalg.lstsq(effects[:, x].T, moved)[0] @ effects
        stages.cost_tolerance = ROUNDING  # it passed a step ago, with a larger history
        try:
            return self._solve_in(slot, 0)
        finally:
            stages.cost_tolerance = 0

    def _solve_in(self, slot: int, reach: int) -> int:
        stages = self.stages
        stages.subspace = slot
        stages.n_coordinates = reach
        stages.stale = STALE_WORKING_SET
        code = run_task(stages.memory, TASK_SOLVE)
        return switch_to_sparse_solver(stages) if code == BUDGET_EXCEEDED else code

    def leave(self) -> None:
        """Go back to all variables."""
        if self.cluster is not None:
            self.cluster = None
            self.stages.subspace = FULL_SPACE
            self.stages.stale |= STALE_WORKING_SET

    def recover(self, problem: Problem, code: int, attempt: Callable[[], int]) -> Solution:
        """Reach a verdict after an `attempt` ended in `code`."""
        with np.errstate(all="ignore"):
            solution, _ = retry_regularized(problem, self.stages, code, attempt)
        message = "Rounding errors spoilt the reduced solution."
        return solution or Solution("numerical_error", message, fallback=True)
