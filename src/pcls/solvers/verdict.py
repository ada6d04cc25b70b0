"""From checked stages to a `Solution`, and the check of another solver's answer."""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.staged.layout import EXACT, SINGULAR
from pcls.kernels.staged.solve import CHECK, PREPARE, REPAIR, solve
from pcls.problems.stages import MPCStages, Stages
from pcls.solvers.damping import dampings
from pcls.solvers.outcome import Outcome
from pcls.solvers.solution import Solution


def optimum(stages: Stages, cluster: int | None = None, fallback: bool = False) -> Solution:
    """Present the answer that has just passed the check."""
    z, multipliers = stages.results()
    u = x = None
    if isinstance(stages, MPCStages):
        steps, nu = z.reshape(stages.horizon, -1), stages.inputs
        u, x = steps[:, :nu], steps[:, nu:]
    places, roots = stages.slack_variables()
    slack = np.maximum(stages.slack[places] / roots, 0) if len(places) else np.empty(0)
    return Solution("optimal", "", z, stages.cost, u, x, slack, multipliers, cluster, fallback)


def judge(stages: Stages, outcome: Outcome, tolerance: float, lenience: float = 0.0) -> float:
    """Give the error of a solver's point ``[z, zeta]``, whatever the solver thinks of it.

    The point passes if it does with any factorization, as it is or simulated anew, and with or
    without the multipliers of loose limits, which an interior-point method leaves above zero.
    A cost within the share `lenience` of its terms counts as zero.
    """
    size, least = stages.horizon * stages.last, np.inf
    if not (np.isfinite(outcome.point).all() and np.isfinite(outcome.multipliers).all()):
        return least
    given = stages.signed(outcome.multipliers)
    places, roots = stages.slack_variables()
    stages.subspace, stages.active[:], stages.lenience = EXACT, 0, lenience
    stages.slack[:], stages.slack[places] = 0, outcome.point[size:] * roots
    for damping in dampings(stages):
        stages.damp(damping)
        if solve(stages.memory, PREPARE) == SINGULAR:
            continue
        for task, tight in ((CHECK, False), (CHECK, True), (REPAIR, False), (REPAIR, True)):
            stages.plan[1:] = 0
            stages.plan[1:, : stages.last] = outcome.point[:size].reshape(stages.horizon, -1)
            stages.multiplier[:] = _tight(stages, given, tolerance**0.5) if tight else given
            _complete_equalities(stages)
            solve(stages.memory, task)
            if (least := min(least, stages.error)) <= tolerance:
                return least
    return least


def _tight(stages: Stages, multipliers: FloatArray, share: float) -> FloatArray:
    """Keep the multipliers whose limits the last answer reaches, to a share of their scale."""
    limits = np.where(multipliers == 0, 0, np.where(multipliers > 0, *stages.limit))
    room = np.sign(multipliers) * (limits - stages.answer[1:])
    return np.where(room <= share * (stages.scale + np.abs(limits)), multipliers, 0)


def _complete_equalities(stages: Stages) -> None:
    """Find the multipliers of a general problem's ``C z = e``, which condensing does not give."""
    rows = slice(stages.inputs, stages.equalities)
    if rows.stop > rows.start:
        model, signals = stages.model[0, :, : stages.inputs], stages.signals
        gap = model @ stages.plan[1, : stages.inputs] - stages.reference[0, :signals]
        slope = (stages.root[0, :signals] * gap + stages.multiplier[0, :signals]) @ model
        lengths = np.abs(model[rows]).max(axis=1, keepdims=True).clip(min=1e-300)
        fit = np.linalg.lstsq((model[rows] / lengths).T, -slope)[0]
        stages.multiplier[0, rows] = fit / lengths[:, 0]
