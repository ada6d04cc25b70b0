"""Compare parameter vectors with the ranges that a reduction was trained on."""

import numpy as np

from pcls._jit.decorators import vectorized_kernel
from pcls._typing import FloatArray, IntArray


@vectorized_kernel
def flag_outside(
    thetas: FloatArray, cluster: IntArray, ranges: FloatArray, far: float, flags: np.ndarray
) -> int:
    """Flag each theta that has a cluster and lies outside the `ranges`.

    Return how many of them exceed a range by more than the share `far` of its width.
    """
    n_far = 0
    for i in range(len(thetas)):
        if cluster[i] < 0:
            continue
        is_outside = False
        is_far = False
        for j in range(thetas.shape[1]):
            excess = max(ranges[0, j] - thetas[i, j], thetas[i, j] - ranges[1, j])
            is_outside |= excess > 0
            is_far |= excess > far * (ranges[1, j] - ranges[0, j])
        flags[i] = is_outside
        n_far += is_far
    return n_far
