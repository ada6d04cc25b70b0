"""From checked stages to a `Solution`, and the check of another solver's answer."""

import numpy as np

from pcls._typing import FloatArray
from pcls.solvers.riccati.driver import TASK_CHECK_KKT, TASK_FACTORIZE, TASK_RESIMULATE, run_task
from pcls.solvers.riccati.regularization import proximal_weights
from pcls.solvers.riccati.stages import MPCStages, Stages
from pcls.solvers.riccati.workspace import FULL_SPACE, SINGULAR
from pcls.solvers.solution import Solution, SolverResult


def extract_solution(
    stages: Stages, cluster: int | None = None, fallback: bool = False
) -> Solution:
    """Present the answer that has just passed the check."""
    z, multipliers = stages.results()
    u = x = None
    if isinstance(stages, MPCStages):
        steps = z.reshape(stages.horizon, -1)
        nu = stages.nu
        u = steps[:, :nu]
        x = steps[:, nu:]
    places, roots = stages.slack_variables()
    slack = np.maximum(stages.slack[places] / roots, 0) if len(places) else np.empty(0)
    return Solution("optimal", "", z, stages.cost, u, x, slack, multipliers, cluster, fallback)


def external_kkt_error(
    stages: Stages, outcome: SolverResult, tolerance: float, lenience: float = 0.0
) -> float:
    """Give the error of a solver's point ``[z, zeta]``, whatever the solver thinks of it.

    The point passes if it does with any factorization, as it is or simulated anew, and with or
    without the multipliers of loose limits, which an interior-point method leaves above zero.
    A cost within the share `lenience` of its terms counts as zero.
    """
    size = stages.horizon * stages.state_stop
    least = np.inf
    if not (np.isfinite(outcome.point).all() and np.isfinite(outcome.multipliers).all()):
        return least
    given = stages.signed_multipliers(outcome.multipliers)
    places, roots = stages.slack_variables()
    stages.subspace = FULL_SPACE
    stages.is_active[:] = 0
    stages.cost_tolerance = lenience
    stages.slack[:], stages.slack[places] = 0, outcome.point[size:] * roots
    for damping in proximal_weights(stages):
        stages.regularize(damping)
        if run_task(stages.memory, TASK_FACTORIZE) == SINGULAR:
            continue
        for task, tight in (
            (TASK_CHECK_KKT, False),
            (TASK_CHECK_KKT, True),
            (TASK_RESIMULATE, False),
            (TASK_RESIMULATE, True),
        ):
            stages.trajectory[1:] = 0
            stages.trajectory[1:, : stages.state_stop] = outcome.point[:size].reshape(
                stages.horizon, -1
            )
            stages.multiplier[:] = _tight(stages, given, tolerance**0.5) if tight else given
            _complete_equalities(stages)
            run_task(stages.memory, task)
            if (least := min(least, stages.kkt_error)) <= tolerance:
                return least
    return least


def _tight(stages: Stages, multipliers: FloatArray, share: float) -> FloatArray:
    """Keep the multipliers whose limits the last answer reaches, to a share of their scale."""
    limits = np.where(multipliers == 0, 0, np.where(multipliers > 0, *stages.bounds))
    room = np.sign(multipliers) * (limits - stages.solution[1:])
    return np.where(room <= share * (stages.residual_scale + np.abs(limits)), multipliers, 0)


def _complete_equalities(stages: Stages) -> None:
    """Find the multipliers of a general problem's ``C z = e``, which condensing does not give."""
    rows = slice(stages.nu, stages.equalities_stop)
    if rows.stop > rows.start:
        model = stages.model[0, :, : stages.nu]
        signals = stages.n_variables
        gap = model @ stages.trajectory[1, : stages.nu] - stages.reference[0, :signals]
        slope = (stages.sqrt_weight[0, :signals] * gap + stages.multiplier[0, :signals]) @ model
        lengths = np.abs(model[rows]).max(axis=1, keepdims=True).clip(min=1e-300)
        fit = np.linalg.lstsq((model[rows] / lengths).T, -slope)[0]
        stages.multiplier[0, rows] = fit / lengths[:, 0]
