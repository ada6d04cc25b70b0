"""All that a controller keeps while its model stays the same."""

from collections.abc import Callable

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing import condense
from pcls.control.law import Law
from pcls.control.parametric import Parametric
from pcls.reduction.reduction import BASIS_NOISE, Reduction
from pcls.solvers.solution import Solution


class Prepared:
    """The exact law and one for each cluster, sharing the vector ``v = [p, z, zeta]``."""

    def __init__(self, form: Parametric, reduction: Reduction | None, exact_fallback: bool) -> None:
        self.form, self._reduction, self._exact_fallback = form, reduction, exact_fallback
        self.problem = problem = form.problem
        offsets = form.offsets()
        self.exact = Law(form, condense(problem).basis, offsets)
        self.reduced: list[Law] = []
        if reduction is not None:
            kept, basis = list(reduction.keep), condense(problem, keep=reduction.keep).basis
            offsets = offsets - basis[:, : len(kept)] @ offsets[kept]
            for directions, origin in zip(reduction.bases, reduction.offsets, strict=True):
                shifted = offsets.copy()
                shifted[:, -1] += basis @ origin
                self.reduced.append(Law(form, basis @ directions, shifted, BASIS_NOISE))

        self.v = np.zeros((1, form.head + form.size + form.slacks))
        self.v[0, form.head - 1] = 1
        known = problem.nu + problem.nx
        self.u_prev, self.x = self.v[0, : problem.nu], self.v[0, problem.nu : known]
        self.reference = self.v[0, known : form.head - 1]
        self.first_input = self.v[0, form.head : form.head + problem.nu]
        self.cluster: int | None = None
        self._last = self.exact

    def solve(self, theta: Callable[[], FloatArray]) -> bool:
        """Solve for the data in v, and say whether the result passed its checks."""
        self._last, self.cluster = self.exact, None
        if self.exact.respond(self.v) or self._reduction is None:
            return self.exact.finish(self.v)
        self.cluster = self._reduction.classifier.choose(theta())
        self._last = self.reduced[self.cluster]
        self._last.respond(self.v)
        if (passed := self._last.finish(self.v)) or not self._exact_fallback:
            return passed
        self._last, self.cluster = self.exact, None
        self.exact.respond(self.v)
        return self.exact.finish(self.v)

    def solution(self) -> Solution:
        """Present the last result."""
        form, nu = self.form, self.problem.nu
        z, slack = np.split(self.v[0, form.head :].copy(), [form.size])
        steps, residual = z.reshape(self.problem.horizon, -1), form.cost @ self.v[0]
        cost, multipliers = float(residual @ residual / 2), self._last.multipliers()
        u, x = steps[:, :nu], steps[:, nu:]
        return Solution("optimal", "", z, cost, u, x, np.abs(slack), multipliers, self.cluster)
