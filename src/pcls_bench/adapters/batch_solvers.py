"""The contest's exact solvers pcls, DAQP and OSQP, and OSQP stopped early.

DAQP and OSQP solve one instance at a time, as the quadratic program

    min 1/2 z' H z + q' z   subject to   lower <= [z, M z, C z] <= upper,

with ``H = A' A`` and ``q = -A' b``. For a fair comparison each keeps its factorization between
instances, and DAQP gets simple bounds as such.
"""

import signal
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from pcls.internal import FloatArray, nearly_full, set_up_daqp, solver_bytes
from pcls_bench.adapters.admm import repair_bytes, search_rho
from pcls_bench.api.approximation import Approximation, Ladder, Task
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
_OSQP_INFINITY = 1e30

OSQP_TUNING_INSTANCES = 40
"""The number of validation instances on which OSQP's rho is tuned."""

_BYTES_PER_NONZERO = 12  # A double and a 32-bit index.


@approximation
class BatchPcls(Approximation):
    """`pcls.Family.solve`, on one thread."""

    name = "pcls"

    def train(self, task: Task) -> None:
        self.solve(task.thetas[:1])  # The first solve factorizes, which counts as training.

    def solve(self, thetas: FloatArray) -> FloatArray:
        return self.task.family.solve(thetas, threads=1).z

    def stored_bytes(self) -> int:
        return solver_bytes(self.task.family)


def gradient_map(task: Task, A: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the offset and the matrix for which ``-b(theta) @ A = offset + theta @ matrix``."""
    parameter_count = task.family.n_parameters
    probes = np.eye(parameter_count + 1, parameter_count, -1)
    gradients = np.broadcast_to(-task.form.b(probes) @ A, (len(probes), A.shape[1]))
    return gradients[:1].copy(), gradients[1:] - gradients[0]


def _cost_scale(task: Task) -> float:
    """Return the number by which A is divided, so that the Hessian's diagonal has a mean of 1."""
    A = task.form.A
    return float(np.linalg.norm(A) / np.sqrt(A.shape[1]))


class InstanceLoop(Approximation):
    """The base of the solvers that loop over the instances, with one QP for each.

    A solver may append `auxiliary_count` variables without a linear cost, and as many equalities
    with a right-hand side of zero.
    """

    auxiliary_count = 0

    def train(self, task: Task) -> None:
        offset, matrix = gradient_map(task, task.form.A / _cost_scale(task) ** 2)
        padding = [(0, 0), (0, self.auxiliary_count)]
        self._gradient_offset = np.pad(offset, padding)
        self._gradient_map = np.pad(matrix, padding)
        self._bounds_vary = not task.family.matrices.keys() <= {"b"}
        self._bound_count = sum(task.form.M.shape) + len(task.form.C) + self.auxiliary_count

    def gradients(self, thetas: FloatArray) -> FloatArray:
        """Return q, with a row for each instance."""
        return thetas.dot(self._gradient_map) + self._gradient_offset

    def bounds(self, thetas: FloatArray) -> FloatArray:
        """Return the lower and the upper bounds, each with a row for each instance."""
        form = self.task.form
        lower, upper = form.limits(thetas)
        bounds = np.zeros((2, len(thetas), self._bound_count))
        start = lower.shape[1]
        bounds[0, :, :start] = lower
        bounds[1, :, :start] = upper
        if len(form.C):
            bounds[:, :, start : start + len(form.C)] = form.e(thetas)
        return bounds

    def index_training_instances(self) -> None:
        """Store what `nearest` needs. Centring the thetas lets single precision suffice."""
        thetas = self.task.thetas
        self._centre = thetas.mean(axis=0, keepdims=True)
        centred = thetas - self._centre
        scale = np.square(centred).max() or 1
        self._neighbours = (centred.T / scale).astype(np.float32, order="C")
        self._half_norms = (np.square(centred).sum(axis=1) / (2 * scale)).astype(np.float32)[None]

    def nearest(self, thetas: FloatArray) -> np.ndarray:
        """Return for each instance the index of the nearest training instance."""
        closeness = (thetas - self._centre).astype(np.float32).dot(self._neighbours)
        closeness -= self._half_norms
        return closeness.argmax(axis=1)


@approximation
class BatchDAQP(InstanceLoop):
    """DAQP, started cold or from the active set of the nearest training instance."""

    name = "daqp"
    settings = ("cold", "warm")

    def train(self, task: Task) -> None:
        super().train(task)
        form = task.form
        A = form.A / _cost_scale(task)
        lower, upper = self.bounds(task.thetas[:1])[:, 0]
        self._cold_start = np.full(len(upper), _INACTIVE, np.intc)
        self._cold_start[len(upper) - len(form.C) :] = _EQUALITY

        scale = np.abs(task.inside(task.thetas[:1])).max() or 1
        self._model: Any = set_up_daqp(
            A.T @ A,
            self.gradients(task.thetas[:1])[0],
            np.vstack([form.M, form.C]),
            upper=upper,
            lower=lower,
            sense=self._cold_start.copy(),
            primal_tol=_DAQP_PRIMAL_TOLERANCE * scale,
        )
        if self._model is None:
            raise RuntimeError("DAQP could not be set up for this family.")
        if self.setting == "warm":
            self.index_training_instances()
            self._warm_starts = (_active_sets(task) | self._cold_start).astype(np.int8)

    def solve(self, thetas: FloatArray) -> FloatArray:
        gradients = self.gradients(thetas)
        if self.setting == "warm":
            working_sets = self._warm_starts.take(self.nearest(thetas), axis=0).astype(np.intc)
        else:
            working_sets = self._cold_start[None].repeat(len(thetas), axis=0)
        bounds = self.bounds(thetas) if self._bounds_vary else None

        update = self._model.update
        solve = self._model.solve
        z = np.empty(gradients.shape)
        for i in range(len(z)):
            if bounds is None:
                update(f=gradients[i], sense=working_sets[i])
            else:
                update(
                    f=gradients[i], sense=working_sets[i], blower=bounds[0, i], bupper=bounds[1, i]
                )
            z[i], _, flag, _ = solve()
            if flag != _OPTIMAL:  # DAQP may refuse a degenerate working set.
                update(f=gradients[i], sense=self._cold_start.copy())
                z[i] = solve()[0]
        return z

    def stored_bytes(self) -> int:
        # DAQP's arrays are not visible from Python. The large ones are two triangular factors, of
        # the Hessian and of the working set, and the transformed rows of M and C.
        size = self.task.form.A.shape[1]
        factor_entries = size * (size + 1) // 2 + (size + 1) * (size + 2) // 2
        constraint_entries = (self._bound_count - size) * size + 4 * self._bound_count
        own = super().stored_bytes() + self.task.form.constraint_vector_bytes
        return own + 8 * (factor_entries + constraint_entries)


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


class _SparseQP:
    """The matrices that OSQP gets, and the primal and dual solution of each training instance.

    If A is sparse but for a few dense rows D, then ``y = D z`` become auxiliary variables, so that
    the Hessian stays sparse.
    """

    def __init__(self, task: Task) -> None:
        form = task.form
        size = form.A.shape[1]
        A = form.A / _cost_scale(task)
        is_dense = nearly_full(scipy.sparse.csr_array(A))
        if 4 * is_dense.sum() >= size:  # So many auxiliary variables would not pay.
            is_dense[:] = False
        D = A[is_dense]
        identity = np.eye(len(D))
        self.auxiliary_count = len(D)

        hessian = scipy.linalg.block_diag(A[~is_dense].T @ A[~is_dense], identity)
        hessian[np.abs(hessian) <= 1e-16 * hessian.max()] = 0
        self.hessian = scipy.sparse.triu(scipy.sparse.csc_matrix(hessian), format="csc")

        normals = np.vstack([np.eye(size), form.M, form.C])
        rows = np.vstack([np.pad(normals, [(0, 0), (0, len(D))]), np.hstack([D, -identity])])
        self.constraints = scipy.sparse.csc_matrix(rows)

        # The multiplier of ``D z - y = 0`` equals y.
        z = task.optimizers
        self.points = np.hstack([z, z @ D.T])
        self.multipliers = np.hstack([_multipliers(task, A, normals), z @ D.T])

    def solver_bytes(self) -> int:
        """Estimate the size of OSQP's matrices, vectors and LDL factor, which Python cannot see."""
        count, size = self.constraints.shape
        pattern = scipy.sparse.block_array(
            [[self.hessian + self.hessian.T, self.constraints.T], [self.constraints, None]]
        ).astype(bool)
        dominant = pattern + (count + size + 1.0) * scipy.sparse.eye_array(count + size)
        factors = scipy.sparse.linalg.splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        nonzeros = factors.L.nnz + self.hessian.nnz + self.constraints.nnz
        return int(_BYTES_PER_NONZERO * nonzeros + 8 * 6 * (count + size))


def _multipliers(task: Task, A: FloatArray, normals: FloatArray) -> FloatArray:
    """Fit each training instance's multipliers to its gradient, by regularized least squares."""
    form = task.form
    residuals = task.optimizers @ A.T - form.b(task.thetas) / _cost_scale(task)
    projections = -residuals @ A @ normals.T
    gram = normals @ normals.T
    gram += np.diag(1e-10 * gram.diagonal() + 1e-300)

    is_active = _active_sets(task) != _INACTIVE
    is_active[:, len(normals) - len(form.C) :] = True
    if len(normals) == A.shape[1]:  # There are only simple bounds.
        return projections * is_active

    multipliers = np.zeros(is_active.shape)
    for i, mask in enumerate(is_active):
        multipliers[i, mask] = np.linalg.solve(gram[mask][:, mask], projections[i, mask])
    return multipliers


class OSQPLoop(InstanceLoop):
    """OSQP from the solution of the nearest training instance, then feasibility restoration.

    The loop calls OSQP's compiled extension. Its Python wrapper would take longer to package each
    result than a small problem takes to solve.
    """

    imports = ("osqp",)

    def set_up(self, task: Task, **options: Any) -> None:
        """Create the solver with these settings of OSQP."""
        import osqp

        self._qp = qp = task.once(partial(_SparseQP, task), _SparseQP)
        self.auxiliary_count = qp.auxiliary_count
        super().train(task)
        self.index_training_instances()

        extension = osqp.OSQP().ext
        self._interrupted = int(osqp.SolverStatus.OSQP_SIGINT)
        self._settings = extension.OSQPSettings()
        extension.osqp_set_default_settings(self._settings)
        for name, value in (options | {"verbose": False}).items():
            setattr(self._settings, name, value)

        lower, upper = self.bounds(task.thetas[:1])[:, 0]
        self._solver = extension.OSQPSolver(
            extension.CSC(qp.hessian),
            self.gradients(task.thetas[:1])[0],
            extension.CSC(qp.constraints),
            lower,
            upper,
            *qp.constraints.shape,
            self._settings,
        )

    def bounds(self, thetas: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(super().bounds(thetas), -_OSQP_INFINITY), _OSQP_INFINITY)

    def solve(self, thetas: FloatArray) -> FloatArray:
        gradients = self.gradients(thetas)
        bounds = self.bounds(thetas) if self._bounds_vary else None
        qp = self._qp
        solver = self._solver
        points = np.empty_like(gradients)
        for i, neighbour in enumerate(self.nearest(thetas).tolist()):
            if bounds is None:
                solver.update_data_vec(gradients[i], None, None)
            else:
                solver.update_data_vec(gradients[i], bounds[0, i], bounds[1, i])
            solver.warm_start(qp.points[neighbour], qp.multipliers[neighbour])
            solver.solve()
            if solver.info.status_val == self._interrupted:  # OSQP has caught Ctrl-C.
                signal.raise_signal(signal.SIGINT)
            points[i] = solver.solution.x

        return self.task.repair(thetas, points[:, : points.shape[1] - self.auxiliary_count])

    def stored_bytes(self) -> int:
        qp = self._qp
        warm_starts = qp.points.nbytes + qp.multipliers.nbytes
        solver = self.task.once(qp.solver_bytes, _SparseQP.solver_bytes)
        return super().stored_bytes() + warm_starts + solver + repair_bytes(self.task)


@approximation
class BatchOSQP(OSQPLoop):
    """OSQP as an exact solver. The setting is the tolerance."""

    name = "osqp"
    settings = (1e-4, 1e-7)

    def train(self, task: Task) -> None:
        self.set_up(
            task,
            eps_abs=self.setting * np.abs(task.optimizers).mean(),
            eps_rel=self.setting,
            check_termination=10,
            adaptive_rho_interval=50,
        )

        # OSQP adapts rho on a few new instances and then keeps it, so that it never refactorizes.
        count = _OSQP_ADAPTATION_SOLVES
        self.solve((task.thetas[:count] + task.thetas[-count:]) / 2)
        self._settings.adaptive_rho = False
        self._solver.update_settings(self._settings)


@approximation
class EarlyOSQP(OSQPLoop):
    """OSQP stopped early. The setting is the iteration count, and rho is tuned to it."""

    name = "osqp_early"
    settings = Ladder((2, 5, 10, 20, 50, 100, 200))

    def train(self, task: Task) -> None:
        # With these tolerances, OSQP's check after the last iteration never discards the iterate.
        self.set_up(
            task,
            max_iter=self.setting,
            check_termination=0,
            adaptive_rho=False,
            eps_prim_inf=1e-15,
            eps_dual_inf=1e-15,
        )

        def solve(thetas: FloatArray, rho: float) -> FloatArray:
            self._solver.update_rho(rho)
            return self.solve(thetas)

        rho = search_rho(task, solve, 16.0 ** np.arange(-2, 3), OSQP_TUNING_INSTANCES)
        self._solver.update_rho(rho)
        self.tuned = f"rho={rho:.10g}"
