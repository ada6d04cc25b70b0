"""The paper's over-relaxed ADMM for ``min 1/2 |A s - b|^2`` subject to ``G s <= g``."""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.blocks import copy
from pcls.kernels.jit import inline, kernel
from pcls.kernels.lanes import LANES, load, store, total, zeros
from pcls.kernels.memory import workspace


@inline
def _dot_rows(M: FloatArray, x: FloatArray, out: FloatArray) -> None:
    """Set ``out[0] = M @ x[0]``, four rows at a time."""
    for i in range(0, len(M), 4):
        a = b = c = d = zeros(M)
        for j in range(0, M.shape[1], LANES):
            entries = load(x, 0, j, LANES)
            a += entries * load(M, i, j, LANES)
            b += entries * load(M, i + 1, j, LANES)
            c += entries * load(M, i + 2, j, LANES)
            d += entries * load(M, i + 3, j, LANES)
        out[0, i], out[0, i + 1] = total(a), total(b)
        out[0, i + 2], out[0, i + 3] = total(c), total(d)


@inline
def _combine_rows(x: FloatArray, M: FloatArray, out: FloatArray) -> None:
    """Set ``out[0] = x[0] @ M``, in four independent sums."""
    for j in range(0, M.shape[1], LANES):
        a = b = c = d = zeros(M)
        for i in range(0, len(M), 4):
            a += x[0, i] * load(M, i, j, LANES)
            b += x[0, i + 1] * load(M, i + 1, j, LANES)
            c += x[0, i + 2] * load(M, i + 2, j, LANES)
            d += x[0, i + 3] * load(M, i + 3, j, LANES)
        store(out, 0, j, LANES, (a + b) + (c + d))


@inline
def _substitute(U: FloatArray, L: FloatArray, pivots: FloatArray, x: FloatArray) -> None:
    """Overwrite ``x[0]`` with ``inv(L diag(pivots) U) x[0]``, for unit triangles ``U = L'``.

    Both triangles are stored without their diagonal.
    """
    n = len(pivots)
    for i in range(n):
        entry = x[0, i]
        for j in range(i - i % LANES, n, LANES):
            store(x, 0, j, LANES, load(x, 0, j, LANES) - entry * load(U, i, j, LANES))
    for i in range(n):
        x[0, i] /= pivots[i]
    for i in range(n - 1, 0, -1):
        entry = x[0, i]
        for j in range((i - 1) - (i - 1) % LANES, -1, -LANES):
            store(x, 0, j, LANES, load(x, 0, j, LANES) - entry * load(L, i, j, LANES))


@kernel
def iterate(
    factor: FloatArray,
    inverted: bool,
    q: FloatArray,
    G: FloatArray,
    g: FloatArray,
    rho: float,
    alpha: float,
    iterations: int,
) -> tuple[FloatArray, FloatArray]:
    """Run a fixed number of iterations from ``h = w = 0``, and return s and the scaled dual w.

    With ``M = A'A + rho G'G`` and ``q = A'b``, one iteration is::

        s = inv(M) (q - rho G'(h + w - g))
        v = (1 - alpha) h - alpha (G s - g) - w
        h = max(v, 0)
        w = h - v

    `factor` is ``inv(M)`` if `inverted`, and otherwise the upper Cholesky factor of M.
    """
    m, n = G.shape
    penalty, relaxation = G.dtype.type(rho), G.dtype.type(alpha)
    remainder, zero = G.dtype.type(1) - relaxation, G.dtype.type(0)
    rows, U = workspace(m + -m % 4, n, G), workspace(n + -n % 4, n, G)
    L, pivots = workspace(0 if inverted else n, n, G), np.empty(n, G.dtype)
    copy(G, rows, 0, n)
    if inverted:
        copy(factor, U, 0, n)
    else:
        for i in range(n):
            pivots[i] = factor[i, i] * factor[i, i]
            for j in range(i + 1, n):
                U[i, j] = L[j, i] = factor[i, j] / factor[i, i]

    h, w = np.zeros(m, G.dtype), np.zeros(m, G.dtype)
    gap, Gs = workspace(1, len(rows), G), workspace(1, len(rows), G)
    right = workspace(1, max(n, len(U)), G)
    s = workspace(1, n, G) if inverted else right
    for _ in range(iterations):
        for i in range(m):
            gap[0, i] = h[i] + w[i] - g[i]
        _combine_rows(gap, rows, right)
        for j in range(n):
            right[0, j] = q[j] - penalty * right[0, j]
        if inverted:
            _combine_rows(right, U, s)
        else:
            _substitute(U, L, pivots, s)
        _dot_rows(rows, s, Gs)
        for i in range(m):
            v = remainder * h[i] - relaxation * (Gs[0, i] - g[i]) - w[i]
            h[i] = max(v, zero)
            w[i] = h[i] - v
    return s[0, :n].copy(), w
