"""The one kind of array for which the kernels of a family are compiled."""

import numpy as np

from pcls._typing import FloatArray


def kernel_array(array: np.ndarray) -> FloatArray:
    """Return a C-contiguous, aligned and writeable array of doubles, copying only if necessary.

    Numba would compile a kernel again for any other kind. This is faster than `numpy.require`.
    """
    array = np.asarray(array, float)
    return array if array.flags.carray else array.copy()
