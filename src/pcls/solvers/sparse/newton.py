"""Two ways to compute a Newton step of a least-squares problem with equality constraints.

The step d in the variables, and the change y of the multipliers, solve the KKT system::

    [ A'A  M' ] [ d ]     [ gradient of the Lagrangian ]
    [ M    0  ] [ y ] = - [ residual of the constraints ]

- `by_normal_equations` is the cheaper. But forming ``A' A`` squares the condition number, so the
  step is useless once cond(A) passes about 1e5.
- `by_augmented_system` keeps ``A d`` as an unknown, and works until cond(A) is about 1e12. Its
  factorization has to pivot, which takes more time and memory.

Both add proximal terms, so the step is the least change if A or M lacks full rank. Multipliers that
are not unique thus stay near the positive ones of the interior-point method.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.solvers.piqp import run_piqp

NewtonStep = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]]
"""A function from the gradient and the residual of the constraints to d and y."""

_PIQP_REDUCTION = 1e-10
"""PIQP stops once it has reduced the right-hand side by this factor."""

_PIQP_SETTINGS: dict[str, Any] = {
    "max_iter": 4,
    "rho_init": 1e-9,
    "delta_init": 1e-9,
}
"""Without inequalities, each of PIQP's iterations is a Newton step with these proximal weights."""

_ALPHA = 1e-8
"""The scale of the residual in the augmented system. It is far below the entries of an equilibrated
A, so that partial pivoting prefers those and does not form ``A' A``."""


def by_normal_equations(hessian: Matrix, M: Matrix) -> NewtonStep:
    """Return the step as PIQP computes it, from the upper triangle of ``A' A``."""

    def step(gradient: FloatArray, violation: FloatArray) -> tuple[FloatArray, FloatArray]:
        # PIQP's status is of no interest: the KKT check judges.
        size = max(np.abs(gradient).max(), np.abs(violation).max(initial=0))
        result = run_piqp(
            hessian, gradient, M, -violation, tolerance=_PIQP_REDUCTION * size, **_PIQP_SETTINGS
        )
        return result.z, result.equality_multipliers

    return step


def by_augmented_system(A: Matrix, M: Matrix, resolution: float) -> NewtonStep | None:
    """Return the step by SuperLU's factors of the following matrix, or None if it is singular::

        [ -alpha I   A       0        ] [ A d / alpha ]
        [  A'        rho I   M'       ] [ d           ]
        [  0         M       -delta I ] [ y / alpha   ]

    The proximal weights rho and delta damp the directions in which a singular value of A is below
    the `resolution`.
    """
    from scipy.sparse.linalg import splu  # It is slow to import, and seldom needed.

    n_rows, n_variables = A.shape
    rho = resolution**2 / _ALPHA
    delta = _ALPHA * resolution / 100
    diagonal = np.repeat([-_ALPHA, rho, -delta], [n_rows, n_variables, M.shape[0]])
    blocks = [[None, A, None], [A.T, None, M.T], [None, M, None]]
    matrix = scipy.sparse.block_array(blocks) + scipy.sparse.diags_array(diagonal)
    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return None

    def step(gradient: FloatArray, violation: FloatArray) -> tuple[FloatArray, FloatArray]:
        right_side = np.concatenate([np.zeros(n_rows), -gradient / _ALPHA, -violation])
        d, scaled_y = np.split(factors.solve(right_side)[n_rows:], [n_variables])
        return d, _ALPHA * scaled_y

    return step
