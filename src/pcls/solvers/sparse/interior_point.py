"""An interior-point method that never forms ``A' A``, for problems too ill-conditioned for PIQP.

It is Mehrotra's predictor-corrector method. With all inequalities written as ``N z + s = h``, the
Hessian of a step is ``A' A + N' diag(lambda / s) N``. So the barrier adds weighted rows of N to A,
and the step is that of a least-squares problem, which the augmented system solves.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls._utils.tolerances import EPSILON, ROUNDING
from pcls.problems.matrices import MatrixForm
from pcls.solvers.sparse import kkt, newton
from pcls.solvers.sparse.estimate import Estimate, inequality_slacks

MAX_ITERATIONS = 100

FRACTION_TO_BOUNDARY = 0.99
"""A step goes at most this fraction of the way to where a slack or a multiplier would be zero."""


class _Point(NamedTuple):
    """An iterate, or a step from one."""

    z: FloatArray
    equality_multipliers: FloatArray
    slacks: FloatArray
    multipliers: FloatArray

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(*(part + length * change for part, change in zip(self, step, strict=True)))


def estimate_by_interior_point(form: MatrixForm) -> Estimate:
    """Iterate on an equilibrated form until the complementarity gap is at rounding level."""
    n_variables = len(form.lower)
    identity = scipy.sparse.eye_array(n_variables)
    z = np.clip(0, form.lower, form.upper)
    all_bounds = np.concatenate([form.upper, -form.lower, form.g])
    finite = np.flatnonzero(all_bounds < np.inf)
    N = scipy.sparse.vstack([identity, -identity, form.G], "csr")[finite]

    slacks = inequality_slacks(form, z)[finite].clip(min=1)
    point = _Point(z, np.zeros(len(form.e)), slacks, 1 / slacks)
    previous = point
    for _ in range(MAX_ITERATIONS):
        fit = kkt.residuals(form.A, point.z, form.b)
        negligible_gap = ROUNDING * fit.values @ fit.values + np.sum(
            (EPSILON * fit.magnitudes) ** 2
        )
        if point.slacks @ point.multipliers <= negligible_gap:
            break
        following = _next_point(form, N, all_bounds[finite], point, fit.values)
        if following is None:
            break
        previous = point
        point = following

    # The multipliers may be tiny, so they cannot be compared with the slacks. But at the end, the
    # slack of an active constraint falls faster than its multiplier. This is Tapia's indicator.
    working_set = np.zeros(len(all_bounds), bool)
    working_set[finite] = point.slacks / previous.slacks < point.multipliers / previous.multipliers
    of_rows = point.multipliers[len(finite) - len(form.g) :]
    return Estimate("iteration_limit", point.z, point.equality_multipliers, of_rows, working_set)


def _next_point(
    form: MatrixForm, N: Matrix, h: FloatArray, point: _Point, residual: FloatArray
) -> _Point | None:
    """Take a predictor and a corrector step. Return None if rounding errors prevent that."""
    z, equality_multipliers, slacks, multipliers = point
    barrier_rows = scipy.sparse.diags_array(np.sqrt(multipliers / slacks)) @ N
    rows = scipy.sparse.vstack([form.A, barrier_rows])

    # A vanishing Tikhonov term keeps z from drifting along the null space of A. The barrier would
    # push it away from one-sided bounds, and the gradient's rounding errors anywhere.
    gap = slacks @ multipliers
    size = max(np.abs(z).max(), 1)
    gradient_noise = 10 * EPSILON * max(np.abs(residual).max(), ROUNDING)
    tikhonov = max(gap / len(h) / size**2, gradient_noise / size)
    newton_step = newton.by_augmented_system(rows, form.C, resolution=float(np.sqrt(tikhonov)))
    if newton_step is None:
        return None
    gradient = residual @ form.A + tikhonov * z + equality_multipliers @ form.C
    violation = N @ z + slacks - h

    def step_towards(products: FloatArray | float) -> _Point:
        """Return the Newton step that aims at these products of the slacks and multipliers."""
        shifted = (products + multipliers * violation) / slacks
        d, y = newton_step(gradient + shifted @ N, form.C @ z - form.e)
        slack_step = -violation - N @ d
        multiplier_step = (products - multipliers * slack_step) / slacks - multipliers
        return _Point(d, y, slack_step, multiplier_step)

    predictor = step_towards(0.0)
    predicted = point.moved(predictor, _step_length(point, predictor))
    target = (predicted.slacks @ predicted.multipliers / gap) ** 3 * gap / len(h)
    corrector = step_towards(target - predictor.slacks * predictor.multipliers)
    following = point.moved(corrector, _step_length(point, corrector))
    return following if np.isfinite(np.concatenate(following)).all() else None


def _step_length(point: _Point, step: _Point) -> float:
    """Return the length, at most one, that keeps the slacks and the multipliers positive."""
    decrease = max(
        (-step.slacks / point.slacks).max(), (-step.multipliers / point.multipliers).max()
    )
    return float(FRACTION_TO_BOUNDARY / max(decrease, FRACTION_TO_BOUNDARY))
