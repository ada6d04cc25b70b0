"""Find the choices that decide whether a claim holds, by subset selection and a permutation test.

A set S of choices divides the readings into groups that agree on S. Its score is

    score(S) = |S| + the number of readings whose outcome differs from the majority of the
               other readings in their group,

which is a penalized leave-one-out error. The best-scoring set decides, provided that randomly
permuted outcomes seldom score as well. Searching over sets also finds choices that act only
together. This is an addition to the paper.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from pcls.internal import FloatArray
from pcls_bench.api.readings import Reading

MAX_SET_SIZE = 3
PERMUTATIONS = 1000
SIGNIFICANCE_LEVEL = 0.01


def decided_by(
    readings: Sequence[Reading], holds: Sequence[bool], known: Iterable[str] = ()
) -> list[str]:
    """Return the names of the deciding choices, the most informative one first.

    `holds` has the outcome under each of the `readings`. The choices that are already `known` to
    decide are always included.
    """
    if len(set(holds)) < 2:
        return list(known)

    outcomes = np.array(holds, float)
    names = {*_best_significant_set(readings, outcomes), *known}
    return sorted(names, key=lambda name: (_gini_impurity(readings, name, outcomes), name))


def _best_significant_set(readings: Sequence[Reading], outcomes: FloatArray) -> tuple[str, ...]:
    """Return the best-scoring set of choices, or an empty one if it fails the permutation test."""
    varied = [name for name in readings[0] if len({reading[name] for reading in readings}) > 1]
    sets = [names for size in range(MAX_SET_SIZE + 1) for names in combinations(varied, size)]

    # Column 0 holds the observed outcomes, and each other column a permutation of them.
    rng = np.random.default_rng(0)
    permutations = rng.permuted(np.tile(outcomes, (PERMUTATIONS, 1)), axis=1)
    columns = np.vstack([outcomes, permutations]).T
    scores = np.array(
        [_leave_one_out_errors(_groups(readings, names), columns) + len(names) for names in sets]
    )

    best_scores = scores.min(axis=0)
    p_value = np.mean(best_scores <= best_scores[0])
    if p_value > SIGNIFICANCE_LEVEL:
        return ()
    return sets[scores[:, 0].argmin()]


def _groups(readings: Sequence[Reading], names: Sequence[str]) -> FloatArray:
    """Return a 0-1 matrix with a row for each combination of values, and a column per reading."""
    keys = [tuple(reading[name] for name in names) for reading in readings]
    return np.array([[key == group for key in keys] for group in dict.fromkeys(keys)], float)


def _leave_one_out_errors(groups: FloatArray, outcomes: FloatArray) -> FloatArray:
    """Count, in each column of outcomes, the readings that the rest of their group outvotes."""
    holding = groups @ outcomes
    failing = groups.sum(axis=1, keepdims=True) - holding
    # A reading does not vote on itself, hence the 1. A tie counts as half an error.
    holding_errors = holding * np.heaviside(failing - holding + 1, 0.5)
    failing_errors = failing * np.heaviside(holding - failing + 1, 0.5)
    return (holding_errors + failing_errors).sum(axis=0)


def _gini_impurity(readings: Sequence[Reading], name: str, outcomes: FloatArray) -> float:
    """Return the Gini impurity of the outcomes after a split by one choice, up to a factor."""
    groups = _groups(readings, [name])
    holding = groups @ outcomes
    failing_share = groups @ (1 - outcomes) / groups.sum(axis=1)
    return float(holding @ failing_share)
