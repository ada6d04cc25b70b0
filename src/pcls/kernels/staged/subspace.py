"""A reduction on the stages: its directions and its origin as plans.

The coordinates s of a reduction are orthonormal, and input i depends on the first i + 1 of them.
That is just what y is for the cost ``1/2 |z|^2``. So a second set of stages with that cost, the
*geometry*, leads from s to z by a forward pass and back by a backward one.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.jit import kernel
from pcls.kernels.lanes import RUN, total
from pcls.kernels.staged.grids import run
from pcls.kernels.staged.layout import FREE, opened
from pcls.kernels.staged.passes import forward, lagrangian_slope
from pcls.kernels.staged.rows import add, dot, fill

BASIS_NOISE = 1e-9
"""If a cluster's samples all lie on a bound, its basis moves that variable only by noise."""


@kernel
def walk(geometry: FloatArray, s: FloatArray, affine: bool) -> None:
    """Make the plan the one with the coordinates s: an `affine` point, or else a direction."""
    g = opened(geometry)
    if not affine:
        fill(g.plan[0], 0, g.width, 0.0)
    for j in range(len(s)):
        g.step[j] = s[j] + g.feed[j] if affine and g.mode[0, j] == FREE else s[j]
    forward(g, g.plan, g.step, 0.0, 1.0 if affine else 0.0)


@kernel
def locate(geometry: FloatArray, s: FloatArray) -> None:
    """Write the coordinates of the geometry's plan into s."""
    g = opened(geometry)
    lagrangian_slope(g, g.plan, g.gradient)
    for j in range(len(s)):
        s[j] = g.gradient[j] if g.mode[0, j] == FREE else g.plan[1 + j // g.inputs, j % g.inputs]


@kernel
def follow(memory: FloatArray, earlier: FloatArray) -> None:
    """Make the plan the `earlier` one, a step on. Feedback corrects for a start that is off."""
    w = opened(memory)
    for k in range(w.horizon):
        for i in range(w.width):
            w.plan[k + 1, i] = earlier[min(k + 1, w.horizon - 1), i]
    fill(w.step, 0, w.dimension, 0.0)
    forward(w, w.plan, w.step, 1.0, 1.0)


@kernel
def whiten(memory: FloatArray, slot: int, count: int, spare: bool) -> bool:
    """Make a subspace's `count` directions orthonormal in the cost, if that sees them all.

    If some may be `spare`, those that it does not see become zero.
    """
    w = opened(memory)
    basis, images, sizes = w.basis[slot], w.image, w.scratch[0]
    for d in range(count):
        image = images[d]
        fill(image, w.flat, w.images, 0.0)
        for k in range(w.horizon):
            cost, start = max(k + w.costs - w.horizon, 0), k * w.width
            for i in range(w.width):
                root = np.sqrt(w.root[cost, i] ** 2 + w.damping[i] ** 2)
                sizes[i] = basis[d, start + i]
                image[start + i] = root * sizes[i]
            for row in range(w.mixed):
                image[w.flat + k * w.mixed + row] = dot(w.mixing[cost, row], sizes, 0, w.signals)
        before = dot(image, image, 0, w.images)
        for other in range(2 * d):  # Gram-Schmidt, twice
            share = dot(image, images[other % d], 0, w.images)
            add(image, -share, images[other % d], 0, w.images)
            add(basis[d], -share, basis[other % d], 0, w.flat)
        left = dot(image, image, 0, w.images)
        if left > 1e-24 * before:
            factor = 1 / np.sqrt(left)
        elif w.damped or spare:  # the direction is a combination of the others
            factor = 0.0
        else:
            return False
        squares = 0.0
        for j in range(0, w.images, RUN):
            image[j] = factor * run(image, j)
        for j in range(0, w.flat, RUN):
            basis[d, j] = lanes = factor * run(basis[d], j)
            squares += total(lanes * lanes)
        w.noise[slot, d] = BASIS_NOISE * np.sqrt(squares)
    return True
