"""ADMM's steps for a sparse family, with a problem in each lane."""

import numpy as np

from pcls._jit.allocation import padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.interrupts import HOLDS_GIL, check_interrupt
from pcls._jit.simd import LANES, load, select_positive, store, vmax, zeros
from pcls._typing import FloatArray, IntArray

Recurrence = tuple[IntArray, IntArray, FloatArray]
"""A CSR matrix whose row k gives ``x[m + k]`` from earlier entries, as in a triangular solve.

It maps the first m entries of x to the last m.
"""


@inline
def _clipped(state: FloatArray, i: int) -> FloatArray:
    y = load(state, i, 0, LANES)
    high = load(state, i, 3 * LANES, LANES)
    y = vmax(y, load(state, i, 2 * LANES, LANES))
    return select_positive(y - high, high, y)


@kernel
def iterate(
    recurrence: Recurrence,
    w: FloatArray,
    base: FloatArray,
    low: FloatArray,
    high: FloatArray,
    relaxation: np.float32,
    steps: int,
) -> None:
    """Repeat ``w += gain(2 y - w) + base - relaxation y``, where y is w clipped to its limits.

    Each row of `w` is a problem, and `recurrence` is the gain. A limit may have one row for all.
    """
    (starts, columns, values) = recurrence
    (count, m) = w.shape
    inner = len(starts) - 1 - m
    state = padded_zeros(m, 4 * LANES, w)
    x = padded_zeros(m + inner, LANES, w)
    for first in range(0, count, LANES):
        for lane in range(min(LANES, count - first)):
            row = first + lane
            below = min(row, len(low) - 1)
            above = min(row, len(high) - 1)
            for i in range(m):
                state[i, lane], state[i, LANES + lane] = w[row, i], base[row, i]
            for i in range(m if first == 0 or below + above else 0):
                state[i, 2 * LANES + lane] = low[below, i]
                state[i, 3 * LANES + lane] = high[above, i]
        for _ in range(steps):
            check_interrupt(HOLDS_GIL)
            for i in range(m):
                y = _clipped(state, i)
                now = load(state, i, 0, LANES)
                store(x, i, 0, LANES, y + y - now)
                store(state, i, 0, LANES, now + load(state, i, LANES, LANES) - relaxation * y)
            for k in range(len(starts) - 1):
                total = zeros(x)
                for entry in range(starts[k], starts[k + 1]):
                    total += values[entry] * load(x, columns[entry], 0, LANES)
                if k < inner:
                    store(x, m + k, 0, LANES, total)
                else:
                    store(state, k - inner, 0, LANES, load(state, k - inner, 0, LANES) + total)
        for lane in range(min(LANES, count - first)):
            for i in range(m):
                w[first + lane, i] = state[i, lane]
