"""Work arrays laid out for SIMD."""

import numba
import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.lanes import LANES

CACHE_LINE = 64


@numba.njit
def workspace(rows: int, columns: int, like: FloatArray) -> FloatArray:
    """Allocate zeros whose rows start on a cache line and hold a whole number of lane runs."""
    width = (columns + LANES - 1) // LANES * LANES
    memory = np.zeros(rows * width + CACHE_LINE, like.dtype)
    skip = -np.intp(memory.ctypes.data) % CACHE_LINE // memory.itemsize
    return memory[skip : skip + rows * width].reshape((rows, width))
