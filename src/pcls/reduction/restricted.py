"""Stages that are solved within one of a reduction's subspaces."""

from collections.abc import Callable, Sequence

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.kernels.staged.check import ROUNDING
from pcls.kernels.staged.layout import CROWDED, EXACT, FREE, OPTIMAL, ROWS, SINGULAR, VIOLATED
from pcls.kernels.staged.solve import PREPARE, SOLVE, UNCONSTRAINED, solve
from pcls.kernels.staged.subspace import follow, whiten
from pcls.problems.stages import Stages
from pcls.reduction.geometry import Geometry
from pcls.solvers.crowded import finish_in_subspace
from pcls.solvers.solution import Solution
from pcls.solvers.way_out import retry


class Restricted:
    """``s = origins[j] + bases[j] @ v``. A subspace's directions last until the model changes."""

    def __init__(
        self,
        stages: Stages,
        geometry: Geometry,
        bases: Sequence[FloatArray],
        origins: Sequence[FloatArray] | FloatArray,
    ) -> None:
        self.stages, self.geometry = stages, geometry
        self.place(bases, origins)
        self.cluster: int | None = None
        """The subspace of the last solve; None if the unconstrained optimum served."""

    def place(
        self, bases: Sequence[FloatArray], origins: Sequence[FloatArray] | FloatArray
    ) -> None:
        """Take these subspaces in place of as many earlier ones."""
        self._directions = [np.array(basis.T, float, order="C") for basis in bases]
        self._origins, self._editions = np.array(origins, float), [-1] * len(bases)

    def solve(
        self, choose: Callable[[], int], shortcut: bool = True, anchor: FloatArray | None = None
    ) -> int:
        """Solve in the subspace that `choose` gives, unless the `shortcut` meets the limits.

        With an `anchor`, the plan of the step before, the subspace passes through that plan moved
        on by a step. Its new last input is then free as well.
        """
        stages = self.stages
        self.leave()
        code = solve(stages.memory, UNCONSTRAINED if shortcut else PREPARE)
        if code != (VIOLATED if shortcut else OPTIMAL):
            return code
        self.cluster = slot = choose()
        directions = self._directions[slot]
        last = stages.inputs if anchor is not None and stages.mode[-1, 0] == FREE else 0
        if self._editions[slot] != stages.edition:
            ends = stages.basis[slot, :last]
            ends[:], ends[:, -stages.width :] = 0, stages.transposed[-1, stages.at :][:last]
            for d, s in enumerate(directions, last):
                stages.basis[slot, d] = self.geometry.direction(s, stages).ravel()
            if not whiten(stages.memory, slot, last + len(directions), anchor is not None):
                return SINGULAR
            self._editions[slot] = stages.edition
        if anchor is None:
            stages.plan[1:] = self.geometry.point(self._origins[slot], stages)
            return self._solve_in(slot, len(directions))
        follow(stages.memory, anchor)
        if (code := self._solve_in(slot, last + len(directions))) == OPTIMAL:
            return code
        # A terminal point can leave one feasible plan, which rounding may lose. So check that one:
        # the anchor, with the last input that keeps the state most nearly still.
        follow(stages.memory, anchor)
        x, effects = slice(stages.inputs, stages.last), stages.transposed[-1, stages.at :][:last]
        moved = stages.plan[-1, x] - stages.plan[-2, x]
        stages.plan[-1] -= np.linalg.lstsq(effects[:, x].T, moved)[0] @ effects
        stages.lenience = ROUNDING  # it passed a step ago, with a larger history
        try:
            return self._solve_in(slot, 0)
        finally:
            stages.lenience = 0

    def _solve_in(self, slot: int, reach: int) -> int:
        stages = self.stages
        stages.subspace, stages.reach, stages.stale = slot, reach, ROWS
        code = solve(stages.memory, SOLVE)
        return finish_in_subspace(stages) if code == CROWDED else code

    def leave(self) -> None:
        """Go back to all variables."""
        if self.cluster is not None:
            self.cluster, self.stages.subspace = None, EXACT
            self.stages.stale |= ROWS

    def recover(self, problem: Problem, code: int, attempt: Callable[[], int]) -> Solution:
        """Reach a verdict after an `attempt` ended in `code`."""
        with np.errstate(all="ignore"):
            solution, _ = retry(problem, self.stages, code, attempt)
        message = "Rounding errors spoilt the reduced solution."
        return solution or Solution("numerical_error", message, fallback=True)
