"""What the methods for MPC problems share."""

from typing import Any

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.coordinates import orient
from pcls.condensing.null_space import null_space
from pcls.problems.mpc import MPCProblem


class Staircase(Condensed):
    """Eliminated dynamics in which ``[u[k], x[k+1]]`` depends on the first k + 1 blocks of s."""

    problem: MPCProblem

    def _extents(self) -> IntArray:
        nx, nu = self.problem.nx, self.problem.nu
        extents = np.zeros((len(self.basis), 2), np.intp)
        extents[:, 1] = (np.arange(len(self.basis)) // (nx + nu) + 1) * nu
        return extents


def require_mpc(problem: Problem) -> MPCProblem:
    """Refuse a problem without dynamics."""
    if not isinstance(problem, MPCProblem):
        raise ValueError("This method needs an MPCProblem. For a CLSProblem, use method='qr'.")
    return problem


def model(
    problem: MPCProblem, dtype: np.dtype[Any]
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Give A, B, the affine term and x0 in the working precision."""
    return (
        problem.A.astype(dtype, copy=False),
        problem.B.astype(dtype, copy=False),
        problem.affine.astype(dtype, copy=False),
        problem.x0.astype(dtype, copy=False),
    )


def fix_tail(dynamics: Staircase) -> Condensed:
    """Also eliminate the equalities on the inputs after the control horizon, by a dense QR."""
    problem = dynamics.problem
    if problem.control_horizon == problem.horizon:
        return dynamics

    def tail(Z: FloatArray) -> FloatArray:
        inputs = Z.reshape(problem.horizon, problem.nu + problem.nx, -1)[:, : problem.nu]
        rows = inputs[problem.control_horizon :]
        if problem.input_tail == "hold":
            rows = rows - inputs[problem.control_horizon - 1 : -1]
        return rows.reshape(-1, inputs.shape[2])

    directions, origin = null_space(tail(dynamics.basis), -tail(dynamics.offset)[:, 0])
    condensed = dynamics.restrict(directions, origin)
    if not dynamics.orthonormal:
        return condensed
    return Condensed(problem, orient(problem, condensed.basis), condensed.offset, orthonormal=True)
