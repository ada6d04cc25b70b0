"""The check of optimality for problems that are too large to be written as one dense stage.

As on the stages, each residual is set against the terms that it sums. No factorization tells how
much of the cost a small slope might hide, so it is a hundred times as strict.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING, SCALE_FLOOR
from pcls.problems.matrices import Boxed

STRICT = KKT_TOLERANCE / 100


def check_kkt(
    problem: Boxed, z: FloatArray, of_equalities: FloatArray, of_rows: FloatArray
) -> FloatArray | None:
    """Give the signed multipliers of ``[z, G z]`` if z is optimal with these, and otherwise None.

    z must be within its bounds. If there are rows, its entries must be in like units, of about one.
    """
    A, b, C, e, G, g, lower, upper = problem
    residual = A @ z - b
    sizes = abs(A)
    terms = sizes @ np.abs(z) + np.abs(b)
    misfit = (np.abs(residual) / (terms + SCALE_FLOOR * terms.max(initial=0) + 1e-300)).max(
        initial=0
    )
    is_zero = misfit <= ROUNDING  # no cost is below zero, whatever the multipliers say
    lengths = np.ones(len(b)) @ sizes
    slope = residual @ A
    forces = np.where(lengths > 0, lengths, 1) * np.abs(residual).max(initial=0)
    pushing = (of_rows > 0) & ~is_zero
    for M, limit, multipliers, tight in ((C, e, of_equalities, True), (G, g, of_rows, pushing)):
        if len(limit):
            excess = M @ z - limit
            sizes = abs(M)
            scale = sizes @ (
                np.abs(z) + KKT_TOLERANCE / STRICT * SCALE_FLOOR * (np.abs(z).max() + SCALE_FLOOR)
            )
            misses = np.where(tight, np.abs(excess), excess)
            if not (misses <= STRICT * (scale + np.abs(limit))).all():
                return None
            slope = slope + multipliers @ M
            forces = forces + np.abs(multipliers) @ sizes
    if is_zero:
        return np.zeros(len(z) + len(g))
    pushes = np.where((z == lower) & (slope > 0) | (z == upper) & (slope < 0), -slope, 0)
    share = STRICT + 1e-2 * ROUNDING / misfit  # a close fit leaves the residual few digits
    if not (np.abs(slope + pushes) <= share * forces).all():
        return None
    return np.concatenate([pushes, of_rows])
