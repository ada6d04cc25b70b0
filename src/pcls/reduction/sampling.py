"""The training samples of a reduction (the paper's Section III-A).

A sample is a parameter vector theta with its optimizer s. A basis is used only where the
unconstrained optimum is infeasible. So the paper keeps only the samples with an active inequality:
those with a multiplier of at least a threshold epsilon_lambda. `pcls.collect_samples` does this.
"""

from dataclasses import dataclass

import numpy as np

from pcls._typing import FloatArray
from pcls.reduction.model import UNKNOWN_MODEL, Model
from pcls.solvers.solution import Solution


@dataclass(frozen=True)
class Samples:
    """Parameter vectors and their optimizers, from which a reduction is trained.

    `collect_samples` returns them. They can also be built from data of any other origin.

    Attributes
    ----------
    parameters
        The vectors theta, one row for each sample.
    optimizers
        The vectors s, one row for each sample, in the coordinates of
        ``condense(problem, keep=keep)``.
    keep
        The indices of the variables of z that are the first entries of s.
    inactive
        The number of parameter vectors that were skipped since no multiplier reached the threshold.
    failed
        The number of parameter vectors that were skipped since no optimum was found.
    model
        The ``A``, ``B``, ``dt`` and ``schedule`` of free moves that all samples share. Each is None
        if the samples differ in it.

    Examples
    --------
    >>> samples = pcls.Samples(
    ...     parameters=np.array([[2.0], [3.0]]), optimizers=np.array([[1.0, 0.2], [1.0, 0.7]])
    ... )
    >>> samples.ranges
    array([[2.],
           [3.]])
    """

    parameters: FloatArray
    optimizers: FloatArray
    keep: tuple[int, ...] = ()
    inactive: int = 0
    failed: int = 0
    model: Model = UNKNOWN_MODEL

    @property
    def ranges(self) -> FloatArray:
        """The smallest and the largest value of each parameter, as two rows."""
        return np.array([np.min(self.parameters, axis=0), np.max(self.parameters, axis=0)], float)


def has_active_inequality(solution: Solution, threshold: float) -> bool:
    """Check whether a solution has a multiplier of at least `threshold`."""
    if solution.multipliers is None:
        return False
    return bool(solution.multipliers.max(initial=0) >= threshold)
