"""Bring up to date what follows from overwritten data."""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.simd import VLEN, splat, vabs, vsum
from pcls._jit.views import vload
from pcls._utils.tolerances import INFINITE_BOUND
from pcls.solvers.riccati.factorize import factorize
from pcls.solvers.riccati.linalg import combine, dot, fill
from pcls.solvers.riccati.passes import forward_pass, lagrangian_gradient
from pcls.solvers.riccati.scaling import update_data_scales, update_nominal_scales
from pcls.solvers.riccati.workspace import (
    BAD_BOUNDS,
    INPUT_FREE,
    INPUT_HELD,
    INPUT_PINNED,
    INPUT_ZERO,
    OPTIMAL,
    SINGULAR,
    STALE_AFFINE,
    STALE_BOUNDS,
    STALE_FACTORS,
    STALE_MODEL,
    STALE_WORKING_SET,
    Workspace,
)


@subroutine
def _derive_model(w: Workspace) -> None:
    """Write the outputs' rows, and the transpose."""
    start = w.n_variables - w.n_outputs
    for k in range(w.n_models):
        model = w.model[k]
        transposed = w.model_transposed[k]
        for i in range(w.n_outputs):
            for j in range(0, w.n_columns, VLEN):
                row = vload(w.feedthrough[k, i], j)
                model[start + i, j] = combine(row, w.output_map[k, i], model, w.nu, w.state_stop, j)
        for i in range(w.n_variables):
            for j in range(w.n_columns):
                transposed[j, i] = model[i, j]


@subroutine
def _derive_drift(w: Workspace) -> None:
    """Write the outputs' drift, and note whether there is any."""
    for k in range(w.horizon):
        rows = w.output_map[min(k, w.n_models - 1)]
        drift = w.affine[k]
        for i in range(w.n_outputs):
            value = w.output_offset[k, i]
            for j in range(w.nu, w.state_stop):
                value += rows[i, j] * drift[j]
            drift[w.n_variables - w.n_outputs + i] = value
    w.has_affine = dot(w.affine[0], w.affine[0], 0, w.trajectory_size) != 0


@subroutine
def _read_bounds(w: Workspace) -> bool:
    """List the bounded signals and pin inputs. Say whether the bounds make sense."""
    upper = w.bounds[0]
    lower = w.bounds[1]
    valid = True
    w.n_bounded = 0
    w.first_fixed_step = w.horizon
    for i in range(w.n_variables):
        size = -1.0
        for k in range(w.horizon):
            high = upper[k, i]
            low = lower[k, i]
            if high >= INFINITE_BOUND:
                upper[k, i] = high = np.inf
            if low <= -INFINITE_BOUND:
                lower[k, i] = low = -np.inf
            valid &= low <= high and low < np.inf and high > -np.inf
            if high < np.inf:
                size = max(size, abs(high))
            if low > -np.inf:
                size = max(size, abs(low))
        w.bounded_variables[w.n_bounded] = i
        w.bound_magnitude[i] = max(size, 0.0)
        w.n_bounded += size >= 0
    for k in range(w.horizon - 1, -1, -1):
        for i in range(w.nu):
            mode = w.input_mode[k, i]
            if w.eliminates_pinned_inputs and mode != INPUT_HELD and mode != INPUT_ZERO:
                hard = w.n_soft_steps == 0 or w.slack_gain[0, k, i] + w.slack_gain[1, k, i] == 0
                w.input_mode[k, i] = (
                    INPUT_PINNED if hard and upper[k, i] == lower[k, i] else INPUT_FREE
                )
                w.stale |= STALE_FACTORS * (w.input_mode[k, i] != mode) | STALE_AFFINE * (
                    w.input_mode[k, i] == INPUT_PINNED
                )
            if w.input_mode[k, i] != INPUT_FREE:
                w.first_fixed_step = k
    for c in range(w.n_active):
        if abs(w.bounds[w.active_side[c], w.active_step[c], w.active_variable[c]]) == np.inf:
            w.stale |= STALE_WORKING_SET
    return valid


@subroutine
def _has_new_reference(w: Workspace) -> bool:
    """Say so, and remember the reference."""
    reference = w.reference[0]
    fed = w.feedforward_reference[0]
    change = splat(0.0)
    for j in range(0, w.trajectory_size, VLEN):
        change += vabs(vload(reference, j) - vload(fed, j))
        fed[j] = vload(reference, j)
    return vsum(change) != 0


@subroutine
def _derive_feed(w: Workspace) -> None:
    """Find the unconstrained optimum y*. It is the same for every start, so start from zero."""
    start = w.trajectory[0]
    for j in range(0, w.variables_padded, VLEN):
        w.solution[0, j] = vload(start, j)
        start[j] = splat(0.0)
    fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
    fill(w.feedforward, 0, w.y_size, 0.0)
    if w.has_affine or w.first_fixed_step < w.horizon:
        forward_pass(w, w.trajectory, w.feedforward, 0.0, 1.0)
    else:
        fill(w.trajectory[1], 0, w.trajectory_size, 0.0)
    lagrangian_gradient(w, w.trajectory, w.feedforward)
    for j in range(0, w.y_size, VLEN):
        w.feedforward[j] = -1.0 * vload(w.feedforward, j)
    for j in range(0, w.variables_padded, VLEN):
        start[j] = vload(w.solution[0], j)


@subroutine
def refresh(w: Workspace) -> int:
    """Do so, and give OPTIMAL if the stages are ready to be solved. It overwrites the plan."""
    w.n_coordinates = w.horizon * w.nu
    changed = w.stale & ~STALE_WORKING_SET
    if w.stale & STALE_BOUNDS and not _read_bounds(w):
        return BAD_BOUNDS
    if w.stale & STALE_MODEL:
        _derive_model(w)
    if w.stale & (STALE_MODEL | STALE_AFFINE):
        _derive_drift(w)
    if w.stale & (STALE_MODEL | STALE_FACTORS):
        w.stale = STALE_FACTORS
        if not factorize(w, False):
            return SINGULAR
        w.stale = STALE_WORKING_SET | STALE_AFFINE
    moved = _has_new_reference(w) or w.stale & STALE_AFFINE != 0
    if moved:
        _derive_feed(w)
    if changed and w.capacity > 0:
        update_data_scales(w)
    if (moved or changed) and w.capacity > 0:
        update_nominal_scales(w)
    w.stale &= STALE_WORKING_SET
    return OPTIMAL
