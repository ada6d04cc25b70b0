"""The KKT check on a problem's matrices: the second of the library's two KKT checks.

The first is `pcls.solvers.riccati.kkt`, which judges all other results. It needs the problem as
dense stages, with their Riccati factorization. For the large problems of `pcls.solvers.large`,
building those would take the time and memory that their solvers are there to save. So this check
uses only products with A, C and G. It tests

- primal feasibility: ``C z = e`` and ``G z <= g``,
- complementarity: a row of G with a positive multiplier holds as an equality,
- stationarity: the gradient of the Lagrangian is zero, but for what active simple bounds cancel.

If the cost is zero to rounding, only primal feasibility is tested.

As in the first check, each residual is compared with the magnitude of the terms that it sums. The
first check also uses its factorization to bound the error in the cost. Without one, a small dual
residual could hide a larger error, so this check is a hundred times as strict. The exception is a
close fit, where ``A z - b`` has few correct digits. There the tolerance for stationarity grows as
the residual shrinks, up to 1e-2.
"""

import numpy as np

from pcls._typing import FloatArray
from pcls._utils.tolerances import KKT_TOLERANCE, ROUNDING, SCALE_FLOOR
from pcls.problems.matrices import MatrixForm

STRICT_TOLERANCE = KKT_TOLERANCE / 100
"""The largest relative residual that this check accepts. For stationarity it is raised in a close
fit, by the relative rounding error of ``A z - b``."""

_STRICT_SCALE_FLOOR = KKT_TOLERANCE / STRICT_TOLERANCE * SCALE_FLOOR
"""The `SCALE_FLOOR` that excuses the same rounding errors under the stricter tolerance."""


def check_kkt_on_matrices(
    form: MatrixForm,
    z: FloatArray,
    equality_multipliers: FloatArray,
    inequality_multipliers: FloatArray,
) -> FloatArray | None:
    """Check whether z and the multipliers satisfy the KKT conditions.

    Parameters
    ----------
    form
        A `boxed` form whose constraints are all hard. If C or G has rows, the form must be
        equilibrated, so that the entries of z are about one.
    z
        A point within the simple bounds.
    equality_multipliers, inequality_multipliers
        The multipliers of the rows of C, and the nonnegative ones of the rows of G.

    Returns
    -------
    FloatArray or None
        The signed multipliers of ``[z, G z]``, which are negative at a lower bound. None if the
        check fails.
    """
    residual = form.A @ z - form.b
    abs_A = abs(form.A)
    fit_error = _relative_fit_error(residual, terms=abs_A @ np.abs(z) + np.abs(form.b))

    # A feasible point with zero cost is optimal, whatever the multipliers are.
    has_zero_cost = fit_error <= ROUNDING

    # Start the gradient of the Lagrangian, and the magnitude of its terms, with those of the cost.
    # In that magnitude, every entry of the residual counts as large as the largest.
    gradient = residual @ form.A
    column_sums = np.ones(len(form.b)) @ abs_A
    gradient_terms = np.where(column_sums > 0, column_sums, 1) * np.abs(residual).max(initial=0)

    # Check primal feasibility and complementarity, and add the constraints to the gradient.
    is_active = (inequality_multipliers > 0) & ~has_zero_cost
    for M, right_side, multipliers, is_equality in (
        (form.C, form.e, equality_multipliers, True),
        (form.G, form.g, inequality_multipliers, is_active),
    ):
        if len(right_side) == 0:
            continue
        abs_M = abs(M)
        difference = M @ z - right_side
        violation = np.where(is_equality, np.abs(difference), difference)
        z_floor = _STRICT_SCALE_FLOOR * (np.abs(z).max() + SCALE_FLOOR)
        terms = abs_M @ (np.abs(z) + z_floor) + np.abs(right_side)
        if not (violation <= STRICT_TOLERANCE * terms).all():
            return None
        gradient = gradient + multipliers @ M
        gradient_terms = gradient_terms + np.abs(multipliers) @ abs_M

    if has_zero_cost:
        return np.zeros(len(z) + len(form.g))

    # An active simple bound cancels its entry of the gradient, if that has the right sign.
    held_by_lower = (z == form.lower) & (gradient > 0)
    held_by_upper = (z == form.upper) & (gradient < 0)
    bound_multipliers = np.where(held_by_lower | held_by_upper, -gradient, 0)

    # Check stationarity. In a close fit, cancellation leaves the residual few correct digits.
    tolerance = STRICT_TOLERANCE + 1e-2 * ROUNDING / fit_error
    if not (np.abs(gradient + bound_multipliers) <= tolerance * gradient_terms).all():
        return None
    return np.concatenate([bound_multipliers, inequality_multipliers])


def _relative_fit_error(residual: FloatArray, terms: FloatArray) -> np.floating:
    """Return the largest entry of ``A z - b``, relative to the magnitude of its `terms`."""
    scale = terms + SCALE_FLOOR * terms.max(initial=0) + 1e-300  # The last term avoids 0 / 0.
    return (np.abs(residual) / scale).max(initial=0)
