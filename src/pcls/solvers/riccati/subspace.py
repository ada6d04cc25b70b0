"""A reduction on the stages: its directions and its origin as plans.

The coordinates s of a reduction are orthonormal, and input i depends on the first i + 1 of them.
That is just what y is for the cost ``1/2 |z|^2``. So a second set of stages with that cost, the
*geometry*, leads from s to z by a forward pass and back by a backward one.
"""

import numpy as np

from pcls._jit.decorators import kernel
from pcls._jit.simd import VLEN, vsum
from pcls._jit.views import vload
from pcls._typing import FloatArray
from pcls.solvers.riccati.linalg import axpy, dot, fill
from pcls.solvers.riccati.passes import forward_pass, lagrangian_gradient
from pcls.solvers.riccati.workspace import INPUT_FREE, open_workspace

BASIS_NOISE = 1e-9
"""If a cluster's samples all lie on a bound, its basis moves that variable only by noise."""


@kernel
def coordinates_to_trajectory(geometry: FloatArray, s: FloatArray, affine: bool) -> None:
    """Make the plan the one with the coordinates s: an `affine` point, or else a direction."""
    g = open_workspace(geometry)
    if not affine:
        fill(g.trajectory[0], 0, g.variables_padded, 0.0)
    for j in range(len(s)):
        g.step[j] = s[j] + g.feedforward[j] if affine and g.input_mode[0, j] == INPUT_FREE else s[j]
    forward_pass(g, g.trajectory, g.step, 0.0, 1.0 if affine else 0.0)


@kernel
def trajectory_to_coordinates(geometry: FloatArray, s: FloatArray) -> None:
    """Write the coordinates of the geometry's plan into s."""
    g = open_workspace(geometry)
    lagrangian_gradient(g, g.trajectory, g.gradient)
    for j in range(len(s)):
        s[j] = (
            g.gradient[j]
            if g.input_mode[0, j] == INPUT_FREE
            else g.trajectory[1 + j // g.nu, j % g.nu]
        )


@kernel
def shift_trajectory(memory: FloatArray, earlier: FloatArray) -> None:
    """Make the plan the `earlier` one, a step on. Feedback corrects for a start that is off."""
    w = open_workspace(memory)
    for k in range(w.horizon):
        for i in range(w.variables_padded):
            w.trajectory[k + 1, i] = earlier[min(k + 1, w.horizon - 1), i]
    fill(w.step, 0, w.y_size, 0.0)
    forward_pass(w, w.trajectory, w.step, 1.0, 1.0)


@kernel
def orthonormalize_basis(memory: FloatArray, slot: int, count: int, spare: bool) -> bool:
    """Make a subspace's `count` directions orthonormal in the cost, if that sees them all.

    If some may be `spare`, those that it does not see become zero.
    """
    w = open_workspace(memory)
    basis = w.basis[slot]
    images = w.image
    sizes = w.scratch[0]
    for d in range(count):
        image = images[d]
        fill(image, w.trajectory_size, w.image_size, 0.0)
        for k in range(w.horizon):
            cost = max(k + w.n_costs - w.horizon, 0)
            start = k * w.variables_padded
            for i in range(w.variables_padded):
                root = np.sqrt(w.sqrt_weight[cost, i] ** 2 + w.sqrt_proximal[i] ** 2)
                sizes[i] = basis[d, start + i]
                image[start + i] = root * sizes[i]
            for row in range(w.n_dense_cost_rows):
                image[w.trajectory_size + k * w.n_dense_cost_rows + row] = dot(
                    w.sqrt_weight_dense[cost, row], sizes, 0, w.n_variables
                )
        before = dot(image, image, 0, w.image_size)
        for other in range(2 * d):  # Gram-Schmidt, twice
            share = dot(image, images[other % d], 0, w.image_size)
            axpy(image, -share, images[other % d], 0, w.image_size)
            axpy(basis[d], -share, basis[other % d], 0, w.trajectory_size)
        left = dot(image, image, 0, w.image_size)
        if left > 1e-24 * before:
            factor = 1 / np.sqrt(left)
        elif w.is_regularized or spare:  # the direction is a combination of the others
            factor = 0.0
        else:
            return False
        squares = 0.0
        for j in range(0, w.image_size, VLEN):
            image[j] = factor * vload(image, j)
        for j in range(0, w.trajectory_size, VLEN):
            basis[d, j] = lanes = factor * vload(basis[d], j)
            squares += vsum(lanes * lanes)
        w.basis_noise[slot, d] = BASIS_NOISE * np.sqrt(squares)
    return True
