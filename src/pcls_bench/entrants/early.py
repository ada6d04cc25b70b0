"""ADMM, stopped early."""

from pcls._typing import FloatArray
from pcls_bench.authoring.approximation import Approximation, Task
from pcls_bench.authoring.entrants import approximation

RHOS = tuple(2.0**power for power in range(-2, 10))


@approximation
class ADMM(Approximation):
    """`pcls.Family.approximate`, with the rho that is best for its number of iterations."""

    name, settings = "admm", (2, 5, 10, 20, 35, 50, 100, 200)

    def train(self, task: Task) -> None:
        self.rho = task.best(RHOS, self.solve)

    def solve(self, thetas: FloatArray, rho: float = 0.0) -> FloatArray:
        task = self.task
        return task.family.approximate(
            thetas, self.setting, rho=rho or self.rho, inside=task.inside(thetas)
        )
