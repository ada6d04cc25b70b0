"""Solving a family's rows: what is prepared for it, and what becomes of a row that fails."""

import warnings
from dataclasses import dataclass, replace
from threading import Lock
from typing import Any, cast
from weakref import WeakKeyDictionary

import numba
import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.families import affine_map, affine_subspaces
from pcls.families.kernel import ALL, CLUSTER, CODE, COST, FORCE, UNCONSTRAINED
from pcls.families.parametric import Parametric
from pcls.families.prepared import PreparedFamily
from pcls.families.workers import Progress, WorkerPool
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction
from pcls.solvers.dispatch import solve
from pcls.solvers.large import MIN_LARGE_VARIABLES, is_sparse
from pcls.solvers.riccati.stages import MPCStages, Stages
from pcls.solvers.riccati.stages.cls import CLSStages
from pcls.solvers.riccati.workspace import OPTIMAL, SUSPECTED_INFEASIBLE, UNSOLVED
from pcls.solvers.solution import Solution

DENSE = 1000
"""Beyond so many variables, a sparse family's problems are solved one by one, and stay sparse."""


@dataclass(frozen=True, eq=False)
class Solutions:
    """Arrays with a row for each theta.

    Attributes
    ----------
    z, cost
        The optimizer and its cost, with that of the slacks; NaN where the status is not "optimal".
    status
        That of a `Solution`, or "invalid" where theta holds a NaN or an infinity.
    cluster
        The cluster whose basis a reduction used; -1 if it used none.
    exact
        Whether the row was solved in all variables. With a reduction these are the rows whose
        subspace cannot meet the hard constraints; the unconstrained shortcut is not counted.
    """

    z: FloatArray
    cost: FloatArray
    status: np.ndarray
    cluster: IntArray
    exact: np.ndarray

    def __len__(self) -> int:
        return len(self.cost)


class FamilySolver:
    """Prepares a family when it is first needed, exactly and for each reduction."""

    def __init__(self, family: Parametric) -> None:
        self._family = family
        self._lock = Lock()

    def solve(
        self, table: np.ndarray, reduction: Reduction | None, threads: int | None, shortcut: bool
    ) -> tuple[Solutions, FloatArray]:
        """Also give the largest multiplier of each row, if there is no reduction."""
        threads = (
            numba.config.NUMBA_NUM_THREADS
            if threads is None
            else validation.count("threads", threads)
        )
        with self._lock:
            crew = self._exact if reduction is None else self._reduced(reduction)
            rows = len(table)
        z = np.empty((rows, self._family.size))
        cost = np.empty(rows)
        forces = np.empty(rows)
        status = np.full(rows, "optimal", "U15")
        cluster = np.full(rows, ALL)
        codes = np.full(rows, UNSOLVED, np.int8)

        def work(member: PreparedFamily, chunk: slice) -> int:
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
                status[row] = solution.status
                z[row] = np.nan
                cost[row] = np.nan
                if solution.multipliers is not None:
                    z[row] = solution.z
                    cost[row] = solution.cost
                    forces[row] = solution.multipliers.max(initial=0)
                cluster[row] = ALL if solution.cluster is None else solution.cluster
                progress.done += 1
                progress.show()
        exact = cluster == ALL
        cluster[exact] = UNCONSTRAINED
        return Solutions(z, cost, status, cluster, exact), forces

    @lazy
    def _laid_out(self) -> tuple[Stages, affine_map.AffineMap] | None:
        """The factorized stages, and their moves; None if the problems are solved one by one."""
        problem = self._family.problem
        if isinstance(problem, MPCProblem):
            stages: Any = MPCStages(problem)
            found = affine_map.of_mpc(problem, stages)
        elif self._family.size > DENSE and is_sparse(problem.boxed[0]):
            return None
        else:
            limits_move = not self._family.matrices.keys() <= {"b", "e"}
            stages = CLSStages(problem, None, limits_move, subspaces=1)
            found = affine_map.of_least_squares(problem, stages, self._family.matrices)
        return (stages, found) if found and affine_subspaces.at_zero(stages, found) else None

    @lazy
    def _exact(self) -> WorkerPool | None:
        if (laid_out := self._laid_out) is None:
            return None
        stages = laid_out[0]
        if stages.is_regularized and stages.state_stop == stages.nu >= MIN_LARGE_VARIABLES:
            return None  # a library is faster on a large singular problem
        return WorkerPool(PreparedFamily.exactly(*laid_out))

    @lazy
    def _crews(self) -> WeakKeyDictionary[Reduction, WorkerPool | None]:
        return WeakKeyDictionary()

    def _reduced(self, reduction: Reduction) -> WorkerPool | None:
        if not isinstance(reduction, Reduction):
            raise TypeError(f"reduction must be a Reduction or a path, not {type(reduction)}.")
        if reduction not in self._crews:
            if reduction.n_parameters != self._family.n_parameters:
                raise ValueError(
                    f"The reduction was trained on {reduction.n_parameters} parameters, but this "
                    f"family has {self._family.n_parameters}."
                )
            reduction.model.warn_unless(Model.of(self._family.problem), depth=5)
            prepared = self._laid_out and PreparedFamily.reduced(
                self._family.shared, *self._laid_out, reduction
            )
            self._crews[reduction] = WorkerPool(prepared) if prepared else None
        return self._crews[reduction]

    def _by_itself(
        self, theta: FloatArray, crew: WorkerPool | None, code: int, reduction: Any, shortcut: bool
    ) -> Solution:
        """Reach a verdict on a row that the kernel has left with this `code`, as `solve` would."""
        with np.errstate(all="ignore"):
            if crew is not None and code == SUSPECTED_INFEASIBLE:
                with crew.member() as member:
                    if member.proves_conflict(theta):
                        return Solution("infeasible")
            try:
                problem = self._family.at(theta)
            except validation.CrossedBoundsError:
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
