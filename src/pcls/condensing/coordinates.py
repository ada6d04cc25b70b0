"""Coordinates s that mean the same from one problem to the next.

A null space has many orthonormal bases, and a library QR jumps between them as the problem
changes. Samples of s are then not comparable. We take the one basis whose rows for the free
variables form a lower triangle with a positive diagonal: it is as continuous as the null space.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed, Problem
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem


def orient(problem: Problem, basis: FloatArray, first: Sequence[int] = ()) -> FloatArray:
    """Rotate an orthonormal basis into its triangular form, with the variables `first` leading."""
    size, freedom = basis.shape
    if isinstance(problem, MPCProblem):
        steps = np.arange(size).reshape(problem.horizon, -1)
        free = steps[problem.free_steps, : problem.nu].ravel().tolist()
    else:
        free = list(range(size))
    rows = [*first, *(row for row in free if row not in first)]
    if len(rows) > freedom:
        rows = _independent_rows(basis, rows)
        if rows[: len(first)] != list(first):
            raise ValueError(
                f"keep={list(first)} names variables that the equalities fix or tie to each other."
            )
    Q, R = np.linalg.qr(basis[rows].T, mode="complete")
    Q[:, : len(rows)] *= np.where(R.diagonal() < 0, -1, 1)
    return basis @ Q


def _independent_rows(basis: FloatArray, candidates: list[int]) -> list[int]:
    """Go through the candidates, and take each that the ones before it leave free."""
    threshold = np.finfo(basis.dtype).eps ** 0.5
    span = np.zeros((basis.shape[1],) * 2, basis.dtype)
    chosen: list[int] = []
    for row in candidates:
        if len(chosen) == len(span):
            break
        rest = basis[row] - (span @ basis[row]) @ span
        rest -= (span @ rest) @ span
        if (norm := np.linalg.norm(rest)) > threshold:
            span[len(chosen)] = rest / norm
            chosen.append(row)
    return chosen


class _Kept(Condensed):
    def __init__(
        self, problem: Problem, basis: FloatArray, offset: FloatArray, kept: list[int]
    ) -> None:
        super().__init__(problem, basis, offset, orthonormal=not kept)
        self._kept = kept

    def coordinates(self, z: FloatArray) -> FloatArray:
        """Find s. The offset and the first columns are orthogonal to the other columns."""
        return np.concatenate([z[self._kept], z @ self.basis[:, len(self._kept) :]])


def checked_keep(keep: Sequence[int], size: int) -> list[int]:
    """Check indices into a z of this size."""
    kept = [validation.count("Each index in keep", index, minimum=0) for index in keep]
    if len(set(kept)) < len(kept) or max(kept, default=0) >= size:
        raise ValueError(f"keep={kept} must list different indices below {size}, the size of z.")
    return kept


def keep_variables(condensed: Condensed, keep: Sequence[int]) -> Condensed:
    """Change to the paper's coordinates ``s = [z1, s2]``, where z1 is ``z[keep]``.

    The columns for z1 are the least trajectories with ``z1 = I``, and those for s2 an orthonormal
    basis of the ones with ``z1 = 0``. The paper gets the same matrices from a QR of C without the
    kept columns; here they come from any orthonormal basis, so the fast methods serve too.
    """
    kept = checked_keep(keep, len(condensed.basis))
    basis = condensed.basis if condensed.orthonormal else np.linalg.qr(condensed.basis).Q
    offset = condensed.offset - basis @ (basis.T @ condensed.offset)
    basis = orient(condensed.problem, basis, kept)
    if kept:
        lead = basis[:, : len(kept)]
        lead[:] = scipy.linalg.solve_triangular(
            lead[kept], lead.T, trans="T", lower=True, check_finite=False
        ).T
        offset -= lead @ offset[kept]
        basis[kept] = np.eye(len(kept), basis.shape[1])
        offset[kept] = 0
    return _Kept(condensed.problem, basis, offset, kept)
