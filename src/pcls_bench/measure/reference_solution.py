"""Optima that the suite certifies itself, so that no entrant is its own referee."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from pcls.internal import FloatArray

PRECISION = 1e-11
"""The share of its terms to which each optimality condition must hold."""

_WIDE = np.longdouble


class ReferenceSolver:
    """For ``min 1/2 |A z - b|^2`` subject to ``C z = e`` and ``G z <= g``, with these matrices.

    A guess only says which rows to try as equalities. SuperLU solves that KKT system, refined in
    extended precision, and rows are exchanged until all conditions hold.
    """

    def __init__(self, A: Any, C: Any, G: Any) -> None:
        self.A = scipy.sparse.csr_array(A).astype(_WIDE)
        self.equalities = C.shape[0]
        hessian = self.A.T @ self.A
        weights = np.sqrt(hessian.diagonal().astype(float))
        self.units = 1 / np.where(weights > 0, weights, np.median(weights[weights > 0]))
        rows = scipy.sparse.vstack([scipy.sparse.csr_array(M) for M in (C, G)], "csr") * self.units
        self.lengths = scipy.sparse.linalg.norm(rows, axis=1).clip(min=1e-300)
        rows = scipy.sparse.vstack([scipy.sparse.csr_array(M).astype(_WIDE) for M in (C, G)], "csr")
        self.rows = (rows * self.units / self.lengths[:, None].astype(_WIDE)).tocsr()
        hessian = hessian * self.units.astype(_WIDE) * self.units[:, None]
        self.kkt = scipy.sparse.block_array(
            [[hessian, self.rows.T], [self.rows, None]], format="csr"
        )

    def certified(self, b: Any, e: Any, g: Any, guess: FloatArray) -> FloatArray | None:
        """Give the optimum for these vectors, or None if none is found from the `guess`."""
        size = len(guess)
        limits = np.concatenate([e, g]).astype(_WIDE) / self.lengths
        right = np.concatenate([(b @ self.A) * self.units, limits])
        point = np.concatenate([guess / self.units, 0 * limits]).astype(_WIDE)
        reach = np.abs(point).max() + np.abs(right[:size]).max() * 1e-3 + 1e-300
        is_equality = np.arange(len(limits)) < self.equalities
        active = is_equality | (self.rows @ point[:size] - limits > -1e-9 * reach)
        if active.sum() * size < 2e5 and self._are_dependent(active):
            active = self._pushing(active, (right[:size] - (self.kkt @ point)[:size]).astype(float))
        for _ in range(40):
            used = np.flatnonzero(np.append(np.ones(size, bool), active))
            point[size:] *= active
            system = self.kkt[used][:, used]
            shifts = scipy.sparse.diags_array(np.where(used < size, 1e-13, -1e-13))
            factors = scipy.sparse.linalg.splu((system.astype(float) + shifts).tocsc())
            for _ in range(6):
                step = factors.solve((right[used] - system @ point[used]).astype(float))
                point[used] += step
                if np.abs(step[:size]).max() <= 1e-16 * reach:
                    break
            multipliers = point[size:]
            excess = self.rows @ point[:size] - limits
            force = np.abs(multipliers).max(initial=0) + reach
            pulls = active & ~is_equality & (multipliers < -PRECISION * force)
            exceeded = ~active & (excess > PRECISION * reach / 100)
            if not (pulls.any() or exceeded.any()):
                misses = np.abs(right[used] - system @ point[used])
                holds = (misses <= PRECISION * np.where(used < size, force, reach)).all()
                return (point[:size] * self.units).astype(float) if holds else None
            worst = multipliers <= multipliers[pulls].min(initial=0) / 2
            active = (active & ~(pulls & worst)) | (
                exceeded & (excess >= excess[~active].max(initial=0) / 2)
            )
        return None

    def _are_dependent(self, active: np.ndarray) -> bool:
        rows = self.rows[active].astype(float)
        gram = (rows @ rows.T).toarray()
        return len(gram) > 0 and scipy.linalg.lapack.dpstrf(gram, 1e-12)[2] < len(gram)

    def _pushing(self, active: np.ndarray, force: FloatArray) -> np.ndarray:
        """Keep as many dependent rows as bear the force. Otherwise some would seem to pull."""
        from scipy.optimize import nnls  # slow to import

        rows = self.rows[active].astype(float).toarray()
        shares = nnls(np.vstack([rows, -rows[: self.equalities]]).T, force, maxiter=30 * len(rows))[
            0
        ]
        active[active] = (shares[: len(rows)] > 0) | (np.arange(len(rows)) < self.equalities)
        return active


def reference_trajectories(
    problems: Sequence[Any], guesses: Sequence[Any]
) -> Iterator[FloatArray | None]:
    """Give the z of each problem, from the guess of a `Solution`."""
    known: list[Any] = []
    for problem, guess in zip(problems, guesses, strict=True):
        form = problem.stacked.with_slack_variables()
        entries = [x for M in (form.A, form.C, form.G) for x in (M.indptr, M.indices, M.data)]
        if not (known and all(map(np.array_equal, entries, known))):
            known = entries
            referee = ReferenceSolver(form.A, form.C, form.G)
        start = None if guess.z is None else np.append(guess.z, guess.slack)
        point = None if start is None else referee.certified(form.b, form.e, form.g, start)
        yield None if point is None else point[: len(guess.z)]
