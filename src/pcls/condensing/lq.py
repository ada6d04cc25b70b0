"""LQ prestabilization: s is what the inputs add to a stabilizing feedback."""

from functools import partial
from typing import Any

import numpy as np

from pcls._kernels import standard as kernels
from pcls._kernels.lq_gains import riccati
from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import Recursive, fix_tail, model, require_mpc
from pcls.problems.mpc import MPCProblem


def lq(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Condense under the LQ gains of the problem's own weights.

    Output weights count as state weights, and increment weights as input weights.
    """
    problem = require_mpc(problem)
    A, B, _, _ = model(problem, dtype)
    Q = problem.state_weights
    R = problem.R + problem.R_delta
    if problem.has_feedthrough:
        R = R + problem.D.mT @ problem.Qy @ problem.D
    gains, _ = riccati(A, B, Q.astype(dtype), R.astype(dtype))
    return prestabilize(problem, gains)


def prestabilize(problem: MPCProblem, gains: FloatArray) -> Condensed:
    """Condense with ``u[k] = gains[k] x[k] + s[k]``, in the precision of the gains."""
    A, B, affine, x0 = model(problem, gains.dtype)
    gains = np.ascontiguousarray(gains)
    closed = A + B @ gains
    basis = kernels.forced_response(closed, B)
    kernels.add_feedback(basis, gains)
    offset = kernels.free_response(closed, affine, x0, problem.nu)
    steps = offset.reshape(problem.horizon, -1)
    states = np.concatenate([x0[None], steps[:-1, problem.nu :]])
    steps[:, : problem.nu] = (gains @ states[..., None])[..., 0]
    recursion = partial(kernels.recursion, closed, B, gains)
    return fix_tail(Recursive(problem, basis, offset, recursion))
