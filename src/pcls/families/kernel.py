"""The compiled loop that solves a family's instances, each as a least-distance problem (LDP).

With ``p = [1, theta]``, the LDP that `pcls.families.ldp` defines is::

    minimize    1/2 |v - H p|^2  +  1/2 |R p|^2
    subject to  lower <= N v + D p <= upper,        z = Z v + E p

For each theta the kernel evaluates ``H p`` and ``D p``, runs the Riccati solver's dual active-set
method (Goldfarb and Idnani) on the LDP, recovers z, and applies the KKT check:

=============================  ===============================  ====================================
Problem                        Solved on                        KKT check on
=============================  ===============================  ====================================
with a reduction               the LDP of the chosen cluster    that LDP
exact least squares            the LDP of the whole space       the family's own stages
exact MPC, or a singular cost  the family's own stages          the family's own stages
=============================  ===============================  ====================================

With a reduction, the *shortcut* comes first, as in Section III of the paper: if the unconstrained
optimum is feasible, it is the solution. The kernel itself is an addition to the paper.

The entry point is `solve_family`, at the end. Throughout, `data` is the `PrecomputedLDPs`, `ldp` is
the workspace of one LDP, and `w` is the workspace of the family's own stages.
"""

from pcls._jit.decorators import inline_subroutine, kernel, source_inlined, subroutine
from pcls._jit.interrupts import acquire_gil, check_interrupt, release_gil
from pcls._jit.simd import VLEN, splat, vabs, vmax, vsum
from pcls._jit.views import vload
from pcls._kernels.classifier_predict import classify
from pcls._typing import FloatArray
from pcls.families.ldp import PrecomputedLDPs, open_precomputed
from pcls.solvers.riccati.driver import (
    REFINEMENT_TOLERANCE,
    TASK_CHECK_KKT,
    TASK_FACTORIZE,
    TASK_SOLVE,
    TASK_SOLVE_UNCHECKED,
    run_task,
)
from pcls.solvers.riccati.linalg import Vector, add_rows, dot, fill, gemv_transposed
from pcls.solvers.riccati.scaling import update_nominal_scales
from pcls.solvers.riccati.violations import HISTORY_TOLERANCE, VALUE_TOLERANCE
from pcls.solvers.riccati.workspace import (
    BAD_BOUNDS,
    OPTIMAL,
    STALE_BOUNDS,
    STALE_WORKING_SET,
    UNSOLVED,
    Workspace,
    open_workspace,
)

TASK_BATCH, TASK_STEP, TASK_STEP_WITH_PARAMETERS, TASK_COMPLETE_STEP = range(4)
"""The tasks of `solve_family`.

TASK_BATCH
    Solve each instance from a cold start, and solve it exactly if its subspace fails. This releases
    the GIL, so the `interrupt_mode` of the stages must not be HOLDS_GIL.
TASK_STEP
    Take a controller's step: read theta from the stages, solve the reduced problem from a warm
    start, and write its first input to the stages.
TASK_STEP_WITH_PARAMETERS
    The same, except that the classifier chooses the cluster from ``thetas[0]``.
TASK_COMPLETE_STEP
    Write the rest of the last step's solution to the stages.
"""

INFO_CODE, INFO_COST, INFO_CLUSTER, INFO_MAX_MULTIPLIER = range(4)
N_INFO_COLUMNS = 4
"""The columns of `info`, which has a row for each instance. Only an exact solve writes the last."""

UNCONSTRAINED = -1
"""The cluster that is reported if the shortcut applies."""

EXACT = -2
"""The cluster that is reported if an instance is solved in all variables, or still has to be."""

MAX_SQUARED_NORM = 1e200
"""The largest ``|p|^2`` that the kernel accepts. It keeps squares far from overflow."""


@subroutine
def _apply_affine_map(data: PrecomputedLDPs, stages: FloatArray, n_rows: int) -> None:
    """Write the first `n_rows` of the workspace entries that depend on theta."""
    for row in range(n_rows):
        value = 0.0
        for k in range(data.map_indptr[row], data.map_indptr[row + 1]):
            value += data.map_data[k] * data.p[data.map_indices[k]]
        stages[data.map_destination[row]] = value


@subroutine
def _evaluate(out: Vector, matrix: Vector, p: Vector, n_terms: int, stop: int) -> None:
    """Compute ``out[:stop] = p[:n_terms] @ matrix[:n_terms, :stop]``."""
    fill(out, 0, stop, 0.0)
    gemv_transposed(out, 1.0, p, matrix, n_terms, 0, stop)


@subroutine
def _copy_bounds(data: PrecomputedLDPs, ldp: Workspace, w: Workspace) -> bool:
    """Copy the stages' bounds to an LDP, and return whether ``lower <= upper`` holds for all."""
    is_ordered = True
    for i in range(data.v_padded, data.constraints_stop):
        for side in range(2):
            source = data.bound_source[side, i]
            if source >= 0:
                ldp.bounds[side, 0, i] = w.bounds[0, 0, source]
        is_ordered &= ldp.bounds[1, 0, i] <= ldp.bounds[0, 0, i]
    return is_ordered


@subroutine
def _is_shortcut_feasible(data: PrecomputedLDPs, ldp: Workspace) -> bool:
    """Check whether the unconstrained optimum satisfies the bounds, up to rounding errors."""
    D = data.constraint_offset_map[data.n_ldps]
    for j in range(data.v_padded, data.constraints_stop, VLEN):
        value = splat(0.0)
        magnitude = value
        for i in range(data.n_terms):
            summand = data.p[i] * vload(D[i], j)
            value = value + summand
            magnitude = magnitude + vabs(summand)

        above = value - vload(ldp.bounds[0, 0], j)
        below = vload(ldp.bounds[1, 0], j) - value
        violation = vmax(above, below)
        inherited = vload(data.rounding_scale, j)
        tolerance = VALUE_TOLERANCE * vabs(value) + HISTORY_TOLERANCE * (magnitude + inherited)
        if vsum(vmax(violation - tolerance, splat(0.0))) > 0:
            return False
    return True


@subroutine
def _set_ldp_vectors(data: PrecomputedLDPs, ldp: Workspace, cluster: int) -> None:
    """Write ``H p`` and ``D p`` to an LDP, and start its iterate at v = 0."""
    H = data.target_map[cluster]
    D = data.constraint_offset_map[cluster]
    _evaluate(ldp.reference[0], H, data.p, data.n_terms, data.v_padded)
    _evaluate(ldp.affine[0], D, data.p, data.n_used_terms[cluster], data.constraints_padded)
    for j in range(0, data.constraints_padded, VLEN):
        ldp.trajectory[1, j] = vload(ldp.affine[0], j)


@subroutine
def _recover_z(data: PrecomputedLDPs, ldp: Workspace, stop: int) -> None:
    """Compute the first `stop` entries of ``z = Z v + E p``."""
    has_ldp = data.cluster >= 0
    subspace = data.cluster % data.n_subspaces  # UNCONSTRAINED selects the last one.
    v_size = ldp.n_coordinates if has_ldp else 0
    _evaluate(data.z, data.z_offset_map[subspace], data.p, data.n_used_terms[subspace], stop)
    gemv_transposed(data.z, 1.0, ldp.trajectory[1], data.z_basis[subspace], v_size, 0, stop)

    # Remove rounding errors: put z exactly within its hard bounds, and exactly on the active ones.
    for i in range(data.v_padded, data.constraints_stop):
        j = data.z_index[i]
        upper = ldp.bounds[0, 0, i]
        lower = ldp.bounds[1, 0, i]
        if j >= stop:
            break
        if j >= 0:
            clipped = min(max(data.z[j], lower), upper)
            nearest_bound = upper if upper - clipped < clipped - lower else lower
            data.z[j] = nearest_bound if has_ldp and ldp.is_active[0, i] != 0 else clipped


@subroutine
def _reduced_cost(data: PrecomputedLDPs, ldp: Workspace) -> float:
    """Return the cost of a reduced solution, including the constant ``1/2 |R p|^2``."""
    R = data.residual_map[data.cluster % data.n_subspaces]
    _evaluate(data.residual, R, data.p, data.n_terms, data.n_terms)
    constant = dot(data.residual, data.residual, 0, data.n_terms) / 2
    ldp_cost = ldp.cost if data.cluster >= 0 else 0.0
    return constant + ldp_cost


@subroutine
def _least_squares_cost(data: PrecomputedLDPs, ldp: Workspace, stages: FloatArray) -> float:
    """Return the cost of a reduced solution without R, from its residual ``A z - b``."""
    w = open_workspace(stages)
    _apply_affine_map(data, stages, data.n_map_rows)
    squares = splat(0.0)
    for j in range(0, w.variables_padded, VLEN):
        value = add_rows(splat(0.0), data.z, w.model_transposed[0], 0, w.nu, j)
        residual = vload(w.sqrt_weight[0], j) * (value - vload(w.reference[0], j))
        squares = squares + residual * residual

    n_slacks = ldp.y_origin if data.cluster >= 0 else 0
    return (vsum(squares) + dot(ldp.slack, ldp.slack, 0, n_slacks)) / 2


@subroutine
def _copy_solution(data: PrecomputedLDPs, ldp: Workspace, w: Workspace, trajectory: Vector) -> None:
    """Copy z to a `trajectory` of the stages, and the LDP's multipliers and slacks to theirs."""
    for k in range(w.horizon):
        for j in range(w.state_stop):
            trajectory[k + 1, j] = data.z[k * w.state_stop + j]

    has_ldp = data.cluster >= 0
    fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
    if has_ldp:
        for c in range(ldp.n_active):
            source = data.bound_source[ldp.active_side[c], ldp.active_variable[c]]
            multiplier = ldp.active_multiplier[c]
            is_upper = source < w.trajectory_size
            w.multiplier[0, source % w.trajectory_size] = multiplier if is_upper else -multiplier

    for j in range(w.y_origin):
        w.slack[j] = ldp.slack[j] if has_ldp else 0.0


@subroutine
def _copy_working_set(data: PrecomputedLDPs, ldp: Workspace, w: Workspace) -> None:
    """Warm-start the single stage of a least-squares problem with the LDP's working set."""
    w.n_warm_start = ldp.n_active
    for c in range(ldp.n_active):
        source = data.bound_source[ldp.active_side[c], ldp.active_variable[c]]
        w.active_stage[c] = 0
        w.active_variable[c] = source % w.trajectory_size
        w.active_side[c] = source // w.trajectory_size


@inline_subroutine
def _clear_working_set(w: Workspace) -> None:
    """Make the next solve a cold start."""
    w.n_active = 0
    w.n_warm_start = 0
    w.had_large_active_set = 0
    w.stale |= STALE_WORKING_SET


@subroutine
def _reset_after_failure(w: Workspace) -> None:
    """Clear the arrays in which a failed solve may have left a NaN or an infinity."""
    fill(w.trajectory[1], 0, w.trajectory_size, 0.0)
    fill(w.solution[1], 0, w.trajectory_size, 0.0)
    fill(w.costate, 0, w.scratch_size, 0.0)
    fill(w.primal_direction, 0, w.capacity_padded, 0.0)
    fill(w.dual_direction, 0, w.capacity_padded, 0.0)
    _clear_working_set(w)


@subroutine
def _max_multiplier(data: PrecomputedLDPs, w: Workspace) -> float:
    """Return the largest multiplier of the problem's inequalities."""
    lane_maxima = splat(0.0)
    for j in range(0, w.trajectory_size, VLEN):
        signed = vload(w.multiplier[0], j)
        of_upper = signed * vload(data.multiplier_factor[0], j)
        of_lower = signed * vload(data.multiplier_factor[1], j)
        lane_maxima = vmax(vmax(of_upper, of_lower), lane_maxima)

    data.residual[0] = lane_maxima  # Store the SIMD vector, to read its lanes one by one.
    largest = 0.0
    for j in range(VLEN):
        largest = max(largest, data.residual[j])
    return largest


@inline_subroutine
def _current_ldp_start(data: PrecomputedLDPs) -> int:
    """Return where the current cluster's LDP starts. The shortcut uses the first LDP's bounds."""
    return data.ldp_start + max(data.cluster, 0) * data.ldp_size


@subroutine
def _is_theta_in_range(data: PrecomputedLDPs) -> bool:
    """Check whether theta is finite, and small enough to be squared safely."""
    return dot(data.p, data.p, 0, data.n_terms) < MAX_SQUARED_NORM


@source_inlined
def _solve_ldp(
    data: PrecomputedLDPs, ldp_memory: FloatArray, w: Workspace, cold_start: bool
) -> bool:
    """Solve the current cluster's LDP, and return whether that succeeded."""
    ldp = open_workspace(ldp_memory)
    if data.n_parametric_bounds and not _copy_bounds(data, ldp, w):
        return False
    if cold_start:
        _clear_working_set(ldp)
    _set_ldp_vectors(data, ldp, data.cluster)

    # With dynamics, the LDP keeps the nominal scales of the stages: its target does not show the
    # rounding errors that a state inherits from earlier time steps.
    if w.state_stop == w.nu:
        update_nominal_scales(ldp)

    # An exact solution is checked later, on the stages.
    task = TASK_SOLVE if data.is_reduced else TASK_SOLVE_UNCHECKED
    if run_task(ldp_memory, task) == OPTIMAL:
        return True
    _reset_after_failure(ldp)
    return False


@source_inlined
def _solve_exactly(data: PrecomputedLDPs, memory: FloatArray, stages: FloatArray) -> int:
    """Solve in all variables, and return the solver's code. The stages hold the solution.

    If there is an LDP of the whole space, it is solved first. The stages are then solved only if
    its solution fails their KKT check or needs iterative refinement.
    """
    w = open_workspace(stages)
    _apply_affine_map(data, stages, data.n_map_rows)
    _clear_working_set(w)
    if data.n_parametric_bounds:
        w.stale |= STALE_BOUNDS

    if data.n_ldps and not data.is_reduced:
        ldp_memory = memory[data.ldp_start :]
        data.cluster = 0
        if data.n_parametric_bounds and run_task(stages, TASK_FACTORIZE) != OPTIMAL:
            return BAD_BOUNDS
        update_nominal_scales(w)

        if _solve_ldp(data, ldp_memory, w, True):
            ldp = open_workspace(ldp_memory)
            _recover_z(data, ldp, data.z_size)
            _copy_solution(data, ldp, w, w.trajectory)
            fill(w.is_active[0], 0, w.trajectory_size, 0.0)
            code = run_task(stages, TASK_CHECK_KKT)
            if code == OPTIMAL and w.refinement_error <= REFINEMENT_TOLERANCE:
                return OPTIMAL
            _copy_working_set(data, ldp, w)

    return run_task(stages, TASK_SOLVE)


@source_inlined
def _solve_reduced(
    data: PrecomputedLDPs,
    memory: FloatArray,
    stages: FloatArray,
    classifier_input: FloatArray,
    cold_start: bool,
) -> bool:
    """Take the shortcut, or solve the LDP that the classifier chooses. Return True on success."""
    w = open_workspace(stages)
    first_ldp = open_workspace(memory[data.ldp_start :])
    _apply_affine_map(data, stages, data.n_parametric_bounds)
    if data.n_parametric_bounds and not _copy_bounds(data, first_ldp, w):
        return False

    if data.use_shortcut and _is_shortcut_feasible(data, first_ldp):
        data.cluster = UNCONSTRAINED
        return True

    if data.n_ldps > 1:
        data.cluster = classify(memory[data.classifier_start :], classifier_input)
    else:
        data.cluster = 0
    return _solve_ldp(data, memory[_current_ldp_start(data) :], w, cold_start)


@source_inlined
def _solve_batch(
    memory: FloatArray,
    stages: FloatArray,
    thetas: FloatArray,
    z: FloatArray,
    info: FloatArray,
) -> None:
    """Solve the instance of each row of `thetas`, and write its rows of `z` and `info`."""
    data = open_precomputed(memory)
    w = open_workspace(stages)
    for instance in range(len(thetas)):
        check_interrupt(w.interrupt_mode)
        for i in range(data.n_parameters):
            data.p[1 + i] = thetas[instance, i]
        info[instance, INFO_CODE] = OPTIMAL
        info[instance, INFO_CLUSTER] = EXACT

        if not _is_theta_in_range(data):
            info[instance, INFO_CODE] = UNSOLVED
        elif data.is_reduced and _solve_reduced(data, memory, stages, thetas[instance], True):
            ldp = open_workspace(memory[_current_ldp_start(data) :])
            _recover_z(data, ldp, data.z_size)
            if data.n_residual_terms:
                info[instance, INFO_COST] = _reduced_cost(data, ldp)
            else:
                info[instance, INFO_COST] = _least_squares_cost(data, ldp, stages)
            info[instance, INFO_CLUSTER] = data.cluster
            for j in range(data.z_size):
                z[instance, j] = data.z[j]
        else:
            info[instance, INFO_CODE] = _solve_exactly(data, memory, stages)
            if info[instance, INFO_CODE] != OPTIMAL:
                _reset_after_failure(w)
                continue
            info[instance, INFO_COST] = w.cost
            info[instance, INFO_MAX_MULTIPLIER] = _max_multiplier(data, w)
            for k in range(w.horizon):
                for j in range(w.state_stop):
                    z[instance, k * w.state_stop + j] = w.solution[k + 1, j]


@kernel
def solve_family(
    memory: FloatArray,
    stages: FloatArray,
    task: int,
    thetas: FloatArray,
    z: FloatArray,
    info: FloatArray,
) -> int:
    """Run a task on the `memory` of a `PrecomputedLDPs` and that of the family's `stages`.

    Only TASK_BATCH uses `z` and `info`. A controller's step returns its cluster, UNCONSTRAINED if
    it took the shortcut, or EXACT if it failed.
    """
    data = open_precomputed(memory)
    w = open_workspace(stages)
    if task == TASK_BATCH:
        release_gil()
        _solve_batch(memory, stages, thetas, z, info)
        acquire_gil()
        return EXACT

    if task == TASK_COMPLETE_STEP:
        ldp = open_workspace(memory[_current_ldp_start(data) :])
        _recover_z(data, ldp, data.z_size)
        _copy_solution(data, ldp, w, w.solution)
        w.cost = _reduced_cost(data, ldp)
        return data.cluster

    for i in range(data.n_parameters):
        data.p[1 + i] = stages[data.theta_indices[i]]
        if task == TASK_STEP:
            thetas[0, i] = data.p[1 + i]
    if not (_is_theta_in_range(data) and _solve_reduced(data, memory, stages, thetas[0], False)):
        return EXACT

    _recover_z(data, open_workspace(memory[_current_ldp_start(data) :]), w.nu)
    for j in range(w.nu):
        w.solution[1, j] = data.z[j]
    return data.cluster
