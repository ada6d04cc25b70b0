"""Standard condensing: s is the sequence of inputs."""

from typing import Any

import numpy as np

from pcls._typing import IntArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import Staircase, model, require_mpc
from pcls.kernels import standard as kernels


class _Responses(Staircase):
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
        return _Responses(problem, F, f)
    moves = F.reshape(len(F), problem.horizon, problem.nu)
    last = problem.control_horizon - 1
    if problem.input_tail == "hold":
        moves[:, last] = moves[:, last:].sum(axis=1)
    return Condensed(problem, moves[:, : last + 1].reshape(len(F), -1), f)
