"""ADMM with a fixed number of iterations, followed by feasibility restoration."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pcls.internal import FloatArray, batch_admm, restoration_bytes
from pcls_bench.api.approximation import RANKED_QUANTILE, Approximation, Ladder, Task
from pcls_bench.api.registry import approximation

ITERATIONS = Ladder((2, 5, 10, 15, 20, 30, 50, 100, 200, 400, 800, 1600))

TUNING_INSTANCES = 100
"""The number of validation instances on which rho, or a momentum, is tuned."""


def tune_rho(task: Task, iterations: int) -> float:
    """Return the penalty parameter with the smallest 95% loss on the validation instances.

    The search goes from 1/4 to 4 million by factors of 16, and then by 4 and by 2 around the best.
    """

    def solve(thetas: FloatArray, rho: float) -> FloatArray:
        return task.family.approximate(thetas, iterations, rho=rho, inside=task.inside(thetas))

    return search_rho(task, solve, 16.0 ** np.arange(7) / 4, TUNING_INSTANCES)


def search_rho(
    task: Task,
    solve: Callable[[FloatArray, float], FloatArray],
    coarse: FloatArray,
    instances: int,
) -> float:
    """Return the best of the `coarse` values, refined by factors of 4 and of 2."""
    answers: dict[float, FloatArray] = {}

    def solve_once(thetas: FloatArray, rho: float) -> FloatArray:
        if rho not in answers:
            answers[rho] = solve(thetas, rho)
        return answers[rho]

    best = partial(task.best, solve=solve_once, quantile=RANKED_QUANTILE, instances=instances)
    rho = best(coarse.tolist())
    for factor in (4, 2):
        rho = best([rho / factor, rho, factor * rho])
    return float(rho)


def repair_bytes(task: Task) -> int:
    """Return the size of what `Task.repair` reads: the constraints, and a feasible point."""
    point_bytes = 0 if task.form.is_knapsack else task.inside(task.thetas[:1]).nbytes
    return restoration_bytes(task.family) + point_bytes


@approximation
class ADMM(Approximation):
    """`pcls.Family.approximate`. The setting is the iteration count, and rho is tuned to it."""

    name = "admm"
    settings = ITERATIONS

    def train(self, task: Task) -> None:
        self.rho = tune_rho(task, self.setting)
        self.tuned = f"rho={self.rho:.10g}"

    def solve(self, thetas: FloatArray) -> FloatArray:
        task = self.task
        inside = None if task.form.is_knapsack else task.inside(thetas)
        return task.family.approximate(thetas, self.setting, rho=self.rho, inside=inside)

    def stored_bytes(self) -> int:
        return batch_admm(self.task.family, self.rho).nbytes + repair_bytes(self.task)
