"""Textbook Givens QR (Golub and Van Loan, Algorithm 5.2.4): the paper's baseline."""

import numpy as np

from pcls._jit.allocation import aligned_empty, padded_zeros
from pcls._jit.decorators import kernel
from pcls._jit.simd import LANES
from pcls._kernels.blocks import copy
from pcls._kernels.rotations import annihilate, apply_chain, start_panel
from pcls._typing import FloatArray


@kernel
def givens_qr(R: FloatArray, skip_zeros: bool) -> FloatArray:
    """Overwrite a tall matrix with its triangular factor, and return the full Q transposed.

    Every entry below the diagonal gets a rotation, as the paper counts them, unless `skip_zeros`
    leaves out those that are zero already.
    """
    rows, columns = R.shape
    chains = np.empty((columns, 2, rows), R.dtype)
    lengths = np.empty(columns, np.intp)
    swaps = np.empty(columns, np.bool_)
    for j in range(columns):
        length = rows - 1 - j
        while skip_zeros and length > 0 and R[j + length, j] == 0:
            length -= 1
        lengths[j] = length
        swaps[j] = annihilate(R, j, length, columns, chains[j])

    Qt = aligned_empty(rows, rows, R)
    panel = padded_zeros(rows, LANES, R)
    for column in range(0, rows, LANES):
        start_panel(panel, column)
        for j in range(columns):
            apply_chain(panel, j, 0, LANES, lengths[j], chains[j], swaps[j])
        copy(panel, Qt, column, min(LANES, rows - column))
    return Qt
