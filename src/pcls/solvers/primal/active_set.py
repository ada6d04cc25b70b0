"""The iteration of the primal active-set method.

1. *Pricing*: find the held variable along which the cost falls most steeply. If none does, stop.
2. Free that variable, or several if S is well conditioned. Compute the optimum of the free ones.
3. Step towards that optimum. Hold the first variable that meets a bound, and repeat until the
   optimum is within the bounds.

Pricing uses the Gram matrix, at a cost that grows with the number of free variables and not with
the rows of A. But a gradient from the normal equations has large rounding errors. Once it cannot
tell whether a variable should be freed, pricing goes on with the true gradient, unless S is well
conditioned. Without a Gram matrix, it uses the true gradient throughout.
"""

import numpy as np

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.interrupts import check_interrupt
from pcls._jit.simd import VLEN, select_positive, splat, vmax
from pcls._jit.views import slice_from, vload
from pcls._utils.tolerances import EPSILON
from pcls.solvers.primal.free_set import (
    NOISE,
    append_free,
    project_out,
    remove_free,
    solve_free,
)
from pcls.solvers.primal.workspace import Workspace
from pcls.solvers.riccati.linalg import Vector, axpy, dot, fill, gemv

_GRAM_NOISE = 16 * NOISE
"""A slope from the Gram matrix is trusted if it is above this fraction of the residual's terms."""

_DUAL_REGULARIZATION = 1e-10
"""The delta of `free_set`. A round of the method of multipliers shrinks the violation by this."""

_MAX_FREED_TOGETHER = 8
"""The most variables that one pricing frees, if S is well conditioned."""

_MAX_ROUNDS = 8
"""The rounds of the method of multipliers. Feasible equalities rarely need more than two."""

_ITERATIONS_PER_VARIABLE = 10
"""Only cycling, which rounding errors can cause, takes more."""


@subroutine
def lower_bounds(w: Workspace) -> Vector:
    """Return the lower bounds within the workspace's `data`."""
    return slice_from(w.data, w.data_rows_padded)


@subroutine
def upper_bounds(w: Workspace) -> Vector:
    """Return the upper bounds within the workspace's `data`."""
    return slice_from(w.data, (w.data_size + w.data_rows_padded) // 2)


@subroutine
def start(w: Workspace) -> None:
    """Hold every variable at the value within its bounds that is nearest to zero."""
    if w.n_projections:
        fill(w.target, 0, w.n_rows, 0.0)
        gemv(w.target, w.projection, w.n_rows, w.data, 0, w.n_data_rows)
    else:
        for i in range(0, w.n_rows, VLEN):
            w.target[i] = vload(w.data, i)

    lower = lower_bounds(w)
    upper = upper_bounds(w)
    never = splat(-np.inf)
    fill(w.blocked_up, 0, w.variables_padded, -np.inf)
    fill(w.blocked_down, 0, w.variables_padded, -np.inf)
    for j in range(0, w.n_variables, VLEN):
        nearest = vmax(vload(lower, j), splat(0.0))
        nearest = select_positive(nearest - vload(upper, j), vload(upper, j), nearest)
        w.z[j] = nearest
        w.blocked_up[j] = select_positive(vload(upper, j) - nearest, splat(0.0), never)
        w.blocked_down[j] = select_positive(nearest - vload(lower, j), splat(0.0), never)

    for j in range(w.n_variables):
        if w.z[j] != 0:
            axpy(w.target, -w.z[j], w.columns[j], 0, w.n_rows)
    if w.n_gram_rows:
        gemv(w.correlation, w.columns, w.n_variables, w.target, 0, w.n_rows)
    fill(w.projected_target, 0, w.capacity, 0.0)
    fill(w.projected_units[0], 0, w.n_equalities * w.capacity, 0.0)
    fill(w.multiplier_estimate, 0, w.n_equalities, 0.0)
    # The first round has no multipliers. They would free variables for the equalities alone.
    w.dual_regularization = np.inf
    w.n_free = 0


@subroutine
def minimize(w: Workspace) -> None:
    """Iterate from `start` until no variable can lower the cost, and the equalities hold."""
    data_scale = np.sqrt(dot(w.data, w.data, 0, w.n_data_rows))
    scale = data_scale + np.sqrt(dot(w.target, w.target, 0, w.n_rows))
    uses_gram = w.n_gram_rows > 0
    rounds = 0
    solve_free(w, scale)

    for _ in range(_ITERATIONS_PER_VARIABLE * (w.n_variables + _MAX_ROUNDS)):
        check_interrupt(w.interrupt_mode)
        terms = scale
        for c in range(w.n_free):
            terms += abs(w.trial[c]) * w.norm[w.free[c]]

        threshold = _price_by_gram(w, terms) if uses_gram else _price_by_residual(w, terms)
        if w.is_well_conditioned:
            slope = _free_several_variables(w, threshold, scale)
        else:
            slope = _free_best_variable(w, threshold, scale)

        if slope > threshold:
            _step_to_optimum(w, scale)
        elif rounds < _MAX_ROUNDS and _update_multiplier_estimate(w, scale):
            rounds += 1
            solve_free(w, scale)
            _step_to_optimum(w, scale)
        elif uses_gram and slope > -threshold and not w.is_well_conditioned:
            uses_gram = False
        else:
            return


@subroutine
def _price_by_gram(w: Workspace, terms: float) -> float:
    """Write `descent` from the Gram matrix. Return the least slope that is not a rounding error."""
    n = w.n_variables
    k = w.n_free
    for j in range(0, n, VLEN):
        w.descent[j] = vload(w.correlation, j)
    for i in range(w.n_equalities):
        axpy(w.descent, -w.multiplier[i], w.equality_rows[i], 0, n)
        terms += abs(w.multiplier[i])

    # Four rows at a time share each load and store.
    for c in range(k % 4):
        axpy(w.descent, -w.trial[c], w.gram[w.free[c]], 0, n)
    for c in range(k % 4, k, 4):
        row0 = w.gram[w.free[c]]
        row1 = w.gram[w.free[c + 1]]
        row2 = w.gram[w.free[c + 2]]
        row3 = w.gram[w.free[c + 3]]
        z0 = w.trial[c]
        z1 = w.trial[c + 1]
        z2 = w.trial[c + 2]
        z3 = w.trial[c + 3]
        for j in range(0, n, VLEN):
            partial = vload(w.descent, j) - z0 * vload(row0, j) - z1 * vload(row1, j)
            w.descent[j] = partial - z2 * vload(row2, j) - z3 * vload(row3, j)
    return _GRAM_NOISE * terms


@subroutine
def _price_by_residual(w: Workspace, terms: float) -> float:
    """Write `descent` from the residual. Return the least slope that is not a rounding error."""
    residual = w.residual
    for i in range(0, w.n_rows, VLEN):
        residual[i] = vload(w.target, i)
    for i in range(w.n_equalities):
        residual[i] -= w.multiplier[i]
    # After the second projection, the errors in the span of Q are relative to the residual itself.
    project_out(w, residual)
    project_out(w, residual)

    gemv(w.descent, w.columns, w.n_variables, residual, 0, w.n_rows)
    length = np.sqrt(dot(residual, residual, 0, w.n_rows))
    return NOISE * length if length > NOISE * terms else np.inf


@subroutine
def _free_best_variable(w: Workspace, threshold: float, scale: float) -> float:
    """Free the variable with the steepest slope above the threshold, and write the `trial` point.

    Return that slope, or else the steepest that remains. A variable is passed over if its column
    depends on the free ones, or if its optimum lies on the other side after all.
    """
    while True:
        j, slope = _steepest(w)
        if not slope > threshold:
            return slope

        if append_free(w, j):
            solve_free(w, scale)
            # At a degenerate vertex the step is zero, and only the multipliers change.
            step = (w.trial[w.n_free - 1] - w.z[j]) * np.sign(w.descent[j])
            if step > -_resolution(w, j, scale):
                w.blocked_up[j] = -np.inf
                w.blocked_down[j] = -np.inf
                return slope
            remove_free(w, w.n_free - 1)
            solve_free(w, scale)
        w.descent[j] = 0.0


@subroutine
def _free_several_variables(w: Workspace, threshold: float, scale: float) -> float:
    """Free the steepest variables above the threshold together, and return the steepest slope.

    Well-conditioned columns hardly interfere, so few of these variables must be held again.
    """
    j, steepest = _steepest(w)
    if not steepest > threshold:
        return steepest

    slope = steepest
    for _ in range(_MAX_FREED_TOGETHER):
        if not (slope > max(threshold, steepest / 2) and append_free(w, j)):
            break
        w.blocked_up[j] = -np.inf
        w.blocked_down[j] = -np.inf
        j, slope = _steepest(w)
    solve_free(w, scale)
    return steepest


@inline_subroutine
def _resolution(w: Workspace, j: int, scale: float) -> float:
    """Return the change of a variable that is lost in the rounding errors of the residual."""
    return 2 * EPSILON * scale * w.inverse_norm[j]


@subroutine
def _steepest(w: Workspace) -> tuple[int, float]:
    """Return the held variable with the steepest feasible descent, and that slope."""
    best = splat(-np.inf)
    best_numbers = splat(0.0)
    for j in range(0, w.n_variables, VLEN):
        descent = vload(w.descent, j) * vload(w.inverse_norm, j)
        slopes = vmax(vload(w.blocked_up, j) + descent, vload(w.blocked_down, j) - descent)
        best_numbers = select_positive(slopes - best, vload(w.lane_numbers, j), best_numbers)
        best = vmax(slopes, best)

    w.lanes[0] = best
    w.lanes[VLEN] = best_numbers
    lane = 0
    for other in range(1, VLEN):
        if w.lanes[other] > w.lanes[lane]:
            lane = other
    return int(w.lanes[VLEN + lane]), w.lanes[lane]


@subroutine
def _step_to_optimum(w: Workspace, scale: float) -> None:
    """Move z to the `trial` point. At each bound on the way, hold a variable and solve again."""
    lower = lower_bounds(w)
    upper = upper_bounds(w)
    while True:
        step = 2.0
        blocking = -1
        for c in range(w.n_free):
            j = w.free[c]
            resolution = _resolution(w, j, scale)
            if lower[j] + resolution < w.trial[c] < upper[j] - resolution:
                continue
            bound = lower[j] if w.trial[c] - lower[j] < upper[j] - w.trial[c] else upper[j]
            if abs(w.trial[c] - bound) <= resolution:
                w.trial[c] = bound
            else:
                ratio = (bound - w.z[j]) / (w.trial[c] - w.z[j])
                if ratio < step:
                    step = ratio
                    blocking = c

        if blocking < 0:
            for c in range(w.n_free):
                w.z[w.free[c]] = w.trial[c]
            return

        for c in range(w.n_free):
            j = w.free[c]
            moved = w.z[j] + step * (w.trial[c] - w.z[j])
            w.z[j] = min(max(moved, lower[j]), upper[j])

        j = w.free[blocking]
        if w.trial[blocking] < lower[j]:
            w.z[j] = lower[j]
            w.blocked_up[j] = 0.0
        else:
            w.z[j] = upper[j]
            w.blocked_down[j] = 0.0
        remove_free(w, blocking)
        solve_free(w, scale)


@subroutine
def _update_multiplier_estimate(w: Workspace, scale: float) -> bool:
    """Begin a round of the method of multipliers. Return False if the equalities hold already."""
    if w.n_equalities and w.dual_regularization == np.inf:
        w.dual_regularization = _DUAL_REGULARIZATION
        return True

    violation = 0.0
    for i in range(w.n_equalities):
        change = w.multiplier[i] - w.multiplier_estimate[i]
        violation = max(violation, _DUAL_REGULARIZATION * abs(change))
        w.multiplier_estimate[i] = w.multiplier[i]
    return bool(violation > EPSILON * scale)
