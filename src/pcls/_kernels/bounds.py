"""Finding the simple bounds among the rows of ``G z <= g``."""

import numpy as np

from pcls._jit.decorators import kernel
from pcls._typing import FloatArray, IntArray


@kernel
def extract_simple_bounds(
    G: FloatArray,
    g: FloatArray,
    stays: np.ndarray,
    box: FloatArray,
    owner: IntArray,
    signal: IntArray,
    factor: FloatArray,
) -> bool:
    """Tighten the `box`, ``[upper, -lower]``, by each row with one entry. Say if a row has none.

    Such a row gets its variable added to its `signal`, and its entry as the `factor`. If it is the
    tightest it becomes the `owner` of that side. The others get the signals after the variables,
    and so does one that `stays`, or that would cross the other side.
    """
    size = len(box) // 2
    general = 0
    any_empty = False
    for row in range(len(g)):
        count = column = 0
        for j in range(G.shape[1]):
            if G[row, j] != 0:
                count = count + 1
                column = j
        any_empty |= count == 0
        entry = G[row, column]
        variable = signal[row] + column
        side = variable + size * (entry < 0)
        if count == 1 and not stays[row] and g[row] / abs(entry) >= -box[side - size]:
            signal[row] = variable
            factor[row] = entry
            if g[row] / abs(entry) < box[side]:
                box[side] = g[row] / abs(entry)
                owner[side] = row
        else:
            signal[row] = size + general
            general = general + 1
    return any_empty
