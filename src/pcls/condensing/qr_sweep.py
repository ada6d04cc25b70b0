"""Condensing with the orthonormal basis of QR-MPC, in O(T^2) operations instead of O(T^3).

This is an addition to the paper. A square-root sweep, backwards in time, gives Q2 and the
minimum-norm offset of ``z = Q2 s + offset`` without forming Q1. `pcls._kernels.qr_sweep` derives
it.
"""

from functools import partial
from typing import Any

import numpy as np

from pcls._kernels import staircase
from pcls._kernels.qr_sweep import sweep
from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.staircase import (
    NEGLIGIBLE,
    RecursiveStaircase,
    eliminate_fixed_inputs,
    model_arrays,
    require_mpc,
)


def condense_qr_sweep(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Condense with the basis and the offset of QR-MPC, computed by a backward sweep."""
    problem = require_mpc(problem)
    A, B, affine, x0 = model_arrays(problem, dtype)
    steps, offset = sweep(A, B, affine, x0)
    basis = staircase.expand(steps, problem.nu, NEGLIGIBLE[dtype])

    get_steps = partial(np.asarray, steps)  # Unlike ``lambda: steps``, this can be pickled.
    condensed = RecursiveStaircase(problem, basis, offset, get_steps, orthonormal=True)
    return eliminate_fixed_inputs(condensed)
