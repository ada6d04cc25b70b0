"""A least-squares family in dense matrices, and making any answer feasible."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.problems.cls import CLSProblem
from pcls.problems.matrices import dense, opposite_rows

SLIGHT = 1e-11
"""The share of its terms by which a repaired constraint may be exceeded."""

HOPELESS = 1e3
"""A repair that keeps less than one part in so many of the way has found no room."""

TIGHT = 1e-6
"""A limit has no room if an error of this share of z's largest entry could use it up."""

SPARSE = 0.1


class ParametricQP:
    """``min 1/2 |A z - b|^2`` subject to ``C z = e`` and ``lower <= [z, M z] <= upper``.

    The methods give the vectors for each row of `thetas`, or one row if they do not move. The
    equalities hold for ``z = e @ inverse + s @ null.T``.
    """

    def __init__(self, problem: Any, matrices: Mapping[str, Matrix]) -> None:
        if not isinstance(problem, CLSProblem) or problem.slacks:
            raise ValueError(
                "This needs a least-squares family without slacks. For MPC, use solve, or "
                "condense the problem so that the state moves b."
            )
        self.A = problem.A
        self.C = problem.C
        self._b = problem.b
        self._e = problem.e
        self._moves = {
            name: F.T.tocsr() if F.nnz < SPARSE * np.prod(F.shape) else dense(F).T
            for name, F in matrices.items()
        }
        G = problem.G
        g = problem.g
        lower = problem.z_min
        upper = problem.z_max
        if {"g", "z_min", "z_max"}.isdisjoint(matrices):
            boxed = problem.boxed[0]
            G = boxed.G
            g = boxed.g
            lower = boxed.lower
            upper = boxed.upper
        G = dense(G)
        floor = np.full(len(g), -np.inf)
        kept = np.ones(len(g), bool)
        for first, second in () if "g" in matrices else opposite_rows(G):
            floor[first] = -g[second]
            kept[second] = False
        self.M = G[kept]
        self._low = (lower, floor[kept])
        self._high = (upper, g[kept])
        is_sparse = np.count_nonzero(self.M) < SPARSE * self.M.size
        self._coupled = scipy.sparse.csr_array(self.M) if is_sparse else self.M
        self._magnitudes = abs(self._coupled)

        # The solutions of the equalities, found in units in which the cost's columns are alike.
        weights = np.linalg.norm(self.A, axis=0)
        self._weights = np.where(weights > 0, weights, np.median([*weights[weights > 0]] or [1]))
        self._gains = np.r_[1 / self._weights, self._magnitudes @ (1 / self._weights) + 1e-200]
        lengths = np.linalg.norm(self.C / self._weights, axis=1).clip(min=1e-200)
        rows = self.C / self._weights / lengths[:, None]
        self._lengths = lengths
        null = scipy.linalg.null_space(rows) if len(rows) else np.eye(len(weights))
        self.null = null / self._weights[:, None]
        self.inverse = np.linalg.pinv(rows).T / self._weights / lengths[:, None]

    def _moved(self, name: str, base: FloatArray, thetas: FloatArray) -> FloatArray:
        return base + thetas @ self._moves[name] if name in self._moves else base[None]

    def b(self, thetas: FloatArray) -> FloatArray:
        """Give the right-hand sides."""
        return self._moved("b", self._b, thetas)

    def e(self, thetas: FloatArray) -> FloatArray:
        """Give those of the equalities."""
        return self._moved("e", self._e, thetas)

    def limits(self, thetas: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give the lower and the upper limits."""
        ends = zip(("z_min", "", "z_max", "g"), (*self._low, *self._high), strict=True)
        parts = [self._moved(name, base, thetas) for name, base in ends]
        return _beside(*parts[:2]), _beside(*parts[2:])

    def signals(self, z: FloatArray) -> FloatArray:
        """Give ``[z, M z]`` for each row."""
        return np.hstack([z, (self._coupled @ z.T).T]) if len(self.M) else z

    def repair(self, thetas: FloatArray, z: FloatArray, inside: FloatArray | None) -> FloatArray:
        """Give a feasible point near each row of z, or NaN where there is no cheap one.

        Simple bounds and one equality are met by projection. Anything else is met by going part of
        the way to a point that is strictly `inside`.
        """
        (lower, upper) = self.limits(thetas)
        e = self.e(thetas)
        size = z.shape[1]
        low = lower[:, :size]
        high = upper[:, :size]
        if len(self.M) == 0 and len(self.C) <= 1:
            z = _on_plane(z, self.C[0], e[:, 0], low, high) if len(self.C) else z
        else:
            z = z + (e - z @ self.C.T) @ self.inverse if len(self.C) else z
            z = np.asfortranarray(z)  # sparse products and NumPy's loops then run along the batch
            if inside is not None:
                clipped = z if len(self.C) else np.minimum(np.maximum(z, low), high)
                z = self._towards(inside, z, clipped, lower, upper)
        z = np.minimum(np.maximum(z, low), high)
        fails = ~np.isfinite(z @ np.ones(size)) | (lower > upper).any(axis=1)
        sizes = np.abs(z) if len(self.M) + len(self.C) else z
        if len(self.C):  # the projection mixes the rounding errors of all variables
            mixed = 1e-3 * np.outer((sizes * self._weights).max(axis=1), self._lengths)
            margin = SLIGHT * (sizes @ np.abs(self.C).T + mixed)
            fails |= ~(np.abs(z @ self.C.T - e) <= margin).all(axis=1)
        if len(self.M):
            values = (self._coupled @ z.T).T
            terms = (self._magnitudes @ sizes.T).T
            excess = np.maximum(lower[:, size:] - values, values - upper[:, size:])
            fails |= ~(excess <= SLIGHT * terms).all(axis=1)
        z[fails] = np.nan
        return z

    def _towards(
        self,
        inside: FloatArray,
        z: FloatArray,
        other: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
    ) -> FloatArray:
        """Go from `inside` towards z as far as the limits allow, or towards the `other` if further.

        It is all of the way if `inside` is not within them itself, or lies on one that z breaks.
        """
        start = self.signals(inside)
        sizes = np.abs(inside)
        rounding = SLIGHT / 10 * np.hstack([sizes, (self._magnitudes @ sizes.T).T]) + 1e-200
        above = upper - start
        below = start - lower
        room = np.minimum(above, below)
        # A limit that it lies on is widened by rounding. The others are kept clear of.
        margin = np.where(room < rounding, rounding, -rounding / 100)
        is_inside = (room + margin).min(axis=1, keepdims=True) > 0
        above = 1 / (above + margin)
        below = -1 / (below + margin)
        room = room / self._gains
        noise = TIGHT * (np.abs(z) * self._weights).max(axis=1)[:, None]
        is_tight = room < noise if (room.min(axis=1, keepdims=True) < noise).any() else None

        def length(way: FloatArray) -> FloatArray:
            change = self.signals(way)
            needed = np.maximum(change * above, change * below)
            if is_tight is not None:  # ADMM's own rounding errors would use that room up
                needed[is_tight & (needed > 1)] = HOPELESS
            return np.where(is_inside, needed.max(axis=1, keepdims=True, initial=1), 1)

        way = z - inside
        needed = length(way)
        if not np.array_equal(z, other):
            second = length(other - inside)
            way = np.where(second < needed, other - inside, way)
            needed = np.minimum(second, needed)
        return inside + way / np.where(needed < HOPELESS, needed, 1)


def _beside(left: FloatArray, right: FloatArray) -> FloatArray:
    rows = max(len(left), len(right))
    parts = [np.broadcast_to(x, (rows, x.shape[1])) if len(x) < rows else x for x in (left, right)]
    return np.concatenate(parts, axis=1) if right.size else left


def _on_plane(
    z: FloatArray, c: FloatArray, e: FloatArray, low: FloatArray, high: FloatArray
) -> FloatArray:
    """Shift z along c until its clipped form has ``c z = e``, by Newton's method in a bracket."""
    shift = np.zeros(len(z))
    (below, above) = np.outer([-np.inf, np.inf], np.ones(len(z)))
    for _ in range(30):
        moved = z - shift[:, None] * c
        clipped = np.minimum(np.maximum(moved, low), high)
        miss = clipped @ c - e
        if not (open_ := np.abs(miss) > SLIGHT / 10 * (np.abs(clipped) @ np.abs(c))).any():
            break
        below = np.where(miss > 0, shift, below)
        above = np.where(miss < 0, shift, above)
        slope = (moved == clipped) @ np.square(c)
        guess = np.where(slope > 0, shift + miss / slope, 2 * shift + miss / (c @ c))
        is_within = (below < guess) & (guess < above)
        shift = np.where(open_, np.where(is_within, guess, (below + above) / 2), shift)
    return clipped
