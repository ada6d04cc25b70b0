"""The paper's over-relaxed ADMM for ``min 1/2 |A s - b|^2`` subject to ``G s <= g``."""

import numpy as np

from pcls._jit.allocation import padded_zeros
from pcls._jit.decorators import inline, jit, vectorized_kernel
from pcls._jit.interrupts import HOLDS_GIL, check_interrupt
from pcls._jit.simd import LANES, load, store, zeros
from pcls._typing import FloatArray, IntArray


@jit
def _pack(M: FloatArray) -> tuple[FloatArray, IntArray]:
    """Cut M into panels of `LANES` columns, stored one after another for `_combine_rows`.

    Only the rows from a panel's first non-zero to its last are kept, which halves a staircase.
    The second result holds, for each panel, that range of rows, widened to multiples of four.
    """
    rows, columns = M.shape
    ranges = np.zeros((-(-columns // LANES), 2), np.intp)
    panels = padded_zeros(len(ranges) * (rows + 3), LANES, M)
    used = 0
    for b in range(len(ranges)):
        first = rows
        last = 0
        for i in range(rows):
            for j in range(b * LANES, min((b + 1) * LANES, columns)):
                if M[i, j] != 0:
                    first = min(first, i)
                    last = i + 1
                    break
        if first < last:
            ranges[b, 0] = first - first % 4
            ranges[b, 1] = last + -last % 4
        for i in range(first, last):
            for j in range(min(LANES, columns - b * LANES)):
                panels[used + i - ranges[b, 0], j] = M[i, b * LANES + j]
        used += ranges[b, 1] - ranges[b, 0]
    return panels, ranges


@inline
def _combine_rows(x: FloatArray, packed: tuple[FloatArray, IntArray], out: FloatArray) -> None:
    """Set ``out[0] = x[0] @ M`` for a packed M, reading it once, in four independent sums."""
    panels, ranges = packed
    row = 0
    for b in range(len(ranges)):
        s0 = s1 = s2 = s3 = zeros(panels)
        entries = x[0, ranges[b, 0] : ranges[b, 1]]
        for i in range(len(entries) // 4):
            s0 += entries[4 * i] * load(panels, row, 0, LANES)
            s1 += entries[4 * i + 1] * load(panels, row + 1, 0, LANES)
            s2 += entries[4 * i + 2] * load(panels, row + 2, 0, LANES)
            s3 += entries[4 * i + 3] * load(panels, row + 3, 0, LANES)
            row += 4
        store(out, 0, b * LANES, LANES, (s0 + s1) + (s2 + s3))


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


@vectorized_kernel
def iterate(
    factor: FloatArray,
    inverted: bool,
    q: FloatArray,
    G: FloatArray,
    g: FloatArray,
    rho: float,
    alpha: float,
    iterations: int,
    from_origin: bool,
) -> tuple[FloatArray, FloatArray]:
    """Run a fixed number of iterations from ``h = w = 0``, and return s and the scaled dual w.

    `from_origin` starts h at the room that ``s = 0`` leaves instead.

    With ``M = A'A + rho G'G`` and ``q = A'b``, one iteration is::

        s = inv(M) (q - rho G'(h + w - g))
        v = (1 - alpha) h - alpha (G s - g) - w
        h = max(v, 0)
        w = h - v

    `factor` is ``inv(M)`` if `inverted`, and otherwise the upper Cholesky factor of M.
    """
    m, n = G.shape
    penalty = G.dtype.type(rho)
    relaxation = G.dtype.type(alpha)
    remainder = G.dtype.type(1) - relaxation
    zero = G.dtype.type(0)
    by_rows = _pack(G)
    by_columns = _pack(G.T)
    inverse = _pack(factor if inverted else factor[:0])
    size = 0 if inverted else n
    U = padded_zeros(size, n, G)
    L = padded_zeros(size, n, G)
    pivots = np.empty(n, G.dtype)
    if not inverted:
        for i in range(n):
            pivots[i] = factor[i, i] * factor[i, i]
            for j in range(i + 1, n):
                U[i, j] = L[j, i] = factor[i, j] / factor[i, i]

    h = np.zeros(m, G.dtype)
    w = np.zeros(m, G.dtype)
    for i in range(m if from_origin else 0):
        h[i] = max(g[i], zero)
    gap = padded_zeros(1, m, G)
    Gs = padded_zeros(1, m, G)
    right = padded_zeros(1, n, G)
    s = padded_zeros(1, n, G) if inverted else right
    for _ in range(iterations):
        check_interrupt(HOLDS_GIL)
        for i in range(m):
            gap[0, i] = h[i] + w[i] - g[i]
        _combine_rows(gap, by_rows, right)
        for j in range(n):
            right[0, j] = q[j] - penalty * right[0, j]
        if inverted:
            _combine_rows(right, inverse, s)
        else:
            _substitute(U, L, pivots, s)
        _combine_rows(s, by_columns, Gs)
        for i in range(m):
            v = remainder * h[i] - relaxation * (Gs[0, i] - g[i]) - w[i]
            h[i] = max(v, zero)
            w[i] = h[i] - v
    return s[0, :n].copy(), w
