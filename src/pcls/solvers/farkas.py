"""Farkas certificates of infeasibility."""

from functools import partial

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls._utils.tolerances import ROUNDING
from pcls.problems.matrices import MatrixForm
from pcls.solvers.aside import interruptibly, sparse_work

CANCELLED = 100 * ROUNDING
"""A sum that is this small a share of its terms counts as zero."""


MARGIN = 1e-9
"""By this share of its terms the combination must be exceeded."""


def phase_one_multipliers(program: MatrixForm) -> FloatArray:
    """Give the multipliers of ``G z <= g`` when HiGHS widens all limits by as little as it can."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    G = scipy.sparse.csr_array(program.G)
    C = scipy.sparse.csr_array(program.C)
    size = G.shape[1]
    widening = partial(
        linprog,
        np.eye(1, size + 1, size)[0],
        scipy.sparse.hstack([G, -np.ones((len(program.g), 1))]),
        program.g,
        scipy.sparse.hstack([C, np.zeros((len(program.e), 1))]),
        program.e,
        [(None, None)] * size + [(0, None)],
    )
    result = interruptibly(widening, 10 * sparse_work(program))
    return -result.ineqlin.marginals if result.status == 0 else 0 * program.g
