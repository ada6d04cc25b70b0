"""The textbook QR factorization ``M = Q R`` by Givens rotations, with the full Q.

This is the baseline against which the paper times QR-MPC and counts its savings (Lemma V.1 and
Example V.2). The paper cites it as Algorithm 5.2.4 of Golub and Van Loan. It shares its rotations
with QR-MPC, so the two differ only in which entries they rotate.
"""

import numpy as np

from pcls._jit.allocation import aligned_empty, padded_zeros
from pcls._jit.decorators import kernel
from pcls._jit.simd import LANES
from pcls._kernels.blocks import copy
from pcls._kernels.rotations import annihilate, apply_chain, start_panel
from pcls._typing import FloatArray


@kernel
def givens_qr(R: FloatArray, skip_zeros: bool) -> FloatArray:
    """Overwrite the tall matrix R with its triangular factor, and return the full Q transposed.

    Every entry below the diagonal gets a rotation, as in the paper's flop count. With `skip_zeros`,
    the zeros at the bottom of each column get none.
    """
    rows, columns = R.shape
    chains = np.empty((columns, 2, rows), R.dtype)
    lengths = np.empty(columns, np.intp)
    has_swaps = np.empty(columns, np.bool_)

    # Triangularize R, and store the rotations.
    for j in range(columns):
        length = rows - 1 - j
        while skip_zeros and length > 0 and R[j + length, j] == 0:
            length -= 1
        lengths[j] = length
        has_swaps[j] = annihilate(R, j, length, columns, chains[j])

    # Apply the same rotations to the identity, one panel of columns at a time.
    Qt = aligned_empty(rows, rows, R)
    panel = padded_zeros(rows, LANES, R)
    for column in range(0, rows, LANES):
        start_panel(panel, column)
        for j in range(columns):
            apply_chain(panel, j, 0, LANES, lengths[j], chains[j], has_swaps[j])
        copy(panel, Qt, column, min(LANES, rows - column))
    return Qt
