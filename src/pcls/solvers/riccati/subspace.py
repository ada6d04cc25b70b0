"""The coordinates and bases of a reduction, as trajectories of the stages.

The paper eliminates the equality constraints by ``z = Q2 s + z_bar``, where Q2 has orthonormal
columns (Section II-A). A reduction then restricts s to an affine subspace (Sections III and IV).
This module converts between s and z in time linear in the horizon, without forming Q2. That is an
addition to the paper.

The coordinates s are orthonormal. With the inputs of all stages numbered consecutively, input i
depends only on the first i + 1 coordinates. The coordinates y of `pcls.solvers.riccati.factorize`
have just these properties if the cost is ``1/2 |z|^2``. So a second workspace with that cost,
called the *geometry*, maps s to z by a forward pass and z to s by a backward pass. There
``s = y - y*``, except that the coordinate of a preserved input (Section IV-A) is that input itself.

To solve in a subspace, its directions are converted to trajectories and orthonormalized in the
inner product of the problem's own cost. The Hessian for their coefficients is then the identity, so
the active-set method and the KKT check work as they do in the full space.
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
"""Entries of a direction below this fraction of its norm are noise. They arise if all samples of a
cluster lie on a bound, so that its basis should not move that variable at all."""

_SQUARED_RANK_TOLERANCE = 1e-24
"""A direction is dependent if orthogonalizing leaves at most this fraction of its squared norm."""


@kernel
def coordinates_to_trajectory(geometry: FloatArray, s: FloatArray, is_point: bool) -> None:
    """Write the trajectory with the coordinates s into the geometry.

    If `is_point`, it is ``Q2 s + z_bar`` for the geometry's initial condition. Otherwise it is the
    direction ``Q2 s``.
    """
    w = open_workspace(geometry)
    if not is_point:
        fill(w.trajectory[0], 0, w.variables_padded, 0.0)

    # The geometry has no slack variables, so entry j of y belongs to input j of the horizon.
    # Indices are not checked, so ``input_mode[0, j]`` runs on through all the stages.
    for j in range(len(s)):
        if is_point and w.input_mode[0, j] == INPUT_FREE:
            w.step[j] = s[j] + w.feedforward[j]
        else:
            w.step[j] = s[j]
    forward_pass(w, w.trajectory, w.step, incremental=False, with_affine=is_point)


@kernel
def trajectory_to_coordinates(geometry: FloatArray, s: FloatArray) -> None:
    """Write the coordinates of the geometry's trajectory into s."""
    w = open_workspace(geometry)
    lagrangian_gradient(w, w.trajectory, w.gradient)  # The gradient is y - y*.
    for j in range(len(s)):
        if w.input_mode[0, j] == INPUT_FREE:
            s[j] = w.gradient[j]
        else:
            k = j // w.nu
            s[j] = w.trajectory[k + 1, j % w.nu]


@kernel
def shift_trajectory(memory: FloatArray, previous: FloatArray) -> None:
    """Set the trajectory to the `previous` stage variables, shifted by one stage.

    The last stage is repeated. The result is simulated anew from the current initial state, and the
    feedback in the gains corrects for any deviation from the predicted states.
    """
    w = open_workspace(memory)
    for k in range(w.horizon):
        source = min(k + 1, w.horizon - 1)
        for i in range(w.variables_padded):
            w.trajectory[k + 1, i] = previous[source, i]
    fill(w.step, 0, w.y_size, 0.0)
    forward_pass(w, w.trajectory, w.step, incremental=True, with_affine=True)


@kernel
def orthonormalize_basis(
    memory: FloatArray, subspace: int, n_directions: int, allow_dependent: bool
) -> bool:
    """Orthonormalize the directions of a subspace in the cost, and write their `basis_noise`.

    The inner product of two directions is that of their images under W, with the proximal weight
    included. Return False if the images are linearly dependent. With `allow_dependent`, or with a
    proximal weight, a dependent direction is set to zero instead.
    """
    w = open_workspace(memory)
    basis = w.basis[subspace]
    images = w.image
    stage_entries = w.scratch[0]

    for d in range(n_directions):
        # Compute the image: first the diagonal weights of all stages, then the dense rows.
        image = images[d]
        fill(image, w.trajectory_size, w.image_size, 0.0)
        for k in range(w.horizon):
            cost_index = max(k + w.n_costs - w.horizon, 0)
            start = k * w.variables_padded
            for i in range(w.variables_padded):
                weight = np.sqrt(w.sqrt_weight[cost_index, i] ** 2 + w.sqrt_proximal[i] ** 2)
                stage_entries[i] = basis[d, start + i]
                image[start + i] = weight * stage_entries[i]
            dense_start = w.trajectory_size + k * w.n_dense_cost_rows
            for row in range(w.n_dense_cost_rows):
                weight_row = w.sqrt_weight_dense[cost_index, row]
                image[dense_start + row] = dot(weight_row, stage_entries, 0, w.n_variables)

        # Apply modified Gram-Schmidt twice, to the image and the direction alike.
        initial_squared_norm = dot(image, image, 0, w.image_size)
        for _ in range(2):
            for other in range(d):
                projection = dot(image, images[other], 0, w.image_size)
                axpy(image, -projection, images[other], 0, w.image_size)
                axpy(basis[d], -projection, basis[other], 0, w.trajectory_size)

        squared_norm = dot(image, image, 0, w.image_size)
        if squared_norm > _SQUARED_RANK_TOLERANCE * initial_squared_norm:
            normalization = 1 / np.sqrt(squared_norm)
        elif w.is_regularized or allow_dependent:
            normalization = 0.0
        else:
            return False

        for j in range(0, w.image_size, VLEN):
            image[j] = normalization * vload(image, j)
        squared_length = 0.0
        for j in range(0, w.trajectory_size, VLEN):
            entries = normalization * vload(basis[d], j)
            basis[d, j] = entries
            squared_length += vsum(entries * entries)
        w.basis_noise[subspace, d] = BASIS_NOISE * np.sqrt(squared_length)
    return True
