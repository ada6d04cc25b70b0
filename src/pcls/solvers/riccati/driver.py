"""The entry point of the Riccati solver, and its outer loop.

A solve of the problem in `pcls.solvers.riccati.workspace` has these steps:

1. Bring the factorization up to date, and simulate the unconstrained optimum y*.
2. Take the working set of the previous solve as a warm start.
3. Run the dual active-set method, until no bound is violated.
4. Run the KKT check, and return to step 3 unless its error is at rounding level or has stalled.

Steps 3 and 4 are a *round*. In exact arithmetic one round solves the problem. Each further round
starts with a Newton step on the Lagrangian, from residuals that are computed anew, so it is a step
of iterative refinement. That is needed, for example, if a distant reference has put y* far outside
the bounds. With proximal regularization the rounds are the iterations of the proximal-point method,
which copes with a singular cost.

This is an addition to the paper.
"""

import numpy as np

from pcls._jit.decorators import inline_subroutine, kernel, subroutine
from pcls._typing import FloatArray, IntArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING
from pcls.solvers.riccati.active_set import run_active_set
from pcls.solvers.riccati.factorize import factorize
from pcls.solvers.riccati.kkt import check_kkt
from pcls.solvers.riccati.linalg import fill
from pcls.solvers.riccati.passes import compute_newton_step, forward_pass, simulate_step
from pcls.solvers.riccati.update import update_derived_data
from pcls.solvers.riccati.violations import find_most_violated
from pcls.solvers.riccati.working_set import rebuild_working_set
from pcls.solvers.riccati.workspace import (
    FULL_SPACE,
    OPTIMAL,
    SINGULAR,
    STALE_WORKING_SET,
    UNSOLVED,
    VIOLATED,
    Workspace,
    open_workspace,
)

REFINEMENT_TOLERANCE = 10 * ROUNDING
"""A `refinement_error` of at most this size needs no further round."""

MAX_ROUNDS = 40
"""The iteration limit of the outer loop."""

_STALL_ROUND = 2
"""After the round with this index, refinement stops once a round does not halve the error, even if
the KKT check has not passed."""

_STALL_ROUND_REGULARIZED = 10
"""The same index for the proximal-point method, which converges more slowly."""

# The tasks of `run_task`. They share one kernel, since each kernel would compile its own copy of
# the subroutines. Every task returns OPTIMAL on success.
TASK_SOLVE = 0
"""Find the optimum, with the last working set as a warm start."""
TASK_SOLVE_SHIFTED = 1
"""Solve the next step of a closed loop. If the working set must be rebuilt, as after a change of
the model, each of its bounds is moved one stage earlier."""
TASK_UNCONSTRAINED = 2
"""Find the optimum under the equalities alone, and return VIOLATED if it violates a bound."""
TASK_FACTORIZE = 3
"""Bring the factorization and all other derived data up to date. TASK_CHECK_KKT, TASK_RESIMULATE,
TASK_FACTORIZE_BARRIER and TASK_NEWTON_STEP rely on that."""
TASK_CHECK_KKT = 4
"""Check the `trajectory`, `slack` and `multiplier` that the caller has written."""
TASK_RESIMULATE = 5
"""Simulate that trajectory anew, so that it satisfies the dynamics, and then check it."""
TASK_FACTORIZE_BARRIER = 6
"""Factorize with the weights `sqrt_barrier` added. The caller must restore the gains afterwards."""
TASK_NEWTON_STEP = 7
"""Write the trajectory's `cost`, and the `step` to the minimum of the Lagrangian. In the full
space, write the `trajectory_step` too."""
TASK_SOLVE_UNCHECKED = 8
"""Run the active-set method of TASK_SOLVE once, and leave the KKT check to the caller."""


@kernel
def run_task(memory: FloatArray, task: int) -> int:
    """Run a task on the workspace in `memory`, and return a status code of `workspace`.

    For a solve in a subspace, the derived data must be up to date already, and the `trajectory`
    must be a point of that subspace.
    """
    w = open_workspace(memory)

    if task == TASK_FACTORIZE:
        return update_derived_data(w)
    if task == TASK_FACTORIZE_BARRIER:
        return OPTIMAL if factorize(w, with_barrier=True) else SINGULAR
    if task == TASK_NEWTON_STEP:
        w.cost = compute_newton_step(w) / 2
        if w.subspace == FULL_SPACE:
            simulate_step(w)
        return OPTIMAL

    fill(w.step, 0, w.y_size, 0.0)
    if task == TASK_RESIMULATE:
        forward_pass(w, w.trajectory, w.step, incremental=True, with_affine=True)
        task = TASK_CHECK_KKT
    if task == TASK_CHECK_KKT:
        check_kkt(w)
        return OPTIMAL if w.kkt_error <= KKT_TOLERANCE else UNSOLVED

    # The remaining tasks solve. In the full space they start from the unconstrained optimum.
    if w.subspace == FULL_SPACE:
        status = update_derived_data(w)
        if status != OPTIMAL:
            return status
        forward_pass(w, w.trajectory, w.feedforward, incremental=False, with_affine=True)

    # Choose the initial working set, and the stage variables whose bounds are enforced.
    if task == TASK_UNCONSTRAINED:
        # Start with no constraint, but keep the previous ones as a warm start for a later solve.
        n_previous = max(w.n_active, w.n_warm_start)
        w.n_active = 0
        w.n_warm_start = 0
        _warm_start(w, shift=0)
        w.n_warm_start = n_previous
        start = w.nu
        stop = w.equalities_stop
    else:
        shift = 1 if task == TASK_SOLVE_SHIFTED else 0
        _warm_start(w, shift)
        start = 0
        stop = w.n_variables

    previous_error = np.inf
    for round_index in range(MAX_ROUNDS):
        status = run_active_set(w, round_index, start, stop)
        if status != OPTIMAL:
            w.stale = STALE_WORKING_SET
            return status
        if task == TASK_UNCONSTRAINED:
            violated_stage = find_most_violated(w, 0, w.n_variables)[0]
            if violated_stage >= 0:
                return VIOLATED
        if task == TASK_SOLVE_UNCHECKED:
            return OPTIMAL

        _scatter_multipliers(w)
        check_kkt(w)
        if _should_stop(w, round_index, previous_error):
            break
        previous_error = w.refinement_error
        _scatter_multipliers(w)  # The KKT check may have changed them.
    return OPTIMAL if w.kkt_error <= KKT_TOLERANCE else UNSOLVED


@subroutine
def _warm_start(w: Workspace, shift: int) -> None:
    """Start from the previous working set, with all multipliers and slack variables at zero.

    Its factorization is reused if it is up to date. Otherwise it is rebuilt, with each bound moved
    `shift` stages earlier.
    """
    w.work = 0
    w.n_dropped = 0
    if w.stale or w.n_active == 0:
        w.n_warm_start = max(w.n_active, w.n_warm_start)
        rebuild_working_set(w, shift)
        w.stale = 0
    fill(w.active_multiplier, 0, w.n_active, 0.0)
    fill(w.slack, 0, w.y_origin, 0.0)
    _scatter_multipliers(w)


@inline_subroutine
def _should_stop(w: Workspace, round_index: int, previous_error: float) -> bool:
    """Check whether the refinement has converged, overflowed or stalled."""
    if w.refinement_error <= REFINEMENT_TOLERANCE or w.refinement_error == np.inf:
        return True
    if w.refinement_error <= previous_error / 2:
        return False
    stall_round = _STALL_ROUND_REGULARIZED if w.is_regularized else _STALL_ROUND
    return w.kkt_error <= KKT_TOLERANCE or round_index > stall_round


@subroutine
def _scatter_multipliers(w: Workspace) -> None:
    """Write the working set's multipliers into `multiplier`, and reset `allowed_violation`."""
    fill(w.multiplier[0], 0, w.trajectory_size, 0.0)
    fill(w.allowed_violation[0], 0, w.trajectory_size, 0.0)
    for c in range(w.n_active):
        sign = 1 - 2 * w.active_side[c]
        w.multiplier[w.active_stage[c], w.active_variable[c]] = sign * w.active_multiplier[c]


@kernel
def export_solution(
    memory: FloatArray, order: IntArray, z: FloatArray, multipliers: FloatArray
) -> int:
    """Copy the solution into `z`, and one multiplier for each finite bound into `multipliers`.

    The multipliers are listed stage by stage. Within a stage the upper bounds come first, and the
    stage variables are in the given `order`. Return the number of multipliers.
    """
    w = open_workspace(memory)
    count = 0
    for k in range(w.horizon):
        for j in range(w.state_stop):
            z[k * w.state_stop + j] = w.solution[k + 1, j]
        for side in range(2):
            sign = 1 - 2 * side
            for i in order:
                if abs(w.bounds[side, k, i]) < np.inf:
                    multipliers[count] = max(sign * w.multiplier[k, i], 0.0)
                    count += 1
    return count
