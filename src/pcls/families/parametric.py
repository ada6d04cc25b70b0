"""The data of a family, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._utils.lazy import lazy
from pcls.condensing.condensed import Problem
from pcls.families import affine_map
from pcls.problems import validation
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import tracked_variable


class Parametric:
    """A `problem`, and the `matrices` by which theta moves its vectors. z has this `size`."""

    def __init__(self, problem: Problem, given: Mapping[str, Any]) -> None:
        if isinstance(problem, CLSProblem):
            self.matrices = affine_map.checked(problem, given)
            self.size = len(problem.z_min)
            self.n_parameters: int = next(iter(self.matrices.values())).shape[1]
        elif not isinstance(problem, MPCProblem):
            raise TypeError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")
        elif given:
            raise ValueError(
                f"{', '.join(given)} is for a CLSProblem. The theta of an MPC problem is its state "
                "and reference; to move something else, start from problem.to_cls()."
            )
        else:
            reference = problem.sizes[tracked_variable(problem)]
            inputs = problem.has_increments
            self.n_parameters = problem.nx + reference + problem.nu * inputs
            self.matrices = {}
            self.size = problem.horizon * (problem.nx + problem.nu)
        self.problem = problem

    def at(self, theta: ArrayLike) -> Problem:
        """Give the problem for one `theta`."""
        problem = self.problem
        vector = validation.vector("theta", theta, self.n_parameters, "parameter")
        if isinstance(problem, CLSProblem):
            moved = {name: getattr(problem, name) + F @ vector for name, F in self.matrices.items()}
            return problem.replace(**moved)
        signal = tracked_variable(problem)
        x, reference, u = np.split(vector, [problem.nx, problem.nx + problem.sizes[signal]])
        moved = {"x0": x, f"{signal}_ref": reference, "u_prev": u if len(u) else problem.u_prev}
        return problem.replace(**moved)

    def rows(self, thetas: Any) -> np.ndarray:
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
                f"thetas is {validation.describe(table.shape)}. It needs a row for each problem, with "
                f"{size} entries, one for each parameter{hint}"
            )
        return table

    @lazy
    def shared(self) -> Problem:
        """A problem with the family's matrices, whose equalities have a solution."""
        return self.problem.replace(e=0) if "e" in self.matrices else self.problem
