"""Goldfarb and Idnani's dual active-set method.

In the coordinates y of `pcls.solvers.riccati.workspace`, the problem is a projection::

    minimize 1/2 |y - y*|^2   subject to   n' y <= d  for each bound

Let the rows of ``N = L Q`` be the normals n of the working set, and lambda their multipliers. The
method starts from the unconstrained optimum y*, and keeps stationarity and dual feasibility::

    y - y* + N' lambda = 0,    lambda >= 0

The multiplier of an equality may have either sign, and the ratio test never drops it.

The method works towards primal feasibility. Each iteration adds the most violated bound to the
working set, and then takes steps until the violations ``r = N y - d`` are zero. One
step is::

    L p = r                  (p is the `primal_direction`)
    L' delta = p             (delta is the `dual_direction`)
    y      -= alpha Q' p
    lambda += alpha delta
    r      *= 1 - alpha

The step length alpha is 1, unless a multiplier reaches zero first. That constraint is then dropped,
and another step follows.

If the new normal depends on the others, there is a delta with ``N' delta = 0``, and only lambda
moves. The dual objective grows along it at the rate ``delta' r``. If that rate is positive and no
multiplier reaches zero, the dual is unbounded, and delta is a Farkas certificate of infeasibility.
The new constraint is dropped as redundant instead if the rate is not positive beyond rounding, or
if its violation is so small that the KKT check would accept it.

The iteration ends in one of four ways:

- OPTIMAL: no bound is violated beyond rounding. The driver then runs the KKT check.
- SUSPECTED_INFEASIBLE: the dual is unbounded.
- LARGE_ACTIVE_SET: the working set is full, the work budget is spent, or the previous solve had a
  large active set. `pcls.solvers.riccati.large_active_set` takes over.
- UNSOLVED: the iteration limit is reached.

Two things differ from the textbook method:

- Any number of constraints in the working set may be violated, not only the newest. That allows
  warm starts, and adding several bounds in one iteration.
- Of y only the slack variables are stored, and the whole constraint matrix is never formed. The
  steps of an iteration accumulate in the pending `step`. One forward pass then applies it to the
  trajectory, which shows the violations of all bounds. One backward pass computes the normal of a
  bound when it is added.

This is an addition to the paper.
"""

import numpy as np

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.interrupts import check_interrupt
from pcls._jit.simd import VLEN, vsum
from pcls._jit.views import vload
from pcls._utils.tolerances import KKT_TOLERANCE
from pcls.solvers.riccati.kkt import evaluate_solution
from pcls.solvers.riccati.linalg import dot, fill, gemv, gemv_transposed
from pcls.solvers.riccati.passes import apply_step, compute_newton_step, forward_pass
from pcls.solvers.riccati.scaling import NOMINAL_FLOOR
from pcls.solvers.riccati.violations import (
    bound_violation,
    find_most_violated,
    has_hard_bounds,
    update_active_violations,
)
from pcls.solvers.riccati.working_set import (
    add_constraint,
    back_substitute,
    drop_constraint,
    drop_redundant_constraint,
)
from pcls.solvers.riccati.workspace import (
    FULL_SPACE,
    INPUT_FREE,
    LARGE_ACTIVE_SET,
    OPTIMAL,
    SUSPECTED_INFEASIBLE,
    UNSOLVED,
    Workspace,
)

_RAY_TOLERANCE = 1e-13
"""Along a direction with ``N' delta = 0``, a rate below this fraction of its magnitude is zero."""

_SATURATION_ITERATIONS = 8
"""After this many iterations, the bounds of inputs may be added in batches."""

_MIN_ACTIVE_PER_DROP = 3
"""Such batches also need this many active bounds for each one that was dropped again."""

_BATCH_INPUT_VIOLATION = 0.1
"""An input's bound joins a batch if it is violated by this fraction of the input's value."""

_BATCH_LDP_VIOLATION = 1e-6
"""A bound of an LDP joins a batch only if it is violated by this fraction of its scale."""


@subroutine
def run_active_set(w: Workspace, round_index: int, start: int, stop: int) -> int:
    """Iterate until the stage variables from `start` to `stop` satisfy their bounds.

    In an LDP all bounds are enforced, whatever the range. `round_index` counts the earlier rounds
    of this solve. Return OPTIMAL, which the KKT check has yet to confirm, or else
    SUSPECTED_INFEASIBLE, LARGE_ACTIVE_SET or UNSOLVED.
    """
    in_full_space = w.subspace == FULL_SPACE
    # Without proximal regularization, the rounds alternate between the two ways in which
    # `apply_step` can apply a step, since each corrects the rounding errors of the other.
    additive = round_index % 2 == 1 and not w.is_regularized

    # In a subspace, cancellation between the basis directions leaves errors in the dynamics. So
    # simulate the trajectory again before the first refinement.
    if round_index == 1 and not in_full_space:
        forward_pass(w, w.trajectory, w.step, incremental=True, with_affine=True)

    # Only the first round in the full space starts at a stationary point of the Lagrangian.
    update_active_violations(w)
    has_step = round_index > 0 or not in_full_space
    if has_step:
        _restore_stationarity(w)

    max_iterations = 10 * (w.capacity + w.n_bounded) + 100  # This guards against cycling.
    for iteration in range(max_iterations):
        has_step |= w.n_active > 0
        infeasibility = _satisfy_working_set(w)
        if infeasibility != 0:
            # The last constraint contradicts the others. Ignore that if the KKT check would.
            evaluate_solution(w)
            k = w.active_stage[w.n_active - 1]
            i = w.active_variable[w.n_active - 1]
            is_negligible = infeasibility < KKT_TOLERANCE * w.residual_scale[k, i]
            if not is_negligible:  # A NaN is not negligible either.
                return SUSPECTED_INFEASIBLE
            drop_redundant_constraint(w)
            continue
        if has_step:
            apply_step(w, additive)

        k, i, side = find_most_violated(w, start, stop)
        if k < 0:
            return OPTIMAL
        if w.n_active == w.capacity or w.work > w.work_budget:
            return LARGE_ACTIVE_SET
        if w.had_large_active_set and in_full_space:
            return LARGE_ACTIVE_SET

        update_active_violations(w)
        w.active_violation[w.n_active] = bound_violation(w, w.trajectory[k + 1, i], k, i, side)
        is_independent = add_constraint(w, k, i, side)

        # Add further bounds at once where they are likely to become active anyway.
        if in_full_space:
            w.work += w.pass_work
            most_bounds_stay = _MIN_ACTIVE_PER_DROP * w.n_dropped <= w.n_active
            is_saturating = iteration >= _SATURATION_ITERATIONS and most_bounds_stay
            if is_saturating and is_independent and i < w.nu:
                _add_saturated_inputs(w, iteration)  # The batches grow with the iteration count.
        elif w.is_ldp and is_independent:
            _add_distant_bounds(w, i)
    return UNSOLVED


@subroutine
def _restore_stationarity(w: Workspace) -> None:
    """Set the pending step to the Newton step on the Lagrangian, for the current multipliers."""
    step = w.step
    compute_newton_step(w)

    # A slack variable is stationary at the sum of multiplier times gain over its bounds.
    for j in range(w.y_origin):
        step[j] = -w.slack[j]
    if w.n_soft_stages:
        for c in range(w.n_active):
            k = w.active_stage[c]
            i = w.active_variable[c]
            side = w.active_side[c]
            if w.slack_gain[side, k, i] != 0:
                step[w.slack_index[side, k, i]] += w.active_multiplier[c] * w.slack_gain[side, k, i]

    # The step changes the violations by N step = L (Q step).
    fill(w.primal_direction, 0, w.n_active, 0.0)
    gemv(w.primal_direction, w.active_q, w.n_active, step, w.support_start, w.support_stop)
    for c in range(w.n_active):
        w.active_violation[c] += dot(w.active_l[c], w.primal_direction, 0, c + 1)


@subroutine
def _satisfy_working_set(w: Workspace) -> float:
    """Take steps until all constraints that remain in the working set hold with equality.

    The steps are added to the pending `step`. Return zero on success. If the dual is unbounded,
    return the violation of the last constraint that remains when the others hold, and leave the
    Farkas certificate in `dual_direction`.
    """
    p = w.primal_direction
    delta = w.dual_direction
    r = w.active_violation
    while w.n_active > 0:
        check_interrupt(w.interrupt_mode)
        count = w.n_active
        last = w.n_active - 1

        is_dependent = w.active_l[last, last] == 0
        if is_dependent:
            # Solve N' delta = 0 with delta[last] = 1.
            for c in range(last):
                delta[c] = -w.active_l[last, c]
            back_substitute(w, last)
            delta[last] = 1

            infeasibility = 0.0  # This is delta' r.
            violation_magnitude = 0.0
            normal_magnitude = 0.0
            for c in range(count):
                value = w.trajectory[w.active_stage[c] + 1, w.active_variable[c]]
                infeasibility += delta[c] * r[c]
                violation_magnitude += abs(delta[c]) * (abs(value) + abs(r[c]))
                normal_magnitude += abs(delta[c]) * w.active_norm[c]
            if infeasibility <= _RAY_TOLERANCE * violation_magnitude:
                drop_redundant_constraint(w)
                continue

            blocking, alpha = _ratio_test(w, np.inf, _RAY_TOLERANCE * normal_magnitude)
            if blocking < 0:
                return infeasibility
        else:
            # Solve L p = r. The newest entries of p are read one by one, since a SIMD load of
            # numbers that have just been stored separately would stall.
            for c in range(count):
                l_row = w.active_l[c]
                remainder = r[c]
                scalar_start = max((c // VLEN - 1) * VLEN, 0)
                if c >= 2 * VLEN:
                    remainder -= dot(l_row, p, 0, scalar_start)
                for other in range(scalar_start, c):
                    remainder -= l_row[other] * p[other]
                entry = remainder * (1 / l_row[c])
                delta[c] = entry
                p[c] = entry
            back_substitute(w, count)

            blocking, alpha = _ratio_test(w, 1.0, 0.0)
            if alpha > 0:
                start = w.support_start
                stop = w.support_stop
                gemv_transposed(w.step, -alpha, p, w.active_q, count, start, stop)
                for c in range(count):
                    r[c] *= 1 - alpha

        for c in range(count):
            w.active_multiplier[c] += alpha * delta[c]
        if blocking < 0:
            break
        drop_constraint(w, blocking)
        w.n_dropped += 1
    return 0.0


@subroutine
def _ratio_test(w: Workspace, max_length: float, min_rate: float) -> tuple[int, float]:
    """Find the constraint whose multiplier first reaches zero along `dual_direction`.

    Return its position and the step length, or -1 and `max_length` if none blocks the step. The
    rate at which a multiplier falls is scaled by the norm of its normal. Rates up to `min_rate` are
    ignored, and a tie goes to the highest rate.
    """
    blocking = -1
    length = max_length
    blocking_rate = 0.0
    for c in range(w.n_active):
        rate = -w.dual_direction[c] * w.active_norm[c]
        if (
            rate > min_rate
            and w.active_multiplier[c] <= -length * w.dual_direction[c]
            and not _is_equality(w, c)
        ):
            ratio = max(w.active_multiplier[c], 0.0) / -w.dual_direction[c]
            if ratio < length or rate > blocking_rate:
                blocking = c
                length = ratio
                blocking_rate = rate
    return blocking, length


@inline_subroutine
def _is_equality(w: Workspace, c: int) -> bool:
    """Check whether constraint c is an equality, whose multiplier may have either sign."""
    k = w.active_stage[c]
    i = w.active_variable[c]
    return has_hard_bounds(w, k, i) and w.bounds[0, k, i] == w.bounds[1, k, i]


@subroutine
def _add_saturated_inputs(w: Workspace, max_count: int) -> None:
    """Add up to `max_count` bounds of inputs that are clearly violated, the earliest first.

    Inputs tend to saturate together, and a batch needs only one forward pass for all its bounds.
    This pays once many bounds have been added and few of them have been dropped again.
    """
    max_active = min(w.n_active + max_count, w.capacity)
    for k in range(w.horizon):
        for i in range(w.nu):
            value = w.trajectory[k + 1, i]
            side = 1 if value < w.bounds[1, k, i] else 0
            violation = bound_violation(w, value, k, i, side)
            scale = abs(value) + NOMINAL_FLOOR * w.nominal_scale[i]
            threshold = _BATCH_INPUT_VIOLATION * scale + w.allowed_violation[k, i]
            if violation > threshold and w.input_mode[k, i] == INPUT_FREE and not w.is_active[k, i]:
                if w.n_active == max_active:
                    return
                _add_if_independent(w, k, i, side, violation)


@subroutine
def _add_distant_bounds(w: Workspace, farthest: int) -> None:
    """Add some more bounds of an LDP, which are over half as far away as the `farthest`.

    A batch needs only one product with the constraint matrix for all its bounds. Neighbouring
    constraints are often nearly parallel, as along a smooth curve, so only local maxima of the
    distance are taken.
    """
    distances = w.scratch[0]  # `find_most_violated` has left them there.
    batch_size = 4 + w.n_active // 2  # The batches grow with the working set.
    max_active = min(w.n_active + batch_size, w.capacity)
    min_distance = distances[farthest] / 2
    for j in range(w.inputs_padded, w.n_variables, VLEN):
        if not vsum(vload(distances, j)) > min_distance:
            continue
        for i in range(j, min(j + VLEN, w.n_variables)):
            if distances[i] <= min_distance or w.is_active[0, i] or w.n_active == max_active:
                continue
            if i > w.inputs_padded and distances[i] < distances[i - 1]:
                continue
            if i < w.n_variables - 1 and distances[i] < distances[i + 1]:
                continue

            value = w.trajectory[1, i]
            side = 1 if value < w.bounds[1, 0, i] else 0
            violation = bound_violation(w, value, 0, i, side)
            if violation > _BATCH_LDP_VIOLATION * (abs(value) + w.nominal_scale[i]):
                _add_if_independent(w, 0, i, side, violation)


@inline_subroutine
def _add_if_independent(w: Workspace, k: int, i: int, side: int, violation: float) -> None:
    """Add a violated bound to the working set, unless its normal depends on the others."""
    w.active_violation[w.n_active] = violation
    if not add_constraint(w, k, i, side):
        drop_constraint(w, w.n_active - 1)
