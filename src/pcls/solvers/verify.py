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

RUNAWAY = 1e4
"""Variables beyond this multiple of the problem's data loosen the other rows no further."""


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
    data = _data_size(program)
    typical = np.clip(np.abs(point).max(initial=0), data, RUNAWAY * data)
    size = np.abs(point) + NOISE * typical
    residual, residual_scale = _residual(program.A, program.b, point, size)
    mismatch, mismatch_scale = _residual(program.C, program.e, point, size)
    excess, excess_scale = _residual(program.G, program.g, point, size)

    multipliers = np.maximum(multipliers, 0, dtype=float)
    slope, slope_scale = product(program.A, residual, residual_scale, transposed=True)
    push, push_scale = product(program.G, multipliers, multipliers, transposed=True)
    gradient, split = slope + push, len(directions)
    projected = np.concatenate([gradient[:split] @ directions, gradient[split:]])
    stationarity = _ratio(np.linalg.norm(projected), np.linalg.norm(slope_scale + push_scale))
    gap = _ratio(
        multipliers @ np.abs(excess), multipliers @ excess_scale + residual_scale @ np.abs(residual)
    )

    # No cost is below zero, so a cost of zero is optimal whatever the multipliers are.
    from_zero = _ratio(
        np.abs(residual), product(program.A, point, np.full(len(point), 0.1 * typical))[1]
    )
    dual = np.minimum(np.maximum(stationarity, gap), from_zero)
    return float(
        np.max([_ratio(np.abs(mismatch), mismatch_scale), _ratio(excess, excess_scale), dual])
    )


def _ratio(error: Any, scale: Any) -> float:
    return float(np.max(error / (scale + 1e-150), initial=0))


def _data_size(program: Stacked) -> float:
    """Give the size of the variables that references, initial state and bounds call for."""
    ones, sizes = np.ones(program.A.shape[1]), []
    for M, right in (
        (program.A, np.abs(program.b)),
        (program.C, np.abs(program.e)),
        (program.G, -program.g),
    ):
        lengths = product(M, ones, ones)[1]
        if right.max(initial=0) > 0 and (length := lengths[right.argmax()]) > 0:
            sizes.append(right.max() / length)
    return max(sizes, default=0.0)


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
