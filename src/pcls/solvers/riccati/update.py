"""Recompute the workspace's derived data after problem data have been overwritten.

A controller changes only a few arrays between two solves, and marks them with the STALE_ bits of
`pcls.solvers.riccati.workspace`. This module recomputes only what depends on them:

============  ====================================================================================
Changed       Recomputed
============  ====================================================================================
model         Its rows for the outputs, its transpose, the factorization, and all of the next line.
affine terms  The affine terms of the outputs, the unconstrained optimum y*, and the scales.
bounds        The list of bounded variables, the pinned inputs, and the scales. Also y* if an input
              is pinned, and the factorization if the set of pinned inputs has changed.
reference     y* and the nominal scales. It has no bit, and is compared with a copy instead.
============  ====================================================================================

Nothing here depends on the initial state.
"""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.simd import VLEN, splat, vabs, vsum
from pcls._jit.views import vload
from pcls._utils.tolerances import INFINITE_BOUND
from pcls.solvers.riccati.factorize import factorize
from pcls.solvers.riccati.linalg import add_rows, dot, fill
from pcls.solvers.riccati.passes import forward_pass, lagrangian_gradient
from pcls.solvers.riccati.scaling import update_data_scales, update_nominal_scales
from pcls.solvers.riccati.violations import has_hard_bounds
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
def update_derived_data(w: Workspace) -> int:
    """Recompute all that is stale, except the working set. This may overwrite the trajectory.

    Return OPTIMAL if the workspace is ready for a solve, and otherwise BAD_BOUNDS or SINGULAR.
    """
    w.n_coordinates = w.horizon * w.nu
    data_changed = w.stale & ~STALE_WORKING_SET

    if w.stale & STALE_BOUNDS and not _update_bounds(w):
        return BAD_BOUNDS
    if w.stale & STALE_MODEL:
        _update_model(w)
    if w.stale & (STALE_MODEL | STALE_AFFINE):
        _update_affine_terms(w)
    if w.stale & (STALE_MODEL | STALE_FACTORS):
        w.stale = STALE_FACTORS  # This stays set if the factorization fails or is interrupted.
        if not factorize(w, with_barrier=False):
            return SINGULAR
        w.stale = STALE_WORKING_SET | STALE_AFFINE  # The coordinates y have changed.

    optimum_changed = _update_reference_copy(w) or (w.stale & STALE_AFFINE) != 0
    if optimum_changed:
        _update_feedforward(w)

    # A workspace without capacity only converts coordinates, and needs no scales.
    if w.capacity > 0:
        if data_changed:
            update_data_scales(w)
        if optimum_changed or data_changed:
            update_nominal_scales(w)

    w.stale &= STALE_WORKING_SET
    return OPTIMAL


@subroutine
def _update_model(w: Workspace) -> None:
    """Write the model's rows for the outputs, and its transpose."""
    first_output = w.n_variables - w.n_outputs
    for k in range(w.n_models):
        model = w.model[k]
        transposed = w.model_transposed[k]
        for i in range(w.n_outputs):
            output_map = w.output_map[k, i]
            row = model[first_output + i]
            for j in range(0, w.n_columns, VLEN):
                feedthrough = vload(w.feedthrough[k, i], j)
                row[j] = add_rows(feedthrough, output_map, model, w.nu, w.state_stop, j)
        for i in range(w.n_variables):
            for j in range(w.n_columns):
                transposed[j, i] = model[i, j]


@subroutine
def _update_affine_terms(w: Workspace) -> None:
    """Write the affine terms of the outputs, and `has_affine`."""
    first_output = w.n_variables - w.n_outputs
    for k in range(w.horizon):
        output_map = w.output_map[min(k, w.n_models - 1)]
        affine = w.affine[k]
        for i in range(w.n_outputs):
            value = w.output_offset[k, i]
            for j in range(w.nu, w.state_stop):
                value += output_map[i, j] * affine[j]
            affine[first_output + i] = value
    w.has_affine = dot(w.affine[0], w.affine[0], 0, w.trajectory_size) != 0


@subroutine
def _update_bounds(w: Workspace) -> bool:
    """List the bounded variables and pin the inputs. Return whether all bounds are valid.

    This also writes `bound_magnitude`, and makes bounds from `INFINITE_BOUND` on infinite.
    """
    upper = w.bounds[0]
    lower = w.bounds[1]
    is_valid = True
    w.n_bounded = 0
    w.first_fixed_stage = w.horizon

    for i in range(w.n_variables):
        largest = -1.0  # This stays negative if the variable has no finite bound.
        for k in range(w.horizon):
            high = upper[k, i]
            low = lower[k, i]
            if high >= INFINITE_BOUND:
                high = np.inf
                upper[k, i] = high
            if low <= -INFINITE_BOUND:
                low = -np.inf
                lower[k, i] = low
            is_valid &= low <= high and low < np.inf and high > -np.inf
            if high < np.inf:
                largest = max(largest, abs(high))
            if low > -np.inf:
                largest = max(largest, abs(low))
        w.bound_magnitude[i] = max(largest, 0.0)
        if largest >= 0:
            w.bounded_variables[w.n_bounded] = i
            w.n_bounded += 1

    for k in range(w.horizon - 1, -1, -1):
        for i in range(w.nu):
            old_mode = w.input_mode[k, i]
            if w.eliminates_pinned_inputs and old_mode != INPUT_HELD and old_mode != INPUT_ZERO:
                if has_hard_bounds(w, k, i) and upper[k, i] == lower[k, i]:
                    w.input_mode[k, i] = INPUT_PINNED
                    w.stale |= STALE_AFFINE  # The value of a pinned input is an affine term.
                else:
                    w.input_mode[k, i] = INPUT_FREE
                if w.input_mode[k, i] != old_mode:
                    w.stale |= STALE_FACTORS
            if w.input_mode[k, i] != INPUT_FREE:
                w.first_fixed_stage = k

    # The working set cannot keep a bound that has become infinite.
    for c in range(w.n_active):
        if abs(w.bounds[w.active_side[c], w.active_stage[c], w.active_variable[c]]) == np.inf:
            w.stale |= STALE_WORKING_SET
    return is_valid


@subroutine
def _update_reference_copy(w: Workspace) -> bool:
    """Copy `reference` into `feedforward_reference`, and return whether the two differed."""
    reference = w.reference[0]
    copy = w.feedforward_reference[0]
    difference = splat(0.0)
    for j in range(0, w.trajectory_size, VLEN):
        difference += vabs(vload(reference, j) - vload(copy, j))
        copy[j] = vload(reference, j)
    return vsum(difference) != 0


@subroutine
def _update_feedforward(w: Workspace) -> None:
    """Compute the unconstrained optimum y*, which is the negative gradient of the cost at y = 0.

    The feedback in the gains makes y* the same for every initial state, so zero is used.
    """
    initial = w.trajectory[0]
    saved_initial = w.solution[0]
    for j in range(0, w.variables_padded, VLEN):
        saved_initial[j] = vload(initial, j)
        initial[j] = splat(0.0)

    # Find the trajectory at y = 0. Only affine terms and pinned inputs move it away from zero.
    fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
    fill(w.feedforward, 0, w.y_size, 0.0)
    if w.has_affine or w.first_fixed_stage < w.horizon:
        forward_pass(w, w.trajectory, w.feedforward, incremental=False, with_affine=True)
    else:
        fill(w.trajectory[1], 0, w.trajectory_size, 0.0)

    lagrangian_gradient(w, w.trajectory, w.feedforward)
    for j in range(0, w.y_size, VLEN):
        w.feedforward[j] = -1.0 * vload(w.feedforward, j)

    for j in range(0, w.variables_padded, VLEN):
        initial[j] = vload(saved_initial, j)
