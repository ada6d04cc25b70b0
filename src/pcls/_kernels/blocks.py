"""Products and copies of small dense blocks, for which a BLAS call costs more than the work."""

import numpy as np

from pcls._jit.decorators import inline
from pcls._jit.simd import LANES, TILE, load, mirror_tile, store
from pcls._typing import FloatArray


@inline
def multiply(M: FloatArray, X: FloatArray, out: FloatArray, columns: int) -> None:
    """Set ``out[:, :columns] = M @ X[:, :columns]``."""
    multiply_range(M, X, out, 0, columns)


@inline
def multiply_range(M: FloatArray, X: FloatArray, out: FloatArray, start: int, stop: int) -> None:
    """Set ``out[:, start:stop] = M @ X[:, start:stop]``. `M` may be a transposed view.

    The rows are taken four at a time. Five remaining rows are split as 3 + 2 rather than 4 + 1,
    because a single row shares its loads of X with no other.
    """
    # The integers are wrapped in np.intp, or Numba would compile the helper anew for each literal.
    i = np.intp(0)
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
def _multiply_rows(
    M: FloatArray, X: FloatArray, out: FloatArray, start: int, stop: int, i: np.intp, n: np.intp
) -> None:
    """Compute the rows i to ``i + n - 1`` of the product, for n up to 4, sharing each load of X.

    After inlining n is a constant, so the compiler removes the branches on it.
    """
    for j in range(start, stop, LANES):
        count = stop - j
        x = load(X, 0, j, count)
        sum1 = sum2 = sum3 = x  # Placeholders, which give Numba the type of the unused sums.
        sum0 = M[i, 0] * x
        if n > 1:
            sum1 = M[i + 1, 0] * x
        if n > 2:
            sum2 = M[i + 2, 0] * x
        if n > 3:
            sum3 = M[i + 3, 0] * x

        for p in range(1, M.shape[1]):
            x = load(X, p, j, count)
            sum0 += M[i, p] * x
            if n > 1:
                sum1 += M[i + 1, p] * x
            if n > 2:
                sum2 += M[i + 2, p] * x
            if n > 3:
                sum3 += M[i + 3, p] * x

        store(out, i, j, count, sum0)
        if n > 1:
            store(out, i + 1, j, count, sum1)
        if n > 2:
            store(out, i + 2, j, count, sum2)
        if n > 3:
            store(out, i + 3, j, count, sum3)


@inline
def add_matvec(M: FloatArray, x: FloatArray, out: FloatArray) -> None:
    """Add ``M @ x`` to the vector `out`."""
    for i in range(M.shape[0]):
        entry = out[i]
        for p in range(M.shape[1]):
            entry += M[i, p] * x[p]
        out[i] = entry


@inline
def copy(source: FloatArray, out: FloatArray, start: int, columns: int) -> None:
    """Set ``out[:, start : start + columns] = source[:, :columns]``."""
    for i in range(source.shape[0]):
        for j in range(0, columns, LANES):
            store(out, i, start + j, columns - j, load(source, i, j, columns - j))


@inline
def mirror_lower_triangle(H: FloatArray) -> None:
    """Make H symmetric by copying its lower triangle onto the upper one."""
    n = len(H)
    for i in range(0, n, TILE):
        # Transpose the whole tiles in a band of TILE rows. The last band is moved up to fit, so
        # it may overlap the one before.
        start = min(i, n - TILE)
        tiled_columns = start - start % TILE if n >= TILE else 0
        for j in range(0, tiled_columns, TILE):
            mirror_tile(H, start, j)

        # Copy the entries next to the diagonal one by one.
        for row in range(max(start, 0), min(i + TILE, n)):
            for j in range(tiled_columns, row):
                H[j, row] = H[row, j]
