"""Each signal's typical size, from the problem's data alone.

Rounding errors are relative to the numbers that made them. Those of a state that rests on a limit
of zero were made by earlier solves, so the plan does not show them. The data do, in two ways that
both follow a change of units: through the limits and offsets, and through the references.
"""

from pcls._jit.decorators import subroutine
from pcls._jit.simd import VLEN, select_positive, splat, vabs, vmax
from pcls._jit.views import vload
from pcls._utils.tolerances import LINEAR_COST_RATIO
from pcls.solvers.riccati.linalg import Vector, abs_dot, fill
from pcls.solvers.riccati.workspace import Workspace

LOOSE = 1e2
"""A limit that is so many times the references' size stands for none. References that are so many
times the limits' size stand for a linear cost. Neither says how large the signal gets."""

NOMINAL_FLOOR = 1e-3
"""A signal that is zero all along is taken to have this share of its typical size."""

TRACE = 1e-14
"""References with a smaller root of their cost are what rounding leaves of zero."""


@subroutine
def _pass_on(w: Workspace, sizes: Vector, raising: int) -> None:
    """Give each signal without a size that of its terms, or else the least that has an effect.

    In the first sweeps, as many as are `raising`, its terms raise a signal's own size too.
    """
    model = w.model[0]
    nu = w.nu
    at = w.input_column
    by_column = w.scratch[2]
    fill(by_column, 0, w.n_columns, 0.0)
    for sweep in range(w.n_variables):
        for i in range(w.state_stop):
            by_column[i] = by_column[at + i if i < nu else i] = sizes[i]
        lacking = False
        found = False
        for i in range(w.n_variables):
            own = sizes[i]
            if own > 0 and sweep >= raising:
                continue
            size = max(own, abs_dot(by_column, model[i], w.n_columns))
            if size == 0 and i < w.state_stop:
                column = w.model_transposed[0, at + i if i < nu else i]
                effect = 0.0
                for other in range(w.n_variables):
                    if sizes[other] > 0 and abs(column[other]) > effect * sizes[other]:
                        effect = abs(column[other]) / sizes[other]
                size = 1 / effect if effect > 0 else 0.0
            sizes[i] = size
            lacking = lacking or size == 0
            found = found or own == 0 < size
        if sweep + 1 >= raising and not (lacking and found):
            break


@subroutine
def update_data_scales(w: Workspace) -> None:
    """Write each signal's size `by_limits`, and `by_cost` the amount of it that costs a half."""
    for j in range(0, w.n_variables, VLEN):
        drift = vload(w.bound_magnitude, j)
        weight = splat(0.0)
        for k in range(w.horizon):
            drift = vmax(vabs(vload(w.affine[k], j)), drift)
        for k in range(w.n_costs):
            weight = vmax(vload(w.sqrt_weight[k], j), weight)
            for row in range(w.n_dense_cost_rows):
                weight = vmax(vabs(vload(w.sqrt_weight_dense[k, row], j)), weight)
        w.scale_from_bounds[j] = drift
        w.max_sqrt_weight[j] = weight
        w.scale_from_cost[j] = select_positive(weight, splat(1.0) / weight, splat(0.0))
    _pass_on(w, w.scale_from_bounds, 2)
    _pass_on(w, w.scale_from_cost, 0)


@subroutine
def update_nominal_scales(w: Workspace) -> None:
    """Write them, for the references at hand. Without any, the cost's unit serves."""
    aims = splat(0.0)
    aim = 0.0
    for k in range(w.horizon):
        for j in range(0, w.n_variables, VLEN):
            aims = vmax(vload(w.max_sqrt_weight, j) * vabs(vload(w.reference[k], j)), aims)
    w.scratch[0, 0] = aims
    for i in range(VLEN):
        aim = max(aim, w.scratch[0, i])
    if aim <= (TRACE if w.state_stop > w.nu else 0.0):
        aim = 1.0
    for j in range(0, w.variables_padded, VLEN):
        hard = vload(w.scale_from_bounds, j)
        aimed = aim * vload(w.scale_from_cost, j)
        size = vmax(hard, aimed)
        cap = -1.0 * vmax(-LOOSE * aimed, -LINEAR_COST_RATIO * hard)
        w.nominal_scale[j] = select_positive(
            cap, select_positive(size - cap, cap, size), select_positive(size, size, splat(1.0))
        )
