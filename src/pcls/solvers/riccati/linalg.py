"""Sums and products of an arena's rows."""

from typing import Any, TypeAlias

from pcls._jit.decorators import inline_subroutine, subroutine
from pcls._jit.simd import VLEN, splat, vabs, vsum
from pcls._jit.views import vload

Vector: TypeAlias = Any
"""A grid with one axis. As the start of a longer array it stands for all that follows."""


@inline_subroutine
def fill(row: Vector, start: int, stop: int, value: float) -> None:
    """Set the whole runs that cover ``row[start:stop]``."""
    for j in range(start, stop, VLEN):
        row[j] = splat(value)


@inline_subroutine
def axpy(row: Vector, factor: float, other: Vector, start: int, stop: int) -> None:
    """Add `factor` times `other`, over whole runs."""
    for j in range(start, stop, VLEN):
        row[j] = vload(row, j) + factor * vload(other, j)


@inline_subroutine
def dot(row: Vector, other: Vector, start: int, stop: int) -> float:
    """Give the inner product over whole runs."""
    even = odd = splat(0.0)
    for j in range(start, stop, VLEN):
        even, odd = odd, even + vload(row, j) * vload(other, j)
    return vsum(even + odd)


@inline_subroutine
def abs_dot(sizes: Vector, other: Vector, stop: int) -> float:
    """Give the size of the terms in an inner product, where `sizes` are not negative."""
    lanes = splat(0.0)
    for j in range(0, stop, VLEN):
        lanes += vload(sizes, j) * vabs(vload(other, j))
    return vsum(lanes)


@inline_subroutine
def combine(lanes: Any, factors: Vector, rows: Any, start: int, stop: int, j: int) -> Any:
    """Add run j of ``factors[start:stop] @ rows[start:stop]`` to `lanes`."""
    for i in range(start, stop):
        lanes += factors[i] * vload(rows[i], j)
    return lanes


@subroutine
def gemv(out: Vector, rows: Any, count: int, row: Vector, start: int, stop: int) -> None:
    """Write the inner products of `row` with the first `count` of the `rows`, four at a time."""
    for c in range(count % 4):
        out[c] = dot(rows[c], row, start, stop)
    for c in range(count % 4, count, 4):
        one = two = three = four = splat(0.0)
        for j in range(start, stop, VLEN):
            lanes = vload(row, j)
            one = one + lanes * vload(rows[c], j)
            two = two + lanes * vload(rows[c + 1], j)
            three = three + lanes * vload(rows[c + 2], j)
            four = four + lanes * vload(rows[c + 3], j)
        out[c] = vsum(one)
        out[c + 1] = vsum(two)
        out[c + 2] = vsum(three)
        out[c + 3] = vsum(four)


@subroutine
def gemv_transposed(
    row: Vector, factor: float, shares: Vector, rows: Any, count: int, start: int, stop: int
) -> None:
    """Add `factor` times ``shares[:count] @ rows[:count]``, four rows at a time."""
    for c in range(count % 4):
        axpy(row, factor * shares[c], rows[c], start, stop)
    for c in range(count % 4, count, 4):
        one = factor * shares[c]
        two = factor * shares[c + 1]
        three = factor * shares[c + 2]
        four = factor * shares[c + 3]
        for j in range(start, stop, VLEN):
            lanes = vload(row, j) + one * vload(rows[c], j) + two * vload(rows[c + 1], j)
            row[j] = lanes + three * vload(rows[c + 2], j) + four * vload(rows[c + 3], j)
