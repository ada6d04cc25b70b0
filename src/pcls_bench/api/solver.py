"""What a solver must do to enter the studies."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

import pcls
from pcls.internal import QPBuilder


class Solver:
    """A solver at one `setting`, for a run of problems that starts with `problem`.

    Write `set_up` and `solve`. The other methods have defaults.

    Attributes
    ----------
    name
        What the tables call it; by default the class's name.
    settings
        Values of `setting`, such as tolerances, from the cheapest to the most accurate. A study
        times the first that meets its accuracy.
    stands_alone
        False if `prepare` does part of the solving. It is then left out of single solves.
    """

    name: ClassVar[str]
    settings: ClassVar[Sequence[Any]] = (None,)
    stands_alone: ClassVar[bool] = True

    def __init__(self, problem: pcls.MPCProblem, setting: Any) -> None:
        self.problem = problem
        self.setting = setting
        self._program: QPBuilder | None = None

    def prepare(self, problem: pcls.MPCProblem) -> Any:
        """Put a problem into the solver's own terms, by default a `QP`. This is not timed."""
        if self._program is None or not self._program.has_model_of(problem):
            self._program = QPBuilder(problem)
        return self._program.at(problem)

    def load(self, data: Any) -> None:
        """Copy the prepared `data` into place, just before they are solved. This is not timed."""

    def set_up(self, data: Any) -> None:
        """Take over the matrices of the prepared `data`."""

    def solve(self, data: Any) -> Any:
        """Solve for `data` whose vectors are new, and whose matrices are those of `set_up`."""
        raise NotImplementedError(f"{type(self).__name__} has no method solve.")

    def solve_changed(self, data: Any) -> Any:
        """Solve for `data` whose model is new as well."""
        self.set_up(data)
        return self.solve(data)

    def solve_once(self, data: Any) -> Any:
        """Solve for `data` from nothing."""
        self.set_up(data)
        return self.solve(data)

    def plan(self, answer: Any) -> ArrayLike:
        """Give ``[u[0], x[1], u[1], ...]`` from the `answer` of a solve. This is not timed."""
        return np.asarray(answer, float)
