"""An orthonormal basis in O(T^2). This is an addition to the paper; see `pcls._kernels.qr_sweep`."""

from functools import partial
from typing import Any

import numpy as np

from pcls._kernels import staircase
from pcls._kernels.qr_sweep import sweep
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import NEGLIGIBLE, Recursive, fix_tail, model, require_mpc


def qr_sweep(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Give QR-MPC's basis and offset without forming Q1."""
    problem = require_mpc(problem)
    steps, offset = sweep(*model(problem, dtype))
    basis = staircase.expand(steps, problem.nu, NEGLIGIBLE[dtype])
    return fix_tail(Recursive(problem, basis, offset, partial(np.asarray, steps), orthonormal=True))
