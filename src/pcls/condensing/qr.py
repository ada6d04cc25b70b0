"""Dense QR: for any equalities, redundant ones too."""

from typing import Any

import numpy as np

from pcls.condensing.condensed import Condensed, Problem
from pcls.condensing.coordinates import orient
from pcls.condensing.null_space import null_space, rank_revealing_null_space
from pcls.problems.limits import require_full_qr
from pcls.problems.mpc import MPCProblem
from pcls.problems.stacked import dense


def qr(problem: Problem, dtype: np.dtype[Any]) -> Condensed:
    """Take ``z = Q2 s + Q1 inv(R1') e`` from the factorization ``C' = [Q1 Q2] [R1; 0]``."""
    if isinstance(problem, MPCProblem):
        require_full_qr(problem.horizon * (problem.nx + problem.nu))
    else:
        require_full_qr(len(problem.z_min))
    C, e = dense(problem.stacked.C).astype(dtype), problem.stacked.e.astype(dtype)
    if len(e) == 0:
        size = C.shape[1]
        return Condensed(problem, np.eye(size, dtype=dtype), np.zeros(size), orthonormal=True)
    # Dynamics always have full rank, however unstable they are.
    factorize = null_space if isinstance(problem, MPCProblem) else rank_revealing_null_space
    basis, offset = factorize(C, e)
    return Condensed(problem, orient(problem, basis), offset, orthonormal=True)
