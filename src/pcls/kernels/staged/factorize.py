"""The Riccati recursion in square-root form.

Stage k stacks its own cost rows on those of the cost to go, all in terms of v. Gram-Schmidt turns
the stack into a triangle. Its rows for the inputs are y[k]; the others are the cost to go from the
state. No weight is ever squared, so heavy and light ones keep their accuracy side by side. The last
input is eliminated first, which makes input i depend on the first i + 1 entries of y[k] alone.
"""

import numpy as np

from pcls.kernels.jit import routine
from pcls.kernels.lanes import RUN, magnitude, spread
from pcls.kernels.signals import heed_signals
from pcls.kernels.staged.grids import run
from pcls.kernels.staged.layout import FREE, HELD, KEPT, Layout
from pcls.kernels.staged.rows import combine, fill

FLAT = 1e-12
"""A pivot that is this small a share of the terms it sums is rounding: the cost is singular."""


@routine
def _stack(w: Layout, k: int, barred: bool) -> int:
    """Write the stage's rows into the tableau and the size of their `terms`, and count the rows.

    The `terms_to_go` move back by this stage.
    """
    model, tableau, triangle = w.model[min(k, w.models - 1)], w.tableau, w.triangle
    cost = max(k + w.costs - w.horizon, 0)
    mixing, weight = w.mixing[cost], w.scratch[0]
    count = 0
    for i in range(w.signals):
        root = w.root[cost, i]
        if w.damped:
            root = np.sqrt(root * root + w.damping[i] * w.damping[i])
        if barred:
            root = np.sqrt(root * root + w.barrier[k, i] * w.barrier[k, i])
        weight[i] = w.terms_to_go[i] * w.in_state[i] + root
        if root != 0:
            for j in range(0, w.columns, RUN):
                tableau[count, j] = root * run(model[i], j)
            count += 1
    for row in range(w.mixed):
        for j in range(0, w.signals, RUN):
            weight[j] = run(weight, j) + magnitude(run(mixing[row], j))
        for j in range(0, w.columns, RUN):
            tableau[count, j] = combine(spread(0.0), mixing[row], model, 0, w.signals, j)
        count += 1
    for i in range(w.first, w.last):
        if triangle[i, i] != 0:
            for j in range(0, w.columns, RUN):
                tableau[count, j] = combine(spread(0.0), triangle[i], model, i, w.last, j)
            count += 1
    for j in range(0, w.columns, RUN):
        lanes = spread(0.0)
        for i in range(w.signals):
            lanes += weight[i] * magnitude(run(model[i], j))
        w.terms[j] = lanes
    for i in range(w.inputs if k >= w.free_steps else 0):
        if w.mode[k, i] > KEPT:
            for row in range(count):
                if w.mode[k, i] == HELD:
                    tableau[row, i] += tableau[row, w.at + i]
                tableau[row, w.at + i] = 0
    for j in range(0, w.last, RUN):
        lanes = spread(0.0)
        for row in range(count):
            lanes += magnitude(run(tableau[row], j))
        w.terms_to_go[j] = lanes
    return count


@routine
def _eliminate(w: Layout, count: int, pivot: int, start: int, stop: int) -> None:
    """Project one column out of the columns from `start` to `stop`."""
    tableau, out, column = w.tableau, w.triangle[pivot], w.column
    if count > 100:
        heed_signals(w.attention)
    for row in range(count):
        column[row] = tableau[row, pivot]
    for j in range(start, stop, RUN):
        even = odd = spread(0.0)
        for row in range(count):
            even, odd = odd, even + column[row] * run(tableau[row], j)
        out[j] = even + odd
    square = out[pivot]
    if square < 1e-280:  # what underflows would have no accuracy
        fill(out, start, stop, 0.0)
        return
    inverse = 1 / np.sqrt(square)
    for j in range(start, stop, RUN):
        shares = run(out, j) / spread(square)  # exactly one at the pivot, which leaves zeros
        out[j] = inverse * run(out, j)
        for row in range(count):
            tableau[row, j] = run(tableau[row], j) - column[row] * shares


@routine
def _solve_for_inputs(w: Layout, k: int) -> None:
    """Turn the triangle's rows for the inputs into the gain."""
    gain, transposed = w.gain[k], w.gain_transposed[k]
    for i in range(w.inputs):
        if i > 100:
            heed_signals(w.attention)
        row, mode = w.triangle[w.at + i], w.mode[k, i]
        if mode == FREE:
            inverse = 1 / row[w.at + i]
            for j in range(0, w.columns, RUN):
                lanes = run(w.in_state, j) * run(row, j)
                for before in range(i):
                    lanes += row[w.at + before] * run(gain[before], j)
                gain[i, j] = -inverse * lanes
            gain[i, w.at + i] = inverse
        else:
            fill(gain[i], 0, w.columns, 0.0)
            gain[i, i if mode == HELD else w.at + i] = mode <= HELD
        for j in range(w.columns):
            transposed[j, i] = gain[i, j]


@routine
def factorize(w: Layout, barred: bool) -> bool:
    """Find the gains, and say whether the cost determines every free input.

    If `barred`, the cost includes the weights of the `barrier`.
    """
    fill(w.terms_to_go, 0, w.widest, 0.0)
    for i in range(w.first, w.last):
        w.triangle[i, i] = 0
    for k in range(w.horizon - 1, -1, -1):
        if k % 256 == 255:
            heed_signals(w.attention)
        count = _stack(w, k, barred)
        for pivot in range(w.at + w.inputs - 1, w.at - 1, -1):
            if w.mode[k, pivot - w.at] <= KEPT:
                _eliminate(w, count, pivot, 0, w.columns)
                if not FLAT * w.terms[pivot] < w.triangle[pivot, pivot] < np.inf:
                    return False
        _solve_for_inputs(w, k)
        for pivot in range(w.first, w.last if k > 0 else 0):
            _eliminate(w, count, pivot, pivot - pivot % RUN, w.last)
    return True
