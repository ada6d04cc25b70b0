"""The compiled loop of the feasibility restoration, which `pcls.families.restoration` describes.

The constraints are ``C z = e`` and ``lower <= [z, M z] <= upper``. An array with a row for each
instance may instead have a single row, which all instances share. This is an addition to the paper.
"""

from functools import partial

import numpy as np

from pcls._jit.decorators import inline_subroutine, jit, subroutine, vectorized_kernel
from pcls._typing import FloatArray, IntArray

FEASIBILITY_TOLERANCE = 1e-11
"""The violation that a constraint may keep, relative to the magnitude of its summands."""

ROUNDING_MARGIN = FEASIBILITY_TOLERANCE / 10
"""The relative accuracy that both methods aim at, so that their results pass the verification."""

MIXING_ALLOWANCE = 1e-3
"""The share of the largest equilibrated variable that counts as a summand of every equality. The
projection mixes the rounding errors of all variables."""

MAX_SHRINKAGE = 1e3
"""A step that would have to shrink by this factor or more is taken whole, and then verified."""

TIGHT_SLACK = 1e-6
"""An inequality slack of `inside` counts as zero if errors of this share of the largest
equilibrated entry of z could use it up."""

MAX_NEWTON_ITERATIONS = 30
_TINY = 1e-200

SparseRows = tuple[IntArray, IntArray, FloatArray]
"""The row pointers, column indices and values of M, as a CSR matrix."""

# The rows of the scratch array. Each has an entry for each of [z, M z].
_VALUES, _MAGNITUDES, _TO_UPPER, _TO_LOWER, _SLACK, _STEP, _CLIPPED_STEP = range(7)


@vectorized_kernel
def restore(
    z: FloatArray,
    thetas: FloatArray,
    inside: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    e: FloatArray,
    M: SparseRows,
    C: FloatArray,
    plane: int,
    column_norms: FloatArray,
    equality_norms: FloatArray,
    sensitivity: FloatArray,
) -> int:
    """Overwrite each row of z with a feasible point or with NaN. Return the number of NaN rows.

    If `plane` is not negative, z is projected onto the box and that equality. If `inside` has any
    rows, a step is taken from there. `sensitivity` is the most by which each entry of ``[z, M z]``
    changes if the equilibrated variables change by 1, or zero if the equalities fix that entry.
    """
    scratch = np.empty((_CLIPPED_STEP + 1, len(sensitivity)))
    is_shared = len(inside) == 1 and len(lower) == 1 and len(upper) == 1
    is_inside_feasible = False
    n_failed = 0
    for i in range(len(z)):
        point = z[i]
        low = lower[min(i, len(lower) - 1)]
        high = upper[min(i, len(upper) - 1)]
        target = e[min(i, len(e) - 1)]

        if plane >= 0:
            shift_to_plane(point, C[plane], target[plane], low, high, ROUNDING_MARGIN)
        if len(inside):
            origin = inside[min(i, len(inside) - 1)]
            if i == 0 or not is_shared:
                is_inside_feasible = _measure_slacks(origin, M, low, high, sensitivity, scratch)
            if is_inside_feasible:
                _step_from_inside(point, origin, M, low, high, len(C) == 0, column_norms, scratch)

        is_feasible = True
        for j in range(len(point)):
            point[j] = clip(point[j], low[j], high[j])
            is_feasible &= abs(point[j]) < np.inf
        for j in range(len(low)):
            is_feasible &= low[j] <= high[j]
        for j in range(thetas.shape[1]):
            is_feasible &= abs(thetas[i, j]) < np.inf
        if len(C):
            is_feasible &= _meets_equalities(point, C, target, column_norms, equality_norms)
        if len(low) > len(point):
            is_feasible &= _meets_coupled(point, M, low, high, scratch)

        if not is_feasible:
            n_failed += 1
            for j in range(len(point)):
                point[j] = np.nan
    return n_failed


@inline_subroutine
def clip(value: float, low: float, high: float) -> float:
    """Clip a number to its bounds. A NaN stays a NaN."""
    value = low if value < low else value
    return high if value > high else value


@subroutine
def shift_to_plane(
    z: FloatArray, c: FloatArray, e: float, low: FloatArray, high: FloatArray, tolerance: float
) -> None:
    """Shift z along c, so that clipping it gives its projection onto the box and ``c z = e``.

    The projection is ``clip(z - multiplier * c)``. Its residual ``c z - e`` is piecewise linear and
    non-increasing in the multiplier, so its sign gives a bracket that safeguards Newton's method.
    """
    multiplier = 0.0
    bracket_low = -np.inf
    bracket_high = np.inf
    for _ in range(MAX_NEWTON_ITERATIONS):
        total = 0.0
        magnitude = 0.0
        derivative = 0.0
        squared_norm = 0.0
        for j in range(len(z)):
            shifted = z[j] - multiplier * c[j]
            clipped = clip(shifted, low[j], high[j])
            total += clipped * c[j]
            magnitude += abs(clipped * c[j])
            derivative += (shifted == clipped) * c[j] * c[j]
            squared_norm += c[j] * c[j]
        residual = total - e
        if not abs(residual) > tolerance * magnitude:
            break

        if residual > 0:
            bracket_low = multiplier
        else:
            bracket_high = multiplier

        # Where all variables are clipped the derivative is zero, so the search expands instead.
        if derivative > 0:
            multiplier += residual / derivative
        else:
            multiplier = 2 * multiplier + residual / squared_norm
        if not bracket_low < multiplier < bracket_high:
            multiplier = (bracket_low + bracket_high) / 2

    for j in range(len(z)):
        z[j] -= multiplier * c[j]


@partial(jit, fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _dense_product(entries: FloatArray, start: int, z: FloatArray) -> tuple[float, float]:
    """Multiply z by the full row at `start`, in any order, so that LLVM can vectorize the sums."""
    value = 0.0
    magnitude = 0.0
    for j in range(len(z)):
        summand = entries[start + np.uint64(j)] * z[j]
        value += summand
        magnitude += abs(summand)
    return value, magnitude


@subroutine
def _evaluate(z: FloatArray, M: SparseRows, scratch: FloatArray) -> None:
    """Write ``[z, M z]`` and the magnitudes of its summands to their rows of the `scratch`."""
    indptr, indices, entries = M
    for j in range(len(z)):
        scratch[_VALUES, j] = z[j]
        scratch[_MAGNITUDES, j] = abs(z[j])
    for row in range(len(indptr) - 1):
        value = 0.0
        magnitude = 0.0
        if indptr[row + 1] - indptr[row] == len(z):
            value, magnitude = _dense_product(entries, indptr[row], z)
        else:
            for k in range(indptr[row], indptr[row + 1]):
                summand = entries[k] * z[indices[k]]
                value += summand
                magnitude += abs(summand)
        scratch[_VALUES, len(z) + row] = value
        scratch[_MAGNITUDES, len(z) + row] = magnitude


@subroutine
def _largest_equilibrated(z: FloatArray, column_norms: FloatArray) -> float:
    """Return the largest magnitude among the equilibrated variables."""
    largest = 0.0
    for j in range(len(z)):
        largest = max(largest, abs(z[j]) * column_norms[j])
    return largest


@subroutine
def _measure_slacks(
    inside: FloatArray,
    M: SparseRows,
    low: FloatArray,
    high: FloatArray,
    sensitivity: FloatArray,
    scratch: FloatArray,
) -> bool:
    """Store the inequality slacks of `inside` and their reciprocals. Return if it is feasible."""
    _evaluate(inside, M, scratch)
    is_feasible = True
    for j in range(len(low)):
        is_fixed = sensitivity[j] == 0  # No step changes such a value.
        upper_slack = np.inf if is_fixed else high[j] - scratch[_VALUES, j]
        lower_slack = np.inf if is_fixed else scratch[_VALUES, j] - low[j]
        slack = min(upper_slack, lower_slack)

        # Relax each constraint that is active at `inside` by the rounding error. Tighten the others
        # by a hundredth of it.
        rounding = ROUNDING_MARGIN * scratch[_MAGNITUDES, j] + _TINY
        margin = rounding if slack < rounding else -rounding / 100
        is_feasible &= slack + margin > 0
        scratch[_TO_UPPER, j] = 1 / (upper_slack + margin)
        scratch[_TO_LOWER, j] = -1 / (lower_slack + margin)
        scratch[_SLACK, j] = slack / sensitivity[j]
    return is_feasible


@subroutine
def _ratio_test(step: FloatArray, M: SparseRows, noise: float, scratch: FloatArray) -> float:
    """Return the factor, at least 1, by which a step from `inside` must shrink to be feasible."""
    _evaluate(step, M, scratch)
    shrinkage = 1.0
    for j in range(scratch.shape[1]):
        change = scratch[_VALUES, j]
        ratio = max(change * scratch[_TO_UPPER, j], change * scratch[_TO_LOWER, j])
        if ratio > 1:
            # The rounding errors of ADMM alone would use up a slack below the noise.
            shrinkage = max(shrinkage, MAX_SHRINKAGE if scratch[_SLACK, j] < noise else ratio)
    return shrinkage


@subroutine
def _step_from_inside(
    z: FloatArray,
    inside: FloatArray,
    M: SparseRows,
    low: FloatArray,
    high: FloatArray,
    may_clip: bool,
    column_norms: FloatArray,
    scratch: FloatArray,
) -> None:
    """Overwrite z with the last feasible point on the segment from `inside` to z.

    With `may_clip`, the step goes towards the clipped z instead if more of that step is feasible.
    The whole step is taken, and the verification decides, if `inside` lies on a bound that z
    violates, or if the step would shrink by `MAX_SHRINKAGE` or more.
    """
    step = scratch[_STEP, : len(z)]
    clipped_step = scratch[_CLIPPED_STEP, : len(z)]
    is_outside_box = False
    for j in range(len(z)):
        step[j] = z[j] - inside[j]
        clipped_step[j] = clip(z[j], low[j], high[j]) - inside[j]
        is_outside_box |= step[j] != clipped_step[j]

    noise = TIGHT_SLACK * _largest_equilibrated(z, column_norms)
    shrinkage = _ratio_test(step, M, noise, scratch)
    if may_clip and is_outside_box:
        clipped_shrinkage = _ratio_test(clipped_step, M, noise, scratch)
        if clipped_shrinkage < shrinkage:
            step = clipped_step
            shrinkage = clipped_shrinkage

    share = 1 / shrinkage if shrinkage < MAX_SHRINKAGE else 1.0
    for j in range(len(z)):
        z[j] = inside[j] + share * step[j]


@subroutine
def _meets_equalities(
    z: FloatArray, C: FloatArray, e: FloatArray, column_norms: FloatArray, norms: FloatArray
) -> bool:
    """Check the equalities, whose rows have these `norms` in the equilibrated variables."""
    mixed = MIXING_ALLOWANCE * _largest_equilibrated(z, column_norms)
    is_met = True
    for row in range(len(C)):
        value = 0.0
        magnitude = mixed * norms[row]
        for j in range(len(z)):
            value += C[row, j] * z[j]
            magnitude += abs(C[row, j] * z[j])
        is_met &= abs(value - e[row]) <= FEASIBILITY_TOLERANCE * magnitude
    return is_met


@subroutine
def _meets_coupled(
    z: FloatArray, M: SparseRows, low: FloatArray, high: FloatArray, scratch: FloatArray
) -> bool:
    """Check the bounds on ``M z``."""
    _evaluate(z, M, scratch)
    is_met = True
    for j in range(len(z), len(low)):
        violation = max(low[j] - scratch[_VALUES, j], scratch[_VALUES, j] - high[j])
        is_met &= violation <= FEASIBILITY_TOLERANCE * scratch[_MAGNITUDES, j]
    return is_met
