"""An MPC problem with the data of a step left open.

Those data are ``p = [u_prev, x0, reference, 1]``. Cost and constraints are then constant sparse
matrices on ``v = [p, z, zeta]``, and anything that depends on p linearly can be computed once.
"""

from typing import Literal

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.condensing import condense
from pcls.problems import stacking
from pcls.problems.mpc import MPCProblem
from pcls.problems.slacks import Slacks


def tracked(problem: MPCProblem) -> Literal["x", "y"]:
    """Name the signal that a step's reference is for: the outputs if they have a weight."""
    return "y" if problem.Qy.any() else "x"


def own_reference(problem: MPCProblem) -> FloatArray:
    """Give the problem's reference for that signal: one vector if it is constant."""
    steps = problem.y_ref if tracked(problem) == "y" else problem.x_ref
    return steps[0] if (steps == steps[0]).all() else steps


def has_memory(problem: MPCProblem) -> bool:
    """Say whether the last input matters."""
    return bool(problem.R_delta.any() or np.isfinite([problem.du_min, problem.du_max]).any())


def step_parameters(x: FloatArray, reference: FloatArray, u_prev: FloatArray | None) -> FloatArray:
    """Give the theta from which a reduction picks its basis, unless it was trained on another."""
    now = reference if reference.ndim == 1 else reference[0]
    return np.concatenate((x, now) if u_prev is None else (x, now, u_prev))


class Parametric:
    """``min 1/2 |cost @ v|^2`` subject to ``limits[0] <= rows @ v <= limits[1]``.

    The first `inequalities` rows are bounds, the others equalities. p holds the reference of
    `signal`: with `preview` for every step, and otherwise one for all. `slacks` replace the
    problem's own.
    """

    def __init__(
        self, problem: MPCProblem, signal: str, preview: bool, slacks: Slacks | None
    ) -> None:
        self.problem, self.signal = problem, signal
        self.size = problem.horizon * (problem.nu + problem.nx)
        blocks = stacking.signals(problem)
        pull = self._reference_map(preview)
        self.head = problem.nu + problem.nx + pull.shape[1] + 1

        bounds, limits, V, weights = self._bounds(blocks, slacks)
        equalities = stacking.equalities(problem, blocks)
        self.inequalities, self.slacks = len(bounds.right), len(weights)
        self.limits = np.ascontiguousarray(
            np.hstack([limits, np.zeros((2, len(equalities.right)))])
        )
        self.rows = scipy.sparse.vstack([self._on_v(bounds, V), self._on_v(equalities)], "csr")

        untargeted = problem.replace(**{f"{self.signal}_ref": None})
        terms = self._on_v(stacking.cost(untargeted, blocks), pull=pull)
        penalty = scipy.sparse.diags_array(
            weights, offsets=self.head + self.size, shape=(self.slacks, terms.shape[1])
        )
        self.cost = scipy.sparse.vstack([terms, penalty], "csr")

    def offsets(self, method: str | None = None) -> FloatArray:
        """Give a condensing's offset for each entry of p, as columns."""
        problem, out = self.problem, np.zeros((self.size, self.head))
        for i, x0 in enumerate(np.eye(problem.nx)):
            out[:, problem.nu + i] = condense(problem.replace(x0=x0, affine=None), method).offset
        out[:, -1] = condense(problem.replace(x0=np.zeros(problem.nx)), method).offset
        return out

    def _reference_map(self, preview: bool) -> FloatArray:
        """Give the cost's target for each entry of the reference, as columns."""
        problem, roots = self.problem, stacking.cost_roots(self.problem)
        count = problem.ny if self.signal == "y" else problem.nx
        parts = [
            root if name == self.signal else np.zeros((*root.shape[:2], count))
            for name, root in roots.items()
        ]
        kept = np.concatenate([root.any(axis=2) for root in roots.values()], axis=1)
        pull = np.concatenate(parts, axis=1)[kept]
        if not preview:
            return pull
        spread = np.zeros((len(pull), problem.horizon, count))
        spread[np.arange(len(pull)), np.nonzero(kept)[0]] = pull
        return spread.reshape(len(pull), problem.horizon * count)

    def _bounds(
        self, blocks: stacking.Signals, slacks: Slacks | None
    ) -> tuple[stacking.Rows, FloatArray, FloatArray, FloatArray]:
        """Give the bounded signals, their limits, and the slacks' matrix and weights.

        A row has both its limits where it can, which halves the solver's work; its slack then takes
        either sign. Other slacks need a row for each limit. `upper_rows` and `lower_rows` say
        where each limit stands in the problem's ``G z <= g``, or are -1.
        """
        signals = np.concatenate(list(blocks.values()), axis=1)
        limits = stacking.step_limits(self.problem)
        places = np.where(
            np.isfinite(limits), np.isfinite(limits).cumsum().reshape(limits.shape) - 1, -1
        )
        if slacks is None:
            (upper, minus_lower), (above, below) = np.split(limits, 2, 1), np.split(places, 2, 1)
        else:
            signals = np.concatenate([signals, -signals], axis=1)
            upper, minus_lower = limits, np.full(limits.shape, np.inf)
            above, below = places, np.full(places.shape, -1)
        keep = (above >= 0) | (below >= 0)
        self.upper_rows, self.lower_rows = above[keep], below[keep]
        rows = stacking.collect(signals, np.zeros(keep.shape), keep)
        if slacks is None:
            softness = stacking.soft_weights(self.problem, blocks)[np.nonzero(keep)[1]]
            soft = np.flatnonzero(np.isfinite(softness))
            V, weights = 1.0 * (np.arange(len(softness))[:, None] == soft), np.sqrt(softness[soft])
        else:
            V, weights = slacks.V, slacks.weights
        return rows, np.array([-minus_lower[keep], upper[keep]]), V, weights

    def _on_v(
        self, rows: stacking.Rows, V: FloatArray | None = None, pull: FloatArray | None = None
    ) -> Matrix:
        """Write rows minus their right-hand side as one matrix on v."""
        on_p = np.zeros((len(rows.right), self.head))
        known = rows.known.shape[1]
        on_p[: len(rows.known), :known], on_p[:, -1] = rows.known, -rows.right
        if pull is not None:
            on_p[:, known:-1] = -pull
        on_slacks = np.zeros((len(on_p), self.slacks)) if V is None else -V
        parts = [scipy.sparse.csr_array(part) for part in (on_p, rows.matrix, on_slacks)]
        return scipy.sparse.hstack(parts, "csr")
