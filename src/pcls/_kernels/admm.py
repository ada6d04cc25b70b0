"""The over-relaxed ADMM of the paper's Example V.2, for a condensed problem::

    min 1/2 |A s - b|^2   subject to   G s + h = g,  h >= 0

With the penalty rho, the relaxation alpha, ``M = A'A + rho G'G`` and ``q = A'b``, one iteration
updates the variables s, the slacks h and the scaled multipliers w::

    s = inv(M) (q - rho G'(h + w - g))
    v = (1 - alpha) h - alpha (G s - g) - w
    h = max(v, 0)
    w = h - v

The paper prints s in place of h on the right-hand side of the first line, where the dimensions
call for h. The last line is its update of w, simplified with the definition of v.
"""

import numpy as np

from pcls._jit.allocation import padded_zeros
from pcls._jit.decorators import inline, jit, vectorized_kernel
from pcls._jit.interrupts import HOLDS_GIL, check_interrupt
from pcls._jit.simd import LANES, load, store, zeros
from pcls._typing import FloatArray, IntArray

PackedMatrix = tuple[FloatArray, IntArray]
"""The panels of a matrix, and the range of rows that each panel holds; see `_pack`."""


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
    """Run a fixed number of iterations, and return s and the scaled multipliers w.

    `factor` is ``inv(M)`` if `inverted`, and otherwise the upper Cholesky factor of M. The
    iterations start from ``h = w = 0``. With `from_origin`, h starts as ``max(g, 0)``.
    """
    m, n = G.shape

    # Python scalars are float64, and would promote the arithmetic of a float32 problem.
    penalty = G.dtype.type(rho)
    relaxation = G.dtype.type(alpha)
    one_minus_relaxation = G.dtype.type(1) - relaxation
    zero = G.dtype.type(0)

    packed_G = _pack(G)
    packed_Gt = _pack(G.T)

    # Systems with M are solved either by its inverse, or by the factors M = L diag(pivots) U. The
    # arrays of the other way are left empty, because Numba needs every variable to be defined.
    packed_inverse = _pack(factor if inverted else factor[:0])
    triangle_rows = 0 if inverted else n
    U = padded_zeros(triangle_rows, n, G)
    L = padded_zeros(triangle_rows, n, G)
    pivots = np.empty(n, G.dtype)
    if not inverted:
        for i in range(n):
            pivots[i] = factor[i, i] * factor[i, i]
            for j in range(i + 1, n):
                entry = factor[i, j] / factor[i, i]
                U[i, j] = entry
                L[j, i] = entry

    h = np.zeros(m, G.dtype)
    w = np.zeros(m, G.dtype)
    if from_origin:
        for i in range(m):
            h[i] = max(g[i], zero)

    # These vectors are matrices with one row, which is what the SIMD loads and stores take.
    residual = padded_zeros(1, m, G)
    Gs = padded_zeros(1, m, G)
    rhs = padded_zeros(1, n, G)
    s = padded_zeros(1, n, G) if inverted else rhs  # The triangular solves work in place.

    for _ in range(iterations):
        check_interrupt(HOLDS_GIL)

        # s = inv(M) (q - rho G'(h + w - g))
        for i in range(m):
            residual[0, i] = h[i] + w[i] - g[i]
        _multiply_packed(residual, packed_G, rhs)
        for j in range(n):
            rhs[0, j] = q[j] - penalty * rhs[0, j]
        if inverted:
            _multiply_packed(rhs, packed_inverse, s)
        else:
            _solve_ldl(U, L, pivots, s)

        # Project the slacks onto h >= 0, and update the multipliers.
        _multiply_packed(s, packed_Gt, Gs)
        for i in range(m):
            v = one_minus_relaxation * h[i] - relaxation * (Gs[0, i] - g[i]) - w[i]
            h[i] = max(v, zero)
            w[i] = h[i] - v
    return s[0, :n].copy(), w


@jit
def _pack(M: FloatArray) -> PackedMatrix:
    """Cut M into panels of `LANES` columns, and store them one after another.

    A panel holds only the rows from its first nonzero to its last, which halves the work for a
    block-triangular matrix. That range is widened to multiples of four, because `_multiply_packed`
    takes four rows at a time.
    """
    rows, columns = M.shape
    n_panels = (columns + LANES - 1) // LANES
    row_ranges = np.zeros((n_panels, 2), np.intp)
    panels = padded_zeros(n_panels * (rows + 3), LANES, M)
    used = 0
    for p in range(n_panels):
        first = rows
        stop = 0
        for i in range(rows):
            for j in range(p * LANES, min((p + 1) * LANES, columns)):
                if M[i, j] != 0:
                    first = min(first, i)
                    stop = i + 1
                    break
        if first < stop:
            row_ranges[p, 0] = first // 4 * 4
            row_ranges[p, 1] = (stop + 3) // 4 * 4

        for i in range(first, stop):
            for j in range(min(LANES, columns - p * LANES)):
                panels[used + i - row_ranges[p, 0], j] = M[i, p * LANES + j]
        used += row_ranges[p, 1] - row_ranges[p, 0]
    return panels, row_ranges


@inline
def _multiply_packed(x: FloatArray, packed: PackedMatrix, out: FloatArray) -> None:
    """Set ``out[0] = x[0] @ M`` for a packed matrix M, which is read once and in order.

    Four independent partial sums hide the latency of the multiply-adds.
    """
    panels, row_ranges = packed
    row = 0
    for p in range(len(row_ranges)):
        sum0 = sum1 = sum2 = sum3 = zeros(panels)
        entries = x[0, row_ranges[p, 0] : row_ranges[p, 1]]
        for i in range(len(entries) // 4):
            sum0 += entries[4 * i] * load(panels, row, 0, LANES)
            sum1 += entries[4 * i + 1] * load(panels, row + 1, 0, LANES)
            sum2 += entries[4 * i + 2] * load(panels, row + 2, 0, LANES)
            sum3 += entries[4 * i + 3] * load(panels, row + 3, 0, LANES)
            row += 4
        store(out, 0, p * LANES, LANES, (sum0 + sum1) + (sum2 + sum3))


@inline
def _solve_ldl(U: FloatArray, L: FloatArray, pivots: FloatArray, x: FloatArray) -> None:
    """Overwrite ``x[0]`` with ``inv(L diag(pivots) U) x[0]``, where ``U = L'`` is unit triangular.

    Both triangles are stored with a zero diagonal, so whole SIMD vectors can be updated unmasked.
    """
    n = len(pivots)

    # Forward substitution. Row i of U is column i of L.
    for i in range(n):
        entry = x[0, i]
        for j in range(i - i % LANES, n, LANES):
            store(x, 0, j, LANES, load(x, 0, j, LANES) - entry * load(U, i, j, LANES))

    for i in range(n):
        x[0, i] /= pivots[i]

    # Back substitution. Row i of L is column i of U.
    for i in range(n - 1, 0, -1):
        entry = x[0, i]
        for j in range((i - 1) - (i - 1) % LANES, -1, -LANES):
            store(x, 0, j, LANES, load(x, 0, j, LANES) - entry * load(L, i, j, LANES))
