"""Feasibility restoration: move approximate solutions to nearby feasible points.

The constraints are those of a `ParametricQP`::

    C z = e,    lower <= [z, M z] <= upper

There are two methods, both far cheaper than a solve:

- With simple bounds and at most one independent equality, z is projected onto the feasible set.
  This is the continuous quadratic knapsack problem, solved by a safeguarded Newton method on its
  multiplier.
- Otherwise z is projected onto the equalities, in the equilibrated variables. If a strictly
  feasible point `inside` is given, a ratio test then finds the last feasible point on the segment
  from there to z, or to the clipped z if more of that segment is feasible. If next to none of it
  is, the whole step is taken, and the verification decides.

An inequality whose value the equalities fix plays no part in either method. Each result is clipped
to the simple bounds, verified against all constraints, and replaced by NaN if it is infeasible.
The loop is compiled, in `pcls._kernels.restoration`. This is an addition to the paper.
"""

import numpy as np
import scipy.sparse

from pcls._kernels.restoration import restore
from pcls._typing import FloatArray
from pcls._utils.arrays import kernel_array
from pcls.families.parametric_qp import TINY, ParametricQP

MAX_SPARSE_ROW_DENSITY = 0.25


class FeasibilityRestoration:
    """The feasibility restoration for one `ParametricQP`."""

    def __init__(self, qp: ParametricQP) -> None:
        self._qp = qp

        # The kernel is several times as fast on a full row, so a mostly full one keeps its zeros.
        is_stored = qp.M != 0
        is_stored[is_stored.mean(axis=1) > MAX_SPARSE_ROW_DENSITY] = True
        M = scipy.sparse.csr_array((qp.M[is_stored], is_stored.nonzero()), qp.M.shape)
        self._M = (M.indptr.astype(np.uint64), M.indices.astype(np.uint32), M.data)
        self._C = np.array(qp.C, float, order="C")
        self._no_point = np.empty((0, M.shape[1]))

        of_variables = 1 / qp.column_norms
        self._sensitivity = np.concatenate([of_variables, abs(M) @ of_variables + TINY])
        if len(qp.C):
            self._sensitivity[~qp.can_bind] = 0

        # Of a knapsack's equalities, one that is not zero implies the others.
        self._plane = int(qp.equality_norms.argmax()) if qp.is_knapsack and qp.C.any() else -1

    def restore(self, thetas: FloatArray, z: FloatArray, inside: FloatArray | None) -> int:
        """Overwrite each row of z with a feasible point nearby, or with NaN if none is found.

        Return the number of the latter. The array z must be C-contiguous, in double precision.
        """
        qp = self._qp
        lower, upper = qp.limits(thetas)
        e = qp.e(thetas)
        if len(self._C) and not qp.is_knapsack:
            z += (e - z @ self._C.T) @ qp.equality_pseudoinverse
        return restore(
            z,
            kernel_array(thetas),
            self._no_point if inside is None or qp.is_knapsack else kernel_array(inside),
            kernel_array(lower),
            kernel_array(upper),
            kernel_array(e),
            self._M,
            self._C,
            self._plane,
            qp.column_norms,
            qp.equality_norms,
            self._sensitivity,
        )

    @property
    def nbytes(self) -> int:
        """The size of the arrays that `restore` reads."""
        qp = self._qp
        arrays = [*self._M, self._C]
        if len(qp.C) or len(qp.M):
            arrays += [qp.column_norms, qp.equality_norms, self._sensitivity]
        if not qp.is_knapsack:
            arrays.append(qp.equality_pseudoinverse)
        return qp.constraint_vector_bytes + sum(array.nbytes for array in arrays)
