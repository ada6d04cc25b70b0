"""Products and copies of small blocks, where a call to BLAS would cost more than the work."""

import numpy as np

from pcls._jit.decorators import inline
from pcls._jit.simd import LANES, TILE, load, mirror_tile, store
from pcls._typing import FloatArray


@inline
def _multiply_rows(
    M: FloatArray, X: FloatArray, out: FloatArray, start: int, stop: int, i: np.intp, n: np.intp
) -> None:
    """Compute rows i to ``i + n - 1`` of the product, for n up to 4. They share each load of X."""
    for j in range(start, stop, LANES):
        count = stop - j
        b = c = d = x = load(X, 0, j, count)
        a = M[i, 0] * x
        b = M[i + 1, 0] * x if n > 1 else b
        c = M[i + 2, 0] * x if n > 2 else c
        d = M[i + 3, 0] * x if n > 3 else d
        for p in range(1, M.shape[1]):
            x = load(X, p, j, count)
            a += M[i, p] * x
            b = b + M[i + 1, p] * x if n > 1 else b
            c = c + M[i + 2, p] * x if n > 2 else c
            d = d + M[i + 3, p] * x if n > 3 else d
        store(out, i, j, count, a)
        if n > 1:
            store(out, i + 1, j, count, b)
        if n > 2:
            store(out, i + 2, j, count, c)
        if n > 3:
            store(out, i + 3, j, count, d)


@inline
def multiply_range(M: FloatArray, X: FloatArray, out: FloatArray, start: int, stop: int) -> None:
    """Set ``out[:, start:stop] = M @ X[:, start:stop]``. `M` may be a transposed view."""
    i = np.intp(0)  # Numba would compile the helper anew for each plain constant
    while len(M) - i > 5 or len(M) - i == 4:
        _multiply_rows(M, X, out, start, stop, i, np.intp(4))
        i += 4
    if len(M) - i >= 3:
        _multiply_rows(M, X, out, start, stop, i, np.intp(3))
        i += 3
    if len(M) - i == 2:
        _multiply_rows(M, X, out, start, stop, i, np.intp(2))
    elif len(M) - i == 1:
        _multiply_rows(M, X, out, start, stop, i, np.intp(1))


@inline
def multiply(M: FloatArray, X: FloatArray, out: FloatArray, columns: int) -> None:
    """Set ``out[:, :columns] = M @ X[:, :columns]``."""
    multiply_range(M, X, out, 0, columns)


@inline
def copy(source: FloatArray, out: FloatArray, start: int, columns: int) -> None:
    """Set ``out[:, start : start + columns] = source[:, :columns]``."""
    for i in range(source.shape[0]):
        for j in range(0, columns, LANES):
            store(out, i, start + j, columns - j, load(source, i, j, columns - j))


@inline
def accumulate(M: FloatArray, x: FloatArray, out: FloatArray) -> None:
    """Add ``M @ x`` to the vector `out`."""
    for i in range(M.shape[0]):
        entry = out[i]
        for p in range(M.shape[1]):
            entry += M[i, p] * x[p]
        out[i] = entry


@inline
def mirror(H: FloatArray) -> None:
    """Copy the lower triangle onto the upper."""
    n = len(H)
    for i in range(0, n, TILE):
        start = min(i, n - TILE)  # the last band overlaps the one before
        tiled = start - start % TILE if n >= TILE else 0
        for j in range(0, tiled, TILE):
            mirror_tile(H, start, j)
        for row in range(max(start, 0), min(i + TILE, n)):
            for j in range(tiled, row):
                H[j, row] = H[row, j]
