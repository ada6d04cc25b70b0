"""Samples of the optimizer, for parameters at which an inequality matters."""

from dataclasses import dataclass

import numpy as np

from pcls._typing import FloatArray
from pcls.reduction.model import UNKNOWN, Model
from pcls.solvers.solution import Solution


@dataclass(frozen=True)
class Samples:
    """Parameters and the optimizers that belong to them, a row for each sample.

    Attributes
    ----------
    parameters
        The vectors theta.
    optimizers
        The vectors s, in the coordinates of ``condense(problem, keep=keep)``.
    keep
        The variables of z that s holds as they are.
    inactive, failed
        How many parameters were passed over: with no multiplier at the threshold, or no optimum.
    model
        The ``A``, ``B``, ``dt`` and ``schedule`` of free moves that all samples share; each is None
        if they do not.
    """

    parameters: FloatArray
    optimizers: FloatArray
    keep: tuple[int, ...] = ()
    inactive: int = 0
    failed: int = 0
    model: Model = UNKNOWN

    @property
    def ranges(self) -> FloatArray:
        """A row with each parameter's least value, and one with its largest."""
        return np.array([np.min(self.parameters, axis=0), np.max(self.parameters, axis=0)], float)


def is_constrained(solution: Solution, threshold: float) -> bool:
    """Say whether a solution has a multiplier of at least `threshold`."""
    if solution.multipliers is None:
        return False
    return bool(solution.multipliers.max(initial=0) >= threshold)
