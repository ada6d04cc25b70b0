"""A constrained least-squares problem as a single stage.

The problem is the paper's (1), for one value of the parameter::

    minimize 1/2 |A z - b|^2   subject to   C z = e,  G z <= g

It becomes one stage without a state, whose input is z. Its stage variables are::

    t = [z, C z, G z, A z]

Simple bounds apply to z itself, and their rows are left out of G. The part ``C z`` has e for both
its bounds, ``G z`` has the upper bound g, and ``A z`` has unit weights and the reference b. The
Riccati recursion then comes down to a QR factorization of A.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems.cls import CLSProblem, boxed_keeping_rows
from pcls.problems.matrices import InequalityMap, to_dense
from pcls.problems.memory import require_dense
from pcls.problems.slacks import Slacks
from pcls.solvers.riccati.stages.base import Stages, require_slack_rows


class CLSStages(Stages):
    """The workspace of a constrained least-squares problem.

    Parameters
    ----------
    problem
        The problem.
    slacks
        Slack variables that replace the problem's own. Unlike those, they have a row for each row
        of ``problem.stacked.G``, which includes the simple bounds.
    all_rows
        Whether every row of G gets a stage variable of its own, so that its bound can be changed
        later. Otherwise a row with a single entry may become a simple bound, like z_min and z_max.
    **storage
        The arguments `subspaces`, `directions` and `capacity` of `Stages`.
    """

    def __init__(
        self,
        problem: CLSProblem,
        slacks: Slacks | None = None,
        all_rows: bool = False,
        **storage: Any,
    ) -> None:
        # Slack variables refer to the rows of the matrix form, in which the bounds are part of G.
        form: Any = problem
        if slacks or problem.slacks:
            form = replace(problem.stacked, slacks=slacks) if slacks else problem.stacked
            require_slack_rows(form.slacks, len(form.g))
        inequality_map: InequalityMap
        boxed, inequality_map = boxed_keeping_rows(problem) if all_rows else form.boxed

        n = len(boxed.lower)
        n_equalities = len(boxed.e)
        equalities_stop = n + n_equalities
        inequalities_stop = equalities_stop + len(boxed.g)
        n_variables = inequalities_stop + len(boxed.b)
        require_dense(n, n_variables - n)

        storage.setdefault("capacity", n_variables + 1)
        super().__init__(
            np.arange(equalities_stop, inequalities_stop),
            horizon=1,
            inputs=n,
            states=0,
            variables=n_variables,
            slacks=0 if form.slacks is None else len(form.slacks.weights),
            equalities_stop=equalities_stop,
            **storage,
        )

        self.model[0, n:, :n] = np.concatenate(
            [to_dense(boxed.C), to_dense(boxed.G), to_dense(boxed.A)]
        )
        upper, lower = self.bounds[:, 0]
        upper[:n] = boxed.upper
        lower[:n] = boxed.lower
        upper[n:equalities_stop] = boxed.e
        lower[n:equalities_stop] = boxed.e
        upper[equalities_stop:inequalities_stop] = boxed.g
        self.sqrt_weight[0, inequalities_stop:n_variables] = 1
        self.reference[0, inequalities_stop:n_variables] = boxed.b

        # The map refers to [z, G z], but here C z lies between those two.
        if n_equalities:
            variable = inequality_map.variable
            shifted = np.where(variable >= n, variable + n_equalities, variable)
            inequality_map = inequality_map._replace(variable=shifted)
        self._inequality_map = inequality_map

        if form.slacks is not None:
            self.soften(form.slacks)

    def inequalities(self) -> tuple[IntArray, IntArray, IntArray]:
        """Return the side, stage and stage variable of each row of the problem's ``G z <= g``."""
        variable = self._inequality_map.variable
        is_lower_bound = self._inequality_map.factor < 0
        return is_lower_bound.astype(int), np.zeros(len(variable), int), variable

    def primal_dual_solution(self) -> tuple[FloatArray, FloatArray]:
        """Return copies of the solution z and of the multipliers of ``G z <= g``."""
        z = self.solution[1, : self.nu].copy()
        return z, self._inequality_map.multipliers(self.multiplier[0])

    def signed_multipliers(self, multipliers: FloatArray) -> FloatArray:
        """Convert multipliers of ``G z <= g``, allowing for rows that were scaled into bounds."""
        return super().signed_multipliers(multipliers * np.abs(self._inequality_map.factor))
