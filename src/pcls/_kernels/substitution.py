"""Substitute ``z = basis @ s + offset`` into ``M z - rhs``, for a sparse matrix M::

    M z - rhs = (M @ basis) s - (rhs - M @ offset)

Applied to (A, b) and to (G, g), this forms the condensed problem, the paper's equation (5). M is
given by the three arrays `data`, `indices` and `indptr` of the CSR format.
"""

import numpy as np

from pcls._jit.decorators import kernel
from pcls._jit.simd import LANES, load, store
from pcls._typing import FloatArray, IntArray


@kernel
def condense_matrix(
    data: FloatArray,
    indices: IntArray,
    indptr: IntArray,
    basis: FloatArray,
    nonzero_ranges: IntArray,
) -> FloatArray:
    """Return ``M @ basis``. Row i of the basis is zero outside ``range(*nonzero_ranges[i])``."""
    out = np.zeros((len(indptr) - 1, basis.shape[1]), basis.dtype)
    for row in range(len(out)):
        first = indptr[row]
        end = indptr[row + 1]

        # Find the columns in which this row of the product can be nonzero.
        start = basis.shape[1]
        stop = 0
        for p in range(first, end):
            start = min(start, nonzero_ranges[indices[p], 0])
            stop = max(stop, nonzero_ranges[indices[p], 1])

        for j in range(start, stop, LANES):
            total = data[first] * load(basis, indices[first], j, stop - j)
            for p in range(first + 1, end):
                total += data[p] * load(basis, indices[p], j, stop - j)
            store(out, row, j, stop - j, total)
    return out


@kernel
def condense_rhs(
    rhs: FloatArray, data: FloatArray, indices: IntArray, indptr: IntArray, offset: FloatArray
) -> FloatArray:
    """Return ``rhs - M @ offset``."""
    out = rhs.copy()
    for row in range(len(out)):
        for p in range(indptr[row], indptr[row + 1]):
            out[row] -= data[p] * offset[indices[p]]
    return out
