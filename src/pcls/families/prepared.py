"""A family's stages with their tables: all that one thread needs."""

from typing import NamedTuple, Self

import numpy as np

from pcls._jit.interrupts import CANCELLED, GIL_RELEASED, HOLDS_GIL
from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.families import affine_subspaces
from pcls.families.affine_map import AffineMap
from pcls.families.kernel import EACH_ROW, PrecomputedLDPs, solve_family
from pcls.families.precompute import tabulate
from pcls.reduction.reduction import Reduction
from pcls.solvers.riccati import infeasibility
from pcls.solvers.riccati.driver import TASK_SOLVE, run_task
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import STALE_BOUNDS, STALE_WORKING_SET, SUSPECTED_INFEASIBLE


class PreparedFamily(NamedTuple):
    """What the kernel works on."""

    tables: PrecomputedLDPs
    stages: Stages
    moves: AffineMap

    @classmethod
    def exactly(cls, stages: Stages, moves: AffineMap) -> Self:
        """Prepare to solve in all variables. Dynamics and singular costs stay on the stages."""
        direct = stages.is_regularized or stages.state_stop > stages.nu
        tables = None if direct else tabulate(stages, moves, [affine_subspaces.everything(stages)])
        tables = tables or tabulate(stages, moves, [])
        assert tables is not None
        return cls(tables, stages, moves)

    @classmethod
    def reduced(
        cls, problem: Problem, stages: Stages, moves: AffineMap, reduction: Reduction
    ) -> Self | None:
        """Prepare each cluster's small problem. Give None if one has no unique optimum."""
        spaces = affine_subspaces.subspaces(problem, stages, moves, reduction)
        shortcut = affine_subspaces.unconstrained(stages, moves)
        tables = shortcut and tabulate(stages, moves, spaces, shortcut, reduction.classifier.packed)
        return cls(tables, stages, moves) if tables else None

    def clone(self) -> Self:
        """Give a copy for another thread."""
        twin = self._replace(tables=self.tables.clone(), stages=self.stages.clone())
        twin.stages.interrupt_mode = GIL_RELEASED
        return twin

    def solve(self, thetas: FloatArray, z: FloatArray) -> FloatArray:
        """On a twin, write z for each row of `thetas` with an optimum, and give the notes."""
        notes = np.empty((len(thetas), 4))
        memories = (self.tables.memory, self.stages.memory)
        solve_family(*memories, EACH_ROW, thetas, z, notes)
        return notes

    def recall(self) -> None:
        """Stop another thread's `solve` for good, with an InterruptedError."""
        self.stages.interrupt_mode = CANCELLED
        self.tables.small.view(np.int64)[:, Stages.fields["interrupt_mode"].slot :][:, :1] = (
            CANCELLED
        )

    def proves_conflict(self, theta: FloatArray) -> bool:
        """Say whether a cold solve ends in a conflict that can be proven."""
        stages = self.stages
        stages.memory[self.moves.places] = self.moves.matrix @ np.append(1, theta)
        stages.n_active = stages.n_warm_start = 0
        stages.stale |= STALE_WORKING_SET | STALE_BOUNDS * bool(self.moves.limits)
        stages.interrupt_mode = HOLDS_GIL
        code = run_task(stages.memory, TASK_SOLVE)
        stages.interrupt_mode = GIL_RELEASED
        suspects = (
            infeasibility.candidate_certificates(stages) if code == SUSPECTED_INFEASIBLE else ()
        )
        return any(
            infeasibility.verify_certificate(stages, suspect) is not None for suspect in suspects
        )
