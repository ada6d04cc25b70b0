"""ADMM on many instances of a sparse family at once, with one instance in each SIMD lane.

The iterate w holds the values of the m constraints before they are clipped to their bounds. One
iteration, in Douglas-Rachford form, is::

    y = clip(w, lower, upper)
    w = w + gain(2 y - w) + base - relaxation y

The linear map `gain` is the same for all instances, and is given as a sparse `Recurrence`.
`pcls.families.batch_admm` derives it. This is an addition to the paper.
"""

import numpy as np

from pcls._jit.allocation import padded_zeros
from pcls._jit.decorators import inline, kernel
from pcls._jit.interrupts import HOLDS_GIL, check_interrupt
from pcls._jit.simd import LANES, load, select_positive, store, vmax, zeros
from pcls._typing import FloatArray, IntArray

Recurrence = tuple[IntArray, IntArray, FloatArray]
"""A linear map, as the row pointers, column indices and values of a CSR matrix.

The first m entries of a vector x are the input. Row k of the matrix computes ``x[m + k]`` from
earlier entries, as in a triangular solve. The last m entries of x are the output.
"""

# Row i of the state holds four SIMD vectors for constraint i, which start at these columns.
_W = 0
_BASE = LANES
_LOWER = 2 * LANES
_UPPER = 3 * LANES


@kernel
def iterate(
    recurrence: Recurrence,
    w: FloatArray,
    base: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    relaxation: np.float32,
    iterations: int,
) -> None:
    """Overwrite `w` with the result of a fixed number of iterations.

    `w` and `base` have one row for each instance. `lower` and `upper` have either one row for each
    instance, or a single row that all instances share.
    """
    indptr, indices, values = recurrence
    n_instances, m = w.shape
    n_intermediate = len(indptr) - 1 - m
    state = padded_zeros(m, 4 * LANES, w)
    x = padded_zeros(m + n_intermediate, LANES, w)

    for first in range(0, n_instances, LANES):
        n_lanes = min(LANES, n_instances - first)

        # Transpose the next instances into the lanes. Shared bounds are copied only once.
        for lane in range(n_lanes):
            instance = first + lane
            for i in range(m):
                state[i, _W + lane] = w[instance, i]
                state[i, _BASE + lane] = base[instance, i]
            lower_row = min(instance, len(lower) - 1)
            upper_row = min(instance, len(upper) - 1)
            if first == 0 or lower_row > 0 or upper_row > 0:
                for i in range(m):
                    state[i, _LOWER + lane] = lower[lower_row, i]
                    state[i, _UPPER + lane] = upper[upper_row, i]

        for _ in range(iterations):
            check_interrupt(HOLDS_GIL)

            # Set the input of the recurrence to 2 y - w, and add base - relaxation y to w.
            for i in range(m):
                y = _clip(state, i)
                current = load(state, i, _W, LANES)
                store(x, i, 0, LANES, y + y - current)
                store(state, i, _W, LANES, current + load(state, i, _BASE, LANES) - relaxation * y)

            # Run the recurrence, and add its output to w.
            for k in range(len(indptr) - 1):
                total = zeros(x)
                for entry in range(indptr[k], indptr[k + 1]):
                    total += values[entry] * load(x, indices[entry], 0, LANES)
                if k < n_intermediate:
                    store(x, m + k, 0, LANES, total)
                else:
                    output = k - n_intermediate
                    store(state, output, _W, LANES, load(state, output, _W, LANES) + total)

        for lane in range(n_lanes):
            for i in range(m):
                w[first + lane, i] = state[i, _W + lane]


@inline
def _clip(state: FloatArray, i: int) -> FloatArray:
    """Return entry i of w, clipped to its bounds, for the instance in each lane."""
    y = load(state, i, _W, LANES)
    upper = load(state, i, _UPPER, LANES)
    y = vmax(y, load(state, i, _LOWER, LANES))
    return select_positive(y - upper, upper, y)
