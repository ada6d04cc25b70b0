"""A least-squares problem as one stage."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems.cls import CLSProblem, boxed_keeping_rows
from pcls.problems.matrices import InequalityMap, dense
from pcls.problems.memory import require_dense
from pcls.problems.slacks import Slacks
from pcls.solvers.riccati.stages.base import Stages, require_rows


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
        self._rows: InequalityMap
        boxed, self._rows = boxed_keeping_rows(problem) if all_rows else form.boxed
        A = boxed.A
        b = boxed.b
        C = boxed.C
        e = boxed.e
        G = boxed.G
        g = boxed.g
        lower = boxed.lower
        upper = boxed.upper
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
        high, low = self.bounds[:, 0]
        high[:size] = upper
        low[:size] = lower
        high[bounds:costs] = g
        high[size:bounds] = low[size:bounds] = e
        self.sqrt_weight[0, costs:signals] = 1
        self.reference[0, costs:signals] = b
        if len(e):
            signal = self._rows.signal
            self._rows = self._rows._replace(signal=signal + len(e) * (signal >= size))
        if form.slacks is not None:
            self.soften(form.slacks)

    def inequalities(self) -> tuple[IntArray, IntArray, IntArray]:
        return 1 * (self._rows.factor < 0), 0 * self._rows.signal, self._rows.signal

    def results(self) -> tuple[FloatArray, FloatArray]:
        return self.solution[1, : self.nu].copy(), self._rows.multipliers(self.multiplier[0])

    def signed_multipliers(self, multipliers: FloatArray) -> FloatArray:
        return super().signed_multipliers(multipliers * np.abs(self._rows.factor))
