"""Eliminate any equalities ``C z = e`` by a dense QR factorization (the paper's Section II-A).

The paper's equations (2) to (4) are::

    C' = [Q1 Q2] [R1; 0]
    z = Q2 s + Q1 inv(R1') e

Q2 is an orthonormal basis of the null space of C. By Proposition II.1, the offset ``Q1 inv(R1') e``
is the minimum-norm solution of the equalities. Redundant equalities are handled by a rank-revealing
QR factorization, as in Remark II.1. The factorizations are LAPACK's, by Householder reflections.
"""

from typing import Any

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, InfeasibleError, Problem
from pcls.condensing.coordinates import canonical_basis
from pcls.problems.matrices import to_dense
from pcls.problems.memory import require_full_qr
from pcls.problems.mpc import MPCProblem

_BLOCK_SIZE = 32
"""The number of Householder reflections that LAPACK's geqrt applies as one block."""


def condense_qr(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Condense by a dense QR factorization of C', with Q2 rotated into the canonical basis."""
    if isinstance(problem, MPCProblem):
        require_full_qr(problem.horizon * (problem.nx + problem.nu))
    else:
        require_full_qr(len(problem.z_min))

    C = to_dense(problem.stacked.C).astype(dtype)
    e = problem.stacked.e.astype(dtype)
    if len(e) == 0:
        size = C.shape[1]
        return Condensed(problem, np.eye(size, dtype=dtype), np.zeros(size), orthonormal=True)

    if isinstance(problem, MPCProblem):
        # The dynamics have full row rank, however unstable they are, so no pivoting is needed.
        basis, offset = null_space(C, e)
    else:
        basis, offset = rank_revealing_null_space(C, e)
    return Condensed(problem, canonical_basis(problem, basis), offset, orthonormal=True)


def null_space(C: FloatArray, e: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Q2 and the minimum-norm solution ``Q1 inv(R1') e``, for C of full row rank."""
    geqrt, gemqrt = scipy.linalg.get_lapack_funcs(("geqrt", "gemqrt"), [C])
    rank, size = C.shape
    factors, block_reflectors, _ = geqrt(min(rank, _BLOCK_SIZE), C.T)

    # Multiply Q into [0 inv(R1') e; I 0]. This gives [Q2 offset] without forming Q1.
    columns = np.eye(size, size - rank + 1, -rank, C.dtype, order="F")
    columns[:rank, -1] = scipy.linalg.solve_triangular(
        factors[:rank], e, trans="T", check_finite=False
    )
    columns, _ = gemqrt(factors, block_reflectors, columns, overwrite_c=True)
    return columns[:, :-1], columns[:, -1]


def rank_revealing_null_space(C: FloatArray, e: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Q2 and the minimum-norm solution for C of any rank, by QR with column pivoting.

    Raises `InfeasibleError` if a redundant equality is inconsistent with the others.
    """
    eps = np.finfo(C.dtype).eps

    # Equilibrate the rows, so that the numerical rank does not depend on their units.
    scale = np.abs(C).max(axis=1, initial=0)
    scale[scale == 0] = 1
    C = C / scale[:, None]
    e = e / scale

    Q, R, permutation = scipy.linalg.qr(C.T, pivoting=True, check_finite=False)
    pivots = np.abs(R.diagonal())
    rank = np.count_nonzero(pivots > max(C.shape) * eps * pivots.max(initial=0))
    independent = permutation[:rank]
    redundant = permutation[rank:]

    s_bar = scipy.linalg.solve_triangular(
        R[:rank, :rank], e[independent], trans="T", check_finite=False
    )
    basis = Q[:, rank:]
    offset = Q[:, :rank] @ s_bar

    # The redundant equalities must hold as well, to two thirds of the working digits.
    residual = np.abs(C[redundant] @ offset - e[redundant])
    tolerance = eps ** (2 / 3) * (np.linalg.norm(offset) + np.abs(e[redundant]))
    is_inconsistent = residual > tolerance
    if is_inconsistent.any():
        raise InfeasibleError(
            f"The equalities are infeasible: row {redundant[is_inconsistent][0]} of C is a "
            "combination of other rows, but its entry of e is not."
        )
    return basis, offset
