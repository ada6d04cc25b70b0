"""Standard condensing: s is the sequence of inputs."""

from functools import partial
from typing import Any

import numpy as np

from pcls._lazy import lazy
from pcls._typing import FloatArray, IntArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import Recursive, model, require_mpc
from pcls.kernels import standard as kernels


class _Responses(Recursive):
    @lazy
    def hessian(self) -> FloatArray:
        weights = self.problem.stage_weights.astype(self.basis.dtype, copy=False)
        if weights.shape[1] > self.problem.nx + self.problem.nu:  # increments couple the steps
            return super().hessian
        A, B, _, _ = model(self.problem, self.basis.dtype)
        return kernels.hessian(A, B, weights, self.basis)

    def _extents(self) -> IntArray:
        extents = super()._extents()
        inputs = extents.reshape(self.problem.horizon, -1, 2)[:, : self.problem.nu]
        inputs[..., 0] = inputs[..., 1] - self.problem.nu
        return extents


def standard(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Take ``z = F s + f`` from the forced and the free response. Both grow like ``A^T``."""
    problem = require_mpc(problem)
    A, B, affine, x0 = model(problem, dtype)
    F, f = kernels.forced_response(A, B), kernels.free_response(A, affine, x0, problem.nu)
    if problem.control_horizon == problem.horizon:
        return _Responses(problem, F, f, partial(kernels.recursion, A, B, B[:0]))
    moves = F.reshape(len(F), problem.horizon, problem.nu)
    last = problem.control_horizon - 1
    if problem.input_tail == "hold":
        moves[:, last] = moves[:, last:].sum(axis=1)
    return Condensed(problem, moves[:, : last + 1].reshape(len(F), -1), f)
