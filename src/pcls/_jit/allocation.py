"""Arrays laid out for SIMD: a load or store that straddles two cache lines takes twice as long."""

import sys

import numba
import numpy as np

from pcls._jit.decorators import inline, jit
from pcls._jit.simd import LANES, store, zeros
from pcls._typing import FloatArray

CACHE_LINE = 64
_PAGE = 4096
_MADV_HUGEPAGE = 14
_HUGE = 4 << 20
"""From this many bytes Linux is asked for huge pages, as NumPy does: page faults cost more than the
arithmetic that fills them."""
_ON_LINUX = sys.platform == "linux"
_madvise = numba.types.ExternalFunction("madvise", numba.intc(numba.intp, numba.intp, numba.intc))


@jit
def aligned_empty(rows: int, columns: int, like: FloatArray) -> FloatArray:
    """Allocate an uninitialized matrix that starts on a cache line."""
    memory = np.empty(rows * columns + CACHE_LINE, like.dtype)
    address = np.intp(memory.ctypes.data)
    if _ON_LINUX and memory.nbytes >= _HUGE:
        _madvise(address + -address % _PAGE, memory.nbytes - _PAGE, _MADV_HUGEPAGE)
    skip = -address % CACHE_LINE // memory.itemsize
    return memory[skip : skip + rows * columns].reshape((rows, columns))


@inline
def clear(out: FloatArray, start: int) -> None:
    """Set ``out[:, start:] = 0``."""
    rows, columns = out.shape
    for i in range(rows):
        for j in range(start, columns, LANES):
            store(out, i, j, columns - j, zeros(out))


@jit
def padded_zeros(rows: int, columns: int, like: FloatArray) -> FloatArray:
    """Allocate zeros whose rows all start on a cache line and hold a whole number of lane runs."""
    matrix = aligned_empty(rows, columns + -columns % LANES, like)
    clear(matrix, 0)
    return matrix
