"""Over-relaxed ADMM on many instances of a family at once, in single precision.

The equalities of the `ParametricQP` are eliminated by ``z = origin + null_basis @ s``, after which
A and b stand for the cost in s. The normal of each other constraint is scaled to unit norm in the
metric of the inverse Hessian, which makes rho dimensionless. That leaves::

    minimize 1/2 |A s - b|^2    subject to    lower <= N' s + offset <= upper

ADMM is written in its Douglas-Rachford form. Its only iterate w is the vector of constraint values
before clipping, that is, the clipped values y plus the scaled multipliers::

    y = clip(w, lower, upper)
    s = argmin 1/2 |A s - b|^2 + rho/2 |N' s + offset - (2 y - w)|^2
    w = w + RELAXATION * (N' s + offset - y)

The minimizer s is affine in theta and in ``2 y - w``, so an iteration is one clip and one constant
linear map. That map is a dense matrix, or the sparse solves of `pcls.families.admm_recurrence` if
those are much cheaper and accurate enough. Arrays have a row for each instance, so maps multiply
from the right. This batched method is an addition to the paper.
"""

import numpy as np

from pcls._kernels import batch_admm as kernels
from pcls._typing import FloatArray
from pcls.families.admm_recurrence import sparse_recurrence
from pcls.families.parametric_qp import ParametricQP

RELAXATION = 1.6
"""The over-relaxation parameter of ADMM."""

SINGULARITY_THRESHOLD = 1e-11
"""A Hessian with a unit diagonal counts as singular if it has a smaller eigenvalue.

If the Hessian of the augmented Lagrangian is singular, this share of its diagonal is added to it.
"""

METRIC_REGULARIZATION = 0.01
"""The share of its diagonal that is added to a singular Hessian, to give the cost a metric."""

SPARSE_ENTRY_COST = 6
"""An entry of the sparse recurrence takes about as long as this many entries of a dense matrix."""

RECURRENCE_TOLERANCE = 1e-4
N_PROBES = 4
"""How closely the sparse recurrence must match the dense map, and on how many random vectors."""


class BatchADMM:
    """The precomputed matrices of ADMM, for one family and one value of `rho`."""

    def __init__(self, qp: ParametricQP, n_parameters: int, rho: float) -> None:
        self._qp = qp

        # Eliminate the equalities. What depends on theta has a row for each entry of [1, theta].
        unit_thetas = np.eye(n_parameters + 1, n_parameters, -1)
        null_basis = qp.null_basis
        origin = _affine_coefficients(qp.e(unit_thetas), n_parameters) @ qp.equality_pseudoinverse
        A = qp.A @ null_basis
        b = _affine_coefficients(qp.b(unit_thetas), n_parameters) - origin @ qp.A.T
        hessian = A.T @ A
        negative_gradient = b @ A
        inverse_hessian = _invert_hessian(hessian, METRIC_REGULARIZATION)

        # Scale the constraints. Leave out those without a bound, and those whose normal is zero.
        normals = qp.constraint_values(null_basis.T)
        norms = np.sqrt(np.einsum("ij,ij->j", normals, inverse_hessian @ normals).clip(min=0))
        lower, upper = qp.limits(unit_thetas[:1])
        is_bounded = np.isfinite(lower[0]) | np.isfinite(upper[0])
        self.constraint_indices = np.flatnonzero(is_bounded & (norms > 0))
        """The indices of the entries of ``[z, M z]`` that the iterate w represents."""
        self.constraint_scale = 1 / norms[self.constraint_indices]
        """The factors from those entries to w."""
        N = self.constraint_scale * normals[:, self.constraint_indices]
        offset = self.constraint_scale * qp.constraint_values(origin)[:, self.constraint_indices]

        # The minimization in each iteration yields s = [1, theta] @ base + (2 y - w) @ gain.
        inverse_augmented = _invert_hessian(hessian + rho * N @ N.T, SINGULARITY_THRESHOLD)
        base = (negative_gradient - rho * offset @ N.T) @ inverse_augmented
        gain = rho * N.T @ inverse_augmented

        self._w_unconstrained = (negative_gradient @ inverse_hessian @ N + offset).astype(
            np.float32
        )
        self._w_base = (RELAXATION * (base @ N + offset)).astype(np.float32)
        self._w_gain = (RELAXATION * (gain @ N)).astype(np.float32)
        self._z_base = base @ null_basis.T + origin
        self._z_gain = gain @ null_basis.T
        self._recurrence = self._find_recurrence(rho)

    def _find_recurrence(self, rho: float) -> kernels.Recurrence | None:
        """Return `_w_gain` as a sparse recurrence, if that is cheaper and accurate enough."""
        # The null-space basis is dense, so the recurrence works in z and keeps the equalities.
        qp = self._qp
        identity = np.eye(qp.A.shape[1])
        N = (
            np.sqrt(rho)
            * self.constraint_scale
            * qp.constraint_values(identity)[:, self.constraint_indices]
        )
        K = qp.A.T @ qp.A + N @ N.T
        max_nonzeros = self._w_gain.size / SPARSE_ENTRY_COST
        recurrence = sparse_recurrence(K, qp.C, np.sqrt(RELAXATION) * N, max_nonzeros)
        if recurrence is None or not self._is_accurate(recurrence):
            return None
        return recurrence

    def _is_accurate(self, recurrence: kernels.Recurrence) -> bool:
        """Check whether triangular solves in single precision reproduce the dense map."""
        probes = np.random.default_rng(0).standard_normal(
            (N_PROBES, len(self.constraint_indices)), np.float32
        )

        # Without bounds or relaxation, and with a base of -w, one iteration applies the map to w.
        w = probes.copy()
        infinite = np.full_like(probes, np.inf)
        kernels.iterate(recurrence, w, -probes, -infinite, infinite, np.float32(0), 1)
        return bool(np.abs(w - probes @ self._w_gain).max() < RECURRENCE_TOLERANCE)

    def iterate(
        self, thetas: FloatArray, iterations: int, warm_start: FloatArray | None = None
    ) -> FloatArray:
        """Return the iterate w, starting from `warm_start` or the clipped unconstrained optimum."""
        terms = np.column_stack([np.ones(len(thetas)), thetas]).astype(np.float32)
        base = terms @ self._w_base
        lower, upper = self._scaled_bounds(thetas)
        if warm_start is None:
            w = np.minimum(np.maximum(terms @ self._w_unconstrained, lower), upper)
            w = w.astype(np.float32, order="C", copy=False)
        else:
            w = warm_start.astype(np.float32, order="C", copy=True)

        relaxation = np.float32(RELAXATION)
        if self._recurrence is not None:
            kernels.iterate(self._recurrence, w, base, lower, upper, relaxation, iterations)
            return w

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

            w += reflected @ self._w_gain
            w += base
            y *= relaxation
            w -= y
        return w

    def recover_z(self, thetas: FloatArray, w: FloatArray) -> FloatArray:
        """Return the z that belongs to the iterate w. It still needs feasibility restoration."""
        qp = self._qp

        # If w has an entry for each variable and the restoration is a projection, w itself is the
        # point to project. Its projection takes the place of the clip.
        restoration_projects = len(qp.M) == 0 and len(qp.C) <= 1
        if restoration_projects and len(self.constraint_indices) == qp.A.shape[1]:
            return w / self.constraint_scale

        lower, upper = self._scaled_bounds(thetas)
        reflected = 2 * np.clip(w, lower, upper) - w
        return self._z_base[0] + thetas @ self._z_base[1:] + reflected @ self._z_gain

    def _scaled_bounds(self, thetas: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the lower and the upper bounds in the units of w, in single precision."""
        lower, upper = self._qp.limits(thetas)
        lower = (self.constraint_scale * lower.take(self.constraint_indices, axis=1)).astype(
            np.float32
        )
        upper = (self.constraint_scale * upper.take(self.constraint_indices, axis=1)).astype(
            np.float32
        )
        return lower, upper


def _affine_coefficients(values: FloatArray, n_parameters: int) -> FloatArray:
    """Turn the values at zero and at each unit vector into a row for each of ``[1, theta]``."""
    values = np.broadcast_to(values, (n_parameters + 1, values.shape[1]))
    return np.vstack([values[0], values[1:] - values[0]])


def _invert_hessian(H: FloatArray, regularization: float) -> FloatArray:
    """Invert a Hessian. If it is singular, first add this share of its diagonal."""
    diagonal = H.diagonal()
    substitute = diagonal.max(initial=0)  # This takes the place of a zero on the diagonal.
    if substitute == 0:
        substitute = 1
    roots = np.sqrt(np.where(diagonal > 0, diagonal, substitute))
    scales = np.outer(roots, roots)

    equilibrated = H / scales
    if np.linalg.eigvalsh(equilibrated).min(initial=1) < SINGULARITY_THRESHOLD:
        equilibrated = equilibrated + regularization * np.eye(len(H))
    return np.linalg.inv(equilibrated) / scales
