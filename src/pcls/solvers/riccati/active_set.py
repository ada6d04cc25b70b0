"""Goldfarb and Idnani's dual active-set method, for the shortest step in y.

Each active limit is a row n with ``n' y <= d``. The rows are kept as ``triangular @ orthonormal``,
not by their Gram matrix, since a heavy slack makes them parallel to many digits. `miss` holds by
how much each would be exceeded after the pending `step`, and `dual` its multiplier.
"""

import numpy as np

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.interrupts import check_interrupt
from pcls._jit.simd import VLEN, select_positive, splat, vmax, vsum
from pcls._jit.views import vload
from pcls.solvers.riccati.linalg import axpy, dot, fill, gemv, gemv_transposed
from pcls.solvers.riccati.passes import constraint_row
from pcls.solvers.riccati.scaling import NOMINAL_FLOOR
from pcls.solvers.riccati.workspace import FULL_SPACE, INPUT_FREE, INPUT_PINNED, Workspace

DEPENDENT = 2e-14
"""A row depends on the others if no more than this share of the terms is left of it."""


@inline_subroutine
def excess(w: Workspace, plan: float, k: int, i: int, side: int) -> float:
    """Give by how much a value of signal i exceeds its upper (0) or lower (1) limit at step k."""
    over = (1 - 2 * side) * (plan - w.bounds[side, k, i])
    if w.n_soft_steps and w.slack_gain[side, k, i] != 0:
        over -= w.slack_gain[side, k, i] * w.slack[w.slack_index[side, k, i]]
    return over


@subroutine
def read_misses(w: Workspace) -> None:
    """Take `miss` from the plan itself, so that no error builds up."""
    for c in range(w.n_active):
        k = w.active_step[c]
        i = w.active_variable[c]
        w.active_violation[c] = excess(w, w.trajectory[k + 1, i], k, i, w.active_side[c])


@inline_subroutine
def _negligible(w: Workspace, value: float, size: float, k: int, i: int) -> float:
    """Give the excess that is rounding, for a signal that has been of this `size`."""
    return 1e-12 * abs(value) + 4e-15 * size + w.allowed_violation[k, i]


@subroutine
def _farthest(w: Workspace) -> tuple[int, int, int]:
    """Do what `worst` does for a tabulated problem, where each limit's distance in y is known.

    The farthest is found in lanes. Only if that one turns out to be met are the others looked at.
    """
    plan = w.trajectory[1]
    upper = w.bounds[0, 0]
    lower = w.bounds[1, 0]
    distances = w.scratch[0]
    top = where = splat(0.0)
    for j in range(w.inputs_padded, w.n_variables, VLEN):
        over = vmax(vload(plan, j) - vload(upper, j), vload(lower, j) - vload(plan, j))
        distances[j] = distance = vmax(over, splat(0.0)) * vload(w.inverse_row_norm, j)
        top, where = vmax(distance, top), select_positive(distance - top, splat(float(j)), where)
    w.scratch[1, 0] = top
    w.scratch[2, 0] = where
    lane = 0
    for other in range(VLEN):
        lane = other if w.scratch[1, other] > w.scratch[1, lane] else lane
    start = int(w.scratch[2, lane])
    found = (-1, 0, 0)
    best = 0.0
    for turn in range(2):
        for j in range(
            w.inputs_padded if turn else start, w.n_variables if turn else start + 1, VLEN
        ):
            for i in range(j, j + VLEN if j > 0 and vsum(vload(distances, j)) > 0 else 0):
                if distances[i] > best and not w.is_active[0, i]:
                    side = int(plan[i] < lower[i])
                    over = excess(w, plan[i], 0, i, side)
                    least = _negligible(w, plan[i], NOMINAL_FLOOR * w.nominal_scale[i], 0, i)
                    if over > least and over * w.inverse_row_norm[i] > best:
                        found = (0, i, side)
                        best = over * w.inverse_row_norm[i]
        if best >= w.scratch[1, lane]:
            break
    return found


@subroutine
def worst(w: Workspace, start: int, stop: int) -> tuple[int, int, int]:
    """Give step, signal and side of the limit that is most exceeded, or a step of -1.

    Only the signals from `start` to `stop` are looked at. An excess counts beyond the rounding of
    the signal's own values so far. Signals are compared by the excess relative to their size, so
    their units do not matter. The fewer values a signal has, the more its typical size counts.
    """
    if w.is_ldp:
        return _farthest(w)
    plan = w.trajectory
    upper = w.bounds[0]
    lower = w.bounds[1]
    found = (-1, 0, 0)
    best = 0.0
    share = 1 / w.horizon
    for b in range(w.n_bounded):
        i = w.bounded_variables[b]
        if not start <= i < stop:
            continue
        size = abs(plan[0, i]) + NOMINAL_FLOOR * w.nominal_scale[i]
        largest = 0.0
        where = 0
        which = 0
        for k in range(w.horizon):
            value = plan[k + 1, i]
            size = max(size, abs(value))
            if max(value - upper[k, i], lower[k, i] - value) > largest and not w.is_active[k, i]:
                side = int(value < lower[k, i])
                over = excess(w, value, k, i, side)
                if over > max(largest, _negligible(w, value, size, k, i)):
                    largest = over
                    where = k
                    which = side
        size += share * w.nominal_scale[i]
        if largest > best * size:
            found = (where, i, which)
            best = largest / size
    return found


@subroutine
def _solve_transposed(w: Workspace, count: int) -> None:
    """Overwrite `change` with the multiples of the first `count` rows that it stands for."""
    change = w.dual_direction
    for c in range(count - 1, -1, -1):
        row = w.active_l[c]
        factor = change[c] * (1 / row[c])  # the division need not wait
        axpy(change, -factor, row, 0, c)
        change[c] = factor


@subroutine
def append(w: Workspace, k: int, i: int, side: int) -> bool:
    """Add a limit with a multiplier of zero, and say whether it is independent of the others."""
    check_interrupt(w.interrupt_mode)
    c = w.n_active
    soft = w.n_soft_steps > 0 and w.slack_gain[side, k, i] != 0
    low = min(w.support_start, w.slack_index[side, k, i] & -VLEN) if soft else w.support_start
    extent = w.y_origin + ((k + 1) * w.nu if w.subspace == FULL_SPACE else w.n_coordinates)
    high = max(w.support_stop, extent + -extent % VLEN)
    for other in range(c if high - low > w.support_stop - w.support_start else 0):
        fill(w.active_q[other], low, w.support_start, 0.0)
        fill(w.active_q[other], w.support_stop, high, 0.0)
    w.support_start = low
    w.support_stop = high

    row = w.active_q[c]
    parts = w.active_l[c]
    fill(row, low, high, 0.0)
    fill(parts, 0, c + 1, 0.0)
    constraint_row(w, row, k, i, 1.0 - 2 * side)
    if soft:
        row[w.slack_index[side, k, i]] = -w.slack_gain[side, k, i]
    left = dot(row, row, low, high)
    w.active_norm[c] = np.sqrt(left)
    for _ in range(3):  # Gram-Schmidt, and again if much has cancelled
        gemv(w.primal_direction, w.active_q, c, row, low, high)
        gemv_transposed(row, -1.0, w.primal_direction, w.active_q, c, low, high)
        for other in range(c):
            parts[other] += w.primal_direction[other]
        before = left
        left = dot(row, row, low, high)
        if left >= 0.5 * before:
            break
    w.active_step[c] = k
    w.active_variable[c] = i
    w.active_side[c] = side
    w.active_multiplier[c] = 0.0
    w.n_active = c + 1
    w.is_active[k, i] = 1.0
    w.work += 4 * c * (high - low) + (w.pass_work if w.subspace == FULL_SPACE else 0)
    pivot = np.sqrt(left)
    terms = w.active_norm[c]
    if pivot < 1e-6 * terms:
        for other in range(c):
            w.dual_direction[other] = parts[other]
        _solve_transposed(w, c)
        for other in range(c):
            terms += abs(w.dual_direction[other]) * w.active_norm[other]
    independent = pivot > DEPENDENT * terms
    parts[c], inverse = (pivot, 1 / pivot) if independent else (0.0, 0.0)
    for j in range(low, high, VLEN):
        row[j] = inverse * vload(row, j)
    return independent


@subroutine
def remove(w: Workspace, gone: int) -> None:
    """Take a row out, and restore the triangle by rotations."""
    rows = w.active_l
    count = w.n_active - 1
    w.is_active[w.active_step[gone], w.active_variable[gone]] = 0.0
    w.work += (4 * (count - gone) + count) * (w.support_stop - w.support_start)
    for c in range(gone, count):
        w.active_step[c], w.active_variable[c] = w.active_step[c + 1], w.active_variable[c + 1]
        w.active_side[c], w.active_multiplier[c] = w.active_side[c + 1], w.active_multiplier[c + 1]
        w.active_violation[c], w.active_norm[c] = w.active_violation[c + 1], w.active_norm[c + 1]
        a = rows[c + 1, c]
        b = rows[c + 1, c + 1]
        norm = np.sqrt(a * a + b * b)
        cos, sin = (a / norm, b / norm) if norm > 0 else (1.0, 0.0)
        rows[c + 1, c] = norm
        rows[c + 1, c + 1] = 0.0
        for j in range(0, c + 1, VLEN):
            rows[c, j] = vload(rows[c + 1], j)
        for below in range(c + 2, count + 1):
            a = rows[below, c]
            b = rows[below, c + 1]
            rows[below, c] = cos * a + sin * b
            rows[below, c + 1] = cos * b - sin * a
        upper = w.active_q[c]
        lower = w.active_q[c + 1]
        for j in range(w.support_start, w.support_stop, VLEN):
            one = vload(upper, j)
            other = vload(lower, j)
            upper[j] = cos * one + sin * other
            lower[j] = cos * other - sin * one
    w.n_active = count


@inline_subroutine
def is_equality(w: Workspace, c: int) -> bool:
    """Say whether a row's multiplier may have either sign."""
    k = w.active_step[c]
    i = w.active_variable[c]
    hard = w.n_soft_steps == 0 or w.slack_gain[0, k, i] + w.slack_gain[1, k, i] == 0
    return hard and w.bounds[0, k, i] == w.bounds[1, k, i]


@subroutine
def _blocking(w: Workspace, longest: float, negligible: float) -> tuple[int, float]:
    """Give the row whose multiplier first reaches zero along `change`, or -1, and how far it is."""
    blocker = -1
    steepest = 0.0
    for c in range(w.n_active):
        fall = -w.dual_direction[c] * w.active_norm[c]
        if (
            fall > negligible
            and w.active_multiplier[c] <= -longest * w.dual_direction[c]
            and not is_equality(w, c)
        ):
            distance = max(w.active_multiplier[c], 0.0) / -w.dual_direction[c]
            if distance < longest or fall > steepest:
                blocker = c
                longest = distance
                steepest = fall
    return blocker, longest


@subroutine
def settle(w: Workspace) -> float:
    """Extend the step until every active row is met, dropping those that would have to pull.

    Gives zero, or else the amount by which the last row cannot be met, as it depends on the others
    and none can yield. `change` then holds the multipliers of that conflict.
    """
    shift = w.primal_direction
    change = w.dual_direction
    miss = w.active_violation
    while w.n_active > 0:
        check_interrupt(w.interrupt_mode)
        count = w.n_active
        last = w.n_active - 1
        dependent = w.active_l[last, last] == 0
        if dependent:
            for c in range(last):
                change[c] = -w.active_l[last, c]
            _solve_transposed(w, last)
            change[last] = 1
            short = terms = lengths = 0.0
            for c in range(count):
                k = w.active_step[c]
                i = w.active_variable[c]
                short += change[c] * miss[c]
                terms += abs(change[c]) * (abs(w.trajectory[k + 1, i]) + abs(miss[c]))
                lengths += abs(change[c]) * w.active_norm[c]
            if short <= 1e-13 * terms:
                waive(w)
                continue
            blocker, distance = _blocking(w, np.inf, 1e-13 * lengths)
            if blocker < 0:
                return short
        else:
            for c in range(count):
                row = w.active_l[c]
                value = miss[c]
                if c >= 2 * VLEN:
                    value -= dot(row, shift, 0, (c & -VLEN) - VLEN)
                for other in range(max((c & -VLEN) - VLEN, 0), c):
                    value -= row[other] * shift[other]
                change[c] = shift[c] = value * (1 / row[c])
            _solve_transposed(w, count)
            blocker, distance = _blocking(w, 1.0, 0.0)
            if distance > 0:
                gemv_transposed(
                    w.step, -distance, shift, w.active_q, count, w.support_start, w.support_stop
                )
                for c in range(count):
                    miss[c] *= 1 - distance
        for c in range(count):
            w.active_multiplier[c] += distance * change[c]
        if blocker < 0:
            break
        remove(w, blocker)
        w.n_dropped += 1
    return 0.0


@subroutine
def waive(w: Workspace) -> None:
    """Leave out the last row, which the others meet as well as can be, until it gets worse."""
    w.n_active -= 1
    k = w.active_step[w.n_active]
    i = w.active_variable[w.n_active]
    side = w.active_side[w.n_active]
    w.is_active[k, i] = 0.0
    w.allowed_violation[k, i] = 2 * max(
        w.active_violation[w.n_active], excess(w, w.trajectory[k + 1, i], k, i, side), 0.0
    )


@inline_subroutine
def _append_if_independent(w: Workspace, k: int, i: int, side: int, over: float) -> None:
    w.active_violation[w.n_active] = over
    if not append(w, k, i, side):
        remove(w, w.n_active - 1)


@subroutine
def append_far(w: Workspace, farthest: int) -> None:
    """Add some more limits of a tabulated problem, which are half as far as the `farthest`.

    So they share one product with its rows. Neighbours are often nearly parallel, as along a smooth
    curve, and only the farthest of them is taken.
    """
    distances = w.scratch[0]
    stop = min(w.n_active + 4 + w.n_active // 2, w.capacity)
    least = distances[farthest] / 2
    for j in range(w.inputs_padded, w.n_variables, VLEN):
        for i in range(j, min(j + VLEN, w.n_variables) if vsum(vload(distances, j)) > least else 0):
            if distances[i] <= least or w.is_active[0, i] or w.n_active == stop:
                continue
            if (i > w.inputs_padded and distances[i] < distances[i - 1]) or (
                i < w.n_variables - 1 and distances[i] < distances[i + 1]
            ):
                continue
            side = int(w.trajectory[1, i] < w.bounds[1, 0, i])
            over = excess(w, w.trajectory[1, i], 0, i, side)
            if over > 1e-6 * (abs(w.trajectory[1, i]) + w.nominal_scale[i]):
                _append_if_independent(w, 0, i, side, over)


@subroutine
def append_inputs(w: Workspace, most: int) -> None:
    """Add up to `most` limits of inputs that are exceeded by a tenth of their value.

    Inputs saturate together, and so they share one pass over the stages.
    """
    stop = min(w.n_active + most, w.capacity)
    for k in range(w.horizon):
        for i in range(w.nu):
            value = w.trajectory[k + 1, i]
            side = int(value < w.bounds[1, k, i])
            over = excess(w, value, k, i, side)
            wanted = (
                over
                > 0.1 * (abs(value) + NOMINAL_FLOOR * w.nominal_scale[i])
                + w.allowed_violation[k, i]
            )
            if wanted and w.input_mode[k, i] == INPUT_FREE and not w.is_active[k, i]:
                if w.n_active == stop:
                    return
                _append_if_independent(w, k, i, side, over)


@subroutine
def rebuild(w: Workspace, lag: int) -> None:
    """Make the rows anew for the first `guesses` limits, each `lag` steps earlier."""
    w.n_active = 0
    w.support_start = w.y_origin
    w.support_stop = w.y_origin
    fill(w.is_active[0], 0, w.trajectory_size, 0.0)
    for c in range(w.n_warm_start):
        k = w.active_step[c] - lag
        i = w.active_variable[c]
        side = w.active_side[c]
        if (
            k < 0
            or abs(w.bounds[side, k, i]) == np.inf
            or w.is_active[k, i]
            or w.work > w.work_budget
        ):
            continue
        if not ((i < w.nu and w.input_mode[k, i] == INPUT_PINNED) or append(w, k, i, side)):
            remove(w, w.n_active - 1)
    w.n_warm_start = 0
