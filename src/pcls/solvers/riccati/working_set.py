"""The working set of the active-set method, and the updates of its factorization.

In the coordinates y, each bound is a constraint ``n' y <= d`` with a *normal* n. The normals of the
working set are the rows of a matrix N, which is stored only as its LQ factorization::

    N = L Q,    L = active_l lower triangular,    Q = active_q with orthonormal rows

A Cholesky factor that is computed from the Gram matrix ``N N'`` would not be accurate enough: a
heavily weighted slack variable makes normals parallel to many digits.

A constraint is added by classical Gram-Schmidt with reorthogonalization, and dropped by Givens
rotations. The last constraint may be linearly dependent on the others. Its row of Q and its
diagonal entry of L are then zero.

These are the textbook updates of a QR factorization. Their use here is an addition to the paper.
"""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.interrupts import check_interrupt
from pcls._jit.simd import VLEN
from pcls._jit.views import vload
from pcls.solvers.riccati.linalg import axpy, dot, fill, gemv, gemv_transposed
from pcls.solvers.riccati.passes import constraint_normal
from pcls.solvers.riccati.violations import bound_violation
from pcls.solvers.riccati.workspace import FULL_SPACE, INPUT_PINNED, Workspace

DEPENDENCE_TOLERANCE = 2e-14
"""A normal is linearly dependent if orthogonalization leaves at most this fraction of the magnitude
of the terms that cancel in it."""

_SMALL_PIVOT = 1e-6
"""That magnitude costs a triangular solve. It is computed only if less than this fraction of the
normal is left."""

_MAX_ORTHOGONALIZATIONS = 3


@subroutine
def back_substitute(w: Workspace, count: int) -> None:
    """Overwrite b = `dual_direction` with the solution of ``L' x = b``, for `count` constraints.

    This turns coefficients for the rows of Q into coefficients for the normals: ``Q' b = N' x``.
    """
    x = w.dual_direction
    for c in range(count - 1, -1, -1):
        l_row = w.active_l[c]
        # The reciprocal does not depend on x, so the division overlaps with the previous update.
        coefficient = x[c] * (1 / l_row[c])
        axpy(x, -coefficient, l_row, 0, c)
        x[c] = coefficient


@subroutine
def add_constraint(w: Workspace, k: int, i: int, side: int) -> bool:
    """Append a bound to the working set, with a multiplier of zero.

    Return whether its normal is linearly independent of the others. It is appended in either case.
    Its entry of `active_violation` is left to the caller.
    """
    check_interrupt(w.interrupt_mode)
    c = w.n_active
    is_soft = w.n_soft_stages > 0 and w.slack_gain[side, k, i] != 0

    # Widen the support to cover the new normal, in whole SIMD vectors.
    start = w.support_start
    if is_soft:
        start = min(start, w.slack_index[side, k, i] & -VLEN)  # This rounds down.
    n_involved = (k + 1) * w.nu if w.subspace == FULL_SPACE else w.n_coordinates
    normal_stop = w.y_origin + n_involved
    stop = max(w.support_stop, normal_stop + -normal_stop % VLEN)  # This rounds up.
    if stop - start > w.support_stop - w.support_start:
        for other in range(c):
            fill(w.active_q[other], start, w.support_start, 0.0)
            fill(w.active_q[other], w.support_stop, stop, 0.0)
    w.support_start = start
    w.support_stop = stop

    # Write the normal into the next row of Q.
    q_row = w.active_q[c]
    l_row = w.active_l[c]
    fill(q_row, start, stop, 0.0)
    fill(l_row, 0, c + 1, 0.0)
    sign = 1.0 - 2 * side
    constraint_normal(w, q_row, k, i, sign)
    if is_soft:
        q_row[w.slack_index[side, k, i]] = -w.slack_gain[side, k, i]
    squared_norm = dot(q_row, q_row, start, stop)
    w.active_norm[c] = np.sqrt(squared_norm)

    # Orthogonalize it against the other rows, and repeat that if its squared norm has halved.
    projections = w.primal_direction
    for _ in range(_MAX_ORTHOGONALIZATIONS):
        gemv(projections, w.active_q, c, q_row, start, stop)
        gemv_transposed(q_row, -1.0, projections, w.active_q, c, start, stop)
        for other in range(c):
            l_row[other] += projections[other]
        previous_squared_norm = squared_norm
        squared_norm = dot(q_row, q_row, start, stop)
        if squared_norm >= 0.5 * previous_squared_norm:
            break

    w.active_stage[c] = k
    w.active_variable[c] = i
    w.active_side[c] = side
    w.active_multiplier[c] = 0.0
    w.n_active = c + 1
    w.is_active[k, i] = 1.0
    w.work += 4 * c * (stop - start)
    if w.subspace == FULL_SPACE:
        w.work += w.pass_work

    # Test for dependence. What has been subtracted is a combination of the other normals, and its
    # rounding error grows with the coefficients of that combination.
    pivot = np.sqrt(squared_norm)
    magnitude = w.active_norm[c]
    if pivot < _SMALL_PIVOT * magnitude:
        for other in range(c):
            w.dual_direction[other] = l_row[other]
        back_substitute(w, c)
        for other in range(c):
            magnitude += abs(w.dual_direction[other]) * w.active_norm[other]
    is_independent = pivot > DEPENDENCE_TOLERANCE * magnitude

    if is_independent:
        l_row[c] = pivot
        normalization = 1 / pivot
    else:
        l_row[c] = 0.0
        normalization = 0.0
    for j in range(start, stop, VLEN):
        q_row[j] = normalization * vload(q_row, j)
    return is_independent


@subroutine
def drop_constraint(w: Workspace, position: int) -> None:
    """Remove the constraint at a `position` of the working set.

    The later rows of L move up, which leaves each with one entry above the diagonal. A Givens
    rotation of two columns of L, and of the same two rows of Q, removes that entry.
    """
    L = w.active_l
    n_left = w.n_active - 1
    w.is_active[w.active_stage[position], w.active_variable[position]] = 0.0
    w.work += (4 * (n_left - position) + n_left) * (w.support_stop - w.support_start)

    for c in range(position, n_left):
        w.active_stage[c] = w.active_stage[c + 1]
        w.active_variable[c] = w.active_variable[c + 1]
        w.active_side[c] = w.active_side[c + 1]
        w.active_multiplier[c] = w.active_multiplier[c + 1]
        w.active_violation[c] = w.active_violation[c + 1]
        w.active_norm[c] = w.active_norm[c + 1]

        # Find the rotation that zeroes L[c + 1, c + 1], and move that row up.
        a = L[c + 1, c]
        b = L[c + 1, c + 1]
        norm = np.sqrt(a * a + b * b)
        if norm > 0:
            cos = a / norm
            sin = b / norm
        else:
            cos = 1.0
            sin = 0.0
        L[c + 1, c] = norm
        L[c + 1, c + 1] = 0.0
        for j in range(0, c + 1, VLEN):
            L[c, j] = vload(L[c + 1], j)

        # Apply the rotation to the rest of L, and to Q.
        for row in range(c + 2, n_left + 1):
            a = L[row, c]
            b = L[row, c + 1]
            L[row, c] = cos * a + sin * b
            L[row, c + 1] = cos * b - sin * a
        q_row = w.active_q[c]
        next_q_row = w.active_q[c + 1]
        for j in range(w.support_start, w.support_stop, VLEN):
            first = vload(q_row, j)
            second = vload(next_q_row, j)
            q_row[j] = cos * first + sin * second
            next_q_row[j] = cos * second - sin * first
    w.n_active = n_left


@subroutine
def drop_redundant_constraint(w: Workspace) -> None:
    """Remove the last constraint, which the others imply except for a negligible violation.

    Twice that violation is tolerated for the rest of the round. Otherwise the method would add the
    same constraint again at once, and cycle.
    """
    w.n_active -= 1
    last = w.n_active
    k = w.active_stage[last]
    i = w.active_variable[last]
    w.is_active[k, i] = 0.0

    after_step = w.active_violation[last]
    before_step = bound_violation(w, w.trajectory[k + 1, i], k, i, w.active_side[last])
    w.allowed_violation[k, i] = 2 * max(after_step, before_step, 0.0)


@subroutine
def rebuild_working_set(w: Workspace, shift: int) -> None:
    """Factorize anew, from the first `n_warm_start` bounds, each moved `shift` stages earlier.

    A bound is left out if it no longer exists, belongs to a pinned input or depends on the others.
    So are all that remain once the work budget is spent.
    """
    w.n_active = 0
    w.support_start = w.y_origin
    w.support_stop = w.y_origin
    fill(w.is_active[0], 0, w.trajectory_size, 0.0)

    # The list is compacted in place: entry c is read before `add_constraint` can overwrite it.
    for c in range(w.n_warm_start):
        k = w.active_stage[c] - shift
        i = w.active_variable[c]
        side = w.active_side[c]
        if k < 0 or abs(w.bounds[side, k, i]) == np.inf:
            continue
        if w.is_active[k, i] or w.work > w.work_budget:
            continue
        if i < w.nu and w.input_mode[k, i] == INPUT_PINNED:
            continue
        if not add_constraint(w, k, i, side):
            drop_constraint(w, w.n_active - 1)
    w.n_warm_start = 0
