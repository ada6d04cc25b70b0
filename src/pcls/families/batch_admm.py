"""ADMM on many rows at once, in single precision: by dense products, or by a sparse recurrence.

The equalities are eliminated, and the other constraints are scaled to unit length in the cost's
metric, so that rho is a pure number. The iterate w is a constraint's value before it is clipped.
"""

import numpy as np

from pcls._kernels import batch_admm as kernels
from pcls._typing import FloatArray
from pcls.families.admm_recurrence import recurrence
from pcls.families.parametric_qp import ParametricQP

RELAXATION = 1.6
SINGULAR = 1e-11
AGREEMENT = 1e-4
SPARSE = 6
"""An entry of a sparse recurrence costs about as much as so many of a dense matrix."""


class BatchADMM:
    """The matrices for one `rho`, and a family with so many `parameters`."""

    def __init__(self, form: ParametricQP, parameters: int, rho: float) -> None:
        self.form = form
        size = form.A.shape[1]
        terms = np.eye(parameters + 1, parameters, -1)
        null = form.null
        origin = _affine(form.e(terms), terms) @ form.inverse
        A = form.A @ null
        rows = form.signals(null.T)
        pull = (_affine(form.b(terms), terms) - origin @ form.A.T) @ A
        inverse = _inverse(A.T @ A, 0.01)
        is_bounded = np.isfinite([limit[0] for limit in form.limits(terms[:1])]).any(axis=0)
        lengths = np.sqrt(np.einsum("ij,ij->j", rows, inverse @ rows).clip(min=0))
        self.kept = np.flatnonzero(is_bounded & (lengths > 0))
        self.scale = 1 / lengths[self.kept]
        N, offset = (self.scale * x[:, self.kept] for x in (rows, form.signals(origin)))

        # A step gives s = [1, theta] @ base + (2 clip(w) - w) @ gain, and z = s @ null' + origin.
        damped = _inverse(A.T @ A + rho * N @ N.T, SINGULAR)
        base = (pull - rho * offset @ N.T) @ damped
        gain = rho * N.T @ damped
        self._free = (pull @ inverse @ N + offset).astype(np.float32)
        self._base, self._gain = (
            (RELAXATION * x).astype(np.float32) for x in (base @ N + offset, gain @ N)
        )
        self._answer = base @ null.T + origin, gain @ null.T
        N = np.sqrt(rho) * self.scale * form.signals(np.eye(size))[:, self.kept]
        K = form.A.T @ form.A + N @ N.T
        most = self._gain.size / SPARSE
        self._sparse = recurrence(K, form.C, np.sqrt(RELAXATION) * N, most)
        if self._sparse and not self._agrees(self._sparse):
            self._sparse = None

    def _agrees(self, sparse: kernels.Recurrence) -> bool:
        """Say whether triangular solves in single precision are accurate enough."""
        probes = np.random.default_rng(0).standard_normal((4, len(self.kept)), np.float32)
        w = probes.copy()
        far = np.full_like(probes, np.inf)
        kernels.iterate(sparse, w, -probes, -far, far, np.float32(0), 1)
        return bool(np.abs(w - probes @ self._gain).max() < AGREEMENT)

    def iterate(
        self, thetas: FloatArray, steps: int, start: FloatArray | None = None
    ) -> FloatArray:
        """Give w after so many `steps`, from a `start` or from the unconstrained optimum."""
        told = np.column_stack([np.ones(len(thetas)), thetas]).astype(np.float32)
        base = told @ self._base
        (low, high) = self._limits(thetas)
        w = np.minimum(np.maximum(told @ self._free, low), high) if start is None else start
        w = w.astype(np.float32, "C", copy=start is not None)
        if self._sparse:
            kernels.iterate(self._sparse, w, base, low, high, np.float32(RELAXATION), steps)
            return w
        # NumPy broadcasts slowly over short rows.
        low, high = (np.broadcast_to(limit, base.shape).copy() for limit in (low, high))
        y = np.empty_like(base)
        reflected = np.empty_like(base)
        for _ in range(steps):
            np.minimum(np.maximum(w, low, out=y), high, out=y)
            np.subtract(np.add(y, y, out=reflected), w, out=reflected)
            w += reflected @ self._gain
            w += base
            w -= np.multiply(y, np.float32(RELAXATION), out=y)
        return w

    def answer(self, thetas: FloatArray, w: FloatArray) -> FloatArray:
        """Give the z that w stands for, which still needs a repair."""
        size = self.form.A.shape[1]
        if len(self.form.M) == 0 and len(self.form.C) <= 1 and len(self.kept) == size:
            return w / self.scale  # the repair projects it
        base, gain = self._answer
        return base[0] + thetas @ base[1:] + (2 * np.clip(w, *self._limits(thetas)) - w) @ gain

    def _limits(self, thetas: FloatArray) -> list[FloatArray]:
        limits = (x.take(self.kept, axis=1) for x in self.form.limits(thetas))
        return [(self.scale * x).astype(np.float32) for x in limits]


def _affine(values: FloatArray, terms: FloatArray) -> FloatArray:
    """Turn the values at zero and at each unit vector into a row for each of ``[1, theta]``."""
    values = np.broadcast_to(values, (len(terms), values.shape[1]))
    return np.vstack([values[0], values[1:] - values[0]])


def _inverse(H: FloatArray, damping: float) -> FloatArray:
    """Invert a Hessian. If it is singular, this share of its diagonal is added first."""
    lengths = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), H.diagonal().max(initial=0) or 1))
    scales = np.outer(lengths, lengths)
    is_singular = np.linalg.eigvalsh(H / scales).min(initial=1) < SINGULAR
    return np.linalg.inv(H / scales + damping * is_singular * np.eye(len(H))) / scales
