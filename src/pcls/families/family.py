"""The public class `Family`: problems with constant matrices, whose vectors depend on theta.

`Family.solve` is carried out by `pcls.families.solve`. `Family.approximate` is carried out by
`pcls.families.batch_admm`, followed by `pcls.families.restoration`.
"""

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
from pcls.families.loss_check import LossCheck
from pcls.families.parametric import ParametricProblem
from pcls.families.parametric_qp import ParametricQP
from pcls.families.restoration import FeasibilityRestoration
from pcls.families.solve import FamilySolver, Solutions
from pcls.problems import validation
from pcls.reduction.reduction import Reduction

MIN_FAILURES_TO_WARN = 5
"""Fewer failures of the feasibility restoration cause no warning, however small the batch."""

CACHED_RHOS = 20
"""The number of values of rho for which the matrices of ADMM are kept."""

_PATH_TYPES = (str, PathLike)


class Family:
    """Problems with constant matrices, whose vectors depend affinely on a parameter vector theta.

    ``family(theta)`` returns one of these problems, which is called an instance. `solve`
    factorizes once, and solves many instances.

    Parameters
    ----------
    problem
        A `CLSProblem`, as it is at theta = 0, or an `MPCProblem`. For the latter, theta is the
        state, then a constant reference, and then the last input if increments have a weight or a
        bound. A `Controller` passes the same theta to its reduction.
    b, e, g, z_min, z_max
        For a `CLSProblem`, the matrix F by which that vector depends on theta, as in
        ``b + F theta``. A scalar stands for that multiple of the identity, so ``b=1`` adds theta to
        the right-hand side. The rows of a data frame are matched with the problem's labels.

    Attributes
    ----------
    problem
        The problem, as it was given.
    matrices
        The sparse matrix F of each vector that depends on theta, by the vector's name.
    n_parameters
        The length of theta.

    Raises
    ------
    ValueError
        If a matrix has the wrong shape, if a `CLSProblem` comes without one, or if an `MPCProblem`
        comes with one.

    Examples
    --------
    The projection of theta onto the box ``0 <= z <= 1``:

    >>> problem = pcls.CLSProblem(np.eye(2), [0, 0], z_min=0, z_max=1)
    >>> family = pcls.Family(problem, b=1)
    >>> family.solve([2, 0.5]).z.round(6)
    array([[1. , 0.5]])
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
        arguments = {"b": b, "e": e, "g": g, "z_min": z_min, "z_max": z_max}
        matrices = {name: F for name, F in arguments.items() if F is not None}
        self._data = ParametricProblem(problem, matrices)
        self.problem = problem
        self.matrices = self._data.matrices
        self.n_parameters = self._data.n_parameters

    def __call__(self, theta: ArrayLike) -> Problem:
        """Return the instance for one parameter vector.

        Parameters
        ----------
        theta
            The parameter vector.

        Returns
        -------
        CLSProblem or MPCProblem
            A problem of the same kind as the family's.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem(np.eye(2), [1, 2]), b=10)
        >>> family([1, 2]).b
        array([11., 22.])
        """
        return self._data.instance(theta)

    def replace(self, **changes: Any) -> "Family":
        """Return the family of a modified problem, which depends on theta in the same way.

        Parameters
        ----------
        **changes
            New values for arguments of the problem, as in ``problem.replace(**changes)``.

        Returns
        -------
        Family
            A new family. This one is unchanged.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem(np.eye(2), [0, 0], z_max=1), b=1)
        >>> family.replace(z_max=2).solve([3, 1]).z.round(6)
        array([[2., 1.]])
        """
        return Family(self.problem.replace(**changes), **self._data.arguments)

    def solve(
        self,
        thetas: ArrayLike,
        reduction: Reduction | str | PathLike[str] | None = None,
        *,
        threads: int | None = None,
        shortcut: bool = True,
    ) -> Solutions:
        """Solve many instances, exactly or with a reduction.

        No solution depends on the other instances, or on the number of threads. The first call
        factorizes the problem. The first call with each reduction precomputes its reduced problems.

        Parameters
        ----------
        thetas
            A row for each instance, or one theta. In an array with more axes, such as an image,
            theta lies along the last, and the results keep the others. The columns of a data frame
            are matched with the labels of the problem, or with the columns of a labelled F.
        reduction
            A `Reduction`, or the path of a saved one. The status "optimal" then means optimal
            within the subspace. An instance whose subspace cannot satisfy the hard constraints is
            solved exactly. There is a warning if a subspace is used far outside the trained ranges.
        threads
            The largest number of threads to use. The default is ``NUMBA_NUM_THREADS``, which is the
            number of cores unless it is set.
        shortcut
            Whether to skip the reduction if the unconstrained optimum is feasible.

        Returns
        -------
        Solutions
            The optimizer, cost and status of each instance.

        Raises
        ------
        ValueError
            If `thetas` has the wrong shape or other labels than the family, or if the reduction has
            another number of parameters.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem(np.eye(2), [0, 0], z_max=1), b=1)
        >>> family.solve([[2, 0.5], [-1, 3]]).z.round(6)
        array([[ 1. ,  0.5],
               [-1. ,  1. ]])
        """
        if not isinstance(reduction, Reduction) and isinstance(reduction, _PATH_TYPES):
            reduction = Reduction.load(reduction)
        thetas, shape = self._data.validate_thetas(thetas)
        solutions, _ = self._solver.solve(thetas, reduction, threads, shortcut)
        if len(shape) == 1:
            return solutions
        arrays = vars(solutions).values()
        return Solutions(*(array.reshape(shape + array.shape[1:]) for array in arrays))

    def approximate(
        self,
        thetas: ArrayLike,
        iterations: int = 20,
        *,
        rho: float | None = None,
        inside: ArrayLike | None = None,
    ) -> FloatArray:
        """Compute feasible approximate solutions, by ADMM followed by feasibility restoration.

        An instance whose feasibility cannot be restored is solved exactly. There is a warning if
        that happens to more than half of the instances, and to at least five.

        There is also a warning if the residuals of a sample of eight instances are on average 10%
        above their optima. Every batch of 20,000 instances or more is sampled. Unless `rho` is
        given, so is the first batch with each number of iterations, and a later one now and then.

        Parameters
        ----------
        thetas
            The parameter vectors, as in `solve`.
        iterations
            The number of ADMM iterations.
        rho
            A constant penalty parameter for ADMM. By default, the penalty increases during the
            iterations, on a schedule that depends only on the family's matrices.
        inside
            A strictly feasible point, or one for each instance. The restoration needs it if there
            are coupled inequalities or several equalities, and it must satisfy the equalities too.
            If the constraints do not depend on theta, the mean of some optimizers often serves.
            The nearer the point is to a constraint's boundary, the larger the loss can be.

        Returns
        -------
        numpy.ndarray
            A feasible z for each instance. It is NaN for an instance without a solution.

        Raises
        ------
        ValueError
            If the problem is an `MPCProblem` or has slack variables, if an argument has the wrong
            shape, or if the dense matrices of ADMM would not fit in memory.

        Examples
        --------
        >>> family = pcls.Family(pcls.CLSProblem(np.eye(2), [0, 0], z_max=1), b=1)
        >>> family.approximate([2, 0.5], iterations=50).round(3)
        array([[1. , 0.5]])
        """
        thetas, shape = self._data.validate_thetas(thetas)
        iterations = validation.count("iterations", iterations, 0)
        if rho is not None and not (type(rho) is float and 0 < rho < np.inf):
            rho = validation.positive("rho", rho)
        admm = self._admm_for_rho(rho)
        n_instances = len(thetas)
        z_size = self._data.z_size
        if inside is not None:
            inside = self._data.points("inside", inside, shape)
            if inside.shape not in ((1, z_size), (n_instances, z_size)):
                raise ValueError(f"inside needs {z_size} entries, or a row of them for each theta.")

        z = np.empty((n_instances, z_size))
        chunk_size = admm.chunk_size
        n_exact = 0
        with np.errstate(all="ignore"):
            for start in range(0, n_instances, chunk_size):
                chunk = slice(start, start + chunk_size)
                chunk_thetas = np.asarray(thetas[chunk], float)
                chunk_inside = inside
                if inside is not None and len(inside) > 1:
                    chunk_inside = inside[chunk]

                estimate = admm.recover_z(chunk_thetas, admm.iterate(chunk_thetas, iterations))
                n_exact += self._make_feasible(chunk_thetas, estimate, chunk_inside)
                z[chunk] = estimate

        if n_exact >= MIN_FAILURES_TO_WARN and 2 * n_exact > n_instances:
            warnings.warn(
                f"Feasibility restoration failed on {n_exact} of {n_instances} instances, which "
                "were solved exactly. It needs `inside`: a z that satisfies each instance's "
                "equalities, and all its inequalities strictly.",
                stacklevel=2,
            )
        self._loss_check.run(thetas, z, iterations, rho)
        return z if len(shape) == 1 else z.reshape(*shape, z_size)

    def _make_feasible(self, thetas: FloatArray, z: FloatArray, inside: FloatArray | None) -> int:
        """Overwrite each row of z with a feasible point, and solve exactly where none is found.

        Return how many of the points come from exact solves.
        """
        if self._restoration.restore(thetas, z, inside) == 0:
            return 0
        failed = np.isnan(z[:, 0])
        z[failed] = self.solve(thetas[failed], threads=1).z
        return int(np.count_nonzero(failed & ~np.isnan(z[:, 0])))

    @lazy
    def _solver(self) -> FamilySolver:
        return FamilySolver(self._data)

    @lazy
    def _qp(self) -> ParametricQP:
        return ParametricQP(self.problem, self.matrices)

    @lazy
    def _admm_for_rho(self) -> Callable[[float | None], BatchADMM]:
        return lru_cache(CACHED_RHOS)(partial(BatchADMM, self._qp))

    @lazy
    def _loss_check(self) -> LossCheck:
        return LossCheck(self._qp, self._solver)

    @lazy
    def _restoration(self) -> FeasibilityRestoration:
        return FeasibilityRestoration(self._qp)

    def __getstate__(self) -> dict[str, Any]:
        # Leave out the lazy attributes, which are the only ones that the class also defines.
        return {name: value for name, value in vars(self).items() if name not in vars(Family)}

    def __repr__(self) -> str:
        return f"Family({self.problem!r}, {self.n_parameters} parameters)"
