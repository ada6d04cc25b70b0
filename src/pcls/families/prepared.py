"""A family's stages with their tables: all that one thread needs."""

from typing import NamedTuple, Self

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.families import responses
from pcls.families.moves import Moves
from pcls.families.tables import tabulate
from pcls.kernels.signals import DETACHED, LISTENING, RECALLED
from pcls.kernels.staged.family import EACH_ROW, Tables, solve_family
from pcls.kernels.staged.layout import BOUNDS, CONFLICT, ROWS
from pcls.kernels.staged.solve import SOLVE, solve
from pcls.problems.stages import Stages
from pcls.reduction.reduction import Reduction
from pcls.solvers import conflict


class Prepared(NamedTuple):
    """What the kernel works on."""

    tables: Tables
    stages: Stages
    moves: Moves

    @classmethod
    def exactly(cls, stages: Stages, moves: Moves) -> Self:
        """Prepare to solve in all variables. Dynamics and singular costs stay on the stages."""
        direct = stages.damped or stages.last > stages.inputs
        tables = None if direct else tabulate(stages, moves, [responses.everything(stages)])
        tables = tables or tabulate(stages, moves, [])
        assert tables is not None
        return cls(tables, stages, moves)

    @classmethod
    def reduced(
        cls, problem: Problem, stages: Stages, moves: Moves, reduction: Reduction
    ) -> Self | None:
        """Prepare each cluster's small problem. Give None if one has no unique optimum."""
        spaces = responses.subspaces(problem, stages, moves, reduction)
        shortcut = responses.unconstrained(stages, moves)
        tables = shortcut and tabulate(stages, moves, spaces, shortcut, reduction.classifier.packed)
        return cls(tables, stages, moves) if tables else None

    def twin(self) -> Self:
        """Give a copy for another thread."""
        twin = self._replace(tables=self.tables.twin(), stages=self.stages.twin())
        twin.stages.attention = DETACHED
        return twin

    def solve(self, thetas: FloatArray, z: FloatArray) -> FloatArray:
        """On a twin, write z for each row of `thetas` with an optimum, and give the notes."""
        notes, memories = np.empty((len(thetas), 4)), (self.tables.memory, self.stages.memory)
        solve_family(*memories, EACH_ROW, thetas, z, notes)
        return notes

    def recall(self) -> None:
        """Stop another thread's `solve` for good, with an InterruptedError."""
        self.stages.attention = RECALLED
        self.tables.small.view(np.int64)[:, Stages.fields["attention"].slot :][:, :1] = RECALLED

    def proves_conflict(self, theta: FloatArray) -> bool:
        """Say whether a cold solve ends in a conflict that can be proven."""
        stages = self.stages
        stages.memory[self.moves.places] = self.moves.matrix @ np.append(1, theta)
        stages.count = stages.guesses = 0
        stages.stale |= ROWS | BOUNDS * bool(self.moves.limits)
        stages.attention = LISTENING
        code, stages.attention = solve(stages.memory, SOLVE), DETACHED
        suspects = conflict.suspected(stages) if code == CONFLICT else ()
        return any(conflict.proven(stages, suspect) is not None for suspect in suspects)
