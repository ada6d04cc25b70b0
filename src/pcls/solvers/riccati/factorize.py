"""The Riccati recursion in square-root form.

Stage k stacks its own cost rows on those of the cost to go, all in terms of v. Gram-Schmidt turns
the stack into a triangle. Its rows for the inputs are y[k]; the others are the cost to go from the
state. No weight is ever squared, so heavy and light ones keep their accuracy side by side. The last
input is eliminated first, which makes input i depend on the first i + 1 entries of y[k] alone.
"""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.interrupts import check_interrupt
from pcls._jit.simd import VLEN, splat, vabs
from pcls._jit.views import vload
from pcls.solvers.riccati.linalg import combine, fill
from pcls.solvers.riccati.workspace import INPUT_FREE, INPUT_HELD, INPUT_KEPT, Workspace

PIVOT_TOLERANCE = 1e-12
"""A pivot that is this small a share of the terms it sums is rounding: the cost is singular."""


@subroutine
def _stack(w: Workspace, k: int, barred: bool) -> int:
    """Write the stage's rows into the tableau and the size of their `terms`, and count the rows.

    The `terms_to_go` move back by this stage.
    """
    model = w.model[min(k, w.n_models - 1)]
    tableau = w.tableau
    triangle = w.r_factor
    cost = max(k + w.n_costs - w.horizon, 0)
    mixing = w.sqrt_weight_dense[cost]
    weight = w.scratch[0]
    count = 0
    for i in range(w.n_variables):
        root = w.sqrt_weight[cost, i]
        if w.is_regularized:
            root = np.sqrt(root * root + w.sqrt_proximal[i] * w.sqrt_proximal[i])
        if barred:
            root = np.sqrt(root * root + w.sqrt_barrier[k, i] * w.sqrt_barrier[k, i])
        weight[i] = w.cost_to_go_magnitude[i] * w.state_mask[i] + root
        if root != 0:
            for j in range(0, w.n_columns, VLEN):
                tableau[count, j] = root * vload(model[i], j)
            count += 1
    for row in range(w.n_dense_cost_rows):
        for j in range(0, w.n_variables, VLEN):
            weight[j] = vload(weight, j) + vabs(vload(mixing[row], j))
        for j in range(0, w.n_columns, VLEN):
            tableau[count, j] = combine(splat(0.0), mixing[row], model, 0, w.n_variables, j)
        count += 1
    for i in range(w.state_start, w.state_stop):
        if triangle[i, i] != 0:
            for j in range(0, w.n_columns, VLEN):
                tableau[count, j] = combine(splat(0.0), triangle[i], model, i, w.state_stop, j)
            count += 1
    for j in range(0, w.n_columns, VLEN):
        lanes = splat(0.0)
        for i in range(w.n_variables):
            lanes += weight[i] * vabs(vload(model[i], j))
        w.column_magnitude[j] = lanes
    for i in range(w.nu if k >= w.first_fixed_step else 0):
        if w.input_mode[k, i] > INPUT_KEPT:
            for row in range(count):
                if w.input_mode[k, i] == INPUT_HELD:
                    tableau[row, i] += tableau[row, w.input_column + i]
                tableau[row, w.input_column + i] = 0
    for j in range(0, w.state_stop, VLEN):
        lanes = splat(0.0)
        for row in range(count):
            lanes += vabs(vload(tableau[row], j))
        w.cost_to_go_magnitude[j] = lanes
    return count


@subroutine
def _eliminate(w: Workspace, count: int, pivot: int, start: int, stop: int) -> None:
    """Project one column out of the columns from `start` to `stop`."""
    tableau = w.tableau
    out = w.r_factor[pivot]
    column = w.column
    if count > 100:
        check_interrupt(w.interrupt_mode)
    for row in range(count):
        column[row] = tableau[row, pivot]
    for j in range(start, stop, VLEN):
        even = odd = splat(0.0)
        for row in range(count):
            even, odd = odd, even + column[row] * vload(tableau[row], j)
        out[j] = even + odd
    square = out[pivot]
    if square < 1e-280:  # what underflows would have no accuracy
        fill(out, start, stop, 0.0)
        return
    inverse = 1 / np.sqrt(square)
    for j in range(start, stop, VLEN):
        shares = vload(out, j) / splat(square)  # exactly one at the pivot, which leaves zeros
        out[j] = inverse * vload(out, j)
        for row in range(count):
            tableau[row, j] = vload(tableau[row], j) - column[row] * shares


@subroutine
def _solve_for_inputs(w: Workspace, k: int) -> None:
    """Turn the triangle's rows for the inputs into the gain."""
    gain = w.gain[k]
    transposed = w.gain_transposed[k]
    for i in range(w.nu):
        if i > 100:
            check_interrupt(w.interrupt_mode)
        row = w.r_factor[w.input_column + i]
        mode = w.input_mode[k, i]
        if mode == INPUT_FREE:
            inverse = 1 / row[w.input_column + i]
            for j in range(0, w.n_columns, VLEN):
                lanes = vload(w.state_mask, j) * vload(row, j)
                for before in range(i):
                    lanes += row[w.input_column + before] * vload(gain[before], j)
                gain[i, j] = -inverse * lanes
            gain[i, w.input_column + i] = inverse
        else:
            fill(gain[i], 0, w.n_columns, 0.0)
            gain[i, i if mode == INPUT_HELD else w.input_column + i] = mode <= INPUT_HELD
        for j in range(w.n_columns):
            transposed[j, i] = gain[i, j]


@subroutine
def factorize(w: Workspace, barred: bool) -> bool:
    """Find the gains, and say whether the cost determines every free input.

    If `barred`, the cost includes the weights of the `barrier`.
    """
    fill(w.cost_to_go_magnitude, 0, w.scratch_size, 0.0)
    for i in range(w.state_start, w.state_stop):
        w.r_factor[i, i] = 0
    for k in range(w.horizon - 1, -1, -1):
        if k % 256 == 255:
            check_interrupt(w.interrupt_mode)
        count = _stack(w, k, barred)
        for pivot in range(w.input_column + w.nu - 1, w.input_column - 1, -1):
            if w.input_mode[k, pivot - w.input_column] <= INPUT_KEPT:
                _eliminate(w, count, pivot, 0, w.n_columns)
                if (
                    not PIVOT_TOLERANCE * w.column_magnitude[pivot]
                    < w.r_factor[pivot, pivot]
                    < np.inf
                ):
                    return False
        _solve_for_inputs(w, k)
        for pivot in range(w.state_start, w.state_stop if k > 0 else 0):
            _eliminate(w, count, pivot, pivot - pivot % VLEN, w.state_stop)
    return True
