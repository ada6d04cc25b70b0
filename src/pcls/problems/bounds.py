"""Simple bounds, told apart from the other rows of ``G z <= g``."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pcls._typing import FloatArray, IntArray, Matrix
from pcls.kernels.bounds import place_rows
from pcls.kernels.staged.check import ROUNDING


class Boxed(NamedTuple):
    """``min 1/2 |A z - b|^2`` subject to ``C z = e``, ``G z <= g`` and ``lower <= z <= upper``."""

    A: Matrix
    b: FloatArray
    C: Matrix
    e: FloatArray
    G: Matrix
    g: FloatArray
    lower: FloatArray
    upper: FloatArray


class Rows(NamedTuple):
    """Each given inequality as a limit on ``factor * [z, G z][signal]``, for the boxed G.

    Where several bound a variable on one side, the tightest stands for all: it is their `owner`.
    """

    signal: IntArray
    factor: FloatArray
    owner: IntArray

    def multipliers(self, signed: FloatArray) -> FloatArray:
        """Give the rows' multipliers from those of the signals, which are negative from below."""
        counts = np.append(self.signal >= len(self.owner) // 2, False)
        counts[self.owner] = True  # a side without an owner has -1
        return np.maximum(signed[self.signal] / self.factor, 0) * counts[:-1]


def separate(whole: Boxed, stays: np.ndarray | None = None) -> tuple[Boxed, Rows]:
    """Turn each row of G with one entry into a bound, unless it `stays`.

    The inequalities are the rows of G, and then the finite upper and lower bounds that are given.
    """
    A, b, C, e, G, g, lower, upper = whole
    size, count, box = len(lower), len(g), np.concatenate([upper, -lower])
    (given,), owner = (box < np.inf).nonzero(), np.full(2 * size, -1)
    signal, factor = np.zeros(count + len(given), int), np.ones(count + len(given))
    if len(given):
        owner[given], signal[count:] = np.arange(count, len(signal)), given % size
        factor[count:][given >= size] = -1
    any_empty = False
    if count:
        entries, stays = G, np.zeros(count, bool) if stays is None else stays
        if not isinstance(G, np.ndarray):  # its first entry, and whether there are more
            first, lengths = G.indptr[:-1], np.diff(G.indptr)
            signal[:count] = np.append(G.indices, 0)[first]
            entries = np.column_stack([np.append(G.data, 0)[first] * (lengths > 0), lengths > 1])
        any_empty = place_rows(np.ascontiguousarray(entries), g, stays, box, owner, signal, factor)
    if any_empty or (len(e) and _empty(C).any()):
        e, g = _without_traces(whole)
    if len(general := (signal >= size).nonzero()[0]) < count:
        G, g = G[general], g[general]
    return Boxed(A, b, C, e, G, g, 0.0 - box[size:], box[:size]), Rows(signal, factor, owner)


def opposite_rows(G: FloatArray) -> Iterator[tuple[int, int]]:
    """Give pairs of rows that bound the same thing from either side."""
    unpaired: dict[bytes, int] = {}
    for i, row in enumerate(G):
        if (other := unpaired.pop((0.0 - row).tobytes(), None)) is None:
            unpaired[(0.0 + row).tobytes()] = i
        else:
            yield other, i


def _empty(M: Matrix) -> Any:
    return ~M.any(axis=1) if isinstance(M, np.ndarray) else np.diff(M.indptr) == 0


def _without_traces(problem: Boxed) -> list[FloatArray]:
    """Give e and g, with zeros for rounding errors in rows of zeros.

    Such a row has no unit but that of the other limits.
    """
    limits = np.concatenate([problem.e, problem.g])
    empty = np.concatenate([_empty(problem.C), _empty(problem.G)])
    others = np.abs(limits[~empty & (limits != 0)])
    limits[empty & (np.abs(limits) < ROUNDING * (np.median(others) if len(others) else 1))] = 0
    return np.split(limits, [len(problem.e)])
