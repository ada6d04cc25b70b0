"""The numerical tolerances that the solvers share."""

import numpy as np

EPSILON = np.finfo(np.float64).eps


ROUNDING = 1e-12
"""The share of its terms that rounding may leave in a sum: some thousand times `EPSILON`, since
errors add up over the stages."""


KKT_TOLERANCE = 1e-7
"""The largest relative residual of an optimal point. It is a few times the root of `EPSILON`: a
smaller slope would change the cost by less than its own rounding."""


SCALE_FLOOR = ROUNDING / KKT_TOLERANCE
"""A scale that includes this share of some size excuses the rounding errors of that size."""


INFINITE_BOUND = 1e20
"""Bounds of at least this size stand for infinity, as they do in most solvers."""


LINEAR_COST_RATIO = 1e4
"""A reference that is this many times the bounds' magnitude stands for a linear cost."""
