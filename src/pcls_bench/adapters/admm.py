"""ADMM, stopped early."""

import numpy as np

from pcls.internal import FloatArray
from pcls_bench.api.approximation import Approximation, Task
from pcls_bench.api.registry import approximation

ITERATIONS = (2, 5, 10, 15, 20, 30, 50, 100, 200)


def tune_rho(task: Task, iterations: int) -> float:
    """Search from 1/4 to 4 million in steps of 16, and then of 4 and of 2 about the best."""

    def solve(thetas: FloatArray, rho: float) -> FloatArray:
        return task.family.approximate(thetas, iterations, rho=rho, inside=task.inside(thetas))

    rho = task.best(16.0 ** np.arange(7) / 4, solve)
    for step in (4, 2):
        rho = task.best([rho / step, rho, step * rho], solve)
    return float(rho)


@approximation
class ADMM(Approximation):
    """`pcls.Family.approximate`, with the rho that is best for its number of iterations."""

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
