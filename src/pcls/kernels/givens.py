"""Textbook Givens QR (Golub and Van Loan, Algorithm 5.2.4): the paper's baseline."""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.blocks import copy
from pcls.kernels.jit import kernel
from pcls.kernels.lanes import LANES
from pcls.kernels.memory import workspace
from pcls.kernels.rotations import annihilate, apply_chain, start_panel


@kernel
def givens_qr(R: FloatArray, skip_zeros: bool) -> FloatArray:
    """Overwrite a tall matrix with its triangular factor, and return the full Q transposed.

    Every entry below the diagonal gets a rotation, as the paper counts them, unless `skip_zeros`
    leaves out those that are zero already.
    """
    rows, columns = R.shape
    cos, sin = np.empty((columns, rows), R.dtype), np.empty((columns, rows), R.dtype)
    lengths = np.empty(columns, np.intp)
    for j in range(columns):
        length = rows - 1 - j
        while skip_zeros and length > 0 and R[j + length, j] == 0:
            length -= 1
        lengths[j] = length
        annihilate(R, j, length, columns, cos[j], sin[j])

    Qt, panel = np.empty((rows, rows), R.dtype), workspace(rows, LANES, R)
    for column in range(0, rows, LANES):
        start_panel(panel, column)
        for j in range(columns):
            apply_chain(panel, j, 0, LANES, lengths[j], cos[j], sin[j])
        copy(panel, Qt, column, min(LANES, rows - column))
    return Qt
