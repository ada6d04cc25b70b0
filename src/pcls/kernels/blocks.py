"""Products and copies of small blocks, where a call to BLAS would cost more than the work."""

from pcls._typing import FloatArray
from pcls.kernels.jit import inline
from pcls.kernels.lanes import LANES, load, store, zeros


@inline
def multiply(M: FloatArray, X: FloatArray, out: FloatArray, columns: int) -> None:
    """Set ``out[:, :columns] = M @ X[:, :columns]``. `M` may be a transposed view."""
    rows, depth = M.shape
    for i in range(0, rows - 3, 4):  # four rows share each load of X
        for j in range(0, columns, LANES):
            count = columns - j
            x = load(X, 0, j, count)
            a, b, c, d = M[i, 0] * x, M[i + 1, 0] * x, M[i + 2, 0] * x, M[i + 3, 0] * x
            for p in range(1, depth):
                x = load(X, p, j, count)
                a += M[i, p] * x
                b += M[i + 1, p] * x
                c += M[i + 2, p] * x
                d += M[i + 3, p] * x
            store(out, i, j, count, a)
            store(out, i + 1, j, count, b)
            store(out, i + 2, j, count, c)
            store(out, i + 3, j, count, d)
    for i in range(rows - rows % 4, rows):
        for j in range(0, columns, LANES):
            count = columns - j
            a = M[i, 0] * load(X, 0, j, count)
            for p in range(1, depth):
                a += M[i, p] * load(X, p, j, count)
            store(out, i, j, count, a)


@inline
def copy(source: FloatArray, out: FloatArray, start: int, columns: int) -> None:
    """Set ``out[:, start : start + columns] = source[:, :columns]``."""
    for i in range(source.shape[0]):
        for j in range(0, columns, LANES):
            store(out, i, start + j, columns - j, load(source, i, j, columns - j))


@inline
def clear(out: FloatArray, start: int) -> None:
    """Set ``out[:, start:] = 0``."""
    rows, columns = out.shape
    for i in range(rows):
        for j in range(start, columns, LANES):
            store(out, i, j, columns - j, zeros(out))


@inline
def accumulate(M: FloatArray, x: FloatArray, out: FloatArray) -> None:
    """Add ``M @ x`` to the vector `out`."""
    for i in range(M.shape[0]):
        entry = out[i]
        for p in range(M.shape[1]):
            entry += M[i, p] * x[p]
        out[i] = entry
