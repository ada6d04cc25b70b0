"""Standard condensing: replace the states by their responses to the inputs (Section V).

The variables are the inputs, ``s = [u[0], ..., u[T-1]]``, and::

    z = F s + f

where F is the forced response and f the free response. The paper's Theorem V.1 counts the flops.
Both responses contain the powers of A up to the horizon, so an unstable model makes the condensed
problem ill-conditioned (Example V.1).
"""

from functools import partial
from typing import Any

import numpy as np

from pcls._kernels import standard as kernels
from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import RecursiveStaircase, model_arrays, require_mpc


def condense_standard(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Condense by ``z = F s + f``, where s holds the free inputs."""
    problem = require_mpc(problem)
    A, B, affine, x0 = model_arrays(problem, dtype)
    F = kernels.forced_response(A, B)
    f = kernels.free_response(A, affine, x0, problem.nu)
    if problem.moves == problem.horizon:
        no_gains = B[:0]
        return _StandardCondensed(problem, F, f, partial(kernels.recursion, A, B, no_gains))

    # With a control horizon or move blocks, only the free moves remain variables.
    responses = F.reshape(len(F), problem.horizon, problem.nu)
    if problem.input_tail == "hold":
        # The response to a held move is the sum of the responses over the steps that it lasts.
        responses = np.add.reduceat(responses, problem.free_steps, axis=1)
    else:
        responses = responses[:, problem.free_steps]
    return Condensed(problem, responses.reshape(len(F), -1), f)


class _StandardCondensed(RecursiveStaircase):
    """The result of standard condensing, whose basis has unit rows for the inputs."""

    @lazy
    def hessian(self) -> FloatArray:
        """The Hessian of the cost, ``A' A``."""
        weights = self.problem.stage_weights.astype(self.basis.dtype, copy=False)

        # The specialized kernel needs a cost that does not couple the time steps.
        has_increment_weight = weights.shape[1] > self.problem.nx + self.problem.nu
        if has_increment_weight or self.problem.has_feedthrough:
            return super().hessian

        A, B, _, _ = model_arrays(self.problem, self.basis.dtype)
        return kernels.hessian(A, B, weights, self.basis)

    def _nonzero_ranges(self) -> IntArray:
        # Since u[k] = s[k], the rows for u[k] are nonzero only in the last nu columns of the range.
        ranges = super()._nonzero_ranges()
        input_ranges = ranges.reshape(self.problem.horizon, -1, 2)[:, : self.problem.nu]
        input_ranges[..., 0] = input_ranges[..., 1] - self.problem.nu
        return ranges
