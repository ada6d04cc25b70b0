"""Closed-loop runs on the problem's own model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pcls._typing import FloatArray
from pcls.control.controller import Controller
from pcls.control.references import step_parameters, tracked
from pcls.problems.mpc import MPCProblem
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


def closed_loop(
    problem: MPCProblem, controller: Controller, x: FloatArray, reference: FloatArray, steps: int
) -> Iterator[Step]:
    """Run from `x` on the model of the problem's first step. A failed step is the last."""
    controller.reset()
    u, memory = problem.u_prev, problem.has_increments
    for _ in range(steps):
        solution = controller.step(x, reference)
        yield Step(x, reference, u, step_parameters(x, reference, u if memory else None), solution)
        if solution.u is None:
            return
        u = solution.u[0]
        x = problem.A[0] @ x + problem.B[0] @ u + problem.affine[0]


def performance(problem: MPCProblem, run: list[Step]) -> tuple[float, float]:
    """Give a run's summed stage cost, and its worst excess over a hard bound; NaN if it failed.

    The excess is relative to the distance between the two bounds, or to the size of a single one.
    """
    if run[-1].solution.u is None:
        return np.nan, np.nan
    u, x = (np.array([getattr(step.solution, name)[0] for step in run]) for name in "ux")
    values = {"u": u, "du": u - [step.u_prev for step in run], "x": x, "y": x @ problem.C[0].T}
    targets = {"u": problem.u_ref[0], "du": 0, "x": problem.x_ref[0], "y": problem.y_ref[0]}
    targets[tracked(problem)] = run[0].reference
    weights = {"u": problem.R, "du": problem.R_delta, "x": problem.Q, "y": problem.Qy}
    cost = violation = 0.0
    for name, value in values.items():
        error = value - targets[name]
        cost += np.sum(error @ weights[name][0] * error) / 2
        low, high = (getattr(problem, f"{name}_{end}")[0] for end in ("min", "max"))
        excess = np.maximum(low - value, value - high).clip(min=0)
        softness = problem.soft.get(name, np.full(len(low), np.inf))
        hard = np.isinf(softness)
        cost += np.sum(softness[~hard] * excess[:, ~hard] ** 2) / 2
        size = np.where(np.isfinite(high - low), high - low, np.minimum(abs(low), abs(high)))
        violation = max(violation, (excess / np.where(size > 0, size, 1))[:, hard].max(initial=0))
    return float(cost), float(violation)
