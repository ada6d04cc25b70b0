"""Condensing after LQ prestabilization (the paper's Section V).

The inputs are written as a feedback plus a correction, and the corrections are the variables s::

    u[k] = K[k] x[k] + s[k]

The gains K[k] come from the Riccati recursion of the unconstrained problem. Standard condensing is
then applied to the closed loop ``A[k] + B[k] K[k]``. Its responses stay bounded for an unstable
model, provided that the unstable modes are controllable and appear in the cost.
"""

from functools import partial
from typing import Any

import numpy as np

from pcls._kernels import standard as kernels
from pcls._kernels.lq_gains import riccati
from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import (
    RecursiveStaircase,
    eliminate_fixed_inputs,
    model_arrays,
    require_mpc,
)
from pcls.problems.mpc import MPCProblem


def condense_lq(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Condense under the LQ gains for the problem's own weights.

    For the gains, output weights count as state weights, and increment weights as input weights.
    With feedthrough, ``D' Qy D`` is an input weight too, and the cross term of x and u is ignored.
    """
    problem = require_mpc(problem)
    A, B, _, _ = model_arrays(problem, dtype)
    Q = problem.state_weights
    R = problem.R + problem.R_delta
    if problem.has_feedthrough:
        R = R + problem.D.mT @ problem.Qy @ problem.D

    gains, _ = riccati(A, B, Q.astype(dtype), R.astype(dtype))
    return prestabilize(problem, gains)


def prestabilize(problem: MPCProblem, gains: FloatArray) -> Condensed:
    """Condense with ``u[k] = gains[k] x[k] + s[k]``, in the precision of the gains."""
    A, B, affine, x0 = model_arrays(problem, gains.dtype)
    gains = np.ascontiguousarray(gains)
    closed_loop = A + B @ gains

    # The basis is the forced response of the closed loop, with the feedback added to its inputs.
    basis = kernels.forced_response(closed_loop, B)
    kernels.add_feedback(basis, gains)

    # The offset is the free response, whose inputs are the feedback alone.
    offset = kernels.free_response(closed_loop, affine, x0, problem.nu)
    offset_by_step = offset.reshape(problem.horizon, -1)
    states = np.concatenate([x0[None], offset_by_step[:-1, problem.nu :]])
    offset_by_step[:, : problem.nu] = (gains @ states[..., None])[..., 0]

    get_steps = partial(kernels.recursion, closed_loop, B, gains)
    return eliminate_fixed_inputs(RecursiveStaircase(problem, basis, offset, get_steps))
