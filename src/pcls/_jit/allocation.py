"""Allocate matrices for SIMD, inside kernels.

A load or store that straddles two cache lines takes twice as long, and Numba's own arrays need not
start on a cache line. These functions allocate a little more and skip to the next one.
"""

import sys

import numba
import numpy as np

from pcls._jit.decorators import inline, jit
from pcls._jit.simd import LANES, store, zeros
from pcls._typing import FloatArray

CACHE_LINE = 64
"""The size of a cache line, in bytes."""

_PAGE_SIZE = 4096

_HUGE_PAGE_THRESHOLD = 4 * 2**20
"""From this many bytes on, Linux is asked for huge pages, as NumPy does. Otherwise the page faults
cost more than the arithmetic that fills the pages."""

_ON_LINUX = sys.platform == "linux"
_MADV_HUGEPAGE = 14
_madvise = numba.types.ExternalFunction("madvise", numba.intc(numba.intp, numba.intp, numba.intc))


@jit
def aligned_empty(rows: int, columns: int, like: FloatArray) -> FloatArray:
    """Allocate an uninitialized matrix with the dtype of `like`, starting on a cache line."""
    memory = np.empty(rows * columns + CACHE_LINE, like.dtype)
    address = np.intp(memory.ctypes.data)
    if _ON_LINUX and memory.nbytes >= _HUGE_PAGE_THRESHOLD:
        first_page = address + -address % _PAGE_SIZE
        _madvise(first_page, memory.nbytes - _PAGE_SIZE, _MADV_HUGEPAGE)

    bytes_to_skip = -address % CACHE_LINE
    start = bytes_to_skip // memory.itemsize
    return memory[start : start + rows * columns].reshape((rows, columns))


@inline
def clear(out: FloatArray, start: int) -> None:
    """Set ``out[:, start:] = 0``."""
    rows, columns = out.shape
    for i in range(rows):
        for j in range(start, columns, LANES):
            store(out, i, j, columns - j, zeros(out))


@jit
def padded_zeros(rows: int, columns: int, like: FloatArray) -> FloatArray:
    """Allocate a zero matrix with the dtype of `like`, its rows padded to a multiple of `LANES`.

    The padding is part of the returned shape. Every row starts on a cache line.
    """
    padded_columns = columns + -columns % LANES
    matrix = aligned_empty(rows, padded_columns, like)
    clear(matrix, 0)
    return matrix
