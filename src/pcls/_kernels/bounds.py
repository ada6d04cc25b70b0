"""Presolve: find the simple bounds among the inequalities ``G z <= g``.

A row of G with a single nonzero (a singleton row) bounds one variable, and the solvers handle such
a bound faster than a general inequality. This is an addition to the paper.
"""

import numpy as np

from pcls._jit.decorators import kernel
from pcls._typing import FloatArray, IntArray


@kernel
def extract_simple_bounds(
    G: FloatArray,
    g: FloatArray,
    stays_general: np.ndarray,
    box: FloatArray,
    defining_row: IntArray,
    stage_variable: IntArray,
    coefficient: FloatArray,
) -> bool:
    """Turn each singleton row of ``G z <= g`` into a bound on its variable.

    A singleton row whose bound would cross the opposite bound remains a general inequality.

    Parameters
    ----------
    G, g
        The inequalities.
    stays_general
        Marks the rows that must remain general inequalities.
    box
        The bounds ``[upper, -lower]`` on the n variables. They are tightened in place.
    defining_row
        For each entry of `box`, the row that sets it. It is updated along with `box`.
    stage_variable
        On entry, an offset to add to the column indices of each row, so that a sparse G can be
        passed in compressed form. On return, the variable that each row bounds, or ``n + i`` for
        the i-th general inequality.
    coefficient
        Receives the nonzero entry of each row that became a bound.

    Returns
    -------
    bool
        Whether any row of G is entirely zero.
    """
    n = len(box) // 2
    n_general = 0
    any_zero_row = False
    for row in range(len(g)):
        n_nonzeros = 0
        column = 0
        for j in range(G.shape[1]):
            if G[row, j] != 0:
                n_nonzeros += 1
                column = j
        any_zero_row |= n_nonzeros == 0

        entry = G[row, column]
        variable = stage_variable[row] + column
        bound = g[row] / abs(entry)
        if entry < 0:
            side = n + variable
            opposite_side = variable
        else:
            side = variable
            opposite_side = n + variable

        if n_nonzeros == 1 and not stays_general[row] and bound >= -box[opposite_side]:
            stage_variable[row] = variable
            coefficient[row] = entry
            if bound < box[side]:
                box[side] = bound
                defining_row[side] = row
        else:
            stage_variable[row] = n + n_general
            n_general += 1
    return any_zero_row
