"""Bases given as a recursion ``[z[k], xi[k+1]] = steps[k] @ [xi[k], s[k]]`` from ``xi[0] = 0``.

Since ``z[k]`` depends on ``s[0..k]`` alone, such a basis is a block staircase.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.blocks import accumulate, clear, copy, multiply
from pcls.kernels.jit import kernel
from pcls.kernels.memory import workspace


@kernel
def expand(steps: FloatArray, nu: int) -> FloatArray:
    """Write out the basis."""
    horizon, rows, columns = steps.shape
    order = columns - nu
    width = rows - order
    basis = np.empty((horizon * width, horizon * nu), steps.dtype)
    xi, following = workspace(order, horizon * nu, steps), workspace(order, horizon * nu, steps)
    for k in range(horizon):
        block = basis[k * width : (k + 1) * width]
        multiply(steps[k, :width, :order], xi, block, k * nu)
        copy(steps[k, :width, order:], block, k * nu, nu)
        clear(block, (k + 1) * nu)
        multiply(steps[k, width:, :order], xi, following, k * nu)
        copy(steps[k, width:, order:], following, k * nu, nu)
        xi, following = following, xi
    return basis


@kernel
def run(steps: FloatArray, shifts: FloatArray, nu: int) -> FloatArray:
    """Give the z that the recursion reaches with s = 0, when each step adds its shift."""
    horizon, rows, columns = steps.shape
    order = columns - nu
    out = shifts.copy()
    for k in range(1, horizon):
        accumulate(steps[k, :, :order], out[k - 1, rows - order :], out[k])
    return out[:, : rows - order].copy().reshape(-1)
