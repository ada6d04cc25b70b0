"""Vector and matrix operations on the padded arrays of an arena, named as in BLAS.

Every loop runs over whole SIMD vectors. So a range from `start` to `stop` extends past `stop`, to
the next multiple of `VLEN` entries. The entries in that extension must be padding, or be harmless
to read and write.
"""

from typing import Any, TypeAlias

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.simd import VLEN, splat, vabs, vsum
from pcls._jit.views import vload

Vector: TypeAlias = Any
"""An `ArenaView`, usually with one axis. It has no length, so the first row of a matrix can stand
for the whole matrix as a flat vector."""


@inline_subroutine
def fill(x: Vector, start: int, stop: int, value: float) -> None:
    """Set ``x[start:stop] = value``."""
    for j in range(start, stop, VLEN):
        x[j] = splat(value)


@inline_subroutine
def axpy(y: Vector, alpha: float, x: Vector, start: int, stop: int) -> None:
    """Add ``alpha * x[start:stop]`` to ``y[start:stop]``."""
    for j in range(start, stop, VLEN):
        y[j] = vload(y, j) + alpha * vload(x, j)


@inline_subroutine
def dot(x: Vector, y: Vector, start: int, stop: int) -> float:
    """Return ``x[start:stop] @ y[start:stop]``."""
    # Two partial sums take turns, so that an addition need not wait for the previous one.
    older = splat(0.0)
    newer = splat(0.0)
    for j in range(start, stop, VLEN):
        updated = older + vload(x, j) * vload(y, j)
        older = newer
        newer = updated
    return vsum(older + newer)


@inline_subroutine
def abs_dot(magnitudes: Vector, x: Vector, stop: int) -> float:
    """Return ``magnitudes[:stop] @ abs(x[:stop])``, the magnitude of an inner product."""
    total = splat(0.0)
    for j in range(0, stop, VLEN):
        total += vload(magnitudes, j) * vabs(vload(x, j))
    return vsum(total)


@inline_subroutine
def add_rows(total: Any, x: Vector, A: Any, start: int, stop: int, j: int) -> Any:
    """Return the SIMD vector ``total + x[start:stop] @ A[start:stop, j : j + VLEN]``.

    Here `start` and `stop` select rows, and are exact.
    """
    for i in range(start, stop):
        total += x[i] * vload(A[i], j)
    return total


@subroutine
def gemv(y: Vector, A: Any, n_rows: int, x: Vector, start: int, stop: int) -> None:
    """Set ``y[:n_rows] = A[:n_rows, start:stop] @ x[start:stop]``."""
    for i in range(n_rows % 4):
        y[i] = dot(A[i], x, start, stop)

    # Four rows at a time share each load of x.
    for i in range(n_rows % 4, n_rows, 4):
        sum0 = splat(0.0)
        sum1 = splat(0.0)
        sum2 = splat(0.0)
        sum3 = splat(0.0)
        for j in range(start, stop, VLEN):
            entries = vload(x, j)
            sum0 += entries * vload(A[i], j)
            sum1 += entries * vload(A[i + 1], j)
            sum2 += entries * vload(A[i + 2], j)
            sum3 += entries * vload(A[i + 3], j)
        y[i] = vsum(sum0)
        y[i + 1] = vsum(sum1)
        y[i + 2] = vsum(sum2)
        y[i + 3] = vsum(sum3)


@subroutine
def gemv_transposed(
    y: Vector, alpha: float, x: Vector, A: Any, n_rows: int, start: int, stop: int
) -> None:
    """Add ``alpha * x[:n_rows] @ A[:n_rows, start:stop]`` to ``y[start:stop]``."""
    for i in range(n_rows % 4):
        axpy(y, alpha * x[i], A[i], start, stop)

    # Four rows at a time share each load and store of y.
    for i in range(n_rows % 4, n_rows, 4):
        x0 = alpha * x[i]
        x1 = alpha * x[i + 1]
        x2 = alpha * x[i + 2]
        x3 = alpha * x[i + 3]
        for j in range(start, stop, VLEN):
            partial = vload(y, j) + x0 * vload(A[i], j) + x1 * vload(A[i + 1], j)
            y[j] = partial + x2 * vload(A[i + 2], j) + x3 * vload(A[i + 3], j)
