"""Goldfarb and Idnani's dual active-set method, for the shortest step in y.

Each active limit is a row n with ``n' y <= d``. The rows are kept as ``triangular @ orthonormal``,
not by their Gram matrix, since a heavy slack makes them parallel to many digits. `miss` holds by
how much each would be exceeded after the pending `step`, and `dual` its multiplier.
"""

import numpy as np

from pcls.kernels.jit import routine, short_routine
from pcls.kernels.lanes import RUN, larger, pick, spread, total
from pcls.kernels.signals import heed_signals
from pcls.kernels.staged.grids import run
from pcls.kernels.staged.layout import EXACT, FREE, PINNED, Layout
from pcls.kernels.staged.passes import constraint_row
from pcls.kernels.staged.rows import add, add_rows, dot, dots, fill
from pcls.kernels.staged.sizes import SLIGHT

DEPENDENT = 2e-14
"""A row depends on the others if no more than this share of the terms is left of it."""


@short_routine
def excess(w: Layout, plan: float, k: int, i: int, side: int) -> float:
    """Give by how much a value of signal i exceeds its upper (0) or lower (1) limit at step k."""
    over = (1 - 2 * side) * (plan - w.limit[side, k, i])
    if w.soft_steps and w.give[side, k, i] != 0:
        over -= w.give[side, k, i] * w.slack[w.slack_at[side, k, i]]
    return over


@routine
def read_misses(w: Layout) -> None:
    """Take `miss` from the plan itself, so that no error builds up."""
    for c in range(w.count):
        k, i = w.step_of[c], w.signal_of[c]
        w.miss[c] = excess(w, w.plan[k + 1, i], k, i, w.side_of[c])


@short_routine
def _negligible(w: Layout, value: float, size: float, k: int, i: int) -> float:
    """Give the excess that is rounding, for a signal that has been of this `size`."""
    return 1e-12 * abs(value) + 4e-15 * size + w.allowance[k, i]


@routine
def _farthest(w: Layout) -> tuple[int, int, int]:
    """Do what `worst` does for a tabulated problem, where each limit's distance in y is known.

    The farthest is found in lanes. Only if that one turns out to be met are the others looked at.
    """
    plan, upper, lower, distances = w.plan[1], w.limit[0, 0], w.limit[1, 0], w.scratch[0]
    top = where = spread(0.0)
    for j in range(w.input_span, w.signals, RUN):
        over = larger(run(plan, j) - run(upper, j), run(lower, j) - run(plan, j))
        distances[j] = distance = larger(over, spread(0.0)) * run(w.priority, j)
        top, where = larger(distance, top), pick(distance - top, spread(float(j)), where)
    w.scratch[1, 0], w.scratch[2, 0], lane = top, where, 0
    for other in range(RUN):
        lane = other if w.scratch[1, other] > w.scratch[1, lane] else lane
    start = int(w.scratch[2, lane])
    found, best = (-1, 0, 0), 0.0
    for turn in range(2):
        for j in range(w.input_span if turn else start, w.signals if turn else start + 1, RUN):
            for i in range(j, j + RUN if j > 0 and total(run(distances, j)) > 0 else 0):
                if distances[i] > best and not w.active[0, i]:
                    side = int(plan[i] < lower[i])
                    over = excess(w, plan[i], 0, i, side)
                    least = _negligible(w, plan[i], SLIGHT * w.typical[i], 0, i)
                    if over > least and over * w.priority[i] > best:
                        found, best = (0, i, side), over * w.priority[i]
        if best >= w.scratch[1, lane]:
            break
    return found


@routine
def worst(w: Layout, start: int, stop: int) -> tuple[int, int, int]:
    """Give step, signal and side of the limit that is most exceeded, or a step of -1.

    Only the signals from `start` to `stop` are looked at. An excess counts beyond the rounding of
    the signal's own values so far. Signals are compared by the excess relative to their size, so
    their units do not matter. The fewer values a signal has, the more its typical size counts.
    """
    if w.tabulated:
        return _farthest(w)
    plan, upper, lower = w.plan, w.limit[0], w.limit[1]
    found, best, share = (-1, 0, 0), 0.0, 1 / w.horizon
    for b in range(w.bounded_count):
        i = w.bounded[b]
        if not start <= i < stop:
            continue
        size, largest, where, which = abs(plan[0, i]) + SLIGHT * w.typical[i], 0.0, 0, 0
        for k in range(w.horizon):
            value = plan[k + 1, i]
            size = max(size, abs(value))
            if max(value - upper[k, i], lower[k, i] - value) > largest and not w.active[k, i]:
                side = int(value < lower[k, i])
                over = excess(w, value, k, i, side)
                if over > max(largest, _negligible(w, value, size, k, i)):
                    largest, where, which = over, k, side
        size += share * w.typical[i]
        if largest > best * size:
            found, best = (where, i, which), largest / size
    return found


@routine
def _solve_transposed(w: Layout, count: int) -> None:
    """Overwrite `change` with the multiples of the first `count` rows that it stands for."""
    change = w.change
    for c in range(count - 1, -1, -1):
        row = w.triangular[c]
        factor = change[c] * (1 / row[c])  # the division need not wait
        add(change, -factor, row, 0, c)
        change[c] = factor


@routine
def append(w: Layout, k: int, i: int, side: int) -> bool:
    """Add a limit with a multiplier of zero, and say whether it is independent of the others."""
    heed_signals(w.attention)
    c, soft = w.count, w.soft_steps > 0 and w.give[side, k, i] != 0
    low = min(w.low, w.slack_at[side, k, i] & -RUN) if soft else w.low
    extent = w.origin + ((k + 1) * w.inputs if w.subspace == EXACT else w.reach)
    high = max(w.high, extent + -extent % RUN)
    for other in range(c if high - low > w.high - w.low else 0):
        fill(w.orthonormal[other], low, w.low, 0.0)
        fill(w.orthonormal[other], w.high, high, 0.0)
    w.low, w.high = low, high

    row, parts = w.orthonormal[c], w.triangular[c]
    fill(row, low, high, 0.0)
    fill(parts, 0, c + 1, 0.0)
    constraint_row(w, row, k, i, 1.0 - 2 * side)
    if soft:
        row[w.slack_at[side, k, i]] = -w.give[side, k, i]
    left = dot(row, row, low, high)
    w.length[c] = np.sqrt(left)
    for _ in range(3):  # Gram-Schmidt, and again if much has cancelled
        dots(w.shift, w.orthonormal, c, row, low, high)
        add_rows(row, -1.0, w.shift, w.orthonormal, c, low, high)
        for other in range(c):
            parts[other] += w.shift[other]
        before, left = left, dot(row, row, low, high)
        if left >= 0.5 * before:
            break
    w.step_of[c], w.signal_of[c], w.side_of[c], w.dual[c] = k, i, side, 0.0
    w.count, w.active[k, i] = c + 1, 1.0
    w.work += 4 * c * (high - low) + (w.pass_work if w.subspace == EXACT else 0)
    pivot, terms = np.sqrt(left), w.length[c]
    if pivot < 1e-6 * terms:
        for other in range(c):
            w.change[other] = parts[other]
        _solve_transposed(w, c)
        for other in range(c):
            terms += abs(w.change[other]) * w.length[other]
    independent = pivot > DEPENDENT * terms
    parts[c], inverse = (pivot, 1 / pivot) if independent else (0.0, 0.0)
    for j in range(low, high, RUN):
        row[j] = inverse * run(row, j)
    return independent


@routine
def remove(w: Layout, gone: int) -> None:
    """Take a row out, and restore the triangle by rotations."""
    rows, count = w.triangular, w.count - 1
    w.active[w.step_of[gone], w.signal_of[gone]] = 0.0
    w.work += (4 * (count - gone) + count) * (w.high - w.low)
    for c in range(gone, count):
        w.step_of[c], w.signal_of[c] = w.step_of[c + 1], w.signal_of[c + 1]
        w.side_of[c], w.dual[c] = w.side_of[c + 1], w.dual[c + 1]
        w.miss[c], w.length[c] = w.miss[c + 1], w.length[c + 1]
        a, b = rows[c + 1, c], rows[c + 1, c + 1]
        norm = np.sqrt(a * a + b * b)
        cos, sin = (a / norm, b / norm) if norm > 0 else (1.0, 0.0)
        rows[c + 1, c], rows[c + 1, c + 1] = norm, 0.0
        for j in range(0, c + 1, RUN):
            rows[c, j] = run(rows[c + 1], j)
        for below in range(c + 2, count + 1):
            a, b = rows[below, c], rows[below, c + 1]
            rows[below, c], rows[below, c + 1] = cos * a + sin * b, cos * b - sin * a
        upper, lower = w.orthonormal[c], w.orthonormal[c + 1]
        for j in range(w.low, w.high, RUN):
            one, other = run(upper, j), run(lower, j)
            upper[j], lower[j] = cos * one + sin * other, cos * other - sin * one
    w.count = count


@short_routine
def is_equality(w: Layout, c: int) -> bool:
    """Say whether a row's multiplier may have either sign."""
    k, i = w.step_of[c], w.signal_of[c]
    hard = w.soft_steps == 0 or w.give[0, k, i] + w.give[1, k, i] == 0
    return hard and w.limit[0, k, i] == w.limit[1, k, i]


@routine
def _blocking(w: Layout, longest: float, negligible: float) -> tuple[int, float]:
    """Give the row whose multiplier first reaches zero along `change`, or -1, and how far it is."""
    blocker, steepest = -1, 0.0
    for c in range(w.count):
        fall = -w.change[c] * w.length[c]
        if fall > negligible and w.dual[c] <= -longest * w.change[c] and not is_equality(w, c):
            distance = max(w.dual[c], 0.0) / -w.change[c]
            if distance < longest or fall > steepest:
                blocker, longest, steepest = c, distance, fall
    return blocker, longest


@routine
def settle(w: Layout) -> float:
    """Extend the step until every active row is met, dropping those that would have to pull.

    Gives zero, or else the amount by which the last row cannot be met, as it depends on the others
    and none can yield. `change` then holds the multipliers of that conflict.
    """
    shift, change, miss = w.shift, w.change, w.miss
    while w.count > 0:
        heed_signals(w.attention)
        count, last = w.count, w.count - 1
        dependent = w.triangular[last, last] == 0
        if dependent:
            for c in range(last):
                change[c] = -w.triangular[last, c]
            _solve_transposed(w, last)
            change[last] = 1
            short = terms = lengths = 0.0
            for c in range(count):
                k, i = w.step_of[c], w.signal_of[c]
                short += change[c] * miss[c]
                terms += abs(change[c]) * (abs(w.plan[k + 1, i]) + abs(miss[c]))
                lengths += abs(change[c]) * w.length[c]
            if short <= 1e-13 * terms:
                waive(w)
                continue
            blocker, distance = _blocking(w, np.inf, 1e-13 * lengths)
            if blocker < 0:
                return short
        else:
            for c in range(count):
                row, value = w.triangular[c], miss[c]
                if c >= 2 * RUN:
                    value -= dot(row, shift, 0, (c & -RUN) - RUN)
                for other in range(max((c & -RUN) - RUN, 0), c):
                    value -= row[other] * shift[other]
                change[c] = shift[c] = value * (1 / row[c])
            _solve_transposed(w, count)
            blocker, distance = _blocking(w, 1.0, 0.0)
            if distance > 0:
                add_rows(w.step, -distance, shift, w.orthonormal, count, w.low, w.high)
                for c in range(count):
                    miss[c] *= 1 - distance
        for c in range(count):
            w.dual[c] += distance * change[c]
        if blocker < 0:
            break
        remove(w, blocker)
        w.dropped += 1
    return 0.0


@routine
def waive(w: Layout) -> None:
    """Leave out the last row, which the others meet as well as can be, until it gets worse."""
    w.count -= 1
    k, i, side = w.step_of[w.count], w.signal_of[w.count], w.side_of[w.count]
    w.active[k, i] = 0.0
    w.allowance[k, i] = 2 * max(w.miss[w.count], excess(w, w.plan[k + 1, i], k, i, side), 0.0)


@short_routine
def _append_if_independent(w: Layout, k: int, i: int, side: int, over: float) -> None:
    w.miss[w.count] = over
    if not append(w, k, i, side):
        remove(w, w.count - 1)


@routine
def append_far(w: Layout, farthest: int) -> None:
    """Add some more limits of a tabulated problem, which are half as far as the `farthest`.

    So they share one product with its rows. Neighbours are often nearly parallel, as along a smooth
    curve, and only the farthest of them is taken.
    """
    distances, stop = w.scratch[0], min(w.count + 4 + w.count // 2, w.capacity)
    least = distances[farthest] / 2
    for j in range(w.input_span, w.signals, RUN):
        for i in range(j, min(j + RUN, w.signals) if total(run(distances, j)) > least else 0):
            if distances[i] <= least or w.active[0, i] or w.count == stop:
                continue
            if (i > w.input_span and distances[i] < distances[i - 1]) or (
                i < w.signals - 1 and distances[i] < distances[i + 1]
            ):
                continue
            side = int(w.plan[1, i] < w.limit[1, 0, i])
            over = excess(w, w.plan[1, i], 0, i, side)
            if over > 1e-6 * (abs(w.plan[1, i]) + w.typical[i]):
                _append_if_independent(w, 0, i, side, over)


@routine
def append_inputs(w: Layout, most: int) -> None:
    """Add up to `most` limits of inputs that are exceeded by a tenth of their value.

    Inputs saturate together, and so they share one pass over the stages.
    """
    stop = min(w.count + most, w.capacity)
    for k in range(w.horizon):
        for i in range(w.inputs):
            value = w.plan[k + 1, i]
            side = int(value < w.limit[1, k, i])
            over = excess(w, value, k, i, side)
            wanted = over > 0.1 * (abs(value) + SLIGHT * w.typical[i]) + w.allowance[k, i]
            if wanted and w.mode[k, i] == FREE and not w.active[k, i]:
                if w.count == stop:
                    return
                _append_if_independent(w, k, i, side, over)


@routine
def rebuild(w: Layout, lag: int) -> None:
    """Make the rows anew for the first `guesses` limits, each `lag` steps earlier."""
    w.count, w.low, w.high = 0, w.origin, w.origin
    fill(w.active[0], 0, w.flat, 0.0)
    for c in range(w.guesses):
        k, i, side = w.step_of[c] - lag, w.signal_of[c], w.side_of[c]
        if k < 0 or abs(w.limit[side, k, i]) == np.inf or w.active[k, i] or w.work > w.patience:
            continue
        if not ((i < w.inputs and w.mode[k, i] == PINNED) or append(w, k, i, side)):
            remove(w, w.count - 1)
    w.guesses = 0
