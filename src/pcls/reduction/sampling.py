"""Samples of the optimizer, for parameters at which an inequality matters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.problems import checks
from pcls.reduction.geometry import geometry_of
from pcls.reduction.model import UNKNOWN, Model
from pcls.solvers import solve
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


def collect_samples(
    family: Callable[[FloatArray], Problem],
    parameters: Iterable[ArrayLike],
    *,
    count: int | None = None,
    threshold: float = 1e-3,
    keep: Sequence[int] = (),
) -> Samples:
    """Solve a parametric problem exactly, and keep the samples that a reduction must represent.

    Parameters
    ----------
    family
        Gives the problem for a parameter vector.
    parameters
        The vectors to try, in order.
    count
        Stop at this many samples; by default at the end of `parameters`.
    threshold
        The paper's ``epsilon_lambda``. A sample whose multipliers are all smaller is passed over,
        since the unconstrained shortcut solves such a problem exactly.
    keep
        Indices of the variables of z to keep as they are; see `condense`.
    """
    thetas, optimizers = list[FloatArray](), list[FloatArray]()
    inactive = failed = 0
    model = UNKNOWN
    for value in parameters:
        theta = checks.numbers("parameters", value).ravel()
        problem = family(theta)
        solution = solve(problem)
        if solution.z is None:
            failed += 1
        elif not is_constrained(solution, threshold):
            inactive += 1
        else:
            model = model.shared_with(Model.of(problem)) if thetas else Model.of(problem)
            thetas.append(theta)
            optimizers.append(geometry_of(problem, keep).coordinates(solution.z))
        if len(thetas) == count:
            break
    if len(thetas) < (count or 1):
        raise ValueError(
            f"parameters gave only {len(thetas)} samples: {inactive} had no multiplier of at least "
            f"{threshold:g}, and {failed} had no optimum. Give more, or a wider range."
        )
    return Samples(np.array(thetas), np.array(optimizers), tuple(keep), inactive, failed, model)
