"""Stages that are solved within one of a reduction's subspaces."""

from collections.abc import Callable, Sequence

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.kernels.staged.layout import EXACT, OPTIMAL, ROWS, SINGULAR, VIOLATED
from pcls.kernels.staged.solve import PREPARE, SOLVE, UNCONSTRAINED, solve
from pcls.kernels.staged.subspace import whiten
from pcls.problems.stages import Stages
from pcls.reduction.geometry import Geometry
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
        self._directions = [np.array(basis.T, float, order="C") for basis in bases]
        self._origins, self._editions = np.array(origins, float), [-1] * len(bases)
        self.cluster: int | None = None
        """The subspace of the last solve; None if the unconstrained optimum served."""

    def solve(self, choose: Callable[[], int], shortcut: bool = True) -> int:
        """Solve in the subspace that `choose` gives, unless the `shortcut` meets the limits."""
        stages = self.stages
        self.leave()
        code = solve(stages.memory, UNCONSTRAINED if shortcut else PREPARE)
        if code != (VIOLATED if shortcut else OPTIMAL):
            return code
        self.cluster = slot = choose()
        directions = self._directions[slot]
        if self._editions[slot] != stages.edition:
            for d, s in enumerate(directions):
                stages.basis[slot, d] = self.geometry.direction(s, stages).ravel()
            if not whiten(stages.memory, slot, len(directions)):
                return SINGULAR
            self._editions[slot] = stages.edition
        stages.plan[1:] = self.geometry.point(self._origins[slot], stages)
        stages.subspace, stages.reach, stages.stale = slot, len(directions), ROWS
        return solve(stages.memory, SOLVE)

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
