"""Sums and products of an arena's rows."""

from typing import Any, TypeAlias

from pcls.kernels.jit import routine, short_routine
from pcls.kernels.lanes import RUN, magnitude, spread, total
from pcls.kernels.staged.grids import run

Row: TypeAlias = Any
"""A grid with one axis. As the start of a longer array it stands for all that follows."""


@short_routine
def fill(row: Row, start: int, stop: int, value: float) -> None:
    """Set the whole runs that cover ``row[start:stop]``."""
    for j in range(start, stop, RUN):
        row[j] = spread(value)


@short_routine
def add(row: Row, factor: float, other: Row, start: int, stop: int) -> None:
    """Add `factor` times `other`, over whole runs."""
    for j in range(start, stop, RUN):
        row[j] = run(row, j) + factor * run(other, j)


@short_routine
def dot(row: Row, other: Row, start: int, stop: int) -> float:
    """Give the inner product over whole runs."""
    even = odd = spread(0.0)
    for j in range(start, stop, RUN):
        even, odd = odd, even + run(row, j) * run(other, j)
    return total(even + odd)


@short_routine
def dot_of_sizes(sizes: Row, other: Row, stop: int) -> float:
    """Give the size of the terms in an inner product, where `sizes` are not negative."""
    lanes = spread(0.0)
    for j in range(0, stop, RUN):
        lanes += run(sizes, j) * magnitude(run(other, j))
    return total(lanes)


@short_routine
def combine(lanes: Any, factors: Row, rows: Any, start: int, stop: int, j: int) -> Any:
    """Add run j of ``factors[start:stop] @ rows[start:stop]`` to `lanes`."""
    for i in range(start, stop):
        lanes += factors[i] * run(rows[i], j)
    return lanes


@routine
def dots(out: Row, rows: Any, count: int, row: Row, start: int, stop: int) -> None:
    """Write the inner products of `row` with the first `count` of the `rows`, four at a time."""
    for c in range(count % 4):
        out[c] = dot(rows[c], row, start, stop)
    for c in range(count % 4, count, 4):
        one = two = three = four = spread(0.0)
        for j in range(start, stop, RUN):
            lanes = run(row, j)
            one, two = one + lanes * run(rows[c], j), two + lanes * run(rows[c + 1], j)
            three, four = three + lanes * run(rows[c + 2], j), four + lanes * run(rows[c + 3], j)
        out[c], out[c + 1], out[c + 2], out[c + 3] = (
            total(one),
            total(two),
            total(three),
            total(four),
        )


@routine
def add_rows(
    row: Row, factor: float, shares: Row, rows: Any, count: int, start: int, stop: int
) -> None:
    """Add `factor` times ``shares[:count] @ rows[:count]``, four rows at a time."""
    for c in range(count % 4):
        add(row, factor * shares[c], rows[c], start, stop)
    for c in range(count % 4, count, 4):
        one, two = factor * shares[c], factor * shares[c + 1]
        three, four = factor * shares[c + 2], factor * shares[c + 3]
        for j in range(start, stop, RUN):
            lanes = run(row, j) + one * run(rows[c], j) + two * run(rows[c + 1], j)
            row[j] = lanes + three * run(rows[c + 2], j) + four * run(rows[c + 3], j)
