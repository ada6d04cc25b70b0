"""A reduced controller's steps while its problem stays as it was given."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pcls.families import moves, responses
from pcls.families.prepared import Prepared
from pcls.kernels.staged.family import STEP, STEP_AS_TOLD, WHOLE_PLAN, solve_family
from pcls.problems import checks
from pcls.problems.mpc import MPCProblem
from pcls.problems.stages import MPCStages
from pcls.reduction.reduction import Reduction

_NOTHING = np.empty((0, 0))


class Tabulated:
    """The small problems of the problem's `Family`. Each starts from its last active set.

    Attributes
    ----------
    theta
        What the last cluster was chosen for.
    """

    def __init__(self, prepared: Prepared, parameters: int) -> None:
        self._told, self._memory = np.zeros((1, parameters)), prepared.tables.memory
        self.theta, self._is_own = self._told[0], parameters == prepared.tables.parameters

    @classmethod
    def of(
        cls, problem: MPCProblem, stages: MPCStages, reduction: Reduction, shortcut: bool
    ) -> Self | None:
        """Prepare them, for a controller's `stages`. Give None if the problem does not allow it."""
        own, found = stages.twin(), moves.of_mpc(problem, stages)
        own.plan[0] = 0
        if found is None or not responses.at_zero(own, found):
            return None
        if (prepared := Prepared.reduced(problem, own, found, reduction)) is None:
            return None
        prepared.tables.shortcut = int(bool(shortcut))
        return cls(prepared, reduction.n_parameters)

    def step(self, stages: MPCStages, parameters: ArrayLike | None) -> int | None:
        """Write the first input, and give the kernel's cluster; None for unfit parameters."""
        task = STEP
        if parameters is not None:
            try:
                self.theta[:] = checks.vector("parameters", parameters, len(self.theta), "")
            except ValueError:
                return None
            task = STEP_AS_TOLD
        elif not self._is_own:
            return None
        return solve_family(self._memory, stages.memory, task, self._told, _NOTHING, _NOTHING)

    def complete(self, stages: MPCStages) -> None:
        """Write the whole answer of that step."""
        solve_family(self._memory, stages.memory, WHOLE_PLAN, self._told, _NOTHING, _NOTHING)
