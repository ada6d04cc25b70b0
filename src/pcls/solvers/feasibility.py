"""Proof that inequalities contradict each other."""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems.stacked import Stacked
from pcls.solvers.verify import NOISE, product

ROUNDING = 1e-11


def conflict(program: Stacked, directions: FloatArray, offset: FloatArray) -> IntArray:
    """Give hard rows of ``G z <= g`` that no ``z = directions @ s + offset`` meets all at once.

    By Farkas' lemma they are those with ``u > 0`` in some ``u >= 0`` with ``u' G_r = 0`` and
    ``u' g_r < 0``. Non-negative least squares looks for one. The result is empty unless it finds a
    u that holds beyond rounding, which the orthonormal `directions` keep small.
    """
    from scipy.optimize import nnls  # slow to import, and seldom needed

    soft = program.slacks.V.any(axis=1) if program.slacks else np.zeros(len(program.g), bool)
    size = np.abs(offset) + NOISE * np.abs(offset).max()
    used, magnitude = product(program.G, offset, size)
    room, doubt = program.g - used, 100 * ROUNDING * (magnitude + np.abs(program.g))
    lengths = product(program.G, offset, np.ones(len(offset)))[1]
    lengths[lengths == 0] = 1
    room = (room + doubt) / lengths
    shortfall = -room[~soft].min(initial=0)
    if not 0 < shortfall < np.inf:
        return np.empty(0, int)

    rows = program.G @ directions / lengths[:, None]
    system = np.column_stack([rows, room / shortfall])[~soft]
    system /= np.maximum(np.abs(system[:, -1:]), 1)
    target = np.append(np.zeros(directions.shape[1]), -1)
    u, _ = nnls(system.T, target, maxiter=30 * len(system))
    proven = np.linalg.norm(u @ system - target) < min(ROUNDING * u.sum(), 1e-4)
    return np.flatnonzero(~soft)[(u > 1e-8 * u.max()) & proven]
