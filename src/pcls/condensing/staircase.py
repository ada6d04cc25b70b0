"""What the methods for MPC problems share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pcls._kernels import staircase
from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.coordinates import orient
from pcls.condensing.qr import null_space
from pcls.problems.mpc import MPCProblem
from pcls.problems.validation import FLOAT

NEGLIGIBLE = {np.dtype(kind): float(np.finfo(kind).eps) / 64 for kind in (np.float32, np.float64)}
"""Entries of a unit vector that are well below its rounding."""


class Staircase(Condensed):
    """Eliminated dynamics in which ``[u[k], x[k+1]]`` depends on the first k + 1 blocks of s."""

    problem: MPCProblem

    def _extents(self) -> IntArray:
        nx = self.problem.nx
        nu = self.problem.nu
        extents = np.zeros((len(self.basis), 2), np.intp)
        extents[:, 1] = (np.arange(len(self.basis)) // (nx + nu) + 1) * nu
        return extents


class Recursive(Staircase):
    """A staircase that a recursion generates, so that its Hessian takes O(T^2).

    `steps` gives that recursion, in the form of `pcls._kernels.staircase`, when it is needed.
    """

    def __init__(
        self,
        problem: MPCProblem,
        basis: FloatArray,
        offset: FloatArray,
        steps: Callable[[], FloatArray],
        *,
        orthonormal: bool = False,
    ) -> None:
        super().__init__(problem, basis, offset, orthonormal=orthonormal)
        self._steps = steps

    @lazy
    def hessian(self) -> FloatArray:
        """``A' A``."""
        if self.problem.has_feedthrough:  # the weight on y ties u[k] to x[k]
            return super().hessian
        steps = self._steps()
        weights = self.problem.stage_weights
        nx = self.problem.nx
        nu = self.problem.nu
        if weights.shape[1] > nx + nu:
            steps = _with_increments(steps, nx, nu)
        negligible = NEGLIGIBLE[steps.dtype] if self.orthonormal else 0.0
        return staircase.hessian(steps, weights.astype(steps.dtype, copy=False), nu, negligible)


def _with_increments(steps: FloatArray, nx: int, nu: int) -> FloatArray:
    """Remember u[k-1] in xi[k], and append ``u[k] - u[k-1]`` to z[k]."""
    wider = np.insert(steps, [nx] * nu, 0, axis=2)
    inputs = wider[:, :nu]
    increments = inputs - np.eye(nu, nx + 2 * nu, nx, steps.dtype)
    return np.concatenate([wider[:, : nu + nx], increments, wider[:, nu + nx :], inputs], axis=1)


def require_mpc(problem: Problem) -> MPCProblem:
    """Refuse a problem without dynamics."""
    if not isinstance(problem, MPCProblem):
        raise ValueError("This method needs an MPCProblem. For a CLSProblem, use method='qr'.")
    return problem


def model(
    problem: MPCProblem, dtype: np.dtype[Any]
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Give A, B, the affine term and x0 in the working precision."""
    A = problem.A
    B = problem.B
    affine = problem.affine
    x0 = problem.x0
    if dtype is FLOAT:
        return A, B, affine, x0
    return A.astype(dtype), B.astype(dtype), affine.astype(dtype), x0.astype(dtype)


def fix_tail(dynamics: Staircase) -> Condensed:
    """Also eliminate the equalities on the inputs that are not free, by a dense QR."""
    problem = dynamics.problem
    if problem.moves == problem.horizon:
        return dynamics

    def tail(Z: FloatArray) -> FloatArray:
        inputs = Z.reshape(problem.horizon, problem.nu + problem.nx, -1)[:, : problem.nu]
        rows = inputs[problem.fixed_steps]
        if problem.input_tail == "hold":
            rows = rows - inputs[problem.fixed_steps - 1]
        return rows.reshape(-1, inputs.shape[2])

    directions, origin = null_space(tail(dynamics.basis), -tail(dynamics.offset)[:, 0])
    condensed = dynamics.restrict(directions, origin)
    if not dynamics.orthonormal:
        return condensed
    return Condensed(problem, orient(problem, condensed.basis), condensed.offset, orthonormal=True)
