"""Substituting ``z = basis @ s + offset`` into sparse rows, given in CSR form."""

import numpy as np

from pcls._jit.decorators import kernel
from pcls._jit.simd import LANES, load, store
from pcls._typing import FloatArray, IntArray


@kernel
def rows_times_basis(
    data: FloatArray, indices: IntArray, indptr: IntArray, basis: FloatArray, extents: IntArray
) -> FloatArray:
    """Compute ``M @ basis``, where row i of the basis is zero outside ``range(*extents[i])``."""
    out = np.zeros((len(indptr) - 1, basis.shape[1]), basis.dtype)
    for row in range(len(out)):
        first = indptr[row]
        last = indptr[row + 1]
        start = basis.shape[1]
        stop = 0
        for p in range(first, last):
            start = min(start, extents[indices[p], 0])
            stop = max(stop, extents[indices[p], 1])
        for j in range(start, stop, LANES):
            entries = data[first] * load(basis, indices[first], j, stop - j)
            for p in range(first + 1, last):
                entries += data[p] * load(basis, indices[p], j, stop - j)
            store(out, row, j, stop - j, entries)
    return out


@kernel
def subtract_rows(
    target: FloatArray, data: FloatArray, indices: IntArray, indptr: IntArray, offset: FloatArray
) -> FloatArray:
    """Compute ``target - M @ offset``."""
    out = target.copy()
    for row in range(len(out)):
        for p in range(indptr[row], indptr[row + 1]):
            out[row] -= data[p] * offset[indices[p]]
    return out
