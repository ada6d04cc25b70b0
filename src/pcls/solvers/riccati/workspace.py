"""The stage form of a problem, and the workspace that holds it with all the solver's state.

This module defines the notation of the whole package. It is an addition to the paper.

The problem
-----------
There are T stages, k = 0, ..., T - 1. Stage k maps its *argument* v[k], which holds the state and
the input, to its *stage variables* t[k]. Costs and bounds apply to the stage variables alone::

    minimize    1/2 sum_k |W[k] (t[k] - reference[k])|^2 + 1/2 |slack|^2
    subject to  t[k] = model[k] @ v[k] + affine[k]
                lower[k] <= t[k] <= upper[k]

So a new kind of constraint is one more row of the model, and an equality is a pair of equal bounds.
W[k] is a square root of the weight: ``diag(sqrt_weight[k])`` stacked on ``sqrt_weight_dense[k]``. A
soft bound is moved outwards by ``slack_gain * slack[slack_index]``.

The layout of a stage
---------------------
The stage variables of an MPC problem are, in this order::

    t[k] = trajectory[k + 1] = [u[k], x[k+1], du[k], outputs]

The increments ``du[k] = u[k] - u[k-1]`` are present only if they have a weight or a bound. The
*outputs* are the plant's outputs and the left-hand sides of coupled and terminal constraints::

    outputs = output_map[k] @ x[k+1] + feedthrough[k] @ v[k] + output_offset[k]

``trajectory[0]`` holds the initial condition ``[u[-1], x[0]]``. Mind the shift: entry ``[k, i]`` of
`bounds`, `reference` or `multiplier` belongs to ``trajectory[k + 1, i]``.

The state of stage k is ``trajectory[k, state_start:state_stop]``, and it has the same positions in
v[k]. It includes the previous input if increments or held inputs need that:

======================  ======================  ===========  ==========  ============
State                   v[k]                    state_start  state_stop  input_column
======================  ======================  ===========  ==========  ============
``x[k]``                ``u[k], x[k]``          nu           nu + nx     0
``u[k-1], x[k]``        ``u[k-1], x[k], u[k]``  0            nu + nx     nu + nx
======================  ======================  ===========  ==========  ============

A problem without dynamics is a single stage with nx = 0, whose input is z.

The coordinates y
-----------------
The factorization replaces each input u[k] by a vector y[k] of the same length::

    u[k] = gain[k] @ (v[k] with y[k] in the place of u[k])

The cost then becomes ``1/2 |y - y*|^2`` plus a constant, where y* is the unconstrained optimum.
(This y has nothing to do with the plant's outputs.) The slack variables are stored multiplied by
the square roots of their penalty weights, so that they too have the identity for a Hessian, and
they are part of y::

    y = [padding, ..., slack 1, slack 0, y[0], y[1], ..., y[T-1], padding]
                                         ^ y_origin

A bound of stage k involves y[0] to y[k] and at most one slack variable. Since those run backwards
from `y_origin` and the stages forwards, the bounds of early stages touch one short range of y.

If the factorization includes proximal or barrier weights, the identity is the Hessian of the cost
plus those terms, and not that of the cost alone.

A solve can also be restricted to a subspace of a reduction. The entries of y from `y_origin` on are
then the coefficients of that subspace's `basis`; see `pcls.solvers.riccati.subspace`.

Conventions
-----------
A bound is identified by its stage k, its stage variable i and its *side*, which is 0 for the upper
and 1 for the lower bound. Its sign is ``1 - 2 * side``, so that either one reads
``sign * (t[k, i] - bounds[side, k, i]) <= 0``.

Data that do not change over time are stored once. Stage k uses the model with the index
``min(k, n_models - 1)``, and the weights with the index ``max(k + n_costs - horizon, 0)``. Constant
weights with a terminal weight therefore need two entries.

Rows are padded to a multiple of `VLEN` entries, so that loops run over whole SIMD vectors. Arrays
are contiguous and indices are not checked: ``multiplier[0]`` with the length `trajectory_size`
stands for all the stages of that array.
"""

import numpy as np

from pcls._jit.arena import Arena, Array, Number, Real, Size

# The values of `input_mode`. Their order matters: up to INPUT_KEPT, an input depends on y.
INPUT_FREE = 0
"""The input is a decision variable."""
INPUT_KEPT = 1
"""The input equals its entry of y, without feedback. A reduction preserves such variables."""
INPUT_HELD = 2
"""The input repeats that of the previous stage, as it does after the control horizon."""
INPUT_ZERO = 3
"""The input is zero."""
INPUT_PINNED = 4
"""The input is fixed by two equal hard bounds."""

# The bits of `stale`.
STALE_MODEL = 1
"""The matrices of the model have been overwritten."""
STALE_AFFINE = 2
"""The affine terms, or the values of pinned inputs, have been overwritten."""
STALE_BOUNDS = 4
"""The bounds have been overwritten."""
STALE_FACTORS = 8
"""The Riccati factorization must be recomputed."""
STALE_WORKING_SET = 16
"""The factorization of the working set must be recomputed."""

# The status codes with which a task ends.
OPTIMAL = 0
"""The task has succeeded."""
SUSPECTED_INFEASIBLE = 1
"""The dual seems unbounded. `pcls.solvers.riccati.infeasibility` must verify the certificate."""
VIOLATED = 2
"""The optimum under the equalities alone violates a bound. Only TASK_UNCONSTRAINED ends so."""
SINGULAR = 3
"""The cost does not determine every free input, or the factorization has overflowed."""
LARGE_ACTIVE_SET = 4
"""The active set is large: the working set is full, the work budget is spent, or a bound is
violated while `had_large_active_set` is set."""
UNSOLVED = 5
"""The KKT check has failed, or the iteration limit has been reached."""
BAD_BOUNDS = 6
"""A bound is NaN or infinite with the wrong sign, or a lower bound exceeds its upper bound."""

FULL_SPACE = -1
"""The value of `subspace` for a solve in all variables."""


class Workspace(Arena):
    """All data of the solver, in one block of memory.

    The arguments of each `Array` name the sizes that make up its shape. A *magnitude* is the sum of
    the absolute values of the terms in a sum, to which that sum's rounding error is proportional.
    """

    # ---- Dimensions of the problem ----

    horizon = Size()
    """The number of stages, T."""
    n_points = Size()
    """The number of rows of a trajectory, T + 1."""
    nu = Size()
    """The number of inputs of a stage."""
    n_variables = Size()
    """The number of stage variables of a stage."""
    n_outputs = Size()
    """The number of outputs, which are the last stage variables."""
    n_columns = Size()
    """The length of the argument v, which is the number of columns of the model."""
    state_start = Size()
    """The index at which the state starts, both in t and in v."""
    state_stop = Size()
    """The index at which the state ends, nu + nx."""
    input_column = Size()
    """The index at which u[k] starts in v."""
    n_models = Size()
    """The number of stored models."""
    n_costs = Size()
    """The number of stored weights."""
    n_soft_stages = Size()
    """The number of stages with slack data: T if there are slack variables, and otherwise zero."""
    n_weighted = Size()
    """The stage variables from this index on have no weight."""
    n_dense_cost_rows = Size()
    """The number of rows of W that involve several stage variables."""
    equalities_stop = Size()
    """The stage variables from nu up to this index are ``C z``. Their bounds are the equalities
    ``C z = e``, which y* ignores but TASK_UNCONSTRAINED enforces. For an MPC problem it is zero."""
    y_origin = Size()
    """The index in y of the first stage, which is the padded number of slack variables."""
    n_subspaces = Size()
    """The number of subspaces whose bases can be stored."""
    n_directions = Size()
    """The largest number of directions in such a basis."""
    capacity = Size()
    """The largest number of constraints in the working set."""

    # ---- Lengths of arrays ----

    variables_padded = Size()
    """`n_variables`, padded."""
    columns_padded = Size()
    """`n_columns`, padded."""
    inputs_padded = Size()
    """`nu`, padded."""
    capacity_padded = Size()
    """``capacity + 1``, padded."""
    y_size = Size()
    """The length of y, padded."""
    trajectory_size = Size()
    """The length of t[0] to t[T-1] as one flat vector, ``horizon * variables_padded``."""
    image_size = Size()
    """The length of W t for all stages as one flat vector."""
    tableau_rows = Size()
    """The largest number of rows in the `tableau`."""
    scratch_size = Size()
    """A padded length that holds either t[k] or v[k]."""
    two = Size()
    """The number 2, since every axis of an array must be a named size."""
    three = Size()
    """The number 3."""

    # ---- Options ----

    is_ldp = Size()
    """Whether this is a precomputed least-distance problem (LDP) of `pcls.families.kernel`. That is
    one stage with the identity for a Hessian, whose constraints start at `inputs_padded`."""
    eliminates_pinned_inputs = Size()
    """Whether an input with equal hard bounds gets the mode INPUT_PINNED."""
    subspace = Number()
    """The index of the `basis` to which the solve is restricted, or FULL_SPACE."""
    n_coordinates = Number()
    """The number of entries of y from `y_origin` on: T * nu, or the dimension of the subspace."""
    is_regularized = Number()
    """Whether `sqrt_proximal` has an entry that is not zero."""
    interrupt_mode = Number()
    """The argument of `pcls._jit.interrupts.check_interrupt`."""
    cost_tolerance = Real()
    """The relative error that the KKT check allows in the terms of the cost, for a point that was
    computed elsewhere or in an earlier solve. Any nonzero value also makes the floor of
    `residual_scale` ten times as high. It is zero in an ordinary solve."""

    # ---- Bookkeeping ----

    stale = Number()
    """The STALE_ bits of whatever is out of date."""
    n_bounded = Number()
    """The number of `bounded_variables`."""
    first_fixed_stage = Number()
    """The first stage with an input whose mode is not INPUT_FREE, or T if there is none."""
    has_affine = Number()
    """Whether `affine` has an entry that is not zero."""
    n_active = Number()
    """The number of constraints in the working set."""
    n_warm_start = Number()
    """The number of entries of `active_stage`, `active_variable` and `active_side` from which the
    next solve builds its initial working set."""
    support_start = Number()
    """The start of the range of y outside which all normals of the working set are zero."""
    support_stop = Number()
    """The end of that range. Both ends are multiples of `VLEN`."""
    n_dropped = Number()
    """The number of constraints that the ratio test has dropped in this solve."""
    work = Number()
    """An estimate of the multiplications that the active-set method has done in this solve."""
    work_budget = Number()
    """The `work` beyond which the active-set method stops with LARGE_ACTIVE_SET."""
    pass_work = Size()
    """The `work` of one pass over the stages."""
    had_large_active_set = Number()
    """Whether the last solve had so many active bounds that the active-set method should stop with
    LARGE_ACTIVE_SET at the first violated one."""

    # ---- Results of the KKT check ----

    cost = Real()
    """The cost of the `solution`, including that of the slack variables."""
    kkt_error = Real()
    """The largest relative KKT residual."""
    refinement_error = Real()
    """The larger of `kkt_error` and the relative length of the Newton step with which another round
    of refinement would start."""

    # ---- Problem data ----

    model = Array("n_models", "n_variables", "columns_padded")
    """The matrix from v[k] to t[k]. Its rows for the outputs follow from the next two arrays."""
    output_map = Array("n_models", "n_outputs", "columns_padded")
    """The dependence of the outputs on x[k+1], in the columns from nu to `state_stop`."""
    feedthrough = Array("n_models", "n_outputs", "columns_padded")
    """The direct dependence of the outputs on v[k]."""
    output_offset = Array("horizon", "n_outputs")
    """The constant term of the outputs."""
    affine = Array("horizon", "variables_padded")
    """The affine term of t[k]. Its entries for the outputs are derived, like those of `model`."""
    reference = Array("horizon", "variables_padded")
    """The reference of each stage variable."""
    sqrt_weight = Array("n_costs", "variables_padded")
    """The diagonal part of W."""
    sqrt_weight_dense = Array("n_costs", "n_dense_cost_rows", "variables_padded")
    """The further rows of W, for weights that are full matrices."""
    bounds = Array("two", "horizon", "variables_padded")
    """The upper bounds (side 0) and the lower bounds (side 1). Absent ones are infinite."""
    input_mode = Array("horizon", "nu", dtype=np.int64)
    """The INPUT_ mode of each input."""
    slack_index = Array("two", "n_soft_stages", "variables_padded", dtype=np.int64)
    """The index in y of each bound's slack variable. It has no meaning for a hard bound."""
    slack_gain = Array("two", "n_soft_stages", "variables_padded")
    """How far a unit of that entry of y moves the bound. It is zero for a hard bound."""
    sqrt_proximal = Array("variables_padded")
    """The square root of the proximal weight. It enters the factorization but not the gradient, so
    it does not change the optimum."""

    # ---- Derived from the problem data ----

    model_transposed = Array("n_models", "n_columns", "variables_padded")
    """The transpose of each `model`, for the forward pass."""
    state_mask = Array("scratch_size")
    """One from `state_start` to `state_stop`, and zero elsewhere."""
    x_mask = Array("variables_padded")
    """One at the entries of x in t[k], and zero elsewhere."""
    bounded_variables = Array("n_variables", dtype=np.int64)
    """The stage variables that have a finite bound at some stage."""
    bound_magnitude = Array("variables_padded")
    """The largest absolute value of each stage variable's finite bounds."""
    max_sqrt_weight = Array("variables_padded")
    """The largest absolute entry in each stage variable's column of W, over all stages."""
    scale_from_bounds = Array("variables_padded")
    """The scale that the bounds and affine terms suggest; see `pcls.solvers.riccati.scaling`."""
    scale_from_cost = Array("variables_padded")
    """The deviation of each stage variable that costs 1/2."""
    nominal_scale = Array("variables_padded")
    """The scale of each stage variable to which tolerances refer."""
    inverse_row_norm = Array("variables_padded")
    """For an LDP, the reciprocal of the norm of each constraint's normal."""
    gain = Array("horizon", "nu", "columns_padded")
    """The matrix from the state and y[k] to u[k]: the result of the factorization."""
    gain_transposed = Array("horizon", "n_columns", "inputs_padded")
    """The transpose of each `gain`, for the forward pass."""
    feedforward = Array("y_size")
    """The unconstrained optimum y*."""
    feedforward_reference = Array("horizon", "variables_padded")
    """The `reference` for which y* was computed."""

    # ---- Carried from stage k + 1 to stage k, by the factorization and the backward pass ----

    tableau = Array("tableau_rows", "columns_padded")
    """The square roots of the stage cost and of the cost to go, stacked, in terms of v[k]."""
    r_factor = Array("n_columns", "columns_padded")
    """The triangular factor of the `tableau`. Row j is the one with its pivot in column j."""
    column_magnitude = Array("scratch_size")
    """The magnitude of each column of the `tableau`, with which its pivot is compared."""
    cost_to_go_magnitude = Array("scratch_size")
    """The magnitude of each state's column in the square root of the cost to go."""
    costate = Array("scratch_size")
    """The gradient with respect to t[k] that the backward pass propagates."""

    # ---- Temporary storage ----

    scratch = Array("three", "scratch_size")
    """Three vectors that any routine may overwrite."""
    column = Array("tableau_rows")
    """A contiguous copy of the pivot column of the `tableau`."""

    # ---- The iterate, and what the KKT check computes from it ----

    trajectory = Array("n_points", "variables_padded")
    """The current iterate: the initial condition, followed by t[0] to t[T-1]."""
    solution = Array("n_points", "variables_padded")
    """The point that is checked and returned: the `trajectory`, with its inputs exactly within
    their hard bounds, and with all stage variables but u and x recomputed from those two."""
    step = Array("y_size")
    """The pending step in y, which has not yet been applied to `trajectory` and `slack`."""
    slack = Array("y_origin")
    """The slack variables times the square roots of their penalty weights, in the order of y."""
    gradient = Array("y_size")
    """The gradient of the Lagrangian with respect to y, negated at the slack variables."""
    multiplier = Array("horizon", "variables_padded")
    """The signed multipliers: positive for an upper bound, and negative for a lower bound."""
    stage_gradient = Array("horizon", "variables_padded")
    """The gradient of the Lagrangian with respect to t[k]. In the full space it includes the
    costate."""
    is_active = Array("horizon", "variables_padded")
    """One where a bound of the stage variable is in the working set, and zero elsewhere."""
    allowed_violation = Array("horizon", "variables_padded")
    """The violation that is tolerated for a bound that has been dropped as redundant."""
    magnitude = Array("horizon", "variables_padded")
    """The largest magnitude that each stage variable has had up to stage k."""
    residual_scale = Array("horizon", "variables_padded")
    """The KKT check divides the violation of a bound by this scale plus ``|bound|``."""

    # ---- The working set: entry c describes its constraint c ----

    active_stage = Array("capacity_padded", dtype=np.int64)
    """The stage k of each bound."""
    active_variable = Array("capacity_padded", dtype=np.int64)
    """The stage variable i of each bound."""
    active_side = Array("capacity_padded", dtype=np.int64)
    """The side of each bound."""
    active_multiplier = Array("capacity_padded")
    """The multipliers. Only that of an equality may be negative."""
    active_violation = Array("capacity_padded")
    """The violation that each bound would have after the pending `step`."""
    active_norm = Array("capacity_padded")
    """The norm of each bound's normal in y."""
    primal_direction = Array("capacity_padded")
    """A vector in y, given by its coefficients for the rows of `active_q`."""
    dual_direction = Array("capacity_padded")
    """The search direction of the multipliers. After SUSPECTED_INFEASIBLE it is the candidate for a
    Farkas certificate."""

    # ---- Subspaces ----

    basis_noise = Array("n_subspaces", "n_directions")
    """The size up to which an entry of each direction of a `basis` counts as zero."""

    # ---- Arrays that are not initialized, since they are written before they are read ----

    active_l = Array("capacity", "capacity_padded", raw=True)
    """The lower triangular L in ``N = L Q``, where the rows of N are the working set's normals."""
    active_q = Array("capacity", "y_size", raw=True)
    """The matrix Q, with orthonormal rows. Only the columns of the support are valid."""
    basis = Array("n_subspaces", "n_directions", "trajectory_size", raw=True)
    """The directions of each subspace, as flat trajectories that are orthonormal in the cost."""
    image = Array("n_directions", "image_size", raw=True)
    """W times each direction of the basis that is being orthonormalized."""
    trajectory_step = Array("n_points", "variables_padded", raw=True)
    """The change of the `trajectory` that the pending `step` causes."""
    gradient_magnitude = Array("horizon", "variables_padded", raw=True)
    """The magnitude of each entry of `stage_gradient`."""
    sqrt_barrier = Array("horizon", "variables_padded", raw=True)
    """The square roots of the interior-point method's weights, for TASK_FACTORIZE_BARRIER."""


open_workspace = Workspace.opener()
"""Turn the `memory` of a workspace into an object with its fields, inside a kernel."""
