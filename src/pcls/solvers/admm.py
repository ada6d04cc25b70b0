"""The paper's ADMM for a condensed problem::

    minimize    1/2 |A s - b|^2
    subject to  G s + h = g,  h >= 0

The method is the over-relaxed alternating direction method of multipliers (ADMM), run for a fixed
number of iterations, as in Example V.2 of the paper. This module factorizes ``A' A + rho G' G``.
`pcls._kernels.admm` states the iteration and runs it.
"""

from numbers import Real
from typing import Literal

import numpy as np
import scipy.linalg

from pcls._kernels import admm
from pcls.problems import validation
from pcls.problems.matrices import MatrixForm
from pcls.solvers.solution import SolverResult

_MAX_ITERATIONS = 2**62
"""The kernel counts iterations in a 64-bit integer."""


def solve_admm(
    form: MatrixForm,
    *,
    rho: float = 100.0,
    alpha: float = 1.6,
    iterations: int = 200,
    linear_solve: Literal["cholesky", "inverse"] = "cholesky",
    start: Literal["zero", "origin"] = "zero",
) -> SolverResult:
    """Run ADMM in the precision of the problem's matrices.

    Parameters
    ----------
    form
        A condensed problem: it is dense, and its only constraints are hard rows of G.
    rho
        The penalty parameter of the augmented Lagrangian. The paper gives no value.
    alpha
        The relaxation parameter, between 0 and 2. The paper gives no value either.
    iterations
        The number of iterations. There is no stopping test.
    linear_solve
        Whether each iteration substitutes with the Cholesky factor, or multiplies by the inverse.
    start
        The first h: "zero", or ``max(g, 0)``, which is the slack at the "origin" s = 0.

    Returns
    -------
    SolverResult
        The last iterate, with the status "iteration_limit". The status is "numerical_error" if the
        iterate is not finite, or ``A' A + rho G' G`` is not positive definite in that precision.
    """
    rho = validation.positive("rho", rho)
    if not (isinstance(alpha, Real) and 0 < alpha < 2):
        raise ValueError(f"alpha must lie between 0 and 2, not {alpha!r}.")
    if linear_solve not in ("cholesky", "inverse"):
        raise ValueError(f"linear_solve must be 'cholesky' or 'inverse', not {linear_solve!r}.")
    if start not in ("zero", "origin"):
        raise ValueError(f"start must be 'zero' or 'origin', not {start!r}.")
    iterations = min(validation.count("iterations", iterations), _MAX_ITERATIONS)
    alpha = float(alpha)
    use_inverse = linear_solve == "inverse"
    from_origin = start == "origin"

    A = form.A
    G = form.G
    potrf, potri = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (A,))
    # The transpose of the symmetric matrix is in Fortran order, so LAPACK need not copy it.
    factor, failed = potrf((A.T @ A + rho * (G.T @ G)).T, lower=True, overwrite_a=True)
    if failed:
        no_point = np.full(A.shape[1], np.nan, A.dtype)
        return SolverResult("numerical_error", no_point, np.zeros_like(form.g))
    if use_inverse:
        factor, _ = potri(factor, lower=True, overwrite_c=True)
        factor += np.tril(factor, -1).T  # LAPACK computes one triangle only.
    factor = np.ascontiguousarray(factor.T)

    q = A.T @ form.b
    s, scaled_multipliers = admm.iterate(
        factor, use_inverse, q, G, form.g, rho, alpha, iterations, from_origin
    )
    multipliers = rho * scaled_multipliers
    if not np.isfinite(s).all():
        return SolverResult("numerical_error", s, multipliers)
    return SolverResult("iteration_limit", s, multipliers)
