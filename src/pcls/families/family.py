"""A parametric problem."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from os import PathLike
from typing import Any, cast
from weakref import WeakKeyDictionary

import numba
import numpy as np
from numpy.typing import ArrayLike

from pcls._lazy import lazy
from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.families import moves, responses
from pcls.families.banded import Banded
from pcls.families.batches import Crew, Progress
from pcls.families.prepared import Prepared
from pcls.families.solutions import Solutions
from pcls.families.splitting import Splitting
from pcls.kernels.staged.family import ALL, CLUSTER, CODE, COST, FORCE, UNCONSTRAINED
from pcls.kernels.staged.layout import CONFLICT, OPTIMAL, UNSOLVED
from pcls.problems import checks
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import tracked
from pcls.problems.stages import MPCStages, Stages
from pcls.problems.stages.cls import CLSStages
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction
from pcls.solvers import solve
from pcls.solvers.large import FEW, is_sparse
from pcls.solvers.solution import Solution

DENSE = 1000
"""Beyond so many variables, a sparse family's problems are solved one by one, and stay sparse."""


class Family:
    """Problems whose vectors move with a parameter vector theta, and whose matrices do not.

    ``family(theta)`` gives one of them. `solve` factorizes once, and takes many thetas.

    Parameters
    ----------
    problem
        A `CLSProblem`, as it is at theta = 0, or an `MPCProblem`. For the latter, theta is the
        state, then a constant reference, and then the last input if increments have a weight or a
        bound. That is what a `Controller` gives its reduction.
    b, e, g, z_min, z_max
        For a `CLSProblem`, the matrix F by which theta moves that vector, as in ``b + F theta``.
        A scalar is that multiple of the identity, so ``b=1`` adds theta to the right-hand side.

    Attributes
    ----------
    problem, matrices
        The problem, and the sparse matrix for each vector that moves.
    n_parameters
        The length of theta.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        b: ArrayLike | None = None,
        e: ArrayLike | None = None,
        g: ArrayLike | None = None,
        z_min: ArrayLike | None = None,
        z_max: ArrayLike | None = None,
    ) -> None:
        given = {"b": b, "e": e, "g": g, "z_min": z_min, "z_max": z_max}
        given = {name: value for name, value in given.items() if value is not None}
        if isinstance(problem, CLSProblem):
            self.matrices, self._size = moves.checked(problem, given), len(problem.z_min)
            self.n_parameters: int = next(iter(self.matrices.values())).shape[1]
        elif not isinstance(problem, MPCProblem):
            raise TypeError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")
        elif given:
            raise ValueError(
                f"{', '.join(given)} is for a CLSProblem. The theta of an MPC problem is its state "
                "and reference; to move something else, start from problem.to_cls()."
            )
        else:
            reference, inputs = problem.sizes[tracked(problem)], problem.has_increments
            self.n_parameters = problem.nx + reference + problem.nu * inputs
            self.matrices, self._size = {}, problem.horizon * (problem.nx + problem.nu)
        self.problem = problem

    def __call__(self, theta: ArrayLike) -> Problem:
        """Give the problem for one `theta`."""
        problem, vector = (
            self.problem,
            checks.vector("theta", theta, self.n_parameters, "parameter"),
        )
        if isinstance(problem, CLSProblem):
            moved = self.matrices.items()
            return problem.replace(
                **{name: getattr(problem, name) + F @ vector for name, F in moved}
            )
        signal = tracked(problem)
        x, reference, u = np.split(vector, [problem.nx, problem.nx + problem.sizes[signal]])
        return problem.replace(
            x0=x, u_prev=u if len(u) else problem.u_prev, **{f"{signal}_ref": reference}
        )

    def replace(self, **changes: Any) -> "Family":
        """Give the family of ``problem.replace(**changes)``, which theta moves in the same way."""
        return Family(self.problem.replace(**changes), **self.matrices)

    def solve(
        self,
        thetas: ArrayLike,
        reduction: Reduction | str | PathLike[str] | None = None,
        *,
        threads: int | None = None,
        shortcut: bool = True,
    ) -> Solutions:
        """Solve for each row of `thetas`. No answer depends on another row, or on the threads.

        The first call factorizes, and the first with each reduction makes its small problems.

        Parameters
        ----------
        thetas
            A row for each problem, or one theta.
        reduction
            A `Reduction`, or the path of a saved one. "optimal" then means best within the
            subspace. Where that cannot meet the hard constraints, the row is solved exactly.
        threads
            By default, as many as there are cores.
        shortcut
            Whether a reduction is passed over when the unconstrained optimum meets the constraints.
        """
        return self._solve(thetas, reduction, threads, shortcut)[0]

    def approximate(
        self,
        thetas: ArrayLike,
        iterations: int = 20,
        *,
        rho: float = 1.0,
        inside: ArrayLike | None = None,
    ) -> FloatArray:
        """Give a feasible z for each row of `thetas`, by a few steps of ADMM and a repair.

        Nothing checks how near the optimum it is, so compare with `solve` on some rows. A row that
        cannot be repaired is solved exactly, and one without an answer is NaN.

        Parameters
        ----------
        thetas
            A row for each problem, or one theta.
        iterations, rho
            The number of steps, and their size. The best rho grows with the cost's condition.
        inside
            A z that meets all inequalities with room to spare, or one for each row. The repair
            needs it for coupled inequalities or several equalities. While the constraints do not
            move, the mean of some optimizers serves.
        """
        table, steps = self._rows(thetas), checks.count("iterations", iterations, 0)
        splitting = self._splittings(checks.positive("rho", rho))
        if inside is not None:
            inside = np.atleast_2d(checks.numbers("inside", inside))
            if inside.shape not in ((1, self._size), (len(table), self._size)):
                raise ValueError(
                    f"inside needs {self._size} entries, or a row of them for each theta."
                )
        z, size = np.empty((len(table), self._size)), max(30_000 // self._size, 16)
        with np.errstate(all="ignore"):
            for rows in (slice(start, start + size) for start in range(0, len(table), size)):
                chunk = np.asarray(table[rows], float)
                guess = splitting.answer(chunk, splitting.iterate(chunk, steps))
                z[rows] = self._repair(
                    chunk, guess, inside[rows] if inside is not None and len(inside) > 1 else inside
                )
        return z

    def _repair(self, thetas: FloatArray, z: FloatArray, inside: FloatArray | None) -> FloatArray:
        z = self._banded.repair(thetas, z, inside)
        if (fails := np.isnan(z[:, 0] + thetas @ np.zeros(self.n_parameters))).any():
            z[fails] = self.solve(thetas[fails], threads=1).z
        return z

    @lazy
    def _splittings(self) -> Callable[[float], Splitting]:
        return lru_cache(20)(partial(Splitting, self._banded, self.n_parameters))

    @lazy
    def _banded(self) -> Banded:
        return Banded(self.problem, self.matrices)

    def _solve(
        self, thetas: ArrayLike, reduction: Any, threads: int | None, shortcut: bool = True
    ) -> tuple[Solutions, FloatArray]:
        """Also give the largest multiplier of each row, if there is no reduction."""
        table, threads = self._rows(thetas), _threads(threads)
        if isinstance(reduction, str | PathLike):
            reduction = Reduction.load(reduction)
        crew, rows = self._exact if reduction is None else self._reduced(reduction), len(table)
        z, cost, forces = np.empty((rows, self._size)), np.empty(rows), np.empty(rows)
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

    def _rows(self, thetas: Any) -> np.ndarray:
        """Check the shape of `thetas`, without copying a large array."""
        size = self.n_parameters
        try:
            table = np.ma.filled(thetas.astype(float), np.nan) if np.ma.isMA(thetas) else thetas
            table = np.asarray(table.toarray() if hasattr(table, "toarray") else table)
            table = table.astype(float) if table.dtype.kind == "O" else table
        except (TypeError, ValueError):
            raise ValueError(
                "thetas must be a table of numbers, with rows of one length."
            ) from None
        if table.dtype.kind not in "fiub":
            raise ValueError(f"thetas must hold real numbers, not {table.dtype}.")
        if table.ndim < 2 and (size == 1 or table.size in (0, size)):
            return table.reshape(-1, size)
        if table.shape[1:] != (size,):
            hint = "; is it transposed?" if table.ndim == 2 and len(table) == size else "."
            raise ValueError(
                f"thetas is {checks.describe(table.shape)}. It needs a row for each problem, with "
                f"{size} entries, one for each parameter{hint}"
            )
        return table

    @lazy
    def _shared(self) -> Problem:
        """A problem with the family's matrices, whose equalities have a solution."""
        return self.problem.replace(e=0) if "e" in self.matrices else self.problem

    @lazy
    def _laid_out(self) -> tuple[Stages, moves.Moves] | None:
        """The factorized stages, and their moves; None if the problems are solved one by one."""
        problem = self.problem
        if isinstance(problem, MPCProblem):
            stages: Any = MPCStages(problem)
            found = moves.of_mpc(problem, stages)
        elif self._size > DENSE and is_sparse(problem.boxed[0]):
            return None
        else:
            limits_move = not self.matrices.keys() <= {"b", "e"}
            stages = CLSStages(problem, None, limits_move, subspaces=1)
            found = moves.of_least_squares(problem, stages, self.matrices)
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
            if reduction.n_parameters != self.n_parameters:
                raise ValueError(
                    f"The reduction was trained on {reduction.n_parameters} parameters, but this "
                    f"family has {self.n_parameters}."
                )
            reduction.model.warn_unless(Model.of(self.problem), depth=5)
            prepared = self._laid_out and Prepared.reduced(self._shared, *self._laid_out, reduction)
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
                problem = self(theta)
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

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in vars(Family)}

    def __repr__(self) -> str:
        return f"Family({self.problem!r}, {self.n_parameters} parameters)"


def _threads(threads: int | None) -> int:
    return numba.config.NUMBA_NUM_THREADS if threads is None else checks.count("threads", threads)
