"""A reduced controller's steps while its problem stays as it was given."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pcls.families import affine_map, affine_subspaces
from pcls.families.kernel import STEP, STEP_AS_TOLD, WHOLE_PLAN, solve_family
from pcls.families.prepared import PreparedFamily
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.reduction.reduction import Reduction
from pcls.solvers.riccati.stages import MPCStages

_NOTHING = np.empty((0, 0))


class Tabulated:
    """The small problems of the problem's `Family`. Each starts from its last active set.

    Attributes
    ----------
    theta
        What the last cluster was chosen for.
    """

    def __init__(self, prepared: PreparedFamily, parameters: int) -> None:
        self._told = np.zeros((1, parameters))
        self._memory = prepared.tables.memory
        self.theta = self._told[0]
        self._is_own = parameters == prepared.tables.parameters

    @classmethod
    def of(
        cls, problem: MPCProblem, stages: MPCStages, reduction: Reduction, shortcut: bool
    ) -> Self | None:
        """Prepare them, for a controller's `stages`. Give None if the problem does not allow it."""
        own = stages.clone()
        found = affine_map.of_mpc(problem, stages)
        own.trajectory[0] = 0
        if found is None or not affine_subspaces.at_zero(own, found):
            return None
        if (prepared := PreparedFamily.reduced(problem, own, found, reduction)) is None:
            return None
        prepared.tables.shortcut = int(bool(shortcut))
        return cls(prepared, reduction.n_parameters)

    def step(self, stages: MPCStages, parameters: ArrayLike | None) -> int | None:
        """Write the first input, and give the kernel's cluster; None for unfit parameters."""
        task = STEP
        if parameters is not None:
            try:
                self.theta[:] = validation.vector("parameters", parameters, len(self.theta), "")
            except ValueError:
                return None
            task = STEP_AS_TOLD
        elif not self._is_own:
            return None
        return solve_family(self._memory, stages.memory, task, self._told, _NOTHING, _NOTHING)

    def complete(self, stages: MPCStages) -> None:
        """Write the whole answer of that step."""
        solve_family(self._memory, stages.memory, WHOLE_PLAN, self._told, _NOTHING, _NOTHING)
