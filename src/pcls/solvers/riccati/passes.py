"""The two passes over the stages: from a step in y to the plan, and from forces on it back to y."""

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.simd import VLEN, splat, vsum
from pcls._jit.views import slice_from, vload
from pcls.solvers.riccati.linalg import Vector, axpy, combine, dot, fill, gemv, gemv_transposed
from pcls.solvers.riccati.workspace import (
    FULL_SPACE,
    INPUT_HELD,
    INPUT_KEPT,
    INPUT_PINNED,
    Workspace,
)

TINY = 1e-120
"""Adding and subtracting this ends a decay before it reaches the slow subnormal numbers."""


@inline_subroutine
def fixed_input(
    w: Workspace, k: int, i: int, before: Vector, free: float, drifting: float
) -> float:
    """Give input i of step k: `free`, unless something else than the solver sets it."""
    mode = w.input_mode[k, i]
    if mode <= INPUT_KEPT:
        return free
    return (
        before[i]
        if mode == INPUT_HELD
        else drifting * w.bounds[0, k, i]
        if mode == INPUT_PINNED
        else 0.0
    )


@subroutine
def forward_pass(w: Workspace, plan: Vector, step: Vector, keep: float, drifting: float) -> None:
    """Move a plan by the stages' part of a `step` in y: from where it is if `keep` is 1, and from
    zero if it is 0. With `drifting` at 0 the model's constant terms are left out.

    The inputs change by feedback on the change of the state, and the states follow from them anew.
    So the dynamics hold to the rounding of their own terms, however far the plan has come.
    """
    moved = w.scratch[0]
    u = w.scratch[1]
    nu = w.nu
    at = w.input_column
    first = w.state_start
    last = w.state_stop
    for j in range(0, last, VLEN):
        moved[j] = (1 - keep) * vload(plan[0], j)
    for k in range(w.horizon):
        gain = w.gain_transposed[k]
        model = w.model_transposed[min(k, w.n_models - 1)]
        now = plan[k]
        following = plan[k + 1]
        y = w.y_origin + k * nu
        if keep == 0:
            fill(following, 0, w.n_variables, 0.0)
        for j in range(0, nu, VLEN):
            lanes = vload(following, j)
            for i in range(nu):
                lanes += step[y + i] * vload(gain[at + i], j)
            u[j] = combine(lanes, moved, gain, first, last, j)
        for i in range(nu if k >= w.first_fixed_step else 0):
            u[i] = fixed_input(w, k, i, now, u[i], drifting)
        for j in range(0, w.n_variables, VLEN):
            lanes = combine(drifting * vload(w.affine[k], j), now, model, first, last, j)
            for i in range(nu):
                lanes += u[i] * vload(model[at + i], j)
            lanes = lanes + splat(TINY) - splat(TINY)
            moved[j] = lanes - vload(following, j)
            following[j] = lanes


@inline_subroutine
def simulate_step(w: Workspace) -> None:
    """Write by how much the pending step would change the plan."""
    fill(w.trajectory_step[0], 0, w.variables_padded, 0.0)
    forward_pass(w, w.trajectory_step, w.step, 0.0, 0.0)


@subroutine
def move(w: Workspace, small: bool) -> None:
    """Take the pending step.

    A `small` one is simulated on its own and then added, so that it feeds no rounding error of the
    large states back into the inputs.
    """
    if w.subspace == FULL_SPACE and small:
        simulate_step(w)
        axpy(w.trajectory[1], 1.0, w.trajectory_step[1], 0, w.trajectory_size)
    elif w.subspace == FULL_SPACE:
        forward_pass(w, w.trajectory, w.step, 1.0, 1.0)
    else:
        step = slice_from(w.step, w.y_origin)
        start = w.inputs_padded if w.is_ldp else 0
        axpy(w.trajectory[1], 1.0, step, 0, start)
        gemv_transposed(
            w.trajectory[1],
            1.0,
            step,
            w.basis[w.subspace],
            w.n_coordinates,
            start,
            w.trajectory_size,
        )
    axpy(w.slack, 1.0, w.step, 0, w.y_origin)
    fill(w.step, 0, w.y_origin + w.n_coordinates, 0.0)


@inline_subroutine
def _pull_back(w: Workspace, out: Vector, k: int, start: int, stop: int) -> None:
    """Move the `costate` back over stage k, and write its slope in that stage's part of y.

    Only its signals from `start` to `stop` are read.
    """
    costate = w.costate
    slope = w.scratch[0]
    turned = w.scratch[1]
    model = w.model[min(k, w.n_models - 1)]
    gain = w.gain[k]
    nu = w.nu
    at = w.input_column
    if start == 0 and stop > 8 * VLEN:  # a tall model is read row by row
        fill(slope, 0, w.n_columns, 0.0)
        gemv_transposed(slope, 1.0, costate, model, stop, 0, w.n_columns)
    else:
        for j in range(0, w.n_columns, VLEN):
            slope[j] = combine(splat(TINY), costate, model, start, stop, j) - splat(TINY)
    for j in range(0, w.scratch_size, VLEN):
        if j < w.n_columns:
            lanes = vload(w.state_mask, j) * vload(slope, j)
            for i in range(nu):
                lanes += slope[at + i] * vload(gain[i], j)
            turned[j] = lanes
            costate[j] = vload(w.state_mask, j) * lanes
        else:
            costate[j] = splat(0.0)
    for i in range(nu):
        out[w.y_origin + k * nu + i] = turned[at + i]


@subroutine
def constraint_row(w: Workspace, out: Vector, k: int, i: int, sign: float) -> None:
    """Write into zeros how ``sign * plan[k + 1, i]`` depends on the stages' part of y."""
    if w.subspace == FULL_SPACE:
        w.costate[i] = sign
        start = i
        stop = i + 1
        for stage in range(k, -1, -1):
            _pull_back(w, out, stage, start, stop)
            start = w.state_start
            stop = w.state_stop
        return
    if w.is_ldp:
        axpy(slice_from(out, w.y_origin), sign, w.model[0, i], 0, w.n_coordinates)
        return
    basis = w.basis[w.subspace]
    movable = False
    for d in range(w.n_coordinates):
        movable |= abs(basis[d, k * w.variables_padded + i]) > w.basis_noise[w.subspace, d]
    for d in range(w.n_coordinates):
        out[w.y_origin + d] = movable * sign * basis[d, k * w.variables_padded + i]


@subroutine
def lagrangian_gradient(w: Workspace, plan: Vector, out: Vector) -> float:
    """Write the slope of the Lagrangian in the stages' part of y, and give twice the plan's cost.

    `force` is left holding the slope in the signals; without a subspace, that includes the costate.
    """
    lanes = splat(0.0)
    squares = 0.0
    gap = w.scratch[0]
    for k in range(w.horizon):
        cost = max(k + w.n_costs - w.horizon, 0)
        force = w.stage_gradient[k]
        for j in range(0, w.n_weighted, VLEN):
            root = vload(w.sqrt_weight[cost], j)
            gap[j] = distance = vload(plan[k + 1], j) - vload(w.reference[k], j)
            residual = root * distance
            lanes += residual * residual
            force[j] = vload(w.multiplier[k], j) + root * residual
        for row in range(w.n_dense_cost_rows):
            value = dot(w.sqrt_weight_dense[cost, row], gap, 0, w.n_variables)
            axpy(force, value, w.sqrt_weight_dense[cost, row], 0, w.n_variables)
            squares += value * value
    if w.subspace == FULL_SPACE:
        fill(w.costate, 0, w.scratch_size, 0.0)
        for k in range(w.horizon - 1, -1, -1):
            for j in range(0, w.n_variables, VLEN):
                w.stage_gradient[k, j] = w.costate[j] = vload(w.costate, j) + vload(
                    w.stage_gradient[k], j
                )
            _pull_back(w, out, k, 0, w.n_variables)
    elif w.is_ldp:  # the rows have no cost, and only the active ones push
        for j in range(0, w.n_coordinates, VLEN):
            out[w.y_origin + j] = vload(w.stage_gradient[0], j)
        for c in range(w.n_active):
            i = w.active_variable[c]
            axpy(slice_from(out, w.y_origin), w.multiplier[0, i], w.model[0, i], 0, w.n_coordinates)
    else:
        gemv(
            slice_from(out, w.y_origin),
            w.basis[w.subspace],
            w.n_coordinates,
            w.stage_gradient[0],
            0,
            w.trajectory_size,
        )
    return squares + vsum(lanes)
