"""Compare parameter vectors with the ranges that a reduction was trained on."""

import numpy as np

from pcls._jit.decorators import inline, vectorized_kernel
from pcls._typing import FloatArray, IntArray


@vectorized_kernel
def flag_outside(
    thetas: FloatArray, cluster: IntArray, ranges: FloatArray, far: float, flags: np.ndarray
) -> int:
    """Flag each theta that has a cluster and lies outside the `ranges`.

    Return how many of them exceed a range by more than the share `far` of its width.
    """
    lower = ranges[0]
    upper = ranges[1]
    n_far = 0
    for i in range(len(thetas)):
        if cluster[i] >= 0 and _count_outside(thetas[i], lower, upper, 0.0):
            flags[i] = True
            n_far += _count_outside(thetas[i], lower, upper, far) > 0
    return n_far


@inline
def _count_outside(theta: FloatArray, lower: FloatArray, upper: FloatArray, share: float) -> int:
    """Count the entries beyond their ranges, widened by this `share`. The loop has no branch."""
    count = 0
    for j in range(len(theta)):
        margin = share * (upper[j] - lower[j])
        count += (theta[j] < lower[j] - margin) | (theta[j] > upper[j] + margin)
    return count
