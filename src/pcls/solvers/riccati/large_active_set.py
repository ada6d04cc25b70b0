"""Solve exactly however many constraints are active, by switching methods when they are many.

The active-set method is the fastest while the working set is small, but its work is cubic in the
size of that set. So it has a work budget, which is about the work of the interior-point method. If
it exceeds the budget, or the capacity of its working set, the solve goes on with

1. polishing from the previous solve's active set, if that was large too (a warm start),
2. the interior-point method followed by polishing, in time linear in the horizon,
3. the active-set method again, without a work budget.

In the subspace of a reduction, the sparse solver takes the place of steps 1 and 2. The stages of a
`CLSProblem` have no work budget, and never switch. This is an addition to the paper.
"""

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, IntArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING
from pcls.problems.matrices import MatrixForm
from pcls.solvers.riccati.driver import (
    TASK_CHECK_KKT,
    TASK_NEWTON_STEP,
    TASK_RESIMULATE,
    TASK_SOLVE,
    TASK_SOLVE_SHIFTED,
    run_task,
)
from pcls.solvers.riccati.inequalities import ActiveSetEstimate, Inequalities
from pcls.solvers.riccati.infeasibility import verify_certificate
from pcls.solvers.riccati.interior_point import estimate_active_sets
from pcls.solvers.riccati.polish import polish_trajectory
from pcls.solvers.riccati.stages import UNLIMITED_BUDGET, Stages
from pcls.solvers.riccati.workspace import (
    LARGE_ACTIVE_SET,
    OPTIMAL,
    STALE_WORKING_SET,
    SUSPECTED_INFEASIBLE,
)
from pcls.solvers.sparse.solve import solve_sparse

WARM_START_PASSES = 4
"""The most passes of polishing from the previous solve's active set."""

INTERIOR_POINT_PASSES = 3
"""The most passes of polishing from each estimate of the interior-point method."""


def solve_exactly(stages: Stages, task: int = TASK_SOLVE) -> int:
    """Run TASK_SOLVE or TASK_SOLVE_SHIFTED, switching methods if need be. Return the exit code."""
    code = run_task(stages.memory, task)
    if code == LARGE_ACTIVE_SET:
        return switch_to_interior_point(stages, task)
    return code


def switch_to_interior_point(stages: Stages, task: int) -> int:
    """Finish a `task` that the active-set method left with LARGE_ACTIVE_SET. Return the exit code.

    If the interior-point method fails, the active-set method resumes without a work budget.
    """
    if stages.work_budget == UNLIMITED_BUDGET:
        return LARGE_ACTIVE_SET  # The working set is full, and the caller wants no other method.

    inequalities = Inequalities(stages)
    try:
        with np.errstate(all="ignore"):
            code = _solve_by_interior_point(inequalities, task)
    finally:
        inequalities.restore_factorization()

    if code is None:
        return _resume_without_budget(stages)
    return code


def switch_to_sparse_solver(stages: Stages) -> int:
    """Finish a reduced solve that ended with LARGE_ACTIVE_SET. Return the exit code.

    A subspace has few variables, so a large active set consists of soft constraints. With their
    slack variables they make a sparse problem. If the sparse solver fails, the active-set method
    resumes without a work budget.
    """
    stages.n_active = 0
    stages.n_warm_start = 0
    inequalities = Inequalities(stages)
    basis = stages.basis[stages.subspace, : stages.n_coordinates]
    result = solve_sparse(_least_distance_problem(inequalities, basis))

    multipliers = result.multipliers
    if result.status == "optimal":
        inequalities.trajectory += result.point[stages.y_origin :] @ basis
        if _passes_kkt_check(inequalities, ActiveSetEstimate(multipliers > 0, multipliers)):
            return OPTIMAL
    elif result.status == "infeasible" and _proves_infeasibility(inequalities, multipliers):
        return SUSPECTED_INFEASIBLE
    return _resume_without_budget(stages)


def _resume_without_budget(stages: Stages) -> int:
    """Run the active-set method without a work budget. Its working set can still become full."""
    work_budget = stages.work_budget
    stages.work_budget = UNLIMITED_BUDGET
    stages.stale |= STALE_WORKING_SET
    try:
        return run_task(stages.memory, TASK_SOLVE)
    finally:
        stages.work_budget = work_budget


def _solve_by_interior_point(inequalities: Inequalities, task: int) -> int | None:
    """Try the warm start, and then the interior-point method. Return None if both fail."""
    stages = inequalities.stages
    has_warm_start = stages.had_large_active_set
    stages.had_large_active_set = 0
    stages.n_active = 0
    stages.n_warm_start = 0

    if has_warm_start:
        estimate = _load_warm_start(inequalities, shift=task == TASK_SOLVE_SHIFTED)
        if _polish_and_check(inequalities, estimate, WARM_START_PASSES):
            return OPTIMAL

    for estimate in estimate_active_sets(inequalities):
        if _polish_and_check(inequalities, estimate, INTERIOR_POINT_PASSES):
            return OPTIMAL

    # Weakly active constraints, whose multipliers are zero, can make polishing cycle. The last
    # interior point may then be accurate enough as it is.
    is_on_bound = np.abs(inequalities.violations()) < ROUNDING * inequalities.scales()
    last_iterate = ActiveSetEstimate(estimate.active & is_on_bound, estimate.multipliers)
    if _is_optimal(inequalities, last_iterate):
        return OPTIMAL

    if _proves_infeasibility(inequalities, estimate.multipliers):
        return SUSPECTED_INFEASIBLE
    return None


def _polish_and_check(
    inequalities: Inequalities, estimate: ActiveSetEstimate, max_passes: int
) -> bool:
    """Polish from an estimate, and return whether that reached the optimum.

    If it did, the active set is stored as the next warm start. If not, the trajectory is restored.
    """
    trajectory = inequalities.trajectory.copy()
    polished = polish_trajectory(inequalities, estimate, max_passes)
    if polished is None or not _is_optimal(inequalities, polished):
        inequalities.trajectory[:] = trajectory
        return False

    _store_warm_start(inequalities.stages, inequalities.index[polished.multipliers > 0])
    return True


def _store_warm_start(stages: Stages, active: IntArray) -> None:
    """Keep the active constraints, given as flat indices into the bounds, for the next solve."""
    count = len(active)
    qr_work = 4 * count**2 * stages.y_size  # This is what factorizing the working set would take.
    if count <= stages.capacity and qr_work < stages.work_budget:
        # They are few enough for the active-set method to take over again.
        side, position = np.divmod(active, stages.trajectory_size)
        step, variable = np.divmod(position, stages.variables_padded)
        stages.active_side[:count] = side
        stages.active_stage[:count] = step
        stages.active_variable[:count] = variable
        stages.n_warm_start = count
    else:
        stages.warm_multipliers = stages.multiplier.copy()
        stages.had_large_active_set = 1


def _load_warm_start(inequalities: Inequalities, shift: bool) -> ActiveSetEstimate:
    """Return the previous solve's active set, one stage earlier if `shift` is set."""
    signed = inequalities.stages.warm_multipliers
    if shift:
        signed = np.vstack([signed[1:], signed[-1:]])
    multipliers = (inequalities.sign * signed.take(inequalities.position)).clip(min=0)
    return ActiveSetEstimate(multipliers > 0, multipliers)


def _is_optimal(inequalities: Inequalities, estimate: ActiveSetEstimate) -> bool:
    """Run the KKT check, and also require a complementarity gap that is small beside the cost.

    Unlike the active-set method, the interior-point method and polishing leave a small residual at
    an active constraint. If its multiplier is vast, that residual changes the cost by more than the
    tolerance.
    """
    stages = inequalities.stages
    # These are read first, because the KKT check may simulate the trajectory anew.
    residuals = np.abs(inequalities.residuals(estimate.multipliers))
    if not _passes_kkt_check(inequalities, estimate):
        return False

    # If the cost is zero, the KKT check has cleared the multipliers, and there is no gap.
    if not stages.multiplier.any():
        return True
    gap = residuals @ np.abs(estimate.multipliers)
    return bool(gap <= KKT_TOLERANCE * stages.cost)


def _passes_kkt_check(inequalities: Inequalities, estimate: ActiveSetEstimate) -> bool:
    """Check the trajectory with these multipliers, and the slack variables that they imply."""
    stages = inequalities.stages
    inequalities.restore_factorization()
    stages.is_active[:] = inequalities.sum_by_variable(estimate.active.astype(float)) > 0
    if stages.n_soft_stages:
        slack_index = stages.slack_index.take(inequalities.index)
        contributions = inequalities.slack_gain * estimate.multipliers
        slacks = np.bincount(slack_index, contributions, stages.y_origin)
        stages.slack[:] = slacks[: stages.y_origin]

    # If the trajectory fails as it is, simulating it anew removes the rounding in its dynamics.
    for task in (TASK_CHECK_KKT, TASK_RESIMULATE):
        inequalities.write_multipliers(estimate.multipliers)
        if run_task(stages.memory, task) == OPTIMAL:
            return True
    return False


def _proves_infeasibility(inequalities: Inequalities, multipliers: FloatArray) -> bool:
    """Check whether the multipliers are a Farkas certificate.

    They stay in the stages, where `infeasibility.candidate_certificates` finds them.
    """
    stages = inequalities.stages
    inequalities.write_multipliers(multipliers)
    return verify_certificate(stages, stages.multiplier) is not None


def _least_distance_problem(inequalities: Inequalities, basis: FloatArray) -> MatrixForm:
    """Write the problem in a subspace as ``min 1/2 |y - target|^2`` subject to ``G y <= g``.

    y holds the weighted slack variables, and then the step from the current trajectory along each
    row of `basis`. Those rows are orthonormal in the cost, so the Hessian is the identity.
    """
    stages = inequalities.stages
    n_slacks = stages.y_origin
    n_directions = len(basis)

    # The target is the unconstrained optimum, at which the slack variables are zero.
    stages.multiplier[:] = 0
    run_task(stages.memory, TASK_NEWTON_STEP)
    target = np.pad(stages.step[n_slacks : n_slacks + n_directions], (n_slacks, 0))

    # A row that consists of rounding errors alone is set to zero: no direction moves its variable.
    directions = basis[:, inequalities.position].T
    noise = stages.basis_noise[stages.subspace, :n_directions]
    is_movable = (np.abs(directions) > noise).any(axis=1)
    direction_columns = np.where(is_movable, inequalities.sign, 0.0)[:, None] * directions

    slack_columns = scipy.sparse.lil_array((len(inequalities), n_slacks))
    soft = np.flatnonzero(inequalities.slack_gain)
    if len(soft):
        slack_index = stages.slack_index.take(inequalities.index[soft])
        slack_columns[soft, slack_index] = -inequalities.slack_gain[soft]

    G = scipy.sparse.hstack([slack_columns, direction_columns], "csr")
    identity = scipy.sparse.eye_array(len(target), format="csr")
    return MatrixForm(identity, target, C=G[:0], e=target[:0], G=G, g=-inequalities.violations())
