"""The numerical tolerances that the solvers share.

Two of them are chosen, `ROUNDING` and `KKT_TOLERANCE`. The thresholds of the KKT checks follow from
those. The *magnitude* of a sum is the sum of the absolute values of its terms.
"""

import numpy as np

EPSILON = np.finfo(np.float64).eps
"""The machine epsilon of float64."""

ROUNDING = 1e-12
"""The rounding error that is allowed for in a sum, relative to its magnitude. It is a few thousand
times `EPSILON`, since errors accumulate over the stages."""

KKT_TOLERANCE = 1e-7
"""The largest relative KKT residual of a point that is reported as optimal. It is a few times the
square root of `EPSILON`: a smaller gradient would change the cost by less than its rounding."""

BACKWARD_TOLERANCE = ROUNDING / 10
"""The largest relative error that the KKT check on the matrices accepts."""

SCALE_FLOOR = ROUNDING / KKT_TOLERANCE
"""The fraction of a magnitude m that is added to the scale of a residual, so that a rounding error
of ``ROUNDING * m`` passes the KKT check."""

INFINITE_BOUND = 1e20
"""Bounds of at least this size stand for infinity, as they do in most solvers."""

LINEAR_COST_RATIO = 1e4
"""A reference that is this many times as large as the bounds stands for a linear cost. It does not
tell how large the solution is."""
