"""The paper's over-relaxed ADMM, with a fixed number of iterations."""

from numbers import Real
from typing import Literal

import numpy as np
import scipy.linalg

from pcls._kernels import admm
from pcls.problems import validation
from pcls.problems.matrices import MatrixForm
from pcls.solvers.solution import SolverResult


def solve_admm(
    program: MatrixForm,
    *,
    rho: float = 100.0,
    alpha: float = 1.6,
    iterations: int = 200,
    linear_solve: Literal["cholesky", "inverse"] = "cholesky",
    start: Literal["zero", "origin"] = "zero",
) -> SolverResult:
    """Iterate on a problem without equalities, in its own precision, and give the last iterate.

    There is no stopping test, so the status is "iteration_limit", or "numerical_error" if
    ``A' A + rho G' G`` is not positive definite in that precision. The slack h can `start` at
    "zero", or at the room that the "origin" s = 0 leaves.
    """
    rho = validation.positive("rho", rho)
    if not (isinstance(alpha, Real) and 0 < alpha < 2):
        raise ValueError(f"alpha must lie between 0 and 2, not {alpha!r}.")
    if linear_solve not in ("cholesky", "inverse"):
        raise ValueError(f"linear_solve must be 'cholesky' or 'inverse', not {linear_solve!r}.")
    if start not in ("zero", "origin"):
        raise ValueError(f"start must be 'zero' or 'origin', not {start!r}.")
    iterations = min(validation.count("iterations", iterations), 2**62)
    alpha = float(alpha)
    inverted = linear_solve == "inverse"

    A = program.A
    G = program.G
    potrf, potri = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (A,))
    factor, failed = potrf((A.T @ A + rho * (G.T @ G)).T, lower=True, overwrite_a=True)
    if failed:
        nothing = np.full(A.shape[1], np.nan, A.dtype)
        return SolverResult("numerical_error", nothing, np.zeros_like(program.g))
    if inverted:
        factor, _ = potri(factor, lower=True, overwrite_c=True)
        factor += np.tril(factor, -1).T
    factor = np.ascontiguousarray(factor.T)
    q = A.T @ program.b
    s, w = admm.iterate(
        factor, inverted, q, G, program.g, rho, alpha, iterations, start == "origin"
    )
    return SolverResult(
        "iteration_limit" if np.isfinite(s).all() else "numerical_error", s, rho * w
    )
