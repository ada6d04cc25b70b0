"""Solving a family's rows: what is prepared for it, and what becomes of a row that fails."""

import warnings
from dataclasses import replace
from threading import Lock
from typing import Any, cast
from weakref import WeakKeyDictionary

import numba
import numpy as np

from pcls._lazy import lazy
from pcls._typing import FloatArray
from pcls.families import moves, responses
from pcls.families.batches import Crew, Progress
from pcls.families.parametric import Parametric
from pcls.families.prepared import Prepared
from pcls.families.solutions import Solutions
from pcls.kernels.staged.family import ALL, CLUSTER, CODE, COST, FORCE, UNCONSTRAINED
from pcls.kernels.staged.layout import CONFLICT, OPTIMAL, UNSOLVED
from pcls.problems import checks
from pcls.problems.mpc import MPCProblem
from pcls.problems.stages import MPCStages, Stages
from pcls.problems.stages.cls import CLSStages
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction
from pcls.solvers import solve
from pcls.solvers.large import FEW, is_sparse
from pcls.solvers.solution import Solution

DENSE = 1000
"""Beyond so many variables, a sparse family's problems are solved one by one, and stay sparse."""


class Runner:
    """Prepares a family when it is first needed, exactly and for each reduction."""

    def __init__(self, family: Parametric) -> None:
        self._family, self._lock = family, Lock()

    def solve(
        self, table: np.ndarray, reduction: Reduction | None, threads: int | None, shortcut: bool
    ) -> tuple[Solutions, FloatArray]:
        """Also give the largest multiplier of each row, if there is no reduction."""
        threads = (
            numba.config.NUMBA_NUM_THREADS if threads is None else checks.count("threads", threads)
        )
        with self._lock:
            crew, rows = self._exact if reduction is None else self._reduced(reduction), len(table)
        z, cost, forces = np.empty((rows, self._family.size)), np.empty(rows), np.empty(rows)
        status, cluster = np.full(rows, "optimal", "U15"), np.full(rows, ALL)
        codes = np.full(rows, UNSOLVED, np.int8)

        def work(member: Prepared, chunk: slice) -> int:
            member.tables.shortcut = int(bool(shortcut))
            notes = member.solve(np.array(table[chunk], float, order="C"), z[chunk]).T
            codes[chunk], cluster[chunk] = notes[CODE], notes[CLUSTER]
            cost[chunk], forces[chunk] = notes[COST], notes[FORCE]
            return int(np.count_nonzero(codes[chunk] == OPTIMAL))

        with Progress(rows) as progress:
            if crew is not None:
                crew.run(work, rows, threads, progress)
            for row in np.flatnonzero(codes) if progress.done < rows else ():
                theta = np.array(table[row], float)
                solution = self._by_itself(theta, crew, codes[row], reduction, shortcut)
                status[row], z[row], cost[row] = solution.status, np.nan, np.nan
                if solution.multipliers is not None:
                    z[row], cost[row] = solution.z, solution.cost
                    forces[row] = solution.multipliers.max(initial=0)
                cluster[row] = ALL if solution.cluster is None else solution.cluster
                progress.done += 1
                progress.show()
        exact = cluster == ALL
        cluster[exact] = UNCONSTRAINED
        return Solutions(z, cost, status, cluster, exact), forces

    @lazy
    def _laid_out(self) -> tuple[Stages, moves.Moves] | None:
        """The factorized stages, and their moves; None if the problems are solved one by one."""
        problem = self._family.problem
        if isinstance(problem, MPCProblem):
            stages: Any = MPCStages(problem)
            found = moves.of_mpc(problem, stages)
        elif self._family.size > DENSE and is_sparse(problem.boxed[0]):
            return None
        else:
            limits_move = not self._family.matrices.keys() <= {"b", "e"}
            stages = CLSStages(problem, None, limits_move, subspaces=1)
            found = moves.of_least_squares(problem, stages, self._family.matrices)
        return (stages, found) if found and responses.at_zero(stages, found) else None

    @lazy
    def _exact(self) -> Crew | None:
        if (laid_out := self._laid_out) is None:
            return None
        stages = laid_out[0]
        if stages.damped and stages.last == stages.inputs >= FEW:
            return None  # a library is faster on a large singular problem
        return Crew(Prepared.exactly(*laid_out))

    @lazy
    def _crews(self) -> WeakKeyDictionary[Reduction, Crew | None]:
        return WeakKeyDictionary()

    def _reduced(self, reduction: Reduction) -> Crew | None:
        if not isinstance(reduction, Reduction):
            raise TypeError(f"reduction must be a Reduction or a path, not {type(reduction)}.")
        if reduction not in self._crews:
            if reduction.n_parameters != self._family.n_parameters:
                raise ValueError(
                    f"The reduction was trained on {reduction.n_parameters} parameters, but this "
                    f"family has {self._family.n_parameters}."
                )
            reduction.model.warn_unless(Model.of(self._family.problem), depth=5)
            prepared = self._laid_out and Prepared.reduced(
                self._family.shared, *self._laid_out, reduction
            )
            self._crews[reduction] = Crew(prepared) if prepared else None
        return self._crews[reduction]

    def _by_itself(
        self, theta: FloatArray, crew: Crew | None, code: int, reduction: Any, shortcut: bool
    ) -> Solution:
        """Reach a verdict on a row that the kernel has left with this `code`, as `solve` would."""
        with np.errstate(all="ignore"):
            if crew is not None and code == CONFLICT:
                with crew.member() as member:
                    if member.proves_conflict(theta):
                        return Solution("infeasible")
            try:
                problem = self._family.at(theta)
            except checks.CrossedBounds:
                return Solution("infeasible")
            except ValueError:
                return Solution(cast(Any, "invalid"), cluster=UNCONSTRAINED)
            if crew is None and reduction is not None:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    found = reduction.solve(problem, theta, shortcut=shortcut)
                if found.z is not None:
                    return (
                        found
                        if found.cluster is not None
                        else replace(found, cluster=UNCONSTRAINED)
                    )
            return solve(problem)
