"""The free variables: the QR factorization of their columns, and their least-squares optimum.

A column is appended by classical Gram-Schmidt with reorthogonalization, and removed by Givens
rotations. If S is so well conditioned that squaring it loses nothing, the same column of R comes
from the Gram matrix instead, as in a Cholesky factorization. That saves all work on the rows of A.

With ``S_free = Q R``, and with E the rows of Q that belong to the equalities, the optimum is::

    R z_free = Q' t - E' y
    (E E' + delta I) (y - y0) = E (Q' t - E' y0) - t_equalities

That is one step of the method of multipliers from the estimate y0, with the penalty 1 / delta. So
the free variables need not be able to satisfy the equalities, and no first phase is needed.
"""

import numpy as np

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.simd import VLEN
from pcls._jit.views import slice_from, vload
from pcls._utils.tolerances import EPSILON
from pcls.solvers.primal.workspace import Workspace
from pcls.solvers.riccati.linalg import Vector, axpy, dot, fill, gemv, gemv_transposed

NOISE = 8 * EPSILON
"""The relative size below which a computed quantity is taken for a rounding error."""


@subroutine
def project_out(w: Workspace, vector: Vector) -> None:
    """Remove from a vector its part in the span of Q. Write its coordinates to `coefficients`."""
    gemv(w.coefficients, w.Q, w.n_free, vector, 0, w.n_rows)
    gemv_transposed(vector, -1.0, w.coefficients, w.Q, w.n_free, 0, w.n_rows)


@subroutine
def append_free(w: Workspace, j: int) -> bool:
    """Free the variable j. Return False, and leave it held, if its column depends on the others."""
    k = w.n_free
    if k == w.n_rows:
        return False
    if w.is_well_conditioned:
        _append_by_cholesky(w, j)
    else:
        _append_by_gram_schmidt(w, j)
    if not w.R[k, k] > 4 * NOISE * w.norm[j]:
        _clear_projections(w, k)
        return False

    w.free[k] = j
    w.n_free = k + 1
    _shift_target(w, k, w.z[j])
    return True


@subroutine
def _append_by_cholesky(w: Workspace, j: int) -> None:
    k = w.n_free
    r = w.R[k]
    fill(r, 0, k + 1, 0.0)

    # Solve ``R' r = S_free' s_j`` one vector at a time. Only its own entries wait for each other.
    for block in range(0, k, VLEN):
        size = min(VLEN, k - block)
        gemv(w.lanes, slice_from(w.R, block), size, r, 0, block)
        for c in range(block, block + size):
            value = w.gram[j, w.free[c]] - w.lanes[c - block]
            for earlier in range(block, c):
                value -= w.R[c, earlier] * r[earlier]
            r[c] = value * (1 / w.R[c, c])

    diagonal = np.sqrt(w.gram[j, j] - dot(r, r, 0, k))
    w.projected_target[k] = (w.correlation[j] - dot(r, w.projected_target, 0, k)) / diagonal
    for i in range(w.n_equalities):
        units = w.projected_units[i]
        units[k] = (w.columns[j, i] - dot(r, units, 0, k)) / diagonal
    r[k] = diagonal


@subroutine
def _append_by_gram_schmidt(w: Workspace, j: int) -> None:
    k = w.n_free
    q = w.Q[k]
    r = w.R[k]
    for i in range(0, w.n_rows, VLEN):
        q[i] = vload(w.columns[j], i)
    fill(r, 0, k + 1, 0.0)

    # A second pass is needed if the first has cancelled much, and then it is enough.
    squared_norm = 0.0
    for _ in range(2):
        project_out(w, q)
        for i in range(k):
            r[i] += w.coefficients[i]
        squared_norm = dot(q, q, 0, w.n_rows)
        if 4 * squared_norm > w.norm[j] ** 2:
            break

    r[k] = np.sqrt(squared_norm)
    inverse = 1 / r[k]
    for i in range(0, w.n_rows, VLEN):
        q[i] = inverse * vload(q, i)
    w.projected_target[k] = dot(q, w.target, 0, w.n_rows)
    for i in range(w.n_equalities):
        w.projected_units[i, k] = q[i]


@subroutine
def remove_free(w: Workspace, position: int) -> None:
    """Hold the free variable at this position, at its present value."""
    _shift_target(w, position, -w.z[w.free[position]])
    last = w.n_free - 1
    w.n_free = last
    for c in range(position, last):
        w.free[c] = w.free[c + 1]
        for i in range(0, c + 2, VLEN):
            w.R[c, i] = vload(w.R[c + 1], i)

    # R is now upper Hessenberg from that position on. Each rotation clears one subdiagonal entry.
    for c in range(position, last):
        length = np.sqrt(w.R[c, c] ** 2 + w.R[c, c + 1] ** 2)
        cosine = w.R[c, c] / length
        sine = w.R[c, c + 1] / length
        w.R[c, c] = length
        w.R[c, c + 1] = 0.0
        for later in range(c + 1, last):
            _rotate_pair(w.R[later], c, cosine, sine)
        _rotate_pair(w.projected_target, c, cosine, sine)
        for i in range(w.n_equalities):
            _rotate_pair(w.projected_units[i], c, cosine, sine)

        for i in range(0, w.q_rows_padded, VLEN):
            first = vload(w.Q[c], i)
            second = vload(w.Q[c + 1], i)
            w.Q[c, i] = cosine * first + sine * second
            w.Q[c + 1, i] = cosine * second - sine * first
    _clear_projections(w, last)


@inline_subroutine
def _clear_projections(w: Workspace, position: int) -> None:
    w.projected_target[position] = 0.0
    for i in range(w.n_equalities):
        w.projected_units[i, position] = 0.0


@inline_subroutine
def _rotate_pair(x: Vector, i: int, cosine: float, sine: float) -> None:
    first = x[i]
    second = x[i + 1]
    x[i] = cosine * first + sine * second
    x[i + 1] = cosine * second - sine * first


@subroutine
def _shift_target(w: Workspace, position: int, amount: float) -> None:
    """Add a multiple of a free column to t, and update what depends on t."""
    if amount == 0:
        return
    j = w.free[position]
    axpy(w.target, amount, w.columns[j], 0, w.n_rows)
    axpy(w.projected_target, amount, w.R[position], 0, position + 1)
    if w.n_gram_rows:
        axpy(w.correlation, amount, w.gram[j], 0, w.n_variables)


@subroutine
def solve_free(w: Workspace, scale: float) -> None:
    """Write the `multiplier` and the `trial` point. `scale` is the magnitude of the terms of t."""
    k = w.n_free
    right_side = w.coefficients
    for i in range(0, k, VLEN):
        right_side[i] = vload(w.projected_target, i)
    if w.n_equalities:
        _solve_multipliers(w, scale)
        for i in range(w.n_equalities):
            axpy(right_side, -w.multiplier[i], w.projected_units[i], 0, k)

    for c in range(k - 1, -1, -1):
        value = right_side[c] * (1 / w.R[c, c])  # This division does not wait for the last step.
        w.trial[c] = value
        axpy(right_side, -value, w.R[c], 0, c)


@subroutine
def _solve_multipliers(w: Workspace, scale: float) -> None:
    """Solve the small positive definite system for the multipliers, by Gaussian elimination."""
    p = w.n_equalities
    units = w.projected_units
    schur = w.schur
    step = w.multiplier
    for i in range(p):
        violation = dot(units[i], w.projected_target, 0, w.n_free) - w.target[i]
        for other in range(p):
            product = dot(units[i], units[other], 0, w.n_free)
            schur[i, other] = product
            violation -= product * w.multiplier_estimate[other]
        schur[i, i] += w.dual_regularization
        # At a degenerate vertex, the penalty would turn a rounding error into a large multiplier.
        step[i] = violation if abs(violation) > NOISE * scale else 0.0

    for i in range(p):
        for below in range(i + 1, p):
            factor = schur[below, i] / schur[i, i]
            step[below] -= factor * step[i]
            for other in range(i + 1, p):
                schur[below, other] -= factor * schur[i, other]
    for i in range(p - 1, -1, -1):
        for other in range(i + 1, p):
            step[i] -= schur[i, other] * step[other]
        step[i] /= schur[i, i]

    for i in range(p):
        w.multiplier[i] = w.multiplier_estimate[i] + step[i]
