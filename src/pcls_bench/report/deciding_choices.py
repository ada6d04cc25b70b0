"""Which choices decide whether a claim holds."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from pcls.internal import FloatArray
from pcls_bench.api.readings import Reading

LARGEST_SET = 3
SHUFFLES = 1000
CHANCE = 0.01


def decided_by(
    readings: Sequence[Reading], holds: Sequence[bool], known: Iterable[str] = ()
) -> list[str]:
    """Name the deciding choices with those already `known`, the most telling first.

    They are the fewest that best predict each outcome from the other readings, unless shuffled
    outcomes are predicted as well. That also finds choices that act only together.
    """
    if len(set(holds)) < 2:
        return list(known)
    names = [name for name in readings[0] if len({reading[name] for reading in readings}) > 1]
    outcomes = np.array(holds, float)
    shuffles = np.random.default_rng(0).permuted(np.tile(outcomes, (SHUFFLES, 1)), axis=1)
    tried = np.vstack([outcomes, shuffles]).T
    sets = [s for size in range(LARGEST_SET + 1) for s in combinations(names, size)]
    scores = np.array([_mispredicted(_cells(readings, s), tried) + len(s) for s in sets])
    best = scores.min(axis=0)
    found = set(sets[scores[:, 0].argmin()] if np.mean(best <= best[0]) <= CHANCE else ())

    def impurity(name: str) -> tuple[float, str]:
        cells = _cells(readings, [name])
        return float((cells @ outcomes) @ (cells @ (1 - outcomes) / cells.sum(axis=1))), name

    return sorted({*found, *known}, key=impurity)


def _cells(readings: Sequence[Reading], names: Sequence[str]) -> FloatArray:
    """Give a row for each combination of these choices, with ones at the readings that have it."""
    keys = [tuple(reading[name] for name in names) for reading in readings]
    return np.array([[key == cell for key in keys] for cell in dict.fromkeys(keys)], float)


def _mispredicted(cells: FloatArray, outcomes: FloatArray) -> FloatArray:
    """Count in each column the readings that the others in their cell outvote; a tie is half."""
    yes = cells @ outcomes
    no = cells.sum(axis=1, keepdims=True) - yes
    return (yes * np.heaviside(no - yes + 1, 0.5) + no * np.heaviside(yes - no + 1, 0.5)).sum(
        axis=0
    )
