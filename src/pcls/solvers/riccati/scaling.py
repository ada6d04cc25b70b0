"""The nominal scale of each stage variable, estimated from the problem's data alone.

A rounding error is relative to the numbers that produced it. Take a state that rests on a bound of
zero: its error stems from earlier solves, in which it was large, and the current trajectory does
not show that. So tolerances also refer to a nominal scale. The problem itself is never rescaled.

There are two estimates, and both follow a change of the variable's unit:

- ``from_bounds``: the largest finite bound or affine term of the variable, or what those of other
  variables can make of it through the model within about two stages, if that is larger.
- ``from_references``: the deviation that costs as much as the largest weighted reference. If all
  references are zero, it is the deviation that costs 1/2.

A variable without such data gets its estimates through the model, from the variables that it
depends on or acts on. The nominal scale is the larger estimate, unless that is implausibly large::

    min(max(from_bounds, from_references),
        LOOSE_BOUND_RATIO * from_references,
        LINEAR_COST_RATIO * from_bounds)

If one estimate is missing, the other is used. If both are, the scale is 1. This heuristic is an
addition to the paper.
"""

from pcls._jit.decorators import subroutine
from pcls._jit.simd import VLEN, select_positive, splat, vabs, vmax
from pcls._jit.views import vload
from pcls._utils.tolerances import LINEAR_COST_RATIO
from pcls.solvers.riccati.linalg import Vector, abs_dot, fill
from pcls.solvers.riccati.workspace import Workspace

LOOSE_BOUND_RATIO = 1e2
"""A bound that is this many times the scale of the references stands for no bound, and does not
tell how large the variable gets. `LINEAR_COST_RATIO` does the same for a distant reference."""

NOMINAL_FLOOR = 1e-3
"""A variable that is zero at every stage is taken to have this fraction of its nominal scale."""

_NEGLIGIBLE_REFERENCE = 1e-14
"""In a problem with dynamics, a weighted reference up to this size is a rounded zero."""


@subroutine
def update_data_scales(w: Workspace) -> None:
    """Write `scale_from_bounds`, `scale_from_cost` and `max_sqrt_weight`."""
    for j in range(0, w.n_variables, VLEN):
        scale = vload(w.bound_magnitude, j)
        for k in range(w.horizon):
            scale = vmax(vabs(vload(w.affine[k], j)), scale)

        weight = splat(0.0)
        for k in range(w.n_costs):
            weight = vmax(vload(w.sqrt_weight[k], j), weight)
            for row in range(w.n_dense_cost_rows):
                weight = vmax(vabs(vload(w.sqrt_weight_dense[k, row], j)), weight)

        w.scale_from_bounds[j] = scale
        w.max_sqrt_weight[j] = weight
        w.scale_from_cost[j] = select_positive(weight, splat(1.0) / weight, splat(0.0))

    _propagate_scales(w, w.scale_from_bounds, growing_sweeps=2)
    _propagate_scales(w, w.scale_from_cost, growing_sweeps=0)


@subroutine
def update_nominal_scales(w: Workspace) -> None:
    """Write `nominal_scale` for the current references."""
    lane_maxima = splat(0.0)
    for k in range(w.horizon):
        for j in range(0, w.n_variables, VLEN):
            weighted = vload(w.max_sqrt_weight, j) * vabs(vload(w.reference[k], j))
            lane_maxima = vmax(weighted, lane_maxima)
    w.scratch[0, 0] = lane_maxima
    largest_reference = 0.0
    for lane in range(VLEN):
        largest_reference = max(largest_reference, w.scratch[0, lane])

    # Without a reference, the unit of the cost takes its place.
    has_state = w.state_stop > w.nu
    negligible = _NEGLIGIBLE_REFERENCE if has_state else 0.0
    if largest_reference <= negligible:
        largest_reference = 1.0

    for j in range(0, w.variables_padded, VLEN):
        from_bounds = vload(w.scale_from_bounds, j)
        from_references = largest_reference * vload(w.scale_from_cost, j)
        larger = vmax(from_bounds, from_references)

        # The cap is a minimum, written with `vmax`. It is zero if an estimate is missing.
        cap = -1.0 * vmax(-LOOSE_BOUND_RATIO * from_references, -LINEAR_COST_RATIO * from_bounds)
        capped = select_positive(larger - cap, cap, larger)
        uncapped = select_positive(larger, larger, splat(1.0))
        w.nominal_scale[j] = select_positive(cap, capped, uncapped)


@subroutine
def _propagate_scales(w: Workspace, scales: Vector, growing_sweeps: int) -> None:
    """Fill in the `scales` that are zero, by sweeps over the model of the first stage.

    A variable gets the magnitude of the terms in its row of the model. If those are zero too, an
    input or state gets the smallest value that moves another variable by that variable's scale. In
    the first `growing_sweeps`, a variable's terms can also raise a scale that it has already.
    """
    model = w.model[0]
    nu = w.nu
    input_column = w.input_column
    column_scales = w.scratch[2]
    fill(column_scales, 0, w.n_columns, 0.0)

    for sweep in range(w.n_variables):
        # Arrange the scales like the argument v, which may hold an input twice.
        for i in range(w.state_stop):
            column_scales[i] = scales[i]
            if i < nu:
                column_scales[input_column + i] = scales[i]

        any_missing = False
        any_filled = False
        for i in range(w.n_variables):
            old_scale = scales[i]
            if old_scale > 0 and sweep >= growing_sweeps:
                continue

            scale = max(old_scale, abs_dot(column_scales, model[i], w.n_columns))
            if scale == 0 and i < w.state_stop:
                column_index = input_column + i if i < nu else i
                column = w.model_transposed[0, column_index]
                effect = 0.0
                for other in range(w.n_variables):
                    if scales[other] > 0 and abs(column[other]) > effect * scales[other]:
                        effect = abs(column[other]) / scales[other]
                scale = 1 / effect if effect > 0 else 0.0
            scales[i] = scale

            if scale == 0:
                any_missing = True
            elif old_scale == 0 and scale > 0:
                any_filled = True

        if sweep + 1 >= growing_sweeps and not (any_missing and any_filled):
            break
