"""The steps of a closed loop, and what they cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcls._typing import FloatArray
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import tracked
from pcls.solvers.solution import Solution


@dataclass(frozen=True)
class Step:
    """What the controller was given, and what it answered."""

    x: FloatArray
    reference: FloatArray
    u_prev: FloatArray
    theta: FloatArray
    solution: Solution

    def problem(self, controlled: MPCProblem) -> MPCProblem:
        """Give the problem of this step, for a controller of the `controlled` one."""
        reference = {f"{tracked(controlled)}_ref": self.reference}
        return controlled.replace(x0=self.x, u_prev=self.u_prev, **reference)


def outputs(problem: MPCProblem, x: FloatArray, u: FloatArray) -> FloatArray:
    """Give the outputs that the cost weighs: those after each step, or with a D those at it."""
    y = (
        x[:-1] @ problem.C[0].T + u @ problem.D[0].T
        if problem.has_feedthrough
        else x[1:] @ problem.C[0].T
    )
    return y + problem.y_offset[0]


def performance(
    problem: MPCProblem, x: FloatArray, u: FloatArray, references: Sequence[FloatArray] | FloatArray
) -> tuple[float, float]:
    """Give a run's summed stage cost, and its worst excess over a hard bound.

    The excess is relative to the distance between the two bounds, or to the size of a single one.
    """
    values = {"u": u, "du": np.diff(u, axis=0, prepend=problem.u_prev[None]), "x": x[1:]}
    values |= {"y": outputs(problem, x, u), "g": x[:-1] @ problem.Gx[0].T + u @ problem.Gu[0].T}
    targets = {"u": problem.u_ref[0], "du": 0, "x": problem.x_ref[0], "y": problem.y_ref[0]}
    targets[tracked(problem)] = references
    weights = {"u": problem.R, "du": problem.R_delta, "x": problem.Q, "y": problem.Qy}
    cost = violation = 0.0
    for name, value in values.items():
        if name in weights:
            error = value - targets[name]
            cost += np.sum(error @ weights[name][0] * error) / 2
        low, high = (limit[0] for limit in problem.limits(name))
        excess = np.maximum(low - value, value - high).clip(min=0)
        softness = problem.soft.get(name, np.full(len(low), np.inf))
        hard = np.isinf(softness)
        cost += np.sum(softness[~hard] * excess[:, ~hard] ** 2) / 2
        size = np.where(np.isfinite(high - low), high - low, np.minimum(abs(low), abs(high)))
        violation = max(violation, (excess / np.where(size > 0, size, 1))[:, hard].max(initial=0))
    return float(cost), float(violation)
