"""The variables s in which the CSTR's MPC problem is reduced (Sections IV-A and VI).

Split the trajectory z into the first input increment z1 and the rest z2, and the dynamics into
C1 z1 + C2 z2 = e. The QR factorization of C2' gives an orthonormal basis Q2 of the null space of
C2, and the paper's variables are ``s = [z1, s2]`` with ``s2 = Q2' z2``. We call them the QR
coordinates.

Q2 is unique only up to a rotation. pcls chooses one that is continuous in theta, so that samples of
s at different theta are comparable. LAPACK's Householder QR chooses another.
"""

import numpy as np
import scipy.linalg

from pcls.internal import FloatArray, MPCCoordinates
from pcls_bench.models.cstr_mpc import Design

KEEP = (0,)
"""The index of z1 in z. The first increment is applied to the plant, so it stays a variable."""

STAGE_SIZE = 4
"""The number of entries of z for each step: the increment, and then three states."""

_LAPACK_WORKSPACE = 64


def increment_indices(moves: int) -> tuple[int, ...]:
    """Return the indices in z of the free increments.

    If all of these are kept, s is the sequence of increments and does not depend on the model.
    """
    return tuple(range(0, STAGE_SIZE * moves, STAGE_SIZE))


class QRCoordinates:
    """The QR coordinates at any theta, with pcls's continuous choice of Q2."""

    def __init__(self, design: Design, moves: int) -> None:
        self.design = design
        self.moves = moves
        # The coordinates depend on the dynamics alone, so any weight will do.
        problem = design.initial_problem(moves, increment_weight=1.0)
        self._coordinates = MPCCoordinates(problem, KEEP)

    def of_trajectory(self, theta: FloatArray, z: FloatArray) -> FloatArray:
        """Return the coordinates s of the trajectory z."""
        self._update_model(theta)
        return self._coordinates.coordinates(z)

    def rotation_from_householder(self, theta: FloatArray) -> FloatArray:
        """Return the orthogonal matrix that maps the s of LAPACK's QR of C2' to pcls's s."""
        A, B = self._update_model(theta)
        horizon = self.design.horizon
        C = _dynamics_matrix(A, B, horizon)

        # z2 has neither the first increment nor those after the control horizon, which are zero.
        in_z2 = np.ones((horizon, STAGE_SIZE), bool)
        in_z2[0, 0] = False
        in_z2[self.moves :, 0] = False
        z2_indices = np.flatnonzero(in_z2)

        # Each column of Q2 is a trajectory, whose coordinates are one column of the rotation.
        trajectories = np.zeros((self.moves - 1, horizon * STAGE_SIZE))
        trajectories[:, z2_indices] = _householder_null_space(C[:, z2_indices]).T
        first_column = np.eye(self.moves)[0]
        other_columns = [self._coordinates.coordinates(z) for z in trajectories]
        return np.array([first_column, *other_columns]).T

    def _update_model(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Switch to the linearization at theta, and return its A and B."""
        model = self.design.linearize(theta, self.moves)
        for name in ("A", "B"):
            self._coordinates.stages.overwrite(name, model[name])
        return model["A"], model["B"]


def _dynamics_matrix(A: FloatArray, B: FloatArray, horizon: int) -> FloatArray:
    """Return the matrix C of the equality constraints A x[k] + B u[k] - x[k+1] = 0."""
    nx = len(A)
    steps = np.arange(horizon)
    blocks = np.zeros((horizon, nx, horizon, STAGE_SIZE))
    blocks[steps, :, steps] = np.hstack([B, -np.eye(nx)])
    blocks[steps[1:], :, steps[:-1], 1:] = A
    return blocks.reshape(horizon * nx, horizon * STAGE_SIZE)


def _householder_null_space(C2: FloatArray) -> FloatArray:
    """Return the last columns Q2 of LAPACK's QR factorization of C2', without forming all of Q."""
    lapack = scipy.linalg.lapack
    equalities, variables = C2.shape
    reflectors, scales, _, _ = lapack.dgeqrf(C2.T)
    last_unit_vectors = np.eye(variables, variables - equalities, -equalities)
    Q2, _, _ = lapack.dormqr("L", "N", reflectors, scales, last_unit_vectors, _LAPACK_WORKSPACE)
    return Q2
