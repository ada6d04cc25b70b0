"""The violation of bounds, and the choice of the bound that enters the working set.

The violation of the bound on one `side` of stage variable i at stage k is::

    sign * (t[k, i] - bounds[side, k, i]) - slack_gain * slack

It is positive if the bound is violated. The dual active-set method may add any violated bound, but
it needs fewer iterations if it takes the most violated one. The natural measure is the distance in
y, which is the violation divided by the norm of the bound's normal. A precomputed least-distance
problem (LDP) knows those norms. On the stages each would cost a backward pass, so the violation is
divided by the scale of its stage variable instead.

This is an addition to the paper. The notation is that of `pcls.solvers.riccati.workspace`.
"""

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.simd import VLEN, select_positive, splat, vmax, vsum
from pcls._jit.views import vload
from pcls.solvers.riccati.scaling import NOMINAL_FLOOR
from pcls.solvers.riccati.workspace import Workspace

# A violation is rounding error if it is below the sum of these fractions of the variable's current
# value and of the largest value that it has had.
VALUE_TOLERANCE = 1e-12
HISTORY_TOLERANCE = 4e-15


@inline_subroutine
def bound_violation(w: Workspace, value: float, k: int, i: int, side: int) -> float:
    """Return by how much a `value` of stage variable i violates a bound of stage k."""
    sign = 1 - 2 * side
    violation = sign * (value - w.bounds[side, k, i])
    if w.n_soft_stages and w.slack_gain[side, k, i] != 0:
        violation -= w.slack_gain[side, k, i] * w.slack[w.slack_index[side, k, i]]
    return violation


@inline_subroutine
def has_hard_bounds(w: Workspace, k: int, i: int) -> bool:
    """Check whether neither bound of stage variable i at stage k has a slack variable."""
    return w.n_soft_stages == 0 or w.slack_gain[0, k, i] + w.slack_gain[1, k, i] == 0


@subroutine
def update_active_violations(w: Workspace) -> None:
    """Compute `active_violation` from the trajectory, so that no rounding errors accumulate."""
    for c in range(w.n_active):
        k = w.active_stage[c]
        i = w.active_variable[c]
        w.active_violation[c] = bound_violation(w, w.trajectory[k + 1, i], k, i, w.active_side[c])


@inline_subroutine
def _violation_tolerance(w: Workspace, value: float, scale: float, k: int, i: int) -> float:
    """Return the violation that is ignored, for a variable that has been as large as `scale`."""
    return VALUE_TOLERANCE * abs(value) + HISTORY_TOLERANCE * scale + w.allowed_violation[k, i]


@subroutine
def find_most_violated(w: Workspace, start: int, stop: int) -> tuple[int, int, int]:
    """Return the stage, stage variable and side of the most violated bound outside the working set.

    The stage is -1 if no bound is violated by more than rounding error. Only the stage variables
    from `start` to `stop` are searched, except in an LDP. They are compared by their violation
    relative to their scale, so their units do not matter.
    """
    if w.is_ldp:
        return _find_farthest(w)

    trajectory = w.trajectory
    upper = w.bounds[0]
    lower = w.bounds[1]
    found = (-1, 0, 0)
    best_ratio = 0.0
    # The fewer values a variable has, the less they tell, and the more its nominal scale counts.
    nominal_share = 1 / w.horizon

    for position in range(w.n_bounded):
        i = w.bounded_variables[position]
        if not start <= i < stop:
            continue

        # Find the largest violation of this variable. Its scale is its largest value so far.
        scale = abs(trajectory[0, i]) + NOMINAL_FLOOR * w.nominal_scale[i]
        largest = 0.0
        largest_step = 0
        largest_side = 0
        for k in range(w.horizon):
            value = trajectory[k + 1, i]
            scale = max(scale, abs(value))
            without_slack = max(value - upper[k, i], lower[k, i] - value)
            if without_slack > largest and not w.is_active[k, i]:
                side = 1 if value < lower[k, i] else 0
                violation = bound_violation(w, value, k, i, side)
                if violation > max(largest, _violation_tolerance(w, value, scale, k, i)):
                    largest = violation
                    largest_step = k
                    largest_side = side

        scale += nominal_share * w.nominal_scale[i]
        if largest > best_ratio * scale:
            found = (largest_step, i, largest_side)
            best_ratio = largest / scale
    return found


@subroutine
def _find_farthest(w: Workspace) -> tuple[int, int, int]:
    """Find the violated bound of an LDP that is farthest in y, as `find_most_violated` returns it.

    The distances of all bounds, without their slacks, are left in ``scratch[0]``.
    """
    values = w.trajectory[1]
    upper = w.bounds[0, 0]
    lower = w.bounds[1, 0]
    distances = w.scratch[0]

    # Compute the distances. Each SIMD lane tracks its largest, and the vector in which that lies.
    lane_distance = splat(0.0)
    lane_vector = splat(0.0)
    for j in range(w.inputs_padded, w.n_variables, VLEN):
        outside = vmax(vload(values, j) - vload(upper, j), vload(lower, j) - vload(values, j))
        distance = vmax(outside, splat(0.0)) * vload(w.inverse_row_norm, j)
        distances[j] = distance
        lane_vector = select_positive(distance - lane_distance, splat(float(j)), lane_vector)
        lane_distance = vmax(distance, lane_distance)

    # Store the lanes, so that they can be compared one by one.
    w.scratch[1, 0] = lane_distance
    w.scratch[2, 0] = lane_vector
    best_lane = 0
    for lane in range(VLEN):
        if w.scratch[1, lane] > w.scratch[1, best_lane]:
            best_lane = lane

    # Search the vector with the largest distance, which starts at 0 if nothing is violated. Search
    # all others only if its farthest bound is active, relaxed by a slack or met to rounding.
    search_start = int(w.scratch[2, best_lane])
    search_stop = search_start + 1
    found = (-1, 0, 0)
    best_distance = 0.0
    for _ in range(2):
        for j in range(search_start, search_stop, VLEN):
            if not (j > 0 and vsum(vload(distances, j)) > 0):
                continue
            for i in range(j, j + VLEN):
                if distances[i] > best_distance and not w.is_active[0, i]:
                    side = 1 if values[i] < lower[i] else 0
                    violation = bound_violation(w, values[i], 0, i, side)
                    scale = NOMINAL_FLOOR * w.nominal_scale[i]
                    tolerance = _violation_tolerance(w, values[i], scale, 0, i)
                    if violation > tolerance and violation * w.inverse_row_norm[i] > best_distance:
                        found = (0, i, side)
                        best_distance = violation * w.inverse_row_norm[i]
        if best_distance >= w.scratch[1, best_lane]:
            break
        search_start = w.inputs_padded
        search_stop = w.n_variables
    return found
