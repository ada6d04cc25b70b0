"""Farkas certificates, which prove that constraints are infeasible.

By Farkas' lemma, the inequalities ``a_i' v + c_i <= bound_i`` have no solution v if and only if
there are multipliers ``lambda_i >= 0`` whose combination of them

1. cancels: ``sum lambda_i a_i = 0``, so that it does not depend on v, and
2. is violated: ``sum lambda_i c_i > sum lambda_i bound_i``.

An equality counts as two inequalities. The cost plays no part. This is an addition to the paper.

`is_certificate` is the one test of these two conditions in floating point. Its callers form the
combination, each in its own way: `pcls.solvers.riccati.infeasibility` by a costate recursion, and
`pcls.solvers.sparse.infeasibility` by a matrix product. `phase_one_multipliers` finds a
candidate by linear programming, for when a failed solve has left no usable one.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls._utils.tolerances import ROUNDING
from pcls.problems.matrices import MatrixForm

CANCELLATION_TOLERANCE = 100 * ROUNDING
"""A coefficient that is at most this fraction of the magnitude of its terms has cancelled."""

VIOLATION_MARGIN = 1e-9
"""The combination must be violated by more than this fraction of the magnitude of its terms."""


class Combination(NamedTuple):
    """The weighted sum of the constraints' left-hand sides: ``coefficients @ v + constant``."""

    coefficients: FloatArray
    """The vector ``sum lambda_i a_i``. Entries that are known to be zero may be left out."""

    coefficient_noise: FloatArray | float
    """How large rounding errors alone can make each coefficient."""

    constant: float = 0.0
    """The number ``sum lambda_i c_i``."""

    constant_magnitude: float = 0.0
    """The sum of the absolute values of the terms that make up the constant."""


def is_certificate(
    combination: Combination,
    multipliers: FloatArray,
    bounds: FloatArray,
    nominal_scale: FloatArray | float,
) -> bool:
    """Check whether a combination of constraints cancels, and is violated by a safe margin.

    Parameters
    ----------
    combination
        The left-hand sides of the constraints, summed with the `multipliers`.
    multipliers, bounds
        The multiplier and the finite right-hand side of each constraint. A lower bound may be given
        as it is, with a negative multiplier.
    nominal_scale
        The nominal scale of each left-hand side. If the bounds are zero, the terms of the
        combination do not show how large its rounding errors can be, but this does.

    Returns
    -------
    bool
        True if the multipliers prove infeasibility. A NaN anywhere makes the result False.
    """
    cancels = (np.abs(combination.coefficients) <= combination.coefficient_noise).all()
    if not cancels:
        return False

    weighted_bounds = multipliers * bounds
    violation = combination.constant - weighted_bounds.sum()
    magnitude = combination.constant_magnitude + np.abs(weighted_bounds).sum()
    rounding = ROUNDING * (np.abs(multipliers) * nominal_scale).sum()
    return bool(violation > VIOLATION_MARGIN * magnitude + rounding)


def phase_one_multipliers(form: MatrixForm) -> FloatArray:
    """Return candidates for a certificate: the inequalities' multipliers in the phase-one problem.

    That is the linear program ``min t`` subject to ``C z = e``, ``G z - t <= g`` and ``t >= 0``,
    which HiGHS solves. If HiGHS fails, the multipliers are zero.
    """
    from scipy.optimize import linprog  # It is slow to import, and seldom needed.

    form = form.with_bounds_as_rows()
    G = scipy.sparse.csr_array(form.G)
    C = scipy.sparse.csr_array(form.C)
    n_variables = G.shape[1]

    # The variables are [z, t].
    result = linprog(
        c=np.append(np.zeros(n_variables), 1.0),
        A_ub=scipy.sparse.hstack([G, -np.ones((len(form.g), 1))]),
        b_ub=form.g,
        A_eq=scipy.sparse.hstack([C, np.zeros((len(form.e), 1))]),
        b_eq=form.e,
        bounds=[(None, None)] * n_variables + [(0, None)],
    )
    if result.status != 0:
        return np.zeros(len(form.g))
    return -result.ineqlin.marginals
