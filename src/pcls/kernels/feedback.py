"""One step of a controller whose model is constant.

Everything acts on one row vector ``v = [p, z, zeta]``. Its head p holds the step's data: the last
input, the state, the reference and a one. The constraints are sparse rows ``lower <= M v <= upper``
of the original problem, the inequalities first and then the equalities.
"""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.blocks import multiply
from pcls.kernels.jit import inline, kernel

FAR = 1e30
"""DAQP's infinity."""


@inline
def _row(
    data: FloatArray, indices: IntArray, start: int, stop: int, v: FloatArray
) -> tuple[float, float, float]:
    """Give a sparse row times v, the size of the terms in that sum, and the row's own size."""
    value = terms = length = 0.0
    for p in range(start, stop):
        term = data[p] * v[0, indices[p]]
        value, terms, length = value + term, terms + abs(term), length + abs(data[p])
    return value, terms, length


@kernel
def respond(
    v: FloatArray,
    response: FloatArray,
    data: FloatArray,
    indices: IntArray,
    indptr: IntArray,
    limits: FloatArray,
    scales: FloatArray,
    room: FloatArray,
) -> float:
    """Fill v with the unconstrained optimum ``p @ response``, and `room` with its scaled margins.

    Returns the largest scaled violation, in units of which the margins are given.
    """
    head = len(response)
    multiply(v[:, :head], response, v[:, head:], response.shape[1])
    unit = 0.0
    for i in range(len(scales)):
        value, _, _ = _row(data, indices, indptr[i], indptr[i + 1], v)
        if scales[i] > 0:
            room[0, i] = (limits[0, i] - value) * scales[i]
            room[1, i] = (limits[1, i] - value) * scales[i]
        else:  # no variable moves this row; `residual` still checks it
            room[0, i], room[1, i] = -np.inf, np.inf
        unit = max(unit, room[0, i], -room[1, i])
    if unit > 0:
        for i in range(len(scales)):
            room[0, i], room[1, i] = max(room[0, i] / unit, -FAR), min(room[1, i] / unit, FAR)
    return unit


@kernel
def correct(
    v: FloatArray,
    step: FloatArray,
    multipliers: FloatArray,
    unit: float,
    directions: FloatArray,
    rows: FloatArray,
    room: FloatArray,
    rank: int,
) -> float:
    """Move v by a solver's whitened `step`, and give the relative residual of its optimality."""
    move = np.empty((1, directions.shape[1]))
    multiply(step.reshape((1, len(step))), directions, move, directions.shape[1])
    head = v.shape[1] - move.shape[1]
    for j in range(move.shape[1]):
        v[0, head + j] += unit * move[0, j]

    gradient, size, gap = step.copy(), 1.0, 0.0
    gradient[rank:] = 0
    for i in range(len(multipliers)):
        if multipliers[i] != 0:
            value = 0.0
            for j in range(len(step)):
                value += rows[i, j] * step[j]
                gradient[j] += multipliers[i] * rows[i, j]
            gap += abs(multipliers[i] * (value - room[int(multipliers[i] > 0), i]))
            size += abs(multipliers[i])
    error = length = 0.0
    for j in range(len(step)):
        error, length = error + gradient[j] ** 2, length + step[j] ** 2
    return (np.sqrt(error) + gap / (1 + np.sqrt(length))) / size


@kernel
def residual(
    v: FloatArray,
    head: int,
    data: FloatArray,
    indices: IntArray,
    indptr: IntArray,
    limits: FloatArray,
    noise: float,
    runaway: float,
) -> float:
    """Give the largest relative violation of any constraint; infinity if v is not finite.

    `noise` and `runaway` are as in `pcls.solvers.verify`.
    """
    largest = given = worst = 0.0
    for j in range(v.shape[1]):
        if not np.isfinite(v[0, j]):
            return np.inf
        largest = max(largest, abs(v[0, j])) if j != head - 1 else largest
        given = largest if j < head else given
    floor = noise * (min(largest, runaway * given) if given > 0 else largest)
    for i in range(limits.shape[1]):
        value, terms, length = _row(data, indices, indptr[i], indptr[i + 1], v)
        miss = max(limits[0, i] - value, value - limits[1, i])
        if miss > worst * terms:
            worst = max(worst, miss / (terms + floor * length))
    return worst
