"""The KKT check on the matrices, compiled for the workspace of the primal method.

`pcls.solvers.sparse.kkt` states the conditions and their tolerance, but a call of it would outlast
most solves here. Since z comes from a backward stable solve, the rounding errors of ``A z - b`` are
excused in the gradient. Each condition is measured against its own terms.
"""

import numpy as np

from pcls._jit.decorators import subroutine
from pcls._jit.simd import VLEN, splat, vabs
from pcls._jit.views import vload
from pcls._utils.tolerances import BACKWARD_TOLERANCE, KKT_TOLERANCE, SCALE_FLOOR
from pcls.solvers.primal.active_set import lower_bounds, upper_bounds
from pcls.solvers.primal.workspace import Workspace
from pcls.solvers.riccati.linalg import abs_dot, gemv


@subroutine
def passes_kkt_check(w: Workspace) -> bool:
    """Check z and the `multiplier` on the problem's own data.

    Write the `cost`. Leave the bounds' multipliers in `descent`. Those of lower bounds are
    negative.
    """
    columns = w.original_columns if w.n_original_columns else w.columns
    lower = lower_bounds(w)
    upper = upper_bounds(w)
    residual = w.residual
    magnitude = w.magnitude

    # The residual is ``[e; b] - S z``.
    for i in range(0, w.n_data_rows, VLEN):
        residual[i] = vload(w.data, i)
        magnitude[i] = vabs(vload(w.data, i))
    for j in range(w.n_variables):
        if w.z[j] != 0:
            value = splat(w.z[j])
            for i in range(0, w.n_data_rows, VLEN):
                term = value * vload(columns[j], i)
                residual[i] = vload(residual, i) - term
                magnitude[i] = vload(magnitude, i) + vabs(term)

    twice_cost = 0.0
    largest_terms = 0.0
    largest_datum = 0.0
    for i in range(w.n_equalities, w.n_data_rows):
        twice_cost += residual[i] ** 2
        largest_terms = max(largest_terms, magnitude[i])
        largest_datum = max(largest_datum, abs(w.data[i]))
    w.cost = twice_cost / 2

    # From here on, both vectors hold what multiplies each row in the gradient of the Lagrangian.
    for i in range(w.n_equalities):
        if not abs(residual[i]) <= BACKWARD_TOLERANCE * magnitude[i]:
            return False
        residual[i] = -w.multiplier[i]
        magnitude[i] = abs(w.multiplier[i])
    # Rounding errors spread a little to small rows. They are no excuse if z has drifted so far
    # along the null space of A that b is lost in them.
    cap = (w.largest_row_sum + largest_datum) / KKT_TOLERANCE
    for i in range(w.n_equalities, w.n_data_rows):
        magnitude[i] = min(magnitude[i] + SCALE_FLOOR * largest_terms, cap)

    gemv(w.descent, columns, w.n_variables, residual, 0, w.n_data_rows)
    for j in range(w.n_variables):
        descent = w.descent[j]
        if not lower[j] <= w.z[j] <= upper[j]:
            return False
        if (descent < 0 and w.z[j] == lower[j]) or (descent > 0 and w.z[j] == upper[j]):
            continue
        if not abs(descent) <= BACKWARD_TOLERANCE * abs_dot(magnitude, columns[j], w.n_data_rows):
            return False
        w.descent[j] = 0.0
    return twice_cost < np.inf
