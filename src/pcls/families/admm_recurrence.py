"""ADMM's linear map as a sparse recurrence, for families such as signals and trajectories."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pcls._kernels.batch_admm import Recurrence
from pcls._typing import FloatArray

NEGLIGIBLE = 1e-8
"""Entries below this share of the diagonal are lost in single precision anyway."""


def recurrence(K: FloatArray, C: FloatArray, N: FloatArray, most: float) -> Recurrence | None:
    """Write ``N' inv(K) N``, within ``C z = 0``, by SuperLU's factors of that system.

    Its rows are the forward solve, the backward solve and the outputs. There is none if the system
    is singular, or if it would need over `most` entries.
    """
    size = len(K)
    units = 1 / np.sqrt(K.diagonal().clip(min=1e-300))
    K = K * np.outer(units, units)
    C = C * units
    N = N * units[:, None]
    K *= np.abs(K) > NEGLIGIBLE
    if not 0 < np.count_nonzero(K) + 2 * (np.count_nonzero(N) + np.count_nonzero(C)) < most:
        return None
    C /= np.abs(C).max(axis=1, keepdims=True).clip(min=1e-300)
    system = scipy.sparse.csc_array(np.block([[K, C.T], [C, np.zeros((len(C), len(C)))]]))
    try:
        factors = scipy.sparse.linalg.splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:  # it is singular
        return None
    rows = scipy.sparse.csr_array(np.pad(N, [(0, len(C)), (0, 0)]))
    one = scipy.sparse.eye_array(size + len(C), format="csr")
    back = slice(None, None, -1)
    pivots = scipy.sparse.diags_array(1 / factors.U.diagonal()).tocsr()
    upper = -scipy.sparse.triu(pivots @ factors.U, 1, "csr")
    blocks = [
        [rows[np.argsort(factors.perm_r)], one - factors.L, None],
        [None, pivots[back], upper[back, back]],
        [None, None, rows[np.argsort(factors.perm_c)[back]].T],
    ]
    found = scipy.sparse.block_array(blocks, format="csr").astype(np.float32)
    found.eliminate_zeros()
    found.sort_indices()
    arrays = found.indptr.astype(np.uint32), found.indices.astype(np.uint32), found.data
    return arrays if found.nnz < most else None
