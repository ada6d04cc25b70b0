"""Which choices decide whether a claim holds."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from pcls_bench.authoring.readings import Reading

LARGEST_SET = 3


def decided_by(readings: Sequence[Reading], holds: Sequence[bool]) -> list[str]:
    """Name the deciding choices, the most telling first.

    A choice decides if changing it alone turns the outcome, between two readings that were tried.
    So do the fewest choices that best predict each reading's outcome from the other readings, which
    finds those that act only together.
    """
    if len(set(holds)) < 2:
        return []
    names = list(readings[0])
    sets = [s for size in range(LARGEST_SET + 1) for s in combinations(names, size)]
    found = set(min(sets, key=lambda s: _mispredicted(readings, holds, s) + len(s)))
    for name in names:
        others = [other for other in names if other != name]
        if any(0 < yes < total for yes, total in _cells(readings, holds, others).values()):
            found.add(name)

    def impurity(name: str) -> tuple[float, str]:
        cells = _cells(readings, holds, [name]).values()
        return sum(yes * (total - yes) / total for yes, total in cells), name

    return sorted(found, key=impurity)


def _cells(
    readings: Sequence[Reading], holds: Sequence[bool], names: Sequence[str]
) -> dict[tuple[object, ...], tuple[int, int]]:
    """Count, for each combination of these choices, the readings that hold and all of them."""
    keys = [tuple(reading[name] for name in names) for reading in readings]
    yes = Counter(key for key, held in zip(keys, holds, strict=True) if held)
    return {key: (yes[key], total) for key, total in Counter(keys).items()}


def _mispredicted(
    readings: Sequence[Reading], holds: Sequence[bool], names: Sequence[str]
) -> float:
    """Count the readings that the others with the same values outvote; a tie counts half."""

    def lost(own: int, other: int) -> float:
        return own * (0.5 if own - 1 == other else own - 1 < other)

    cells = _cells(readings, holds, names).values()
    return sum(lost(yes, total - yes) + lost(total - yes, yes) for yes, total in cells)
