"""A factorized problem that is solved again and again for new data."""

import daqp
import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.control.parametric import Parametric
from pcls.kernels import feedback
from pcls.solvers.daqp import SETTINGS, whiten
from pcls.solvers.verify import NOISE, RUNAWAY, TOLERANCE

_TOLERANCE = TOLERANCE[np.dtype(np.float64)]


class Law:
    """The optimum of a `Parametric` problem within ``z = basis @ s + offsets @ p``.

    The unconstrained optimum is a linear map of p. If it leaves the bounds, DAQP finds the shortest
    whitened step back, starting from its last active set. `noise` is the basis's relative error.
    """

    def __init__(
        self, problem: Parametric, basis: FloatArray, offsets: FloatArray, noise: float = 1e-15
    ) -> None:
        self.problem, head, count = problem, problem.head, problem.inequalities
        free = scipy.linalg.block_diag(basis, np.eye(problem.slacks))
        start = np.vstack([offsets, np.zeros((problem.slacks, head))])
        on_p, on_z = problem.cost[:, :head].toarray(), problem.cost[:, head:]
        W, U = whiten(on_z @ free)
        directions, self._rank = free @ W, U.shape[1]
        response = start - directions[:, : self._rank] @ (U.T @ (on_p + on_z @ start))
        self._response = np.ascontiguousarray(response.T)
        self._directions = np.ascontiguousarray(directions.T)

        # Optimality is linear in p, so it is checked on the original cost here, once for all p.
        weighted, misses = on_z @ directions[:, : self._rank], on_p + on_z @ response
        sizes = np.abs(response) + NOISE * np.abs(response).max(axis=0)
        sizes = np.linalg.norm(np.abs(on_p) + abs(on_z) @ sizes, axis=0)
        self._sound = bool(
            self._rank > 0
            and np.allclose(weighted.T @ weighted, np.eye(self._rank), rtol=0, atol=_TOLERANCE)
            and (np.abs(weighted.T @ misses) <= _TOLERANCE * sizes).all()
        )

        bounds = problem.rows[:count, head:]
        floor = noise * abs(bounds).sum(axis=1)[:, None] * np.linalg.norm(free, axis=0)
        movable = (np.abs(bounds @ free) > floor).any(axis=1)
        rows = bounds @ directions
        self._scales = np.divide(
            1, np.linalg.norm(rows, axis=1), out=np.zeros(count), where=movable
        )
        self._rows = np.ascontiguousarray(rows * self._scales[:, None])
        rows = problem.rows
        # Unsigned indices spare the kernels a test for negative ones.
        self._sparse = rows.data, rows.indices.astype(np.uint32), rows.indptr.astype(np.uint32)
        self._room = np.zeros((2, count))
        self._lower, self._upper = self._room
        self._solver: daqp.Model | None = None
        self._unit, self._multipliers = 0.0, np.zeros(count)

    def respond(self, v: FloatArray) -> bool:
        """Fill v with the unconstrained optimum, and say whether it is within the bounds."""
        limits = self.problem.limits
        self._unit = feedback.respond(
            v, self._response, *self._sparse, limits, self._scales, self._room
        )
        return self._unit == 0

    def finish(self, v: FloatArray) -> bool:
        """Bring what `respond` gave within the bounds, and say whether it passes every check."""
        if not (self._sound and self._unit < np.inf):
            return False
        if self._unit != 0 and not self._correct(v):
            self._solver = None  # a failed solve leaves nothing to warm-start from
            return False
        problem = self.problem
        return (
            feedback.residual(v, problem.head, *self._sparse, problem.limits, NOISE, RUNAWAY)
            <= _TOLERANCE
        )

    def _correct(self, v: FloatArray) -> bool:
        if self._solver is None:
            curvature = np.diag(np.arange(len(self._directions)) < self._rank).astype(float)
            self._solver = daqp.Model()
            self._solver.settings = SETTINGS
            flag, _ = self._solver.setup(
                curvature, np.zeros(len(curvature)), self._rows, self._upper, self._lower
            )
        else:
            flag = self._solver.update(bupper=self._upper, blower=self._lower)
        if flag < 0:
            return False
        step, _, flag, info = self._solver.solve()
        self._multipliers = info["lam"]
        error = feedback.correct(
            v,
            step,
            self._multipliers,
            self._unit,
            self._directions,
            self._rows,
            self._room,
            self._rank,
        )
        return bool(flag > 0 and error <= _TOLERANCE)

    def multipliers(self) -> FloatArray:
        """Give the last solve's multipliers, for the rows of the problem's ``G z <= g``."""
        signed = self._multipliers * self._scales * self._unit if self._unit else 0 * self._scales
        above, below = self.problem.upper_rows, self.problem.lower_rows
        out = np.zeros(np.count_nonzero(above >= 0) + np.count_nonzero(below >= 0))
        out[above[above >= 0]] = np.maximum(signed, 0)[above >= 0]
        out[below[below >= 0]] = np.maximum(-signed, 0)[below >= 0]
        return out
