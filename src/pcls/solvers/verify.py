"""Checks of a solver's verdict on the original problem."""

from typing import Any

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls.problems.stacked import Stacked
from pcls.solvers.outcome import Outcome

TOLERANCE = {np.dtype(np.float64): 1e-7, np.dtype(np.float32): 1e-3}
"""The largest relative residual of an optimal point, by the precision of the condensing."""

NOISE = 1e-4
"""Share of the largest variable that every row's scale includes, for rows whose terms are zero."""


def is_optimal(
    program: Stacked, outcome: Outcome, directions: FloatArray, precision: np.dtype[Any]
) -> bool:
    """Say whether a solver's point and multipliers pass, whatever the solver thinks of them."""
    residual = kkt_residual(program, outcome.point, outcome.multipliers, directions)
    return residual <= TOLERANCE[precision]


def kkt_residual(
    program: Stacked, point: FloatArray, multipliers: FloatArray, directions: FloatArray
) -> float:
    """Give the largest relative residual of the optimality conditions; NaN if any is.

    The orthonormal `directions` span the moves that the equalities allow. Slack variables come
    after their rows, and move freely. Each residual is relative to the size of the terms it sums.
    """
    A, C, G = program.A, program.C, program.G
    size = np.abs(point) + NOISE * np.abs(point).max(initial=0)
    absolute_A, absolute_G = abs(A), abs(G)
    excess, excess_scale = G @ point - program.g, absolute_G @ size + np.abs(program.g)
    residual, residual_scale = A @ point - program.b, absolute_A @ size + np.abs(program.b)

    multipliers = np.maximum(multipliers, 0)
    gradient = residual @ A + multipliers @ G
    gradient_scale = residual_scale @ absolute_A + multipliers @ absolute_G
    split = len(directions)
    projected = np.concatenate([gradient[:split] @ directions, gradient[split:]])
    gap_scale = multipliers @ excess_scale + residual_scale @ np.abs(residual)
    ratios = [
        _ratio(np.abs(C @ point - program.e), abs(C) @ size + np.abs(program.e)),
        _ratio(np.maximum(excess, 0), excess_scale),
        _ratio(np.linalg.norm(projected), np.linalg.norm(gradient_scale)),
        _ratio(multipliers @ np.abs(excess), gap_scale),
    ]
    return float(np.max(ratios))


def _ratio(error: FloatArray | np.floating, scale: FloatArray | np.floating) -> float:
    return float(np.max(error / (scale + np.finfo(float).tiny), initial=0))


def is_infeasible(program: Stacked) -> bool:
    """Ask a linear program on the uncondensed constraints whether no point meets them."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    G, C = scipy.sparse.csr_array(program.G), scipy.sparse.csr_array(program.C)
    result = linprog(
        np.zeros(G.shape[1]),
        A_ub=G,
        b_ub=program.g,
        A_eq=C,
        b_eq=program.e,
        bounds=(None, None),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return bool(result.status == 2)
