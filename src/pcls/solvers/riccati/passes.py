"""The forward and the backward pass over the stages.

The trajectory is an affine function of the coordinates y, say ``t = J y + t0``. The matrix J is
never formed. The forward pass multiplies by it, by simulating the closed loop::

    u[k] = gain[k] @ (x[k], y[k]),    t[k] = model[k] @ (x[k], u[k]) + affine[k]

The backward pass multiplies by its transpose, by the adjoint recursion. It turns a gradient f with
respect to the stage variables into a gradient with respect to y::

    (a_x, a_u)          = model[k]' (f[k] + costate[k+1])
    (costate[k], g[k])  = (a_x, 0) + gain[k]' a_u

Here x is the whole state, costate[k] is the gradient with respect to x[k], and g[k] is that with
respect to y[k]. With a unit vector for f, the result is the normal of a bound. Both passes take
time linear in the horizon. In a subspace the columns of J are stored as its `basis`, and the passes
are plain matrix products.

This is an addition to the paper. The notation is that of `pcls.solvers.riccati.workspace`.
"""

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.simd import VLEN, splat, vsum
from pcls._jit.views import slice_from, vload
from pcls.solvers.riccati.linalg import Vector, add_rows, axpy, dot, fill, gemv, gemv_transposed
from pcls.solvers.riccati.workspace import (
    FULL_SPACE,
    INPUT_HELD,
    INPUT_KEPT,
    INPUT_PINNED,
    Workspace,
)

_FLUSH = 1e-120
"""Adding and then subtracting this number flushes far smaller ones to zero. A decaying recursion
would otherwise reach the subnormal numbers, whose arithmetic is slow."""

_TALL_MODEL = 8 * VLEN
"""The backward pass reads a model with more rows than this row by row, in the order of memory."""


@inline_subroutine
def apply_input_mode(
    w: Workspace, k: int, i: int, state: Vector, free_value: float, affine_factor: float
) -> float:
    """Return input i of stage k, which is `free_value` unless its mode fixes it.

    The value of a pinned input is an affine term, so it is multiplied by `affine_factor`.
    """
    mode = w.input_mode[k, i]
    if mode <= INPUT_KEPT:
        return free_value
    if mode == INPUT_HELD:
        return state[i]
    if mode == INPUT_PINNED:
        return affine_factor * w.bounds[0, k, i]
    return 0.0


@subroutine
def forward_pass(
    w: Workspace, trajectory: Vector, y: Vector, incremental: bool, with_affine: bool
) -> None:
    """Simulate the closed loop from ``trajectory[0]``, and overwrite the rest of `trajectory`.

    If `incremental`, y is a step from the given trajectory. Otherwise it holds the coordinates of
    the new one. Unless `with_affine`, the affine terms are left out. The slack entries of y are
    ignored.

    The inputs change by feedback on the change of the state, but the states are computed anew from
    the inputs. So the dynamics hold to the rounding of their own terms, however long the steps are.
    """
    state_change = w.scratch[0]
    u = w.scratch[1]
    nu = w.nu
    input_column = w.input_column
    state_start = w.state_start
    state_stop = w.state_stop
    affine_factor = 1.0 if with_affine else 0.0

    # A pass that is not incremental is a step from zero, in which the initial state changes too.
    initial_factor = 0.0 if incremental else 1.0
    for j in range(0, state_stop, VLEN):
        state_change[j] = initial_factor * vload(trajectory[0], j)

    for k in range(w.horizon):
        gain_transposed = w.gain_transposed[k]
        model_transposed = w.model_transposed[min(k, w.n_models - 1)]
        state = trajectory[k]
        variables = trajectory[k + 1]
        y_start = w.y_origin + k * nu
        if not incremental:
            fill(variables, 0, w.n_variables, 0.0)

        # u = old u + gain @ (change of the state, y[k])
        for j in range(0, nu, VLEN):
            inputs = vload(variables, j)
            for i in range(nu):
                inputs += y[y_start + i] * vload(gain_transposed[input_column + i], j)
            u[j] = add_rows(inputs, state_change, gain_transposed, state_start, state_stop, j)
        if k >= w.first_fixed_stage:
            for i in range(nu):
                u[i] = apply_input_mode(w, k, i, state, u[i], affine_factor)

        # t[k] = affine + model @ (state, u)
        for j in range(0, w.n_variables, VLEN):
            values = affine_factor * vload(w.affine[k], j)
            values = add_rows(values, state, model_transposed, state_start, state_stop, j)
            for i in range(nu):
                values += u[i] * vload(model_transposed[input_column + i], j)
            values = values + splat(_FLUSH) - splat(_FLUSH)
            state_change[j] = values - vload(variables, j)
            variables[j] = values


@inline_subroutine
def simulate_step(w: Workspace) -> None:
    """Write into `trajectory_step` how the pending step would change the trajectory."""
    fill(w.trajectory_step[0], 0, w.variables_padded, 0.0)
    forward_pass(w, w.trajectory_step, w.step, incremental=False, with_affine=False)


@subroutine
def apply_step(w: Workspace, additive: bool) -> None:
    """Apply the pending step to the trajectory and the slack variables, and reset it to zero.

    If `additive`, the step is simulated on its own and then added. That suits a small step, since
    the rounding errors of the large states are not fed back into the inputs. Otherwise the whole
    trajectory is simulated anew. In a subspace every step is added.
    """
    if w.subspace == FULL_SPACE and additive:
        simulate_step(w)
        axpy(w.trajectory[1], 1.0, w.trajectory_step[1], 0, w.trajectory_size)
    elif w.subspace == FULL_SPACE:
        forward_pass(w, w.trajectory, w.step, incremental=True, with_affine=True)
    else:
        variables = w.trajectory[1]
        step = slice_from(w.step, w.y_origin)
        # The first stage variables of an LDP are its coordinates, and need no product.
        start = w.inputs_padded if w.is_ldp else 0
        axpy(variables, 1.0, step, 0, start)
        basis = w.basis[w.subspace]
        gemv_transposed(variables, 1.0, step, basis, w.n_coordinates, start, w.trajectory_size)

    axpy(w.slack, 1.0, w.step, 0, w.y_origin)
    fill(w.step, 0, w.y_origin + w.n_coordinates, 0.0)


@inline_subroutine
def _backward_stage(w: Workspace, out: Vector, k: int, start: int, stop: int) -> None:
    """Do stage k of the backward pass, and write g[k] into its entries of `out`.

    On entry, `costate` holds the gradient with respect to t[k], of which only the entries from
    `start` to `stop` are read. On return it holds the gradient with respect to the state.
    """
    costate = w.costate
    open_loop = w.scratch[0]  # The gradient with respect to the state and u[k].
    closed_loop = w.scratch[1]  # The gradient with respect to the state and y[k].
    model = w.model[min(k, w.n_models - 1)]
    gain = w.gain[k]
    nu = w.nu
    input_column = w.input_column

    if start == 0 and stop > _TALL_MODEL:
        fill(open_loop, 0, w.n_columns, 0.0)
        gemv_transposed(open_loop, 1.0, costate, model, stop, 0, w.n_columns)
    else:
        for j in range(0, w.n_columns, VLEN):
            open_loop[j] = add_rows(splat(_FLUSH), costate, model, start, stop, j) - splat(_FLUSH)

    for j in range(0, w.scratch_size, VLEN):
        if j < w.n_columns:
            gradient = vload(w.state_mask, j) * vload(open_loop, j)
            for i in range(nu):
                gradient += open_loop[input_column + i] * vload(gain[i], j)
            closed_loop[j] = gradient
            costate[j] = vload(w.state_mask, j) * gradient
        else:
            costate[j] = splat(0.0)

    for i in range(nu):
        out[w.y_origin + k * nu + i] = closed_loop[input_column + i]


@subroutine
def constraint_normal(w: Workspace, out: Vector, k: int, i: int, sign: float) -> None:
    """Write the gradient of ``sign * t[k, i]`` with respect to y into `out`, which must be zero."""
    if w.subspace == FULL_SPACE:
        w.costate[i] = sign
        start = i
        stop = i + 1
        for stage in range(k, -1, -1):
            _backward_stage(w, out, stage, start, stop)
            start = w.state_start
            stop = w.state_stop
        return

    if w.is_ldp:
        axpy(slice_from(out, w.y_origin), sign, w.model[0, i], 0, w.n_coordinates)
        return

    # If the basis moves this variable only by noise, the normal is zero. Otherwise the active-set
    # method would take a huge step to satisfy the bound.
    basis = w.basis[w.subspace]
    entry = k * w.variables_padded + i
    is_movable = False
    for d in range(w.n_coordinates):
        is_movable |= abs(basis[d, entry]) > w.basis_noise[w.subspace, d]
    factor = sign if is_movable else 0.0
    for d in range(w.n_coordinates):
        out[w.y_origin + d] = factor * basis[d, entry]


@subroutine
def lagrangian_gradient(w: Workspace, trajectory: Vector, out: Vector) -> float:
    """Write the gradient of the Lagrangian with respect to y into `out`. Return twice the cost.

    Both are for the given `trajectory` and the workspace's `multiplier`, and leave out the slack
    variables. This also writes `stage_gradient`.
    """
    diagonal_squares = splat(0.0)
    dense_squares = 0.0
    deviations = w.scratch[0]

    # f[k] = multiplier[k] + W[k]' W[k] (t[k] - reference[k])
    for k in range(w.horizon):
        cost_index = max(k + w.n_costs - w.horizon, 0)
        stage_gradient = w.stage_gradient[k]
        for j in range(0, w.n_weighted, VLEN):
            weight = vload(w.sqrt_weight[cost_index], j)
            deviation = vload(trajectory[k + 1], j) - vload(w.reference[k], j)
            deviations[j] = deviation
            residual = weight * deviation
            diagonal_squares += residual * residual
            stage_gradient[j] = vload(w.multiplier[k], j) + weight * residual
        for row in range(w.n_dense_cost_rows):
            weight_row = w.sqrt_weight_dense[cost_index, row]
            row_residual = dot(weight_row, deviations, 0, w.n_variables)
            axpy(stage_gradient, row_residual, weight_row, 0, w.n_variables)
            dense_squares += row_residual * row_residual

    # g = J' f
    coordinates = slice_from(out, w.y_origin)
    if w.subspace == FULL_SPACE:
        fill(w.costate, 0, w.scratch_size, 0.0)
        for k in range(w.horizon - 1, -1, -1):
            for j in range(0, w.n_variables, VLEN):
                total = vload(w.costate, j) + vload(w.stage_gradient[k], j)
                w.stage_gradient[k, j] = total
                w.costate[j] = total
            _backward_stage(w, out, k, 0, w.n_variables)
    elif w.is_ldp:
        # The constraints of an LDP have no cost, so only those of the working set contribute.
        for j in range(0, w.n_coordinates, VLEN):
            coordinates[j] = vload(w.stage_gradient[0], j)
        for c in range(w.n_active):
            i = w.active_variable[c]
            axpy(coordinates, w.multiplier[0, i], w.model[0, i], 0, w.n_coordinates)
    else:
        basis = w.basis[w.subspace]
        gemv(coordinates, basis, w.n_coordinates, w.stage_gradient[0], 0, w.trajectory_size)
    return dense_squares + vsum(diagonal_squares)


@inline_subroutine
def compute_newton_step(w: Workspace) -> float:
    """Set the pending step to the one that minimizes the Lagrangian. Return twice the current cost.

    The Hessian in y is the identity, so the Newton step is the negative gradient. The slack
    variables are left out of both the step and the cost. If the factorization includes proximal or
    barrier weights, the step minimizes the Lagrangian plus their penalty on the step.
    """
    twice_cost = lagrangian_gradient(w, w.trajectory, w.step)
    for j in range(w.y_origin, w.y_origin + w.n_coordinates):
        w.step[j] = -w.step[j]
    return twice_cost
