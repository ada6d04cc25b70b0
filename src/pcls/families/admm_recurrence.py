"""The linear step of batched ADMM as sparse triangular solves.

Each iteration of `pcls.families.batch_admm` maps a vector r to ``N_out' z``, where z solves the
KKT system::

    [K  C'] [z     ]   [N_in r]
    [C  0 ] [lambda] = [  0   ]

Here C holds the equalities, and K is the Hessian of the augmented Lagrangian. The columns of both
N_in and N_out are multiples of the normals of the inequalities in z.

If that system has sparse factors, as in signal smoothing and trajectory planning, solving it is far
cheaper than a product with the dense map. This module factorizes it with SuperLU. It then writes
both products and both triangular solves as a single recurrence, which a kernel runs with an
instance in each SIMD lane. This is an addition to the paper.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pcls._kernels.batch_admm import Recurrence
from pcls._typing import FloatArray, Matrix

DROP_TOLERANCE = 1e-8
"""Once K is scaled to a unit diagonal, smaller entries are dropped. Float32 would lose them."""

PIVOT_THRESHOLD = 0.01
"""SuperLU keeps a diagonal pivot of at least this share of its column's largest entry.

Keeping the diagonal pivots reduces fill-in.
"""


def sparse_recurrence(
    K: FloatArray, C: FloatArray, N_in: FloatArray, N_out: FloatArray, max_nonzeros: float
) -> Recurrence | None:
    """Return the map from r to ``N_out' z`` as a recurrence.

    Return None if the KKT system is singular, or if the recurrence would reach `max_nonzeros`.
    """
    # Equilibrate the variables, so that K has a unit diagonal.
    scales = 1 / np.sqrt(K.diagonal().clip(min=1e-300))
    K = K * np.outer(scales, scales)
    C = C * scales
    K[np.abs(K) <= DROP_TOLERANCE] = 0

    nonzeros_without_fill = np.count_nonzero(K) + 2 * (np.count_nonzero(N_in) + np.count_nonzero(C))
    if not 0 < nonzeros_without_fill < max_nonzeros:
        return None

    n_equalities = len(C)
    C /= np.abs(C).max(axis=1, keepdims=True).clip(min=1e-300)
    zeros = np.zeros((n_equalities, n_equalities))
    kkt_matrix = scipy.sparse.csc_array(np.block([[K, C.T], [C, zeros]]))
    try:
        factors = scipy.sparse.linalg.splu(
            kkt_matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=PIVOT_THRESHOLD
        )
    except RuntimeError:  # The matrix is singular.
        return None

    padded_in, padded_out = (
        scipy.sparse.csr_array(np.pad(N * scales[:, None], [(0, n_equalities), (0, 0)]))
        for N in (N_in, N_out)
    )
    matrix = _recurrence_matrix(factors, padded_in, padded_out).astype(np.float32)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    if matrix.nnz >= max_nonzeros:
        return None
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


def _recurrence_matrix(factors: scipy.sparse.linalg.SuperLU, N_in: Matrix, N_out: Matrix) -> Matrix:
    """Stack the forward solve, the backward solve and the product with N_out' into one matrix.

    The block columns are r, the result of the forward solve, and that of the backward solve. The
    last is in reverse order, so that every row depends only on earlier ones.
    """
    reverse = slice(None, None, -1)
    identity = scipy.sparse.eye_array(N_in.shape[0], format="csr")
    inverse_pivots = scipy.sparse.diags_array(1 / factors.U.diagonal()).tocsr()
    strictly_upper = -scipy.sparse.triu(inverse_pivots @ factors.U, 1, "csr")
    row_order = np.argsort(factors.perm_r)
    column_order = np.argsort(factors.perm_c)

    forward_solve = [N_in[row_order], identity - factors.L, None]
    backward_solve = [None, inverse_pivots[reverse], strictly_upper[reverse, reverse]]
    output = [None, None, N_out[column_order[reverse]].T]
    return scipy.sparse.block_array([forward_solve, backward_solve, output], format="csr")
