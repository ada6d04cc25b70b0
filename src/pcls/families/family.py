"""A parametric problem."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls._utils.lazy import lazy
from pcls.condensing.condensed import Problem
from pcls.families.batch_admm import BatchADMM
from pcls.families.parametric import Parametric
from pcls.families.parametric_qp import ParametricQP
from pcls.families.solve import FamilySolver, Solutions
from pcls.problems import validation
from pcls.reduction.reduction import Reduction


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
        self._data = data = Parametric(problem, {k: F for k, F in given.items() if F is not None})
        self.problem = problem
        self.matrices = data.matrices
        self.n_parameters = data.n_parameters

    def __call__(self, theta: ArrayLike) -> Problem:
        """Give the problem for one `theta`."""
        return self._data.at(theta)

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
        if isinstance(reduction, str | PathLike):
            reduction = Reduction.load(reduction)
        return self._runner.solve(self._data.rows(thetas), reduction, threads, shortcut)[0]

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
        cannot be repaired is solved exactly, with a warning if most are. One without an answer is
        NaN.

        Parameters
        ----------
        thetas
            A row for each problem, or one theta.
        iterations, rho
            The number of steps, and their size. The best rho grows with the cost's condition.
        inside
            A z that meets all inequalities with room to spare, or one for each row. The repair
            needs it for coupled inequalities or several equalities, which it must meet too. While
            the constraints do not move, the mean of some optimizers often serves.
        """
        table = self._data.rows(thetas)
        steps = validation.count("iterations", iterations, 0)
        splitting = self._splittings(validation.positive("rho", rho))
        if inside is not None:
            inside = np.atleast_2d(validation.numbers("inside", inside))
            if inside.shape not in ((1, self._data.size), (len(table), self._data.size)):
                raise ValueError(
                    f"inside needs {self._data.size} entries, or a row of them for each theta."
                )
        z = np.empty((len(table), self._data.size))
        size = max(30_000 // self._data.size, 16)
        exact = 0
        with np.errstate(all="ignore"):
            for rows in (slice(start, start + size) for start in range(0, len(table), size)):
                chunk = np.asarray(table[rows], float)
                guess = splitting.answer(chunk, splitting.iterate(chunk, steps))
                own = inside[rows] if inside is not None and len(inside) > 1 else inside
                z[rows], count = self._repair(chunk, guess, own)
                exact += count
        if 2 * exact > max(len(table), 8):
            warnings.warn(
                f"The repair failed on {exact} of {len(table)} rows, which were solved exactly. "
                "It needs `inside`: a z that meets each row's equalities, with room in every "
                "inequality.",
                stacklevel=2,
            )
        return z

    def _repair(
        self, thetas: FloatArray, z: FloatArray, inside: FloatArray | None
    ) -> tuple[FloatArray, int]:
        """Give feasible rows, and how many of them are exact solves."""
        z = self._banded.repair(thetas, z, inside)
        if (fails := np.isnan(z[:, 0] + thetas @ np.zeros(self.n_parameters))).any():
            z[fails] = self.solve(thetas[fails], threads=1).z
        return z, int(np.count_nonzero(fails & ~np.isnan(z[:, 0])))

    @lazy
    def _splittings(self) -> Callable[[float], BatchADMM]:
        return lru_cache(20)(partial(BatchADMM, self._banded, self.n_parameters))

    @lazy
    def _banded(self) -> ParametricQP:
        return ParametricQP(self.problem, self.matrices)

    @lazy
    def _runner(self) -> FamilySolver:
        return FamilySolver(self._data)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in vars(Family)}

    def __repr__(self) -> str:
        return f"Family({self.problem!r}, {self.n_parameters} parameters)"
