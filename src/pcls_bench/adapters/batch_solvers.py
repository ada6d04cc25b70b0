"""The contest's exact solvers. Each has its factors kept, and bounds as bounds."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from pcls.internal import FloatArray, nearly_full
from pcls_bench.api.approximation import Approximation, Task
from pcls_bench.api.registry import approximation


@approximation
class Exact(Approximation):
    name = "pcls"

    def solve(self, thetas: FloatArray) -> FloatArray:
        return self.task.family.solve(thetas, threads=1).z


class Looping(Approximation):
    """A solver of one QP at a time. Its rows are z, M z and C z, and its cost is near one."""

    def train(self, task: Task) -> None:
        form = task.form
        terms = np.eye(task.family.n_parameters + 1, task.family.n_parameters, -1)
        norm = np.linalg.norm(form.A) / np.sqrt(form.A.shape[1])
        self._cost = {"A": form.A / norm}
        slopes = np.broadcast_to(-form.b(terms) @ form.A / norm**2, (len(terms), form.A.shape[1]))
        self._slope = {"at zero": slopes[0], "by theta": slopes[1:] - slopes[0]}
        self._limits_move = not task.family.matrices.keys() <= {"b"}

    def vectors(self, thetas: FloatArray) -> list[FloatArray]:
        """Give the gradients, the lower limits and the upper ones, a row for each theta."""
        form = self.task.form
        (lower, upper) = form.limits(thetas)
        e = form.e(thetas)
        ends = [
            np.hstack([np.broadcast_to(x, (len(thetas), x.shape[1])) for x in (limits, e)])
            for limits in (lower, upper)
        ]
        return [self._slope["at zero"] + thetas @ self._slope["by theta"], *ends]

    def nearest(self, thetas: FloatArray) -> Any:
        """Find the nearest training row for each."""
        known = self.task.thetas
        return (np.square(known).sum(axis=1) - 2 * thetas @ known.T).argmin(axis=1)


@approximation
class DAQP(Looping):
    """Warm, it starts from the active set of the nearest training row."""

    name = "daqp"
    settings = ("cold", "warm")

    def train(self, task: Task) -> None:
        import daqp

        super().train(task)
        form = task.form
        (f, lower, upper) = (x[0] for x in self.vectors(task.thetas[:1]))
        self._cold = (5 * (np.arange(len(upper)) >= len(upper) - len(form.C))).astype(np.intc)
        self._model = daqp.Model()
        self._model.settings = {
            "primal_tol": 1e-9 * (np.abs(task.inside(task.thetas[:1])).max() or 1)
        }
        rows = np.vstack([form.M, form.C])
        self._model.setup(
            self._cost["A"].T @ self._cost["A"], f, rows, upper, lower, self._cold.copy()
        )
        if self.setting == "warm":
            values = form.signals(task.optimizers)
            limits = form.limits(task.thetas)
            below, above = (np.abs(values - x) < 1e-10 * np.abs(values).max() for x in limits)
            sets = np.pad(np.where(below, 3, 1 * above), [(0, 0), (0, len(form.C))])
            self.known = task.thetas, (sets | self._cold).astype(np.int8)

    def solve(self, thetas: FloatArray) -> FloatArray:
        (slopes, lower, upper) = self.vectors(thetas)
        model = self._model
        starts = np.tile(self._cold, (len(thetas), 1))
        if self.setting == "warm":
            starts = self.known[1][self.nearest(thetas)].astype(np.intc)
        z = np.empty_like(slopes)
        for i, slope in enumerate(slopes):
            limits = {"bupper": upper[i], "blower": lower[i]} if self._limits_move else {}
            for start in (starts[i], self._cold.copy()):  # a degenerate set may be refused
                model.update(f=slope, sense=start, **limits)
                z[i], _, flag, _ = model.solve()
                if flag == 1:
                    break
        return z

    def stored_bytes(self) -> int:
        return sum(array.nbytes for array in getattr(self, "known", ()))


@approximation
class OSQP(Looping):
    """From the nearest training row's optimizer, at a tolerance, and then repaired.

    If A is sparse but for a few rows, their values are further variables, so that all stays sparse.
    """

    name = "osqp"
    settings = (1e-4, 1e-7)
    imports = ("osqp",)

    def train(self, task: Task) -> None:
        import osqp

        super().train(task)
        form = task.form
        size = task.form.A.shape[1]
        is_full = nearly_full(scipy.sparse.csr_array(form.A))
        is_full &= 4 * is_full.sum() < size
        light = self._cost["A"][~is_full]
        full = self._cost["A"][is_full]
        extra = np.eye(is_full.sum())
        hessian = scipy.linalg.block_diag(light.T @ light, extra)
        hessian *= np.abs(hessian) > 1e-16 * hessian.max()
        rows = np.pad(np.vstack([np.eye(size), form.M, form.C]), [(0, 0), (0, len(extra))])
        rows = scipy.sparse.csc_matrix(np.vstack([rows, np.hstack([full, -extra])]))
        self._extra = len(extra)
        z = task.optimizers
        q, lower, upper = (x[0] for x in self.vectors(task.thetas[:1]))
        options = {"eps_abs": self.setting * np.abs(z).mean(), "eps_rel": self.setting}
        options |= {"verbose": False, "check_termination": 10, "adaptive_rho_interval": 50}
        self._solver = osqp.OSQP()
        self._solver.setup(
            scipy.sparse.triu(hessian, format="csc"), q, rows, lower, upper, **options
        )
        self.known = task.thetas, np.hstack([z, z @ full.T])
        for theta in (
            task.thetas[:3] + task.thetas[-3:]
        ) / 2:  # it adapts its step size, and then keeps it
            self.solve(theta[None])
        self._solver.update_settings(adaptive_rho=False)

    def vectors(self, thetas: FloatArray) -> list[FloatArray]:
        extra = np.zeros((len(thetas), self._extra))
        return [np.hstack([x, extra]) for x in super().vectors(thetas)]

    def solve(self, thetas: FloatArray) -> FloatArray:
        (slopes, lower, upper) = self.vectors(thetas)
        solver = self._solver
        z = self.known[1][self.nearest(thetas)]
        duals = np.zeros(lower.shape[1])
        for i, slope in enumerate(slopes):
            solver.update(q=slope, **{"l": lower[i], "u": upper[i]} if self._limits_move else {})
            solver.warm_start(z[i], duals)
            z[i] = solver.solve(raise_error=False).x
        return self.task.repair(thetas, z[:, : z.shape[1] - self._extra])

    def stored_bytes(self) -> int:
        return sum(array.nbytes for array in self.known)
