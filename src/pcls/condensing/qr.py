"""Dense QR: for any equalities, redundant ones too."""

from typing import Any

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, InfeasibleError, Problem
from pcls.condensing.coordinates import orient
from pcls.problems.matrices import dense
from pcls.problems.memory import require_full_qr
from pcls.problems.mpc import MPCProblem


def qr(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Take ``z = Q2 s + Q1 inv(R1') e`` from the factorization ``C' = [Q1 Q2] [R1; 0]``."""
    if isinstance(problem, MPCProblem):
        require_full_qr(problem.horizon * (problem.nx + problem.nu))
    else:
        require_full_qr(len(problem.z_min))
    C = dense(problem.stacked.C).astype(dtype)
    e = problem.stacked.e.astype(dtype)
    if len(e) == 0:
        size = C.shape[1]
        return Condensed(problem, np.eye(size, dtype=dtype), np.zeros(size), orthonormal=True)
    # Dynamics always have full rank, however unstable they are.
    factorize = null_space if isinstance(problem, MPCProblem) else rank_revealing_null_space
    basis, offset = factorize(C, e)
    return Condensed(problem, orient(problem, basis), offset, orthonormal=True)


def null_space(C: FloatArray, e: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give Q2 and ``Q1 inv(R1') e`` from ``C' = [Q1 Q2] [R1; 0]``, for C of full row rank."""
    factorize, times_q = scipy.linalg.get_lapack_funcs(("geqrt", "gemqrt"), [C])
    (rank, size) = C.shape
    (factors, blocks, _) = factorize(min(len(C), 32), C.T)
    columns = np.eye(size, size - rank + 1, -rank, C.dtype, order="F")  # Q1 is never formed
    columns[:rank, -1] = scipy.linalg.solve_triangular(factors[:rank], e, "T", check_finite=False)
    columns = times_q(factors, blocks, columns, overwrite_c=True)[0]
    return columns[:, :-1], columns[:, -1]


def rank_revealing_null_space(C: FloatArray, e: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Do the same for any C, by a QR with pivoting. Rows are scaled first, so units do not count.

    Raises `InfeasibleError` if a redundant row disagrees with the others.
    """
    eps = np.finfo(C.dtype).eps
    scale = np.abs(C).max(axis=1, initial=0)
    scale[scale == 0] = 1
    C = C / scale[:, None]
    e = e / scale
    Q, R, order = scipy.linalg.qr(C.T, pivoting=True, check_finite=False)
    pivots = np.abs(R.diagonal())
    rank = np.count_nonzero(pivots > max(C.shape) * eps * pivots.max(initial=0))
    kept = order[:rank]
    redundant = order[rank:]
    fixed = scipy.linalg.solve_triangular(R[:rank, :rank], e[kept], trans="T", check_finite=False)
    basis = Q[:, rank:]
    offset = Q[:, :rank] @ fixed
    miss = np.abs(C[redundant] @ offset - e[redundant])
    contradictory = miss > eps ** (2 / 3) * (np.linalg.norm(offset) + np.abs(e[redundant]))
    if contradictory.any():
        raise InfeasibleError(
            f"The equalities are infeasible: row {redundant[contradictory][0]} of C is a "
            "combination of other rows, but its entry of e is not."
        )
    return basis, offset
