"""First-order methods whose iteration is one projection and one product with a dense matrix.

A loop in NumPy spends microseconds on each iteration before it does any arithmetic, which dominates
for one instance. The arrays are in single precision. Those with a row for each instance may instead
have a single row, which all instances share. These kernels are additions to the paper.
"""

import numpy as np

from pcls._jit.decorators import vectorized_kernel
from pcls._jit.interrupts import HOLDS_GIL, check_interrupt
from pcls._kernels.restoration import clip, shift_to_plane
from pcls._typing import FloatArray

_PLANE_TOLERANCE = 1e-6


@vectorized_kernel
def admm(
    gain: FloatArray,
    w: FloatArray,
    base: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    relaxation: np.float32,
    iterations: int,
) -> None:
    """Run the iterations of `pcls._kernels.batch_admm` with a dense `gain`, on one instance."""
    reflected = np.empty(w.shape[1], np.float32)
    product = np.empty(w.shape[1], np.float32)
    for _ in range(iterations):
        check_interrupt(HOLDS_GIL)
        for j in range(len(product)):
            y = clip(w[0, j], lower[0, j], upper[0, j])
            reflected[j] = y + y - w[0, j]
            w[0, j] += base[0, j] - relaxation * y
        np.dot(reflected, gain, product)
        for j in range(len(product)):
            w[0, j] += product[j]


@vectorized_kernel
def fast_gradient(
    gain: FloatArray,
    affine: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    C: FloatArray,
    e: FloatArray,
    momenta: FloatArray,
) -> FloatArray:
    """Run Nesterov's projected fast gradient method, for the benchmarks. Return the last w::

        y = project(w)
        w = (y + momentum (y - previous y)) @ gain + base

    Each row of `affine` is the first w, followed by the base. The projection is onto the box, and
    onto ``C y = e`` if C has a row. There is one iteration for each of the `momenta`. The
    result is already shifted along C, so that clipping it completes its projection.
    """
    n_instances = len(affine)
    size = len(gain)
    w = np.zeros((n_instances, size), np.float32)
    previous = np.zeros((n_instances, size), np.float32)
    extrapolated = np.empty((n_instances, size), np.float32)
    for k in range(len(momenta) + 1):
        check_interrupt(HOLDS_GIL)
        for i in range(n_instances):
            point = w[i]
            offset = affine[i, size:] if k else affine[i, :size]
            for j in range(size):
                point[j] += offset[j]

            low = lower[min(i, len(lower) - 1)]
            high = upper[min(i, len(upper) - 1)]
            if len(C):
                shift_to_plane(point, C[0], e[min(i, len(e) - 1), 0], low, high, _PLANE_TOLERANCE)
            if k == len(momenta):
                continue

            momentum = momenta[k]
            for j in range(size):
                y = clip(point[j], low[j], high[j])
                extrapolated[i, j] = y + momentum * (y - previous[i, j])
                previous[i, j] = y

        if k == len(momenta):
            break
        if n_instances == 1:
            np.dot(extrapolated[0], gain, w[0])
        else:
            np.dot(extrapolated, gain, w)
    return w
