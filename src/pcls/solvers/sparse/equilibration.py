"""Equilibration: scale a problem so that its matrices, solution and gradient are all about one.

PIQP's tolerances, and those of polishing, are partly absolute. Equilibration makes the outcome
independent of the user's units. There are four scalings, in this order:

1. The variables are scaled so that the columns of A have unit norm.
2. The rows of C and G are scaled to unit 1-norm.
3. All variables and right-hand sides are divided by the expected magnitude of the solution.
4. The cost is scaled so that its gradient at zero is not far below one.

Every factor is a power of two, so scaling adds no rounding error, and a variable that is on its
bound stays exactly on it. This is an addition to the paper.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pcls._typing import FloatArray, Matrix
from pcls._utils.tolerances import LINEAR_COST_RATIO
from pcls.problems.matrices import MatrixForm

PROPAGATION_PASSES = 3
"""A variable without a cost gets its scale through a chain of at most this many constraints."""


class Equilibrated(NamedTuple):
    """A scaled problem, with the factors that take its solution back to the original units."""

    form: MatrixForm
    variable_scale: FloatArray
    multiplier_scale: FloatArray
    """The factors for the signed multipliers of ``[z, G z]``."""


def equilibrate(form: MatrixForm) -> Equilibrated:
    """Scale a `boxed` form whose constraints are all hard. The new matrices are CSR."""
    A = csr_array(form.A)
    C = csr_array(form.C)
    G = csr_array(form.G)

    column_scale = _column_scale(A, C, G)
    lower = form.lower / column_scale
    upper = form.upper / column_scale

    C_row_scale = _nearest_power_of_two(abs(C) @ column_scale)
    G_row_scale = _nearest_power_of_two(abs(G) @ column_scale)
    e = form.e / C_row_scale
    g = form.g / G_row_scale

    gradient_norm = np.abs(form.b @ A * column_scale).max()
    magnitude = _solution_magnitude(
        gradient_norm,
        row_targets=np.abs(form.b) / (abs(A) @ column_scale),
        slack_at_zero=np.concatenate([-np.abs(e), g, upper, -lower]),
    )

    # Dividing A and b by this factor raises a small gradient to about one.
    residual_scale = float(_nearest_power_of_two(np.sqrt(min(gradient_norm / magnitude, 1))))

    scaled = MatrixForm(
        A=_scale_matrix(A, np.full(A.shape[0], residual_scale), column_scale),
        b=form.b / magnitude / residual_scale,
        C=_scale_matrix(C, C_row_scale, column_scale),
        e=e / magnitude,
        G=_scale_matrix(G, G_row_scale, column_scale),
        g=g / magnitude,
        lower=lower / magnitude,
        upper=upper / magnitude,
    )
    multiplier_scale = magnitude * residual_scale**2 / np.concatenate([column_scale, G_row_scale])
    return Equilibrated(scaled, magnitude * column_scale, multiplier_scale)


def _column_scale(A: Matrix, C: Matrix, G: Matrix) -> FloatArray:
    """Return the factor for each column that gives the columns of A about unit norm."""
    norms = np.sqrt(np.bincount(A.indices, A.data**2, A.shape[1]))
    scale: Any = np.where(norms > 0, 1 / norms, 0)  # Zero marks a scale that is still unknown.

    # A variable without a cost is made comparable to the others in the constraints that it is in.
    if not scale.all():
        for _ in range(PROPAGATION_PASSES):
            norms = _normalized_column_sums(C, scale) + _normalized_column_sums(G, scale)
            scale = np.where((scale == 0) & (norms > 0), 1 / norms, scale)

    # A variable that no chain has reached gets the median of the other scales.
    is_known = scale > 0
    if not is_known.any():
        return np.ones(len(scale))
    return _nearest_power_of_two(np.where(is_known, scale, np.median(scale[is_known])))


def _normalized_column_sums(M: Matrix, column_scale: FloatArray) -> FloatArray:
    """Sum each column of ``|M|``, after normalizing the rows by the columns of known scale."""
    row_weights = np.nan_to_num(1 / (abs(M) @ column_scale), posinf=0)
    return row_weights @ abs(M)


def _solution_magnitude(
    gradient_norm: float, row_targets: FloatArray, slack_at_zero: FloatArray
) -> float:
    """Estimate the magnitude of the solution once the rows and columns are scaled.

    Parameters
    ----------
    gradient_norm
        The largest entry of the cost's gradient at z = 0.
    row_targets
        For each row of A, how large z must be to make the row's residual zero.
    slack_at_zero
        The inequality slack of each constraint at z = 0, which is negative if that point violates
        it. For an equality it is ``-|e|``.
    """
    # This is the magnitude that the cost asks for.
    row_targets = row_targets[(row_targets > 0) & (row_targets < np.inf)]
    typical_target = np.median(row_targets) if len(row_targets) else 0.0
    magnitude = np.fmax(gradient_norm, typical_target)

    # A target far beyond all bounds stands for a linear cost, and the solution will not reach it.
    largest_bound = np.abs(slack_at_zero[slack_at_zero < np.inf]).max(initial=0)
    if largest_bound > 0:
        magnitude = min(magnitude, LINEAR_COST_RATIO * largest_bound)

    # The solution must be large enough to meet the constraints.
    largest_violation = -slack_at_zero.min()
    return float(_nearest_power_of_two(max(magnitude, largest_violation)))


def _scale_matrix(M: Matrix, row_scale: FloatArray, column_scale: FloatArray) -> Matrix:
    """Multiply the columns of a CSR matrix by their scales, and divide its rows by theirs."""
    values = M.data * column_scale[M.indices] / row_scale.repeat(np.diff(M.indptr))
    return csr_array((values, M.indices, M.indptr), M.shape)


def _nearest_power_of_two(values: Any) -> FloatArray:
    """Round positive values to powers of two. Zero and NaN become one."""
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1))))
