"""ADMM with a fixed number of iterations, followed by feasibility restoration."""

import numpy as np

from pcls.internal import FloatArray
from pcls_bench.api.approximation import Approximation, Task
from pcls_bench.api.registry import approximation

ITERATIONS = (2, 5, 10, 15, 20, 30, 50, 100, 200)


def tune_rho(task: Task, iterations: int) -> float:
    """Return the penalty parameter with the smallest validation loss.

    The search goes from 1/4 to 4 million by factors of 16, and then by 4 and by 2 around the best.
    """

    def solve(thetas: FloatArray, rho: float) -> FloatArray:
        return task.family.approximate(thetas, iterations, rho=rho, inside=task.inside(thetas))

    rho = task.best(16.0 ** np.arange(7) / 4, solve)
    for factor in (4, 2):
        rho = task.best([rho / factor, rho, factor * rho], solve)
    return float(rho)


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
        return task.family.approximate(
            thetas, self.setting, rho=self.rho, inside=task.inside(thetas)
        )
