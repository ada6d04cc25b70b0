"""The variables s in which the reactor's MPC problem is reduced."""

import numpy as np
import scipy.linalg

from pcls.internal import FloatArray, MPCCoordinates
from pcls_bench.models.reactor_mpc import Design

KEEP = (0,)
"""The first increment is the input that is applied, so it stays a variable of its own."""

STEP = 4
"""Entries of z for each step: the increment, and three states."""


def every_increment(moves: int) -> tuple[int, ...]:
    """Give the indices of the free increments. With all kept, nothing depends on the model."""
    return tuple(range(0, STEP * moves, STEP))


class Coordinates:
    """The paper's ``s = [z1, s2]`` at any theta, with pcls's continuous choice of Q2."""

    def __init__(self, design: Design, moves: int) -> None:
        self.design = design
        self.moves = moves
        problem = design.problem(np.array([*design.reactor.start, 0, 0]), moves, 1.0)
        self._geometry = MPCCoordinates(problem, KEEP)

    def of(self, theta: FloatArray, z: FloatArray) -> FloatArray:
        """Give the s of a plan."""
        self._linearize(theta)
        return self._geometry.coordinates(z)

    def from_householder(self, theta: FloatArray) -> FloatArray:
        """Give the orthogonal matrix from the s of LAPACK's QR of C2' to ours."""
        A, B = self._linearize(theta)
        T = self.design.horizon
        steps = np.arange(self.design.horizon)
        C = np.zeros((T, len(A), T, STEP))
        C[steps, :, steps] = np.hstack([B, -np.eye(len(A))])
        C[steps[1:], :, steps[:-1], 1:] = A
        free = np.ones((T, STEP), bool)
        free[0, 0] = free[self.moves :, 0] = False
        factors, tau, _, _ = scipy.linalg.lapack.dgeqrf(C.reshape(-1, T * STEP)[:, free.ravel()].T)
        last = np.eye(len(factors), self.moves - 1, -factors.shape[1])
        columns = np.zeros((self.moves - 1, T * STEP))
        columns[:, free.ravel()] = scipy.linalg.lapack.dormqr("L", "N", factors, tau, last, 64)[0].T
        return np.array([np.eye(self.moves)[0], *map(self._geometry.coordinates, columns)]).T

    def _linearize(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        model = self.design.arguments(theta, self.moves)
        for name in "AB":
            self._geometry.stages.overwrite(name, model[name])
        return model["A"], model["B"]
