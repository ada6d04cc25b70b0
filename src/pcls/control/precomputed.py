"""The fast path of a reduced controller, for as long as its problem stays as it was given.

A step whose reference is one vector for the whole horizon is then an instance of the problem's
`Family`, with theta made of the state, the reference and perhaps the last input. So it only has to
solve a precomputed least-distance problem (LDP), which `pcls.families.ldp` defines. Each cluster's
LDP is warm-started from its own last working set. An anchored controller does not use this path.
This is an addition to the paper.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pcls.families.affine_map import mpc_map
from pcls.families.affine_subspaces import factorize_at_zero
from pcls.families.kernel import (
    TASK_COMPLETE_STEP,
    TASK_STEP,
    TASK_STEP_WITH_PARAMETERS,
    solve_family,
)
from pcls.families.ldp import PrecomputedLDPs
from pcls.families.precompute import precompute_reduced
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.reduction.reduction import Reduction
from pcls.solvers.riccati.stages import MPCStages

_UNUSED = np.empty((0, 0))
"""A placeholder for the arguments of the kernel that only a batch uses."""


class PrecomputedSteps:
    """Solves a controller's steps on the precomputed LDPs of its reduction.

    Attributes
    ----------
    theta
        The parameters from which the classifier chose the last cluster.
    stored_bytes
        The size of what the first input depends on: the classifier, and H, N and D of each LDP.
    """

    def __init__(self, ldps: PrecomputedLDPs, n_parameters: int) -> None:
        self._memory = ldps.memory
        self._thetas = np.zeros((1, n_parameters))
        self.theta = self._thetas[0]
        self._accepts_default_theta = n_parameters == ldps.n_parameters

        arrays = (ldps.classifier_memory, ldps.target_map, ldps.constraint_offset_map)
        entries_of_n = ldps.n_ldps * ldps.v_padded * ldps.constraints_padded
        self.stored_bytes = sum(array.nbytes for array in arrays) + 8 * entries_of_n

    @classmethod
    def build(
        cls, problem: MPCProblem, stages: MPCStages, reduction: Reduction, shortcut: bool
    ) -> Self | None:
        """Precompute the LDPs for a controller's `stages`. Return None if that is not possible."""
        theta_map = mpc_map(problem, stages)
        if theta_map is None:
            return None

        scratch = stages.clone()
        scratch.trajectory[0] = 0
        if not factorize_at_zero(scratch, theta_map):
            return None

        precomputed = precompute_reduced(problem, scratch, theta_map, reduction)
        if precomputed is None:
            return None
        precomputed.ldps.use_shortcut = 1 if shortcut else 0
        return cls(precomputed.ldps, reduction.n_parameters)

    def step(self, stages: MPCStages, parameters: ArrayLike | None) -> int | None:
        """Solve the step that the `stages` hold, and write its first input to them.

        Return the cluster, UNCONSTRAINED if the shortcut applied, or EXACT if the step was not
        solved. Return None if the `parameters`, or else the default theta, do not fit the
        reduction. The solve on the stages then reports that error, if it needs the classifier.
        """
        task = TASK_STEP
        if parameters is not None:
            try:
                self.theta[:] = validation.vector("parameters", parameters, len(self.theta), "")
            except ValueError:
                return None
            task = TASK_STEP_WITH_PARAMETERS
        elif not self._accepts_default_theta:
            return None
        return solve_family(self._memory, stages.memory, task, self._thetas, _UNUSED, _UNUSED)

    def complete(self, stages: MPCStages) -> None:
        """Write the whole solution of the last step to the `stages`."""
        solve_family(
            self._memory, stages.memory, TASK_COMPLETE_STEP, self._thetas, _UNUSED, _UNUSED
        )
