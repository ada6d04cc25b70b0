"""Over-relaxed ADMM on many instances of a family at once, in single precision.

The equalities of the `ParametricQP` are eliminated by ``z = origin + null_basis @ s``, after which
A and b stand for the cost in s. The normal of each constraint that can bind is scaled to unit norm
in the metric of the inverse Hessian, which makes rho dimensionless. That leaves::

    minimize 1/2 |A s - b|^2    subject to    lower <= N' s + offset <= upper

ADMM is written in its Douglas-Rachford form. Its only iterate w is the vector of constraint values
before clipping, that is, the clipped values y plus the scaled multipliers::

    y = clip(w, lower, upper)
    s = argmin 1/2 |A s - b|^2 + rho/2 |N' s + offset - (2 y - w)|^2
    w = w + RELAXATION * (N' s + offset - y)

The minimizer s is affine in theta and in ``2 y - w``, so an iteration is one clip and one constant
linear map. That map is a dense matrix, or the sparse solves of `pcls.families.admm_recurrence` if
those are much cheaper and accurate enough. Arrays have a row for each instance, so maps multiply
from the right.

The best constant rho depends on the active set, which differs between instances. So unless rho is
given, it increases over a fixed schedule of *phases*, as in a penalty method. A small rho moves the
iterate far, and a large one brings ``N' s + offset`` close to y, so that little is lost in making
it feasible. The schedule depends on the matrices alone. This batched method is an addition to the
paper.
"""

import math

import numpy as np

from pcls._kernels import batch_admm as kernels
from pcls._kernels import dense_iterations
from pcls._typing import FloatArray
from pcls.families.admm_recurrence import sparse_recurrence
from pcls.families.parametric_qp import ParametricQP

RELAXATION = 1.6
"""The over-relaxation parameter of ADMM."""

_SINGLE_RELAXATION = np.float32(RELAXATION)

FIRST_RHO = 2.0
LATER_RHOS = (4.0, 40.0, 400.0, 4000.0)
"""The schedule. Each phase gets an equal share of the iterations."""

LATER_REGULARIZATION = 1e-4
"""The share of its diagonal that is added to the Hessian, for the metric of the later phases.

In the exact metric of an ill-conditioned cost, even the last rho would be a negligible penalty.
"""

SINGULARITY_THRESHOLD = 1e-11
"""A Hessian with a unit diagonal counts as singular if it has a smaller eigenvalue.

If the Hessian of the augmented Lagrangian is singular, this share of its diagonal is added to it.
"""

METRIC_REGULARIZATION = 0.01
"""The share of its diagonal that is added to a singular Hessian, to give the cost a metric."""

MAX_CONSTRAINTS_PER_VARIABLE = 4
"""With more constraints than this, the maps to w are stored as two thin factors."""

CHUNK_ENTRIES = 30_000
MIN_CHUNK_SIZE = 16
"""A chunk has about this many entries of z, which fit in the processor's cache, but at least this
many instances."""

MAX_CHUNK_ENTRIES = 4_000_000
"""A chunk is made smaller if its parameters and its constraint values would have more entries."""

SPARSE_ENTRY_COST = 6
"""An entry of the sparse recurrence takes about as long as this many entries of a dense matrix."""

RECURRENCE_TOLERANCE = 1e-4
N_PROBES = 4
"""How closely the sparse recurrence must match the dense map, and on how many random vectors."""


class BatchADMM:
    """The precomputed matrices of ADMM, for one family and a constant `rho` or the schedule."""

    def __init__(self, qp: ParametricQP, rho: float | None) -> None:
        self._qp = qp
        problem = _ScaledProblem(qp)
        self.constraint_indices = problem.indices
        """The indices of the entries of ``[z, M z]`` that the iterate w represents."""
        self.constraint_scale = problem.scale
        """The factors from those entries to w."""
        self._w_unconstrained = _MapToW(problem, problem.z_unconstrained)

        n_terms, z_size = problem.z_unconstrained.shape
        largest_chunk = max(MAX_CHUNK_ENTRIES // (n_terms + len(qp.can_bind)), 1)
        self.chunk_size = min(max(CHUNK_ENTRIES // z_size, MIN_CHUNK_SIZE), largest_chunk)
        """The number of instances to iterate on at a time."""

        # All phases share the units of w, so another metric is a penalty for each constraint.
        schedule = [np.full(len(problem.scale), FIRST_RHO if rho is None else rho)]
        if rho is None:
            hessian = problem.hessian + LATER_REGULARIZATION * np.diag(problem.hessian.diagonal())
            norms = _metric_norms(problem.N, _invert_hessian(hessian, METRIC_REGULARIZATION))
            schedule += [later_rho / norms**2 for later_rho in LATER_RHOS]

        self._phases = []
        for penalties in schedule:
            z_base, z_gain = problem.minimizer(penalties)
            self._phases.append(_Phase(problem, penalties, z_base, z_gain))

        # If w has an entry for each variable and the restoration is a projection, w itself is the
        # point to project. Its projection takes the place of the clip.
        self._projects_w = qp.is_knapsack and len(problem.indices) == z_size
        self._inverse_scale = 1 / problem.scale
        self._z_offset = z_base[0]
        self._z_map = z_base[1:]
        self._z_gain = z_gain

        self._constant_bounds: tuple[FloatArray, FloatArray] | None = None
        if qp.has_constant_limits:
            self._constant_bounds = self._scaled_bounds(np.zeros((1, n_terms - 1)))

    def iterate(
        self, thetas: FloatArray, iterations: int, warm_start: FloatArray | None = None
    ) -> FloatArray:
        """Return the iterate w, starting from `warm_start` or the clipped unconstrained optimum."""
        terms = np.empty((len(thetas), 1 + thetas.shape[1]), np.float32)
        terms[:, 0] = 1
        terms[:, 1:] = thetas
        lower, upper = self._scaled_bounds(thetas)
        if warm_start is None:
            w = np.minimum(np.maximum(self._w_unconstrained(terms), lower), upper)
        else:
            w = warm_start.astype(np.float32, order="C", copy=True)

        done = 0
        for i, phase in enumerate(self._phases):
            if i > 0:  # Keep the multipliers, which are penalties * (w - y).
                y = np.minimum(np.maximum(w, lower), upper)
                w -= y
                w *= (self._phases[i - 1].penalties / phase.penalties).astype(np.float32)
                w += y
            stop = math.ceil(iterations * (i + 1) / len(self._phases))
            phase.iterate(w, terms, lower, upper, stop - done)
            done = stop
        return w

    def recover_z(self, thetas: FloatArray, w: FloatArray) -> FloatArray:
        """Return the z that belongs to the iterate w. It still needs feasibility restoration."""
        if self._projects_w:
            return w.astype(float) * self._inverse_scale

        lower, upper = self._scaled_bounds(thetas)
        y = np.minimum(np.maximum(w, lower), upper)
        z = (y + y - w).astype(float).dot(self._z_gain)
        z += thetas.dot(self._z_map)
        z += self._z_offset
        return z

    @property
    def nbytes(self) -> int:
        """The size of the arrays that `iterate` and `recover_z` read."""
        arrays = [*(self._constant_bounds or (self.constraint_scale, self.constraint_indices))]
        arrays += self._w_unconstrained.factors
        for phase in self._phases:
            arrays += phase.arrays
        if self._projects_w:
            arrays.append(self._inverse_scale)
        else:
            arrays += [self._z_offset, self._z_map, self._z_gain]
        return sum(array.nbytes for array in arrays)

    def _scaled_bounds(self, thetas: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the lower and the upper bounds in the units of w, in single precision."""
        if self._constant_bounds is not None:
            return self._constant_bounds
        lower, upper = self._qp.limits(thetas)
        lower = self.constraint_scale * lower.take(self.constraint_indices, axis=1)
        upper = self.constraint_scale * upper.take(self.constraint_indices, axis=1)
        return lower.astype(np.float32), upper.astype(np.float32)


class _ScaledProblem:
    """The problem in s, with scaled constraints. All phases are set up from it.

    What depends on theta has a row for each entry of ``[1, theta]``.
    """

    def __init__(self, qp: ParametricQP) -> None:
        self.qp = qp
        self._origin, self.hessian, self._negative_gradient = qp.eliminate_equalities()
        inverse_hessian = _invert_hessian(self.hessian, METRIC_REGULARIZATION)
        self.z_unconstrained = self._to_z(self._negative_gradient @ inverse_hessian) + self._origin

        self.indices = np.flatnonzero(qp.can_bind)
        normals = qp.constraint_values(qp.null_basis.T)[:, self.indices]
        self.scale = 1 / _metric_norms(normals, inverse_hessian)
        self.N = self.scale * normals

        # The same normals and Hessian in z, where they keep their sparsity.
        z_size = qp.A.shape[1]
        self.z_normals = self.scale * qp.constraint_values(np.eye(z_size))[:, self.indices]
        self.z_hessian = qp.A.T @ qp.A

    def minimizer(self, penalties: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the minimizer of an iteration, ``z = [1, theta] @ base + (2 y - w) @ gain``."""
        weighted = penalties * self.N
        inverse = _invert_hessian(self.hessian + weighted @ self.N.T, SINGULARITY_THRESHOLD)
        negative_gradient = self._negative_gradient
        if self._origin.any():
            negative_gradient = negative_gradient - self._origin @ (self.z_normals @ weighted.T)
        base = self._to_z(negative_gradient @ inverse) + self._origin
        return base, self._to_z(weighted.T @ inverse)

    def _to_z(self, s: FloatArray) -> FloatArray:
        """Multiply by the null-space basis, which is diagonal if there are no equalities."""
        basis = self.qp.null_basis
        return s @ basis.T if len(self.qp.C) else s * basis.diagonal()

    def constraint_values(self, z: FloatArray) -> FloatArray:
        """Return ``z @ z_normals``."""
        return self.scale * self.qp.constraint_values(z).take(self.indices, axis=1)


class _MapToW:
    """The map from x to the scaled constraint values of ``z = x @ to_z``, in single precision."""

    def __init__(self, problem: _ScaledProblem, to_z: FloatArray) -> None:
        z_size, n_constraints = problem.z_normals.shape
        if n_constraints <= MAX_CONSTRAINTS_PER_VARIABLE * z_size:
            factors = [problem.constraint_values(to_z)]
        else:
            # An orthonormal second factor does not amplify the rounding errors of the first.
            Q, R = np.linalg.qr(problem.z_normals.T)
            factors = [to_z @ R.T, Q.T]
        self.factors = [factor.astype(np.float32, order="C") for factor in factors]
        self.size = sum(factor.size for factor in factors)

    def __call__(self, x: FloatArray) -> FloatArray:
        for factor in self.factors:
            x = x.dot(factor)
        return x


class _Phase:
    """The iterations with one penalty for each constraint."""

    def __init__(
        self, problem: _ScaledProblem, penalties: FloatArray, z_base: FloatArray, z_gain: FloatArray
    ) -> None:
        self.penalties = penalties
        self._base = _MapToW(problem, RELAXATION * z_base)
        self._gain = _MapToW(problem, RELAXATION * z_gain)
        self.recurrence = self._find_recurrence(problem)

    @property
    def arrays(self) -> list[np.ndarray]:
        """The arrays that `iterate` reads."""
        return [*self._base.factors, *(self.recurrence or self._gain.factors)]

    def _find_recurrence(self, problem: _ScaledProblem) -> kernels.Recurrence | None:
        """Return `_gain` as a sparse recurrence, if that is cheaper and accurate enough."""
        # The null-space basis is dense, so the recurrence works in z and keeps the equalities.
        N = np.sqrt(self.penalties) * problem.z_normals
        K = problem.z_hessian + N @ N.T

        # The penalties apply to the input alone. Only their common factor is shared evenly.
        N *= np.sqrt(RELAXATION)
        relative = np.sqrt(self.penalties / self.penalties.max(initial=0))
        max_nonzeros = self._gain.size / SPARSE_ENTRY_COST
        recurrence = sparse_recurrence(K, problem.qp.C, N * relative, N / relative, max_nonzeros)
        if recurrence is None or not self._is_accurate(recurrence):
            return None
        return recurrence

    def _is_accurate(self, recurrence: kernels.Recurrence) -> bool:
        """Check whether triangular solves in single precision reproduce the dense map."""
        probes = np.random.default_rng(0).standard_normal(
            (N_PROBES, len(self.penalties)), np.float32
        )

        # Without bounds or relaxation, and with a base of -w, one iteration applies the map to w.
        w = probes.copy()
        infinite = np.full_like(probes, np.inf)
        kernels.iterate(recurrence, w, -probes, -infinite, infinite, np.float32(0), 1)
        return bool(np.abs(w - self._gain(probes)).max() < RECURRENCE_TOLERANCE)

    def iterate(
        self,
        w: FloatArray,
        terms: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        iterations: int,
    ) -> None:
        """Overwrite w with the result of some iterations. `terms` is ``[1, theta]``."""
        base = self._base(terms)
        relaxation = _SINGLE_RELAXATION
        if self.recurrence is not None:
            kernels.iterate(self.recurrence, w, base, lower, upper, relaxation, iterations)
            return

        factors = self._gain.factors
        if len(w) == 1 and len(factors) == 1:
            dense_iterations.admm(factors[0], w, base, lower, upper, relaxation, iterations)
            return

        # NumPy broadcasts slowly over short rows, so expand the bounds once.
        lower = np.broadcast_to(lower, base.shape).copy()
        upper = np.broadcast_to(upper, base.shape).copy()
        y = np.empty_like(base)
        reflected = np.empty_like(base)
        for _ in range(iterations):
            # y = clip(w, lower, upper)
            np.maximum(w, lower, out=y)
            np.minimum(y, upper, out=y)

            # reflected = 2 y - w
            np.add(y, y, out=reflected)
            np.subtract(reflected, w, out=reflected)

            w += self._gain(reflected)
            w += base
            y *= relaxation
            w -= y


def _metric_norms(normals: FloatArray, inverse_hessian: FloatArray) -> FloatArray:
    """Return the norm of each column in the metric of an inverse Hessian."""
    return np.sqrt(np.einsum("ij,ij->j", normals, inverse_hessian @ normals))


def _invert_hessian(H: FloatArray, regularization: float) -> FloatArray:
    """Invert a Hessian. If it is singular, first add this share of its diagonal."""
    diagonal = H.diagonal()
    substitute = diagonal.max(initial=0)  # This takes the place of a zero on the diagonal.
    if substitute == 0:
        substitute = 1
    roots = np.sqrt(np.where(diagonal > 0, diagonal, substitute))
    scales = np.outer(roots, roots)

    equilibrated = H / scales
    identity = np.eye(len(H))
    try:
        np.linalg.cholesky(equilibrated - SINGULARITY_THRESHOLD * identity)
    except np.linalg.LinAlgError:  # Some eigenvalue is below the threshold.
        equilibrated += regularization * identity
    return np.linalg.inv(equilibrated) / scales
