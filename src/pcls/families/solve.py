"""The driver of `Family.solve`, which solves many instances of a family.

An instance is offered to up to three solvers, each of which takes what the one before has left:

1. The primal active-set method, for exact solves of a family with many active bounds.
2. The Riccati solver's dual method, on the least-distance problems (LDPs) that
   `pcls.families.precompute` builds once for exact solves, and once for each reduction.
3. `pcls.solve`, with its certificates of infeasibility and its fallbacks.

The first two are prepared on first use, and run on chunks of instances in a pool of workers. A
family that suits neither, such as a large sparse one, is left to the third, which then tries
`Reduction.solve` first if there is a reduction. This is an addition to the paper.
"""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock
from weakref import WeakKeyDictionary

import numba
import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls._utils.arrays import kernel_array
from pcls._utils.lazy import lazy
from pcls.families.affine_map import AffineMap, least_squares_map, mpc_map
from pcls.families.affine_subspaces import factorize_at_zero
from pcls.families.kernel import (
    EXACT,
    INFO_CLUSTER,
    INFO_CODE,
    INFO_COST,
    INFO_MAX_MULTIPLIER,
    UNCONSTRAINED,
)
from pcls.families.parametric import ParametricProblem
from pcls.families.precompute import precompute_exact, precompute_reduced
from pcls.families.primal_worker import PrimalWorker, primal_pool
from pcls.families.riccati_worker import RiccatiWorker, riccati_pool
from pcls.families.workers import Progress, WorkerPool
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.reduction.extrapolation import flag_extrapolation
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction
from pcls.solvers.dispatch import solve
from pcls.solvers.large import MIN_LARGE_VARIABLES, is_sparse
from pcls.solvers.primal.kernel import solve_batch
from pcls.solvers.primal.workspace import DECLINED, SOLVED
from pcls.solvers.riccati.stages import MPCStages, Stages
from pcls.solvers.riccati.stages.cls import CLSStages
from pcls.solvers.riccati.workspace import OPTIMAL, SUSPECTED_INFEASIBLE, UNSOLVED
from pcls.solvers.solution import Solution

MAX_DENSE_VARIABLES = 1000
"""A sparse least-squares family with more variables is solved one instance at a time, so that it
stays sparse."""

# Repeating these takes a third of the time of `numpy.full`, which shows in a call for one theta.
_OPTIMAL_STATUS = np.array(["optimal"], "U15")
_EXACT_CLUSTER = np.array([EXACT])
_UNSOLVED_CODE = np.array([UNSOLVED], np.int8)


@dataclass(frozen=True, eq=False)
class Solutions:
    """The result of `Family.solve`: arrays with a row for each theta.

    If the thetas have more axes, as an image does, each array has those in place of its rows.

    Attributes
    ----------
    z, cost
        The optimizer and its cost, including that of the slack variables. Both are NaN where the
        status is not "optimal".
    status
        The status, as in `Solution`. It is "invalid" where theta holds a NaN or an infinity.
    cluster
        The cluster whose basis a reduction used, or -1 if it used none.
    exact
        Whether the instance was treated in all variables, even if it has no optimum. With a
        reduction, these are the instances whose reduced solve failed, usually since the subspace
        cannot satisfy the hard constraints. It is False for the shortcut and for an invalid theta.
    extrapolated
        Whether a reduction's basis was used for a theta outside the ranges that it was trained on.

    Examples
    --------
    >>> family = pcls.Family(pcls.CLSProblem(np.eye(2), [0, 0], z_max=1), b=1)
    >>> solutions = family.solve([[3, 0.5], [np.nan, 0]])
    >>> solutions.status.tolist()
    ['optimal', 'invalid']
    >>> solutions.cost.round(6).tolist()
    [2.0, nan]
    """

    z: FloatArray
    cost: FloatArray
    status: np.ndarray
    cluster: IntArray
    exact: np.ndarray
    extrapolated: np.ndarray = field(default_factory=lambda: np.array(False))

    def __len__(self) -> int:
        return len(self.cost)


class _Batch:
    """The instances of one call, and their results so far. Threads write to separate rows.

    `codes` holds the Riccati solver's result codes.
    """

    def __init__(self, thetas: np.ndarray, z_size: int) -> None:
        n_instances = len(thetas)
        self._thetas = thetas
        self.z = np.empty((n_instances, z_size))
        self.cost = np.empty(n_instances)
        self.max_multiplier = np.empty(n_instances)
        self.status = _OPTIMAL_STATUS.repeat(n_instances)
        self.cluster = _EXACT_CLUSTER.repeat(n_instances)
        self.codes = _UNSOLVED_CODE.repeat(n_instances)
        self.is_declined = np.zeros(n_instances, bool)

    def solve_by_primal_method(self, worker: PrimalWorker, chunk: slice) -> int:
        """Run that kernel on a chunk, and return how many instances it solved."""
        thetas = kernel_array(self._thetas[chunk])
        codes = np.empty(len(thetas), np.int64)
        memory = worker.workspace.memory
        solve_batch(
            memory, thetas, self.z[chunk], codes, self.cost[chunk], self.max_multiplier[chunk]
        )
        is_solved = codes == SOLVED
        self.codes[chunk][is_solved] = OPTIMAL
        self.is_declined[chunk] = codes == DECLINED
        return int(np.count_nonzero(is_solved))

    def solve_by_dual_method(
        self, subset: IntArray | None, shortcut: bool, worker: RiccatiWorker, chunk: slice
    ) -> int:
        """Do the same with the dual method, on a chunk of a `subset` or of all instances."""
        rows = chunk if subset is None else subset[chunk]
        z = self.z[rows]
        info = worker.solve(kernel_array(self._thetas[rows]), z, shortcut).T
        if subset is not None:  # Then z is a copy.
            self.z[rows] = z
        codes = info[INFO_CODE]
        self.codes[rows] = codes
        self.cluster[rows] = info[INFO_CLUSTER]
        self.cost[rows] = info[INFO_COST]
        self.max_multiplier[rows] = info[INFO_MAX_MULTIPLIER]
        return codes.tolist().count(OPTIMAL)

    def record(self, i: int, solution: Solution) -> None:
        """Store the result of a single solve."""
        self.status[i] = solution.status
        self.cluster[i] = EXACT if solution.cluster is None else solution.cluster
        if solution.multipliers is None:
            self.z[i] = np.nan
            self.cost[i] = np.nan
        else:
            self.z[i] = solution.z
            self.cost[i] = solution.cost
            self.max_multiplier[i] = solution.multipliers.max(initial=0)


class FamilySolver:
    """Solves batches of a family's instances, and caches what was precomputed for them."""

    def __init__(self, family: ParametricProblem) -> None:
        self._family = family
        self._lock = Lock()

    def solve(
        self,
        thetas: np.ndarray,
        reduction: Reduction | None = None,
        threads: int | None = None,
        shortcut: bool = True,
    ) -> tuple[Solutions, FloatArray]:
        """Solve the instance of each row of the validated `thetas`.

        Return the solutions, and the largest multiplier of each instance. The latter is defined
        only without a reduction, and where the status is "optimal".
        """
        if threads is None:
            threads = numba.config.NUMBA_NUM_THREADS
        else:
            threads = validation.count("threads", threads)
        batch = _Batch(thetas, self._family.z_size)

        with Progress(len(thetas)) as progress:
            primal = None
            if reduction is None:
                with self._lock:
                    primal = self._primal_pool
            declined = None  # This stands for all instances.
            if primal is not None:
                primal.run(batch.solve_by_primal_method, len(thetas), threads, progress)
                declined = batch.is_declined.nonzero()[0]

            pool = None
            if declined is None or len(declined):
                with self._lock:
                    pool = self._exact_pool if reduction is None else self._reduced_pool(reduction)
            if pool is not None:
                solve_chunk = partial(batch.solve_by_dual_method, declined, shortcut)
                count = len(thetas) if declined is None else len(declined)
                pool.run(solve_chunk, count, threads, progress)

            if progress.done < len(thetas):
                for i in np.flatnonzero(batch.codes != OPTIMAL).tolist():
                    theta = np.array(thetas[i], float)
                    code = batch.codes[i]
                    batch.record(i, self._solve_single(theta, pool, code, reduction, shortcut))
                    progress.done += 1
                    progress.show()

        cluster = batch.cluster
        exact = cluster == EXACT
        cluster[exact] = -1
        extrapolated = flag_extrapolation(reduction, thetas, cluster)
        solutions = Solutions(batch.z, batch.cost, batch.status, cluster, exact, extrapolated)
        return solutions, batch.max_multiplier

    def online_bytes(self, reduction: Reduction | None) -> int:
        """Return the size of the precomputed data and the workspace of the first solver tried."""
        if reduction is None:
            pool = self._primal_pool or self._exact_pool
        else:
            pool = self._reduced_pool(reduction)
        if pool is not None:
            return pool.online_bytes

        # Nothing is precomputed, so each solve starts from the problem's own data.
        form = self._family.representative.stacked
        arrays = [form.A, form.C, form.G, *self._family.matrices.values()]
        if reduction is not None:
            arrays += [*reduction.bases, reduction.offsets, reduction.classifier.packed]
        return sum(array.data.nbytes for array in arrays)

    @lazy
    def _stays_sparse(self) -> bool:
        problem = self._family.problem
        if isinstance(problem, MPCProblem) or self._family.z_size <= MAX_DENSE_VARIABLES:
            return False
        return is_sparse(problem.boxed[0])

    @lazy
    def _primal_pool(self) -> WorkerPool[PrimalWorker] | None:
        return None if self._stays_sparse else primal_pool(self._family)

    @lazy
    def _factorized(self) -> tuple[Stages, AffineMap] | None:
        """The factorized stages and their affine map, or None if the kernel cannot be used."""
        problem = self._family.problem
        matrices = self._family.matrices
        stages: Stages
        if isinstance(problem, MPCProblem):
            stages = MPCStages(problem)
            theta_map = mpc_map(problem, stages)
        elif self._stays_sparse:
            return None
        else:
            # An inequality that depends on theta must not be merged with another into one bound.
            keep_all_rows = not matrices.keys() <= {"b", "e"}
            stages = CLSStages(problem, None, keep_all_rows, subspaces=1)
            theta_map = least_squares_map(problem, stages, matrices)

        if theta_map is None or not factorize_at_zero(stages, theta_map):
            return None
        return stages, theta_map

    @lazy
    def _exact_pool(self) -> WorkerPool[RiccatiWorker] | None:
        """The workers for exact solves, or None if the instances are solved one at a time."""
        if self._factorized is None:
            return None
        stages, theta_map = self._factorized

        has_dynamics = stages.state_stop > stages.nu
        if stages.is_regularized and not has_dynamics and stages.nu >= MIN_LARGE_VARIABLES:
            return None  # A single solve is faster on a large problem with a singular cost.
        return riccati_pool(precompute_exact(stages, theta_map))

    @lazy
    def _reduced_pools(self) -> WeakKeyDictionary[Reduction, WorkerPool[RiccatiWorker] | None]:
        return WeakKeyDictionary()

    def _reduced_pool(self, reduction: Reduction) -> WorkerPool[RiccatiWorker] | None:
        """Return the workers for a reduction, or None if its instances are solved one at a time."""
        if not isinstance(reduction, Reduction):
            raise TypeError(f"reduction must be a Reduction or a path, not {type(reduction)}.")
        try:
            return self._reduced_pools[reduction]
        except KeyError:
            pass

        family = self._family
        if reduction.n_parameters != family.n_parameters:
            raise ValueError(
                f"The reduction was trained on {reduction.n_parameters} parameters, but this "
                f"family has {family.n_parameters}."
            )
        # This stacklevel attributes the warning to the caller of `Family.solve`.
        reduction.model.warn_if_different(Model.of(family.problem), stacklevel=5)

        pool = None
        if self._factorized is not None:
            stages, theta_map = self._factorized
            precomputed = precompute_reduced(family.representative, stages, theta_map, reduction)
            if precomputed is not None:
                pool = riccati_pool(precomputed)
        self._reduced_pools[reduction] = pool
        return pool

    def _solve_single(
        self,
        theta: FloatArray,
        pool: WorkerPool[RiccatiWorker] | None,
        code: int,
        reduction: Reduction | None,
        shortcut: bool,
    ) -> Solution:
        """Solve an instance that the kernel left with this `code`, or find why it has no optimum.

        The result's cluster is None if it counts as exact, and UNCONSTRAINED if it is not exact and
        used no basis.
        """
        with np.errstate(all="ignore"):
            if pool is not None and code == SUSPECTED_INFEASIBLE:
                with pool.borrow() as worker:
                    if worker.certify_infeasibility(theta):
                        return Solution("infeasible")

            try:
                problem = self._family.instance(theta)
            except validation.CrossedBoundsError:
                return Solution("infeasible")
            except ValueError:
                return Solution("invalid", cluster=UNCONSTRAINED)

            # If there is a pool, the kernel has already tried the reduction.
            if pool is None and reduction is not None:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    solution = reduction.solve(problem, theta, shortcut=shortcut)
                if solution.z is not None:
                    if solution.cluster is None:
                        return replace(solution, cluster=UNCONSTRAINED)
                    return solution

            return solve(problem)
