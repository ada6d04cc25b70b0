"""Sums and products of an arena's rows."""

from typing import Any, TypeAlias

from pcls.kernels.jit import short_routine
from pcls.kernels.staged.grids import RUN, magnitude, run, spread, total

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
