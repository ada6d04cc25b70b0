"""Checks of a solver's verdict on the original problem."""

from typing import Any

import numpy as np

from pcls._typing import FloatArray, Matrix
from pcls.kernels import magnitudes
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
    size = np.abs(point)
    size += NOISE * size.max(initial=0)
    residual, residual_scale = _residual(program.A, program.b, point, size)
    mismatch, mismatch_scale = _residual(program.C, program.e, point, size)
    excess, excess_scale = _residual(program.G, program.g, point, size)

    multipliers = np.maximum(multipliers, 0, dtype=float)
    slope, slope_scale = product(program.A, residual, residual_scale, transposed=True)
    push, push_scale = product(program.G, multipliers, multipliers, transposed=True)
    gradient, split = slope + push, len(directions)
    projected = np.concatenate([gradient[:split] @ directions, gradient[split:]])

    stationarity = np.linalg.norm(projected), np.linalg.norm(slope_scale + push_scale)
    gap = (
        multipliers @ np.abs(excess),
        multipliers @ excess_scale + residual_scale @ np.abs(residual),
    )
    errors = np.concatenate([np.abs(mismatch), excess, [stationarity[0], gap[0]]])
    scales = np.concatenate([mismatch_scale, excess_scale, [stationarity[1], gap[1]]])
    return float((errors / (scales + np.finfo(float).tiny)).max())


def product(
    M: Matrix, x: FloatArray, size: FloatArray, *, transposed: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Give ``M @ x``, and ``|M| @ size`` as the measure of its rounding."""
    if isinstance(M, np.ndarray):
        M = M.T if transposed else M
        return M @ x, np.abs(M) @ size
    length = M.shape[transposed]
    return magnitudes.product(M.data, M.indices, M.indptr, x, size, length, transposed)


def _residual(
    M: Matrix, target: FloatArray, point: FloatArray, size: FloatArray
) -> tuple[FloatArray, FloatArray]:
    value, magnitude = product(M, point, size)
    return value - target, magnitude + np.abs(target)
