"""Move results out of the stages and into them.

`extract_solution` reads a `Solution` from stages that have passed the KKT check.
`external_kkt_error` writes another solver's result into the stages, and runs that check on it.
`newton_step_length` then estimates the error of its z.
"""

from itertools import product

import numpy as np

from pcls._typing import FloatArray
from pcls.solvers.riccati.driver import (
    TASK_CHECK_KKT,
    TASK_FACTORIZE,
    TASK_NEWTON_STEP,
    TASK_RESIMULATE,
    run_task,
)
from pcls.solvers.riccati.infeasibility import bounds_of_multipliers
from pcls.solvers.riccati.regularization import proximal_weights
from pcls.solvers.riccati.stages import MPCStages, Stages
from pcls.solvers.riccati.workspace import FULL_SPACE, SINGULAR
from pcls.solvers.solution import Solution, SolverResult


def extract_solution(
    stages: Stages, cluster: int | None = None, fallback: bool = False
) -> Solution:
    """Return the optimal `Solution` of stages that have just passed the KKT check."""
    z, multipliers = stages.primal_dual_solution()
    u = None
    x = None
    if isinstance(stages, MPCStages):
        steps = z.reshape(stages.horizon, -1)
        nu = stages.nu
        u = steps[:, :nu]
        x = steps[:, nu:]

    # The stages hold each slack variable times its weight.
    slack_index, slack_weights = stages.slack_variables()
    if len(slack_index):
        slack = np.maximum(stages.slack[slack_index] / slack_weights, 0)
    else:
        slack = np.empty(0)

    # Every step of a controller passes here, and positional arguments are faster than keywords.
    return Solution("optimal", "", z, stages.cost, u, x, slack, multipliers, cluster, fallback)


def external_kkt_error(
    stages: Stages, result: SolverResult, tolerance: float, cost_tolerance: float = 0.0
) -> float:
    """Run the KKT check on another solver's result, whatever status that solver gave it.

    Several variants of the result are checked, until one is within the tolerance:

    - with the factorization for each proximal weight, since the cost may be singular;
    - with the trajectory as it is, and simulated anew;
    - with all multipliers, and without those of inactive constraints, which an interior-point
      method leaves slightly positive.

    Parameters
    ----------
    stages
        The problem. If a variant passes, it stays in the stages, ready for `extract_solution`.
    result
        The point ``[z, zeta]``, and the multipliers of the problem's ``G z <= g``.
    tolerance
        The relative KKT error at which a variant passes.
    cost_tolerance
        The cost counts as zero if its residuals are within this fraction of their terms. A nonzero
        value also loosens the other tests; see `Workspace.cost_tolerance`.

    Returns
    -------
    float
        The smallest relative KKT error found; infinite if the result is not finite, or if every
        factorization fails.
    """
    if not (np.isfinite(result.point).all() and np.isfinite(result.multipliers).all()):
        return np.inf
    z_size = stages.horizon * stages.state_stop
    z_by_stage = result.point[:z_size].reshape(stages.horizon, -1)
    multipliers = stages.signed_multipliers(result.multipliers)
    slack_index, slack_weights = stages.slack_variables()

    stages.subspace = FULL_SPACE
    stages.is_active[:] = 0
    stages.cost_tolerance = cost_tolerance
    stages.slack[:] = 0
    stages.slack[slack_index] = result.point[z_size:] * slack_weights

    smallest_error = np.inf
    for weights in proximal_weights(stages):
        stages.regularize(weights)
        if run_task(stages.memory, TASK_FACTORIZE) == SINGULAR:
            continue

        for task, drop_inactive in product((TASK_CHECK_KKT, TASK_RESIMULATE), (False, True)):
            stages.trajectory[1:] = 0
            stages.trajectory[1:, : stages.state_stop] = z_by_stage
            if drop_inactive:
                stages.multiplier[:] = _active_multipliers(stages, multipliers, tolerance**0.5)
            else:
                stages.multiplier[:] = multipliers
            _fit_equality_multipliers(stages)

            run_task(stages.memory, task)
            smallest_error = min(smallest_error, stages.kkt_error)
            if smallest_error <= tolerance:
                return smallest_error
    return smallest_error


def newton_step_length(stages: Stages, tolerance: float) -> float:
    """Return the largest entry of the step in z from the checked point to the Lagrangian's minimum.

    Only the bounds that are active within the `tolerance` keep their multipliers. The step then
    ends at the optimum of a problem whose active bounds are moved by about as much as it moves z.
    A regularized factorization would shorten the step, so with one the result is infinite.
    """
    if stages.is_regularized:
        return np.inf
    stages.trajectory[1:] = stages.solution[1:]
    stages.multiplier[:] = _active_multipliers(stages, stages.multiplier, tolerance)
    run_task(stages.memory, TASK_NEWTON_STEP)
    return float(np.abs(stages.trajectory_step[1:, : stages.state_stop]).max())


def _active_multipliers(stages: Stages, multipliers: FloatArray, tolerance: float) -> FloatArray:
    """Zero the multipliers of the bounds that are inactive at the last checked point.

    A bound is inactive if its relative inequality slack exceeds the `tolerance`.
    """
    bounds = bounds_of_multipliers(stages, multipliers)
    inequality_slack = np.sign(multipliers) * (bounds - stages.solution[1:])
    is_active = inequality_slack <= tolerance * (stages.residual_scale + np.abs(bounds))
    return np.where(is_active, multipliers, 0)


def _fit_equality_multipliers(stages: Stages) -> None:
    """Write the multipliers of a `CLSProblem`'s ``C z = e``, which a `SolverResult` lacks.

    They are the least-squares solution of the stationarity condition.
    """
    nu = stages.nu
    equalities = slice(nu, stages.equalities_stop)
    if equalities.stop <= equalities.start:
        return

    # The problem is a single stage, whose inputs are z, and whose weights are zeros and ones.
    n_variables = stages.n_variables
    model = stages.model[0, :, :nu]
    deviation = model @ stages.trajectory[1, :nu] - stages.reference[0, :n_variables]
    cost_gradient = stages.sqrt_weight[0, :n_variables] * deviation
    gradient = (cost_gradient + stages.multiplier[0, :n_variables]) @ model

    # Scaling the rows of C keeps their units out of the decision on its rank.
    C = model[equalities]
    row_scale = np.abs(C).max(axis=1, keepdims=True).clip(min=1e-300)
    scaled_multipliers = np.linalg.lstsq((C / row_scale).T, -gradient)[0]
    stages.multiplier[0, equalities] = scaled_multipliers / row_scale[:, 0]
