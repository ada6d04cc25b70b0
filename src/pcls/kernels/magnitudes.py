"""Sparse products together with the size of the terms they sum, for relative residuals."""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.jit import kernel


@kernel
def product(
    data: FloatArray,
    indices: IntArray,
    indptr: IntArray,
    x: FloatArray,
    size: FloatArray,
    length: int,
    transposed: bool,
) -> tuple[FloatArray, FloatArray]:
    """Give ``M @ x`` and ``|M| @ size``, each of the given length, for M or M' in CSR form."""
    value, magnitude = np.zeros(length, x.dtype), np.zeros(length, x.dtype)
    for row in range(len(indptr) - 1):
        for p in range(indptr[row], indptr[row + 1]):
            i, j = (indices[p], row) if transposed else (row, indices[p])
            value[i] += data[p] * x[j]
            magnitude[i] += abs(data[p]) * size[j]
    return value, magnitude
