"""Find the instances for which a reduction was used outside the ranges that it was trained on.

A basis fits the optimizers of its samples. Elsewhere the reduced problem is still solved without
any error, but its loss can be large. This check is an addition to the paper.
"""

import warnings

import numpy as np

from pcls._kernels.ranges import flag_outside
from pcls._typing import IntArray
from pcls._utils.arrays import kernel_array
from pcls.reduction.reduction import Reduction

FAR = 0.5
"""A parameter is far outside its range if it exceeds it by this share of the range's width.

Only that causes a warning, since some fresh samples of the trained distribution lie just outside.
"""

CHUNK_SIZE = 4096
"""The most thetas that are converted to contiguous floats at a time."""


def flag_extrapolation(
    reduction: Reduction | None, thetas: np.ndarray, cluster: IntArray
) -> np.ndarray:
    """Return whether each instance used a basis outside the ranges, and warn if one is far out."""
    flags = np.zeros(len(thetas), bool)
    if reduction is None or reduction.ranges is None:
        return flags

    n_far = 0
    for start in range(0, len(thetas), CHUNK_SIZE):
        chunk = slice(start, start + CHUNK_SIZE)
        rows = kernel_array(thetas[chunk])
        n_far += flag_outside(rows, cluster[chunk], reduction._widened_ranges, FAR, flags[chunk])

    if n_far:
        warnings.warn(
            "The reduction was used far outside the ranges that it was trained on, where its loss "
            "can be large. Solve the extrapolated instances exactly, or train on such parameters.",
            stacklevel=4,  # This is the caller of `Family.solve`.
        )
    return flags
