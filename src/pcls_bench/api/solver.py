"""The interface of an MPC solver in the timing studies."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

import pcls
from pcls.internal import QPBuilder


class Solver:
    """A solver for a sequence of MPC problems, such as the steps of a closed loop.

    Subclass it, write `set_up` and `solve`, and register it by `solver`. The other methods have
    defaults.

    Parameters
    ----------
    problem, setting
        The first problem of the sequence, and one of the class's `settings`. Both become
        attributes.

    Attributes
    ----------
    name
        What the tables call it; by default the class's name.
    settings
        Values of `setting`, such as tolerances, from the cheapest to the most accurate. A study
        times the first that meets its accuracy, or else the one that meets it for the most steps
        before its first miss.
    stands_alone
        False if `prepare` does part of the solving. The solver is then left out of single solves.

    Examples
    --------
    This solver ignores the inequalities, and solves the KKT system.

    >>> class KKT(pcls_bench.Solver):
    ...     def set_up(self, qp):
    ...         A = qp.A.toarray()
    ...         self.kkt = np.block([[qp.H.toarray(), A.T], [A, np.zeros((len(A), len(A)))]])
    ...
    ...     def solve(self, qp):
    ...         return np.linalg.solve(self.kkt, np.append(-qp.q, qp.b))[: len(qp.q)]
    >>> problem = pcls.MPCProblem(1, 1, horizon=1, x0=2, Q=1, R=1)
    >>> solver = KKT(problem, None)
    >>> solver.solve_once(solver.prepare(problem)).round(6)
    array([-1.,  1.])
    """

    name: ClassVar[str]
    settings: ClassVar[Sequence[Any]] = (None,)
    stands_alone: ClassVar[bool] = True

    def __init__(self, problem: pcls.MPCProblem, setting: Any) -> None:
        self.problem = problem
        self.setting = setting
        self._qp_builder: QPBuilder | None = None

    def prepare(self, problem: pcls.MPCProblem) -> Any:
        """Convert a problem to the solver's own format. This is not timed.

        Parameters
        ----------
        problem
            One problem of the sequence.

        Returns
        -------
        object
            The data that the other methods receive. By default it is a `QP`: the sparse problem
            ``min 1/2 v' H v + q' v`` subject to ``A v = b`` and ``lower <= G v <= upper``.

        Examples
        --------
        >>> problem = pcls.MPCProblem(1, 1, horizon=3, x0=2, Q=1, R=1)
        >>> pcls_bench.Solver(problem, None).prepare(problem).H.shape
        (6, 6)
        """
        if self._qp_builder is None or not self._qp_builder.has_model_of(problem):
            self._qp_builder = QPBuilder(problem)
        return self._qp_builder.at(problem)

    def load(self, data: Any) -> None:
        """Copy data into the solver's memory, just before they are solved. This is not timed.

        Parameters
        ----------
        data
            A result of `prepare`.

        Examples
        --------
        >>> class Loading(pcls_bench.Solver):
        ...     def load(self, qp):
        ...         self.gradient = qp.q.copy()
        """

    def set_up(self, data: Any) -> None:
        """Do the work that depends only on the matrices, such as a factorization.

        Parameters
        ----------
        data
            A result of `prepare`.

        Examples
        --------
        >>> class Dense(pcls_bench.Solver):
        ...     def set_up(self, qp):
        ...         self.hessian = qp.H.toarray()
        """

    def solve(self, data: Any) -> Any:
        """Solve a problem with new vectors, and with the matrices of the last `set_up`.

        Parameters
        ----------
        data
            A result of `prepare`.

        Returns
        -------
        object
            Anything from which `plan` can read the trajectory.

        Examples
        --------
        >>> class Zero(pcls_bench.Solver):
        ...     def solve(self, qp):
        ...         return np.zeros(len(qp.q))
        """
        raise NotImplementedError(f"{type(self).__name__} has no method solve.")

    def solve_changed(self, data: Any) -> Any:
        """Solve a problem whose model is new as well. By default this sets up anew.

        Parameters
        ----------
        data
            A result of `prepare`.

        Returns
        -------
        object
            The same as `solve` returns.

        Examples
        --------
        >>> class Updating(pcls_bench.Solver):
        ...     def solve_changed(self, qp):
        ...         self.equalities = qp.A  # The Hessian has not changed.
        ...         return self.solve(qp)
        """
        self.set_up(data)
        return self.solve(data)

    def solve_once(self, data: Any) -> Any:
        """Solve a single problem from a cold start, with its set-up.

        Parameters
        ----------
        data
            A result of `prepare`.

        Returns
        -------
        object
            The same as `solve` returns.

        Examples
        --------
        >>> class Zero(pcls_bench.Solver):
        ...     def solve(self, qp):
        ...         return np.zeros(len(qp.q))
        >>> problem = pcls.MPCProblem(1, 1, horizon=1, x0=0, R=1)
        >>> solver = Zero(problem, None)
        >>> solver.solve_once(solver.prepare(problem))
        array([0., 0.])
        """
        self.set_up(data)
        return self.solve(data)

    def plan(self, answer: Any) -> ArrayLike:
        """Read the trajectory from the result of a solve. This is not timed.

        Parameters
        ----------
        answer
            What one of the three solve methods returned.

        Returns
        -------
        array_like
            ``[u[0], x[1], u[1], ...]``. By default the answer is taken to be this vector.

        Examples
        --------
        >>> pcls_bench.Solver(None, None).plan([1, 2])
        array([1., 2.])
        """
        return np.asarray(answer, float)
