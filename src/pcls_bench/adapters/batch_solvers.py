"""The contest's exact solvers: pcls, DAQP and OSQP.

DAQP and OSQP solve one instance at a time, as the quadratic program

    min 1/2 z' H z + q' z   subject to   lower <= [z, M z, C z] <= upper,

with ``H = A' A`` and ``q = -A' b``. For a fair comparison each keeps its factorization between
instances, and DAQP gets simple bounds as such.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from pcls.internal import FloatArray, nearly_full, run_osqp, set_up_daqp, set_up_osqp
from pcls_bench.api.approximation import Approximation, Task
from pcls_bench.api.registry import approximation

# DAQP's codes for the state of a constraint, and its exit flag for an optimum.
_INACTIVE = 0
_AT_UPPER_BOUND = 1
_AT_LOWER_BOUND = 3
_EQUALITY = 5
_OPTIMAL = 1

_DAQP_PRIMAL_TOLERANCE = 1e-9
_ACTIVE_TOLERANCE = 1e-10
_OSQP_ADAPTATION_SOLVES = 3


@approximation
class BatchPcls(Approximation):
    """`pcls.Family.solve`, on one thread."""

    name = "pcls"

    def solve(self, thetas: FloatArray) -> FloatArray:
        return self.task.family.solve(thetas, threads=1).z


class InstanceLoop(Approximation):
    """The base of the solvers that loop over the instances, with one QP for each.

    Attributes
    ----------
    A
        The cost's matrix, scaled so that the Hessian's diagonal has a mean of 1.
    warm_starts
        What the solver stores for each training instance, or None.
    """

    warm_starts: np.ndarray | None = None

    def train(self, task: Task) -> None:
        form = task.form
        size = form.A.shape[1]
        norm = np.linalg.norm(form.A) / np.sqrt(size)
        self.A = form.A / norm

        # The gradient q is affine in theta, so its values at zero and at the unit vectors give it.
        parameter_count = task.family.n_parameters
        probes = np.eye(parameter_count + 1, parameter_count, -1)
        gradients = np.broadcast_to(-form.b(probes) @ form.A / norm**2, (len(probes), size))
        self._gradient_offset = gradients[0]
        self._gradient_map = gradients[1:] - gradients[0]
        self._bounds_vary = not task.family.matrices.keys() <= {"b"}

    def vectors(self, thetas: FloatArray) -> list[FloatArray]:
        """Return q, the lower bounds and the upper bounds, each with a row for each instance."""
        form = self.task.form
        lower, upper = form.limits(thetas)
        e = form.e(thetas)

        def with_equalities(bounds: FloatArray) -> FloatArray:
            return np.hstack([np.broadcast_to(x, (len(thetas), x.shape[1])) for x in (bounds, e)])

        gradients = self._gradient_offset + thetas @ self._gradient_map
        return [gradients, with_equalities(lower), with_equalities(upper)]

    def nearest_warm_starts(self, thetas: FloatArray) -> Any:
        """Return for each instance the warm start of the nearest training instance."""
        assert self.warm_starts is not None
        training = self.task.thetas
        distances = np.square(training).sum(axis=1) - 2 * thetas @ training.T  # Less |theta|^2.
        return self.warm_starts[distances.argmin(axis=1)]

    def stored_bytes(self) -> int:
        if self.warm_starts is None:
            return 0
        return self.task.thetas.nbytes + self.warm_starts.nbytes


@approximation
class BatchDAQP(InstanceLoop):
    """DAQP, started cold or from the active set of the nearest training instance."""

    name = "daqp"
    settings = ("cold", "warm")

    def train(self, task: Task) -> None:
        super().train(task)
        form = task.form
        gradient, lower, upper = (vectors[0] for vectors in self.vectors(task.thetas[:1]))
        self._cold_start = np.full(len(upper), _INACTIVE, np.intc)
        self._cold_start[len(upper) - len(form.C) :] = _EQUALITY

        scale = np.abs(task.inside(task.thetas[:1])).max() or 1
        self._model: Any = set_up_daqp(
            self.A.T @ self.A,
            gradient,
            np.vstack([form.M, form.C]),
            upper=upper,
            lower=lower,
            sense=self._cold_start.copy(),
            primal_tol=_DAQP_PRIMAL_TOLERANCE * scale,
        )
        if self._model is None:
            raise RuntimeError("DAQP could not be set up for this family.")
        if self.setting == "warm":
            self.warm_starts = (_active_sets(task) | self._cold_start).astype(np.int8)

    def solve(self, thetas: FloatArray) -> FloatArray:
        gradients, lower, upper = self.vectors(thetas)
        if self.setting == "warm":
            working_sets = self.nearest_warm_starts(thetas).astype(np.intc)
        else:
            working_sets = np.tile(self._cold_start, (len(thetas), 1))

        model = self._model
        z = np.empty_like(gradients)
        for i, gradient in enumerate(gradients):
            bounds = {"bupper": upper[i], "blower": lower[i]} if self._bounds_vary else {}
            # DAQP may refuse a degenerate working set, and is then started cold.
            for working_set in (working_sets[i], self._cold_start.copy()):
                model.update(f=gradient, sense=working_set, **bounds)
                z[i], _, flag, _ = model.solve()
                if flag == _OPTIMAL:
                    break
        return z


def _active_sets(task: Task) -> np.ndarray:
    """Return the active inequalities of each training instance, in DAQP's codes."""
    form = task.form
    values = form.constraint_values(task.optimizers)
    lower, upper = form.limits(task.thetas)
    tolerance = _ACTIVE_TOLERANCE * np.abs(values).max()

    codes = np.full(values.shape, _INACTIVE)
    codes[np.abs(values - upper) < tolerance] = _AT_UPPER_BOUND
    codes[np.abs(values - lower) < tolerance] = _AT_LOWER_BOUND
    return np.pad(codes, [(0, 0), (0, len(form.C))])


@approximation
class BatchOSQP(InstanceLoop):
    """OSQP from the optimizer of the nearest training instance, then feasibility restoration.

    The setting is the tolerance. If A is sparse but for a few dense rows D, then ``y = D z`` become
    auxiliary variables, so that the Hessian stays sparse.
    """

    name = "osqp"
    settings = (1e-4, 1e-7)
    imports = ("osqp",)

    def train(self, task: Task) -> None:
        super().train(task)
        hessian, constraints, dense_rows = self._sparse_matrices()
        self._auxiliary_count = len(dense_rows)

        z = task.optimizers
        gradient, lower, upper = (vectors[0] for vectors in self.vectors(task.thetas[:1]))
        self._solver = set_up_osqp(
            hessian,
            gradient,
            constraints,
            lower,
            upper,
            eps_abs=self.setting * np.abs(z).mean(),
            eps_rel=self.setting,
            check_termination=10,
            adaptive_rho_interval=50,
        )
        self.warm_starts = np.hstack([z, z @ dense_rows.T])

        # OSQP adapts rho on a few new instances and then keeps it, so that it never refactorizes.
        count = _OSQP_ADAPTATION_SOLVES
        for theta in (task.thetas[:count] + task.thetas[-count:]) / 2:
            self.solve(theta[None])
        self._solver.update_settings(adaptive_rho=False)

    def _sparse_matrices(self) -> tuple[Any, Any, FloatArray]:
        """Return the Hessian's upper triangle and the constraint matrix for ``[z, y]``, and D."""
        form = self.task.form
        size = form.A.shape[1]
        is_dense = nearly_full(scipy.sparse.csr_array(form.A))
        if 4 * is_dense.sum() >= size:  # So many auxiliary variables would not pay.
            is_dense[:] = False
        sparse_rows = self.A[~is_dense]
        dense_rows = self.A[is_dense]
        identity = np.eye(len(dense_rows))

        hessian = scipy.linalg.block_diag(sparse_rows.T @ sparse_rows, identity)
        hessian[np.abs(hessian) <= 1e-16 * hessian.max()] = 0

        on_z = np.pad(np.vstack([np.eye(size), form.M, form.C]), [(0, 0), (0, len(dense_rows))])
        defining_y = np.hstack([dense_rows, -identity])
        constraints = scipy.sparse.csc_matrix(np.vstack([on_z, defining_y]))
        return scipy.sparse.triu(hessian, format="csc"), constraints, dense_rows

    def vectors(self, thetas: FloatArray) -> list[FloatArray]:
        zeros = np.zeros((len(thetas), self._auxiliary_count))
        return [np.hstack([vectors, zeros]) for vectors in super().vectors(thetas)]

    def solve(self, thetas: FloatArray) -> FloatArray:
        gradients, lower, upper = self.vectors(thetas)
        points = self.nearest_warm_starts(thetas)
        multipliers = np.zeros(lower.shape[1])

        solver = self._solver
        for i, gradient in enumerate(gradients):
            if self._bounds_vary:
                solver.update(q=gradient, l=lower[i], u=upper[i])
            else:
                solver.update(q=gradient)
            solver.warm_start(points[i], multipliers)
            points[i] = run_osqp(solver).x

        z = points[:, : points.shape[1] - self._auxiliary_count]
        return self.task.repair(thetas, z)
