"""The Riccati recursion in square-root form.

The recursion finds coordinates y in which the Hessian of the cost is the identity. Only the
quadratic part of the cost matters for that, so references and affine terms play no role here. The
notation is that of `pcls.solvers.riccati.workspace`, and x stands for the whole state.

Let the cost to go from stage k + 1 be ``1/2 |S[k+1] x[k+1]|^2``, with S[T] = 0. Going backwards in
time, stage k stacks its own cost on that, in terms of its argument v = (u, x). A QR factorization
of this *tableau*, by modified Gram-Schmidt, leaves the norm unchanged::

    [ W[k] model[k]                 ]           [ R_uu  R_ux ] [ u ]
    [ S[k+1] (model[k]'s rows of x) ] v  =  Q   [ 0     S[k] ] [ x ]

The first block row defines ``y[k] = R_uu u + R_ux x``, and the second is the cost to go from stage
k. Solving the first for the input gives the `gain`::

    u[k] = inv(R_uu) (y[k] - R_ux x[k])

Here ``-inv(R_uu) R_ux`` is the LQ feedback gain, and ``S[k]' S[k]`` solves the Riccati difference
equation. But no such product is ever formed, so heavy and light weights keep their accuracy side by
side. The last input is eliminated first. That makes R_uu lower triangular, so that input i depends
only on the state and the first i + 1 entries of y[k]. Held, zero and pinned inputs are not
variables, and get no pivot. A kept input gets a pivot, but its gain is simply ``u = y``.

The square-root recursion is a textbook method. Its use here is an addition to the paper.
"""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.interrupts import check_interrupt
from pcls._jit.simd import VLEN, splat, vabs
from pcls._jit.views import vload
from pcls.solvers.riccati.linalg import add_rows, fill
from pcls.solvers.riccati.workspace import INPUT_FREE, INPUT_HELD, INPUT_KEPT, Workspace

PIVOT_TOLERANCE = 1e-12
"""A pivot below this fraction of its column's magnitude is rounding error: the cost is singular."""

_UNDERFLOW = 1e-280
"""A column with a smaller squared norm counts as zero, as underflow would spoil its accuracy."""

# The factorization checks for Ctrl-C once in so many stages, and also within a stage that has more
# than so many inputs or rows of the tableau.
_INTERRUPT_PERIOD = 256
_LARGE_STAGE = 100


@subroutine
def factorize(w: Workspace, with_barrier: bool) -> bool:
    """Compute `gain` and `gain_transposed`. Return whether the cost determines every free input.

    The weights include the proximal weight and, if `with_barrier`, those of `sqrt_barrier`.
    """
    # After the last stage there is no cost. A row of S with a zero on the diagonal is skipped.
    fill(w.cost_to_go_magnitude, 0, w.scratch_size, 0.0)
    for i in range(w.state_start, w.state_stop):
        w.r_factor[i, i] = 0

    for k in range(w.horizon - 1, -1, -1):
        if k % _INTERRUPT_PERIOD == _INTERRUPT_PERIOD - 1:
            check_interrupt(w.interrupt_mode)
        n_rows = _build_tableau(w, k, with_barrier)

        # Eliminate the inputs, which gives R_uu and R_ux.
        for i in range(w.nu - 1, -1, -1):
            if w.input_mode[k, i] <= INPUT_KEPT:
                pivot = w.input_column + i
                _eliminate_column(w, n_rows, pivot, 0, w.n_columns)
                threshold = PIVOT_TOLERANCE * w.column_magnitude[pivot]
                if not threshold < w.r_factor[pivot, pivot] < np.inf:
                    return False
        _compute_gain(w, k)

        # Eliminate the states, which gives S[k]. No stage needs S[0].
        if k > 0:
            for pivot in range(w.state_start, w.state_stop):
                vector_start = pivot - pivot % VLEN
                _eliminate_column(w, n_rows, pivot, vector_start, w.state_stop)
    return True


@subroutine
def _build_tableau(w: Workspace, k: int, with_barrier: bool) -> int:
    """Write the `tableau` of stage k and its `column_magnitude`, and return the number of rows.

    This also moves `cost_to_go_magnitude` from stage k + 1 to stage k.
    """
    model = w.model[min(k, w.n_models - 1)]
    tableau = w.tableau
    r_factor = w.r_factor
    cost_index = max(k + w.n_costs - w.horizon, 0)
    dense_weight = w.sqrt_weight_dense[cost_index]
    # For each stage variable, the sum of the absolute weights that multiply its row of the model.
    total_weight = w.scratch[0]
    n_rows = 0

    # The rows of the diagonal weights.
    for i in range(w.n_variables):
        weight = w.sqrt_weight[cost_index, i]
        if w.is_regularized:
            weight = np.sqrt(weight * weight + w.sqrt_proximal[i] * w.sqrt_proximal[i])
        if with_barrier:
            weight = np.sqrt(weight * weight + w.sqrt_barrier[k, i] * w.sqrt_barrier[k, i])
        total_weight[i] = w.cost_to_go_magnitude[i] * w.state_mask[i] + weight
        if weight != 0:
            for j in range(0, w.n_columns, VLEN):
                tableau[n_rows, j] = weight * vload(model[i], j)
            n_rows += 1

    # The rows of the dense weights.
    for row in range(w.n_dense_cost_rows):
        for j in range(0, w.n_variables, VLEN):
            total_weight[j] = vload(total_weight, j) + vabs(vload(dense_weight[row], j))
        for j in range(0, w.n_columns, VLEN):
            tableau[n_rows, j] = add_rows(splat(0.0), dense_weight[row], model, 0, w.n_variables, j)
        n_rows += 1

    # The rows of the cost to go. The factor still holds the upper triangular S[k+1].
    for i in range(w.state_start, w.state_stop):
        if r_factor[i, i] != 0:
            for j in range(0, w.n_columns, VLEN):
                tableau[n_rows, j] = add_rows(splat(0.0), r_factor[i], model, i, w.state_stop, j)
            n_rows += 1

    for j in range(0, w.n_columns, VLEN):
        magnitude = splat(0.0)
        for i in range(w.n_variables):
            magnitude += total_weight[i] * vabs(vload(model[i], j))
        w.column_magnitude[j] = magnitude

    # Clear the columns of fixed inputs. A held input acts through u[k-1], which is in column i.
    if k >= w.first_fixed_stage:
        for i in range(w.nu):
            if w.input_mode[k, i] > INPUT_KEPT:
                for row in range(n_rows):
                    if w.input_mode[k, i] == INPUT_HELD:
                        tableau[row, i] += tableau[row, w.input_column + i]
                    tableau[row, w.input_column + i] = 0

    for j in range(0, w.state_stop, VLEN):
        magnitude = splat(0.0)
        for row in range(n_rows):
            magnitude += vabs(vload(tableau[row], j))
        w.cost_to_go_magnitude[j] = magnitude
    return n_rows


@subroutine
def _eliminate_column(w: Workspace, n_rows: int, pivot: int, start: int, stop: int) -> None:
    """Do one step of modified Gram-Schmidt, and write row `pivot` of `r_factor`.

    The tableau's columns from `start` to `stop` are made orthogonal to its column `pivot`.
    """
    tableau = w.tableau
    r_row = w.r_factor[pivot]
    column = w.column
    if n_rows > _LARGE_STAGE:
        check_interrupt(w.interrupt_mode)

    # Compute the inner products with the pivot column. Two sums take turns, as in `linalg.dot`.
    for row in range(n_rows):
        column[row] = tableau[row, pivot]
    for j in range(start, stop, VLEN):
        older = splat(0.0)
        newer = splat(0.0)
        for row in range(n_rows):
            updated = older + column[row] * vload(tableau[row], j)
            older = newer
            newer = updated
        r_row[j] = older + newer

    squared_norm = r_row[pivot]
    if squared_norm < _UNDERFLOW:
        fill(r_row, start, stop, 0.0)
        return

    inverse_norm = 1 / np.sqrt(squared_norm)
    for j in range(start, stop, VLEN):
        # A true division gives exactly one at the pivot, so that column becomes exactly zero.
        coefficients = vload(r_row, j) / splat(squared_norm)
        r_row[j] = inverse_norm * vload(r_row, j)
        for row in range(n_rows):
            tableau[row, j] = vload(tableau[row], j) - column[row] * coefficients


@subroutine
def _compute_gain(w: Workspace, k: int) -> None:
    """Solve ``R_uu u + R_ux x = y[k]`` for u by forward substitution, and write stage k's gain."""
    gain = w.gain[k]
    gain_transposed = w.gain_transposed[k]
    for i in range(w.nu):
        if i > _LARGE_STAGE:
            check_interrupt(w.interrupt_mode)
        pivot = w.input_column + i
        r_row = w.r_factor[pivot]
        mode = w.input_mode[k, i]

        if mode == INPUT_FREE:
            inverse_pivot = 1 / r_row[pivot]
            for j in range(0, w.n_columns, VLEN):
                known = vload(w.state_mask, j) * vload(r_row, j)
                for earlier in range(i):
                    known += r_row[w.input_column + earlier] * vload(gain[earlier], j)
                gain[i, j] = -inverse_pivot * known
            gain[i, pivot] = inverse_pivot
        else:
            fill(gain[i], 0, w.n_columns, 0.0)
            if mode == INPUT_KEPT:
                gain[i, pivot] = 1.0  # u[k] = y[k]
            elif mode == INPUT_HELD:
                gain[i, i] = 1.0  # u[k] = u[k-1]

        for j in range(w.n_columns):
            gain_transposed[j, i] = gain[i, j]
