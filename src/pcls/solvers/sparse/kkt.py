"""The KKT check on a problem's matrices: the second of the library's two KKT checks.

The first is `pcls.solvers.riccati.kkt`. It needs the problem as dense stages, with their Riccati
factorization. For the large problems of `pcls.solvers.large`, building those would take the time
and memory that their solvers are there to save. So this check uses only products with A, C and G.

A small gradient ``A' (A z - b)`` says little. Its rounding errors alone can hide an error in z of
``cond(A)^2`` times the machine epsilon. So the residual r is an unknown of its own, as in the
augmented system of least squares, and the check tests

- the residual: ``r = A z - b``,
- primal feasibility: ``C z = e`` and ``G z <= g``,
- complementarity: a row of G with a positive multiplier holds as an equality,
- stationarity: ``A' r + C' y + G' lambda`` is zero, but for what active simple bounds cancel.

Each must hold at rounding level, relative to the magnitude of the terms that it sums. That bounds
the backward error of z, whatever the rank of A. So z is about as accurate as from a QR
factorization: in a close fit, its error grows with cond(A) and not with its square.

If r = 0 passes the first test, the cost is zero to rounding, and only primal feasibility remains.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray, Matrix
from pcls._utils.tolerances import BACKWARD_TOLERANCE, KKT_TOLERANCE, SCALE_FLOOR
from pcls.problems.matrices import MatrixForm


@dataclass
class Iterate:
    """The unknowns of the KKT conditions. The multipliers are those of the rows of C and of G."""

    z: FloatArray
    residual: FloatArray
    equality_multipliers: FloatArray
    inequality_multipliers: FloatArray


class Sums(NamedTuple):
    """Sums that should be zero, and the magnitude of the terms of each."""

    values: FloatArray
    magnitudes: FloatArray

    def errors(self) -> FloatArray:
        """Return each sum relative to its magnitude, with its sign."""
        return self.values / (self.magnitudes + 1e-300)  # The last term avoids 0 / 0.


def check_kkt_on_matrices(
    form: MatrixForm,
    z: FloatArray,
    equality_multipliers: FloatArray,
    inequality_multipliers: FloatArray,
    residual: FloatArray | None = None,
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
    residual
        The residual r. By default it is ``A z - b``, whose rounding errors are then excused in the
        gradient. That is sound only if z was computed by an orthogonal factorization.

    Returns
    -------
    FloatArray or None
        The signed multipliers of ``[z, G z]``, which are negative at a lower bound. None if the
        check fails.
    """
    fit = residuals(form.A, z, form.b)

    # A feasible point with zero cost is optimal, whatever the multipliers are.
    has_zero_cost = _are_negligible(fit.errors())

    if len(form.e) and not _are_negligible(constraint_errors(form.C, z, form.e)):
        return None
    if len(form.g):
        errors = constraint_errors(form.G, z, form.g)
        is_active = (inequality_multipliers > 0) & (not has_zero_cost)
        if not _are_negligible(np.where(is_active, errors, errors.clip(min=0))):
            return None
    if has_zero_cost:
        return np.zeros(len(z) + len(form.g))

    excused = 0.0
    if residual is None:
        residual = fit.values
        excused = fit.magnitudes.max()
    elif not _are_negligible(Sums(fit.values - residual, fit.magnitudes).errors()):
        return None

    iterate = Iterate(z, residual, equality_multipliers, inequality_multipliers)
    gradient = lagrangian_gradient(form, iterate, excused)

    # An active simple bound cancels its entry of the gradient, if that has the right sign.
    held_by_lower = (z == form.lower) & (gradient.values > 0)
    held_by_upper = (z == form.upper) & (gradient.values < 0)
    is_held = held_by_lower | held_by_upper
    if not _are_negligible(gradient.errors()[~is_held]):
        return None
    return np.concatenate([np.where(is_held, -gradient.values, 0), inequality_multipliers])


def residuals(A: Matrix, z: FloatArray, b: FloatArray) -> Sums:
    """Compute ``A z - b``.

    The magnitudes are capped. Otherwise a z that has drifted so far along the null space of A that
    b is lost in its rounding errors would seem to fit exactly.
    """
    abs_A = abs(A)
    data = (abs_A @ np.ones(len(z)) + np.abs(b)).max(initial=0)
    magnitudes = _with_floor(abs_A @ np.abs(z) + np.abs(b))
    return Sums(A @ z - b, magnitudes.clip(max=data / KKT_TOLERANCE))


def constraint_errors(M: Matrix, z: FloatArray, right_side: FloatArray) -> FloatArray:
    """Return the relative errors of ``M z = right_side``, in an equilibrated form.

    A constraint on small variables is allowed the rounding errors of the largest, unless that is
    far beyond the scale of the problem.
    """
    largest = np.clip(np.abs(z).max(), SCALE_FLOOR, 1 / SCALE_FLOOR)
    magnitudes = abs(M) @ (np.abs(z) + largest) + np.abs(right_side)
    return Sums(M @ z - right_side, magnitudes).errors()


def lagrangian_gradient(form: MatrixForm, iterate: Iterate, excused: float = 0.0) -> Sums:
    """Compute ``A' r + C' y + G' lambda``. The magnitude of each entry of r grows by `excused`."""
    values = iterate.residual @ form.A
    magnitudes = (_with_floor(np.abs(iterate.residual)) + excused) @ abs(form.A)
    for M, multipliers in (
        (form.C, iterate.equality_multipliers),
        (form.G, iterate.inequality_multipliers),
    ):
        if len(multipliers):
            values += multipliers @ M
            magnitudes += _with_floor(np.abs(multipliers)) @ abs(M)
    return Sums(values, magnitudes)


def _with_floor(magnitudes: FloatArray) -> FloatArray:
    """Add a small fraction of the largest magnitude, since rounding errors spread to zeros."""
    return magnitudes + SCALE_FLOOR * magnitudes.max(initial=0)


def _are_negligible(errors: FloatArray) -> bool:
    return bool((np.abs(errors) <= BACKWARD_TOLERANCE).all())
