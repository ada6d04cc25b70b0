"""Standard condensing: s is the sequence of inputs."""

from functools import partial
from typing import Any

import numpy as np

from pcls._kernels import standard as kernels
from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import Recursive, model, require_mpc


class _Responses(Recursive):
    @lazy
    def hessian(self) -> FloatArray:
        weights = self.problem.stage_weights.astype(self.basis.dtype, copy=False)
        # Increments and feed-through couple the steps.
        if weights.shape[1] > self.problem.nx + self.problem.nu or self.problem.has_feedthrough:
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
    F = kernels.forced_response(A, B)
    f = kernels.free_response(A, affine, x0, problem.nu)
    if problem.moves == problem.horizon:
        return _Responses(problem, F, f, partial(kernels.recursion, A, B, B[:0]))
    moves = F.reshape(len(F), problem.horizon, problem.nu)
    held = problem.input_tail == "hold"
    free = problem.free_steps
    moves = np.add.reduceat(moves, free, axis=1) if held else moves[:, free]
    return Condensed(problem, moves.reshape(len(F), -1), f)
