"""ADMM, stopped early."""

import numpy as np

from pcls._typing import FloatArray
from pcls_bench.authoring.approximation import Approximation, Task
from pcls_bench.authoring.entrants import approximation

ITERATIONS = (2, 5, 10, 15, 20, 30, 50, 100, 200)


def best_rho(task: Task, iterations: int) -> float:
    """Search the powers of four, and then of two."""

    def solve(thetas: FloatArray, rho: float) -> FloatArray:
        return task.family.approximate(thetas, iterations, rho=rho, inside=task.inside(thetas))

    rho = task.best(4.0 ** np.arange(-1, 8), solve)
    return float(task.best([rho / 2, rho, 2 * rho], solve))


@approximation
class ADMM(Approximation):
    """`pcls.Family.approximate`, with the rho that is best for its number of iterations."""

    name, settings = "admm", ITERATIONS

    def train(self, task: Task) -> None:
        self.rho = best_rho(task, self.setting)

    def solve(self, thetas: FloatArray) -> FloatArray:
        task = self.task
        return task.family.approximate(
            thetas, self.setting, rho=self.rho, inside=task.inside(thetas)
        )
