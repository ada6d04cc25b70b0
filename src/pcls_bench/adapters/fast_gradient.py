"""Nesterov's projected fast gradient method, for families whose projection is cheap.

It has the advantages that the library's ADMM has: single precision, compiled iterations, one
matrix product for a whole batch, and a start at the unconstrained optimum. Its variables are scaled
so that the Hessian has a unit diagonal, which keeps a box a box.
"""

import numpy as np
import scipy.linalg

from pcls.internal import FloatArray, fast_gradient
from pcls_bench.adapters.admm import ITERATIONS, TUNING_INSTANCES, repair_bytes
from pcls_bench.api.approximation import RANKED_QUANTILE, Approximation, Task
from pcls_bench.api.registry import approximation

MOMENTA = (0.3, 0.5, 0.65, 0.8, 0.9)
"""The constant momenta that are tried, beside the rising sequence of FISTA."""

_CHUNK_ENTRIES = 30_000  # So many entries of z fit in the processor's cache.


@approximation
class FastGradient(Approximation):
    """The fast gradient method. The setting is the iteration count, and the momentum is tuned."""

    name = "fast_gradient"
    settings = ITERATIONS

    @staticmethod
    def applies_to(task: Task) -> bool:
        """Return whether the constraints are simple bounds and at most one equality."""
        return len(task.form.M) == 0 and len(task.form.C) <= 1

    def train(self, task: Task) -> None:
        form = task.form
        self._gain, self._affine = task.once(lambda: _iteration_matrices(task), _iteration_matrices)
        self._scale = form.column_norms
        self._C = (form.C / self._scale).astype(np.float32, order="C")
        self._vectors = None
        if task.family.matrices.keys() <= {"b"}:
            self._vectors = self._scaled_vectors(task.thetas[:1])

        def solve(thetas: FloatArray, momenta: FloatArray) -> FloatArray:
            self._momenta = momenta
            return self.solve(thetas)

        k = np.arange(self.setting)
        schedules = [np.where(k > 0, momentum, 0) for momentum in MOMENTA] + [k / (k + 3)]
        schedules = [schedule.astype(np.float32) for schedule in schedules]
        self._momenta = task.best(
            schedules, solve, quantile=RANKED_QUANTILE, instances=TUNING_INSTANCES
        )
        self.tuned = (
            "FISTA" if self._momenta is schedules[-1] else f"momentum={self._momenta[-1]:g}"
        )

    def _scaled_vectors(self, thetas: FloatArray) -> list[FloatArray]:
        """Return the lower bounds, the upper bounds and e, as the kernel takes them."""
        form = self.task.form
        lower, upper = form.limits(thetas)
        vectors = (lower * self._scale, upper * self._scale, form.e(thetas))
        return [vector.astype(np.float32, order="C") for vector in vectors]

    def solve(self, thetas: FloatArray) -> FloatArray:
        chunk_size = max(_CHUNK_ENTRIES // len(self._gain), 1)
        if len(thetas) > chunk_size:
            starts = range(0, len(thetas), chunk_size)
            return np.vstack([self.solve(thetas[start : start + chunk_size]) for start in starts])

        terms = np.empty((len(thetas), len(self._affine)), np.float32)
        terms[:, 0] = 1
        terms[:, 1:] = thetas
        lower, upper, e = self._vectors or self._scaled_vectors(thetas)
        affine = terms.dot(self._affine)
        w = fast_gradient(self._gain, affine, lower, upper, self._C, e, self._momenta)
        return self.task.repair(thetas, w.astype(float) / self._scale)

    def stored_bytes(self) -> int:
        return super().stored_bytes() + repair_bytes(self.task)


def _iteration_matrices(task: Task) -> tuple[FloatArray, FloatArray]:
    """Return the kernel's `gain`, and the map from ``[1, theta]`` to its `affine`."""
    form = task.form
    A = form.A / form.column_norms
    C = form.C / form.column_norms
    H = A.T @ A

    # The iterates move within the equality, so only the curvature along it limits the step.
    basis = scipy.linalg.null_space(C) if len(C) else np.eye(len(H))
    reduced_hessian = basis.T @ H @ basis
    step = 1 / (np.linalg.eigvalsh(reduced_hessian).max(initial=0) or 1)

    # The vectors are affine in theta, so their values at zero and at the unit vectors give them.
    probes = np.eye(task.family.n_parameters + 1, task.family.n_parameters, -1)
    descent = np.broadcast_to(form.b(probes) @ A, (len(probes), len(H)))
    origin = form.e(probes) @ np.linalg.pinv(C).T
    inverse = basis @ np.linalg.pinv(reduced_hessian, 1e-10, hermitian=True) @ basis.T
    unconstrained = origin + (descent - origin @ H) @ inverse

    affine = np.hstack([unconstrained, step * descent])
    affine[1:] -= affine[0]
    gain = np.eye(len(H)) - step * H
    gain[np.abs(gain) < 1e-12] = 0  # Products with such entries can be subnormal, and so slow.
    return gain.astype(np.float32, order="C"), affine.astype(np.float32)
