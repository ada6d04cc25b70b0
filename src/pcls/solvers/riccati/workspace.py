"""A problem as stages, with all that the solver keeps about it.

Stage k turns the variables v of step k into the *signals* of step k + 1::

    plan[k + 1] = [u[k], x[k+1], du[k], outputs] = model[k] @ v + drift[k]

Costs and bounds are on signals alone, so a new kind of constraint is one more row of the model.
The outputs, which are y and those rows, are ``output_map @ x[k+1] + direct @ v + offset``.
The state is ``plan[k, first:last]``: x[k], preceded by u[k-1] if that matters. In v it has the same
columns, and u[k] starts at column `at`, in place of u[k-1] or after the state. A problem without
dynamics is one stage with no state.

The factorization changes variables to ``u[k] = gain[k] @ v``, with y[k] in the place of u[k]. The
cost is then ``1/2 |y - y*|^2`` plus a constant. Slack variables, times their weights, join y: they
run backwards from `origin` and the stages run forwards from it, so what is in use stays together.
"""

import numpy as np

from pcls._jit.arena import Arena, Array, Number, Real, Size

INPUT_FREE, INPUT_KEPT, INPUT_HELD, INPUT_ZERO, INPUT_PINNED = range(5)
"""What sets an input: the solver or y itself, which may move it; the input before, nothing, or two
equal bounds, which may not."""

STALE_MODEL = 1
STALE_AFFINE = 2
STALE_BOUNDS = 4
STALE_FACTORS = 8
STALE_WORKING_SET = 16
"""What may be out of date: data that were overwritten, and what follows from them."""

OPTIMAL, SUSPECTED_INFEASIBLE, VIOLATED, SINGULAR, BUDGET_EXCEEDED, UNSOLVED, BAD_BOUNDS = range(7)
"""How a solve ends. A conflict is only a suspicion, until `pcls.solvers.riccati.infeasibility` proves it. Where
the active set runs out of room or of patience, the limits are crowded."""


FULL_SPACE = -1
"""The `subspace` of a solve that has none."""


class Workspace(Arena):
    """The fields. Where an array has fewer steps than the horizon, its first serves the early."""

    horizon = Size()
    n_points = Size()  # T and T + 1
    nu = Size()
    n_variables = Size()
    n_outputs = Size()  # the outputs come last
    state_start = Size()
    state_stop = Size()
    input_column = Size()
    n_columns = Size()
    variables_padded = Size()
    columns_padded = Size()
    inputs_padded = Size()  # signals, columns and inputs, padded
    n_models = Size()
    n_costs = Size()
    n_soft_steps = Size()  # steps that have their own
    n_weighted = Size()  # the signals from this one on have no cost
    n_dense_cost_rows = Size()  # rows of the cost that weigh several signals
    equalities_stop = Size()  # the signals before this one bind the unconstrained optimum too
    y_origin = Size()
    y_size = Size()  # of y
    capacity = Size()
    capacity_padded = Size()  # of the active set: rows, and that padded
    n_subspaces = Size()
    n_directions = Size()
    image_size = Size()
    trajectory_size = Size()
    tableau_rows = Size()
    scratch_size = Size()
    two = Size()
    three = Size()

    is_ldp = Size()  # whether this is a family's small problem; see `family`
    stale = Number()
    subspace = Number()
    interrupt_mode = Number()
    n_coordinates = Number()  # the entries of y after the origin: all inputs, or the directions
    n_active = Number()
    n_warm_start = Number()  # active rows; those of before
    support_start = Number()
    support_stop = Number()  # the part of y that they touch
    n_bounded = Number()
    first_fixed_step = Number()
    is_regularized = Number()
    has_affine = Number()
    work = Number()
    work_budget = Number()  # multiplications for the active set: so far, and at most
    n_dropped = Number()  # rows that this solve has taken out again
    pass_work = Size()  # those of one pass over the stages
    had_large_active_set = (
        Number()
    )  # whether the last solve had so many active limits that it gives up at once

    # The check's input: the relative error that another solver may have in the cost's terms.
    cost_tolerance = Real()
    # Its output. The roughness is the error, or more if another round would gain digits.
    cost = Real()
    kkt_error = Real()
    refinement_error = Real()

    # The problem. The cost is 1/2 |root * d|^2 + 1/2 |mixing @ d|^2, for d = plan - reference.
    model = Array("n_models", "n_variables", "columns_padded")
    output_map = Array("n_models", "n_outputs", "columns_padded")
    feedthrough = Array("n_models", "n_outputs", "columns_padded")
    output_offset = Array("horizon", "n_outputs")
    affine = Array("horizon", "variables_padded")
    reference = Array("horizon", "variables_padded")
    sqrt_weight = Array("n_costs", "variables_padded")
    sqrt_weight_dense = Array("n_costs", "n_dense_cost_rows", "variables_padded")
    bounds = Array("two", "horizon", "variables_padded")  # upper and lower
    input_mode = Array("horizon", "nu", dtype=np.int64)
    eliminates_pinned_inputs = Size()  # whether equal bounds take an input away
    slack_index = Array(
        "two", "n_soft_steps", "variables_padded", dtype=np.int64
    )  # in y; `origin` if hard
    slack_gain = Array(
        "two", "n_soft_steps", "variables_padded"
    )  # how far a unit of that y moves the limit
    sqrt_proximal = Array(
        "variables_padded"
    )  # the root of a proximal weight, which leaves the optimum alone

    # What follows from it.
    model_transposed = Array("n_models", "n_columns", "variables_padded")
    state_mask = Array("scratch_size")
    x_mask = Array("variables_padded")  # ones and zeros
    bounded_variables = Array("n_variables", dtype=np.int64)
    bound_magnitude = Array("variables_padded")
    max_sqrt_weight = Array("variables_padded")  # of each signal; see `sizes`
    scale_from_bounds = Array("variables_padded")
    scale_from_cost = Array("variables_padded")
    nominal_scale = Array("variables_padded")
    inverse_row_norm = Array(
        "variables_padded"
    )  # if tabulated, one over the length of the signal's row
    gain = Array("horizon", "nu", "columns_padded")
    gain_transposed = Array("horizon", "n_columns", "inputs_padded")
    feedforward = Array("y_size")
    feedforward_reference = Array("horizon", "variables_padded")  # y*, and the reference it is for

    # What the factorization and the backward pass carry from one stage to the one before.
    tableau = Array("tableau_rows", "columns_padded")
    r_factor = Array("n_columns", "columns_padded")
    column_magnitude = Array("scratch_size")
    cost_to_go_magnitude = Array("scratch_size")  # their sizes, in each column and state
    costate = Array("scratch_size")

    # Nothing in these outlives the routine that writes it.
    scratch = Array("three", "scratch_size")
    column = Array("tableau_rows")

    # The iterate, and the check's view of it.
    trajectory = Array("n_points", "variables_padded")
    solution = Array("n_points", "variables_padded")
    step = Array("y_size")
    slack = Array("y_origin")
    gradient = Array("y_size")
    multiplier = Array("horizon", "variables_padded")
    stage_gradient = Array("horizon", "variables_padded")
    is_active = Array("horizon", "variables_padded")  # ones and zeros
    allowed_violation = Array(
        "horizon", "variables_padded"
    )  # the excess of a waived limit, which cannot be helped
    magnitude = Array("horizon", "variables_padded")
    residual_scale = Array("horizon", "variables_padded")

    # The active rows in y are triangular @ orthonormal.
    active_step = Array("capacity_padded", dtype=np.int64)
    active_variable = Array("capacity_padded", dtype=np.int64)
    active_side = Array("capacity_padded", dtype=np.int64)
    active_multiplier = Array("capacity_padded")
    active_violation = Array("capacity_padded")
    active_norm = Array("capacity_padded")
    primal_direction = Array("capacity_padded")
    dual_direction = Array("capacity_padded")
    basis_noise = Array("n_subspaces", "n_directions")  # entries of a direction that mean nothing
    active_l = Array("capacity", "capacity_padded", raw=True)
    active_q = Array("capacity", "y_size", raw=True)
    basis = Array(
        "n_subspaces", "n_directions", "trajectory_size", raw=True
    )  # plans, orthonormal in the cost
    image = Array("n_directions", "image_size", raw=True)

    trajectory_step = Array(
        "n_points", "variables_padded", raw=True
    )  # by a step that is simulated on its own
    gradient_magnitude = Array("horizon", "variables_padded", raw=True)  # their sizes

    # The roots of an interior-point method's weights, for the task REWEIGH.
    sqrt_barrier = Array("horizon", "variables_padded", raw=True)


open_workspace = Workspace.opener()
