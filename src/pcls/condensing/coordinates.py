"""The choice of the coordinates s: kept variables, and a basis that varies continuously.

`keep_variables` implements the paper's Section IV-A, the preservation of selected variables. It
makes those variables z1 of z the first entries of ``s = [z1, s2]``, so that a reduction can
approximate them better than the rest. The code calls them *kept*, after the argument `keep`.

`canonical_basis` is an addition to the paper. A null space has many orthonormal bases, and a
library QR jumps between them as the problem changes, so that samples of s from different problems
are not comparable. The canonical basis is the one whose *pivot rows* form a lower triangle with a
positive diagonal; `canonical_basis` says which rows these are. It is unique, and as continuous as
the null space itself for as long as the pivot rows stay the same.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem


def keep_variables(condensed: Condensed, keep: Sequence[int]) -> Condensed:
    """Change to the coordinates ``s = [z1, s2]`` of Section IV-A, where z1 is ``z[keep]``.

    The columns for z1 are the minimum-norm null vectors with ``z1 = I``. The columns for s2 are an
    orthonormal basis of the null vectors with ``z1 = 0``. The paper gets the same matrices, up to a
    rotation of s2, from a QR factorization of C without the kept columns. Here they are derived
    from any basis of the null space, so the fast MPC methods can be used too.
    """
    kept = validate_keep(keep, len(condensed.basis))

    # Start from the canonical orthonormal basis and the minimum-norm offset.
    basis = condensed.basis if condensed.orthonormal else np.linalg.qr(condensed.basis).Q
    offset = condensed.offset - basis @ (basis.T @ condensed.offset)
    basis = canonical_basis(condensed.problem, basis, kept)

    if kept:
        # The kept rows are [L 0] with a lower triangular L. Multiply the first columns by inv(L).
        z1_columns = basis[:, : len(kept)]
        z1_columns[:] = scipy.linalg.solve_triangular(
            z1_columns[kept], z1_columns.T, trans="T", lower=True, check_finite=False
        ).T
        offset -= z1_columns @ offset[kept]

        # Remove the rounding errors, so that z1 equals the first entries of s exactly.
        basis[kept] = np.eye(len(kept), basis.shape[1])
        offset[kept] = 0
    return _CondensedWithKeptVariables(condensed.problem, basis, offset, kept)


class _CondensedWithKeptVariables(Condensed):
    """A condensed problem in ``s = [z1, s2]``, where z1 is ``z[kept]``."""

    def __init__(
        self, problem: Problem, basis: FloatArray, offset: FloatArray, kept: list[int]
    ) -> None:
        super().__init__(problem, basis, offset, orthonormal=not kept)
        self._kept = kept

    def coordinates(self, z: FloatArray) -> FloatArray:
        """Return the s for which ``basis @ s + offset`` equals `z`."""
        # The columns for s2 are orthonormal, and orthogonal to the offset and the columns for z1.
        s2 = z @ self.basis[:, len(self._kept) :]
        return np.concatenate([z[self._kept], s2])


def validate_keep(keep: Sequence[int], size: int) -> list[int]:
    """Return `keep` as a list, after checking that it holds distinct indices below `size`."""
    kept = [validation.count("Each index in keep", index, minimum=0) for index in keep]
    if len(set(kept)) < len(kept) or max(kept, default=0) >= size:
        raise ValueError(f"keep={kept} must list different indices below {size}, the size of z.")
    return kept


def canonical_basis(problem: Problem, basis: FloatArray, first: Sequence[int] = ()) -> FloatArray:
    """Rotate an orthonormal basis so that its pivot rows are lower triangular.

    The pivot rows are those in `first`, and then those of the free inputs of an MPC problem, or of
    all variables of any other problem. A variable that the earlier ones determine is skipped.
    """
    n_variables, n_free = basis.shape
    if isinstance(problem, MPCProblem):
        indices_by_step = np.arange(n_variables).reshape(problem.horizon, -1)
        candidates = indices_by_step[problem.free_steps, : problem.nu].ravel().tolist()
    else:
        candidates = list(range(n_variables))

    rows = [*first, *(row for row in candidates if row not in first)]
    if len(rows) > n_free:
        rows = _independent_rows(basis, rows)
        if rows[: len(first)] != list(first):
            raise ValueError(
                f"keep={list(first)} names variables that the equalities fix or tie to each other."
            )

    # With basis[rows]' = Q R, those rows of basis @ Q are R'. Flip signs to make its diagonal >= 0.
    Q, R = np.linalg.qr(basis[rows].T, mode="complete")
    Q[:, : len(rows)] *= np.where(R.diagonal() < 0, -1, 1)
    return basis @ Q


def _independent_rows(basis: FloatArray, candidates: list[int]) -> list[int]:
    """Return each candidate row that is linearly independent of those chosen before it."""
    # The rows of an orthonormal basis have norms of at most 1, so the threshold is absolute.
    threshold = np.finfo(basis.dtype).eps ** 0.5
    n_free = basis.shape[1]
    span = np.zeros((n_free, n_free), basis.dtype)
    chosen: list[int] = []
    for row in candidates:
        if len(chosen) == n_free:
            break

        # Gram-Schmidt with one reorthogonalization.
        residual = basis[row] - (span @ basis[row]) @ span
        residual -= (span @ residual) @ span
        norm = np.linalg.norm(residual)
        if norm > threshold:
            span[len(chosen)] = residual / norm
            chosen.append(row)
    return chosen
