"""A least-squares problem as one stage."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems.bounds import Boxed, Rows, separate
from pcls.problems.cls import CLSProblem
from pcls.problems.limits import require_dense
from pcls.problems.slacks import Slacks
from pcls.problems.stacked import dense
from pcls.problems.stages.base import Stages, require_rows


class CLSStages(Stages):
    """One stage without a state, whose signals are z, C z, G z and A z.

    Simple bounds are limits of z itself, and their rows are left out of G. With `all_rows`, only
    z_min and z_max count as such, so that each inequality has a limit of its own.
    """

    def __init__(
        self, problem: CLSProblem, slacks: Slacks | None = None, all_rows: bool = False, **room: Any
    ) -> None:
        form: Any = problem
        if slacks or problem.slacks:
            form = replace(problem.stacked, slacks=slacks) if slacks else problem.stacked
            require_rows(form.slacks, len(form.g))
        self._rows: Rows
        (A, b, C, e, G, g, lower, upper), self._rows = (
            _all_rows(problem) if all_rows else form.boxed
        )
        size = len(lower)
        bounds = size + len(e)
        costs = bounds + len(g)
        signals = costs + len(b)
        require_dense(size, signals - size)
        room.setdefault("capacity", signals + 1)
        super().__init__(
            np.arange(bounds, costs),
            horizon=1,
            inputs=size,
            states=0,
            signals=signals,
            slacks=0 if form.slacks is None else len(form.slacks.weights),
            equalities=bounds,
            **room,
        )
        self.model[0, size:, :size] = np.concatenate([dense(C), dense(G), dense(A)])
        high, low = self.limit[:, 0]
        high[:size], low[:size], high[bounds:costs] = upper, lower, g
        high[size:bounds] = low[size:bounds] = e
        self.root[0, costs:signals], self.reference[0, costs:signals] = 1, b
        if len(e):
            signal = self._rows.signal
            self._rows = self._rows._replace(signal=signal + len(e) * (signal >= size))
        if form.slacks is not None:
            self.soften(form.slacks)

    def inequalities(self) -> tuple[IntArray, IntArray, IntArray]:
        return 1 * (self._rows.factor < 0), 0 * self._rows.signal, self._rows.signal

    def results(self) -> tuple[FloatArray, FloatArray]:
        return self.answer[1, : self.inputs].copy(), self._rows.multipliers(self.multiplier[0])

    def signed(self, multipliers: FloatArray) -> FloatArray:
        return super().signed(multipliers * np.abs(self._rows.factor))


def _all_rows(problem: CLSProblem) -> tuple[Boxed, Rows]:
    form, own = problem.stacked, np.flatnonzero(problem.g < np.inf)
    G, g = form.G[: len(own)], form.g[: len(own)]
    whole = Boxed(form.A, form.b, form.C, form.e, G, g, problem.z_min, problem.z_max)
    return separate(whole, np.ones(len(own), bool))
