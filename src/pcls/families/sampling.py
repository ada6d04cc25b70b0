"""Samples of the optimizer, for parameters at which an inequality matters."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.families.family import Family
from pcls.problems import validation
from pcls.reduction.coordinates import coordinates_of
from pcls.reduction.model import UNKNOWN, Model
from pcls.reduction.sampling import Samples
from pcls.solvers.dispatch import solve

BATCH = 4096

Solved = tuple[FloatArray, FloatArray | None, float, Problem]
"""Theta, its optimizer and largest multiplier, and a problem with the same matrices."""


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
        A `Family`, or any function that gives the problem for a parameter vector.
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
    thetas = list[FloatArray]()
    optimizers = list[FloatArray]()
    inactive = failed = 0
    model = UNKNOWN
    known = None
    given = iter(parameters.to_numpy() if hasattr(parameters, "to_numpy") else parameters)
    while batch := list(islice(given, min(BATCH, count - len(thetas) if count else BATCH))):
        for theta, z, force, problem in _solved(family, batch):
            if z is None:
                failed += 1
            elif force < threshold:
                inactive += 1
            else:
                if problem is not known:
                    model = model.shared_with(Model.of(problem)) if thetas else Model.of(problem)
                    geometry = coordinates_of(problem, keep)
                    known = problem
                thetas.append(theta)
                optimizers.append(geometry.coordinates(z))
    if len(thetas) < (count or 1):
        raise ValueError(
            f"parameters gave only {len(thetas)} samples: {inactive} had no multiplier of at least "
            f"{threshold:g}, and {failed} had no optimum. Give more, a wider range, or a "
            "smaller threshold."
        )
    return Samples(np.array(thetas), np.array(optimizers), tuple(keep), inactive, failed, model)


def _solved(family: Callable[[FloatArray], Problem], batch: list[ArrayLike]) -> Iterator[Solved]:
    if isinstance(family, Family):
        rows = family._data.rows([np.ravel(value) for value in batch]).astype(float)
        found, forces = family._runner.solve(rows, None, None, False)
        solved = found.status == "optimal"
        shared = family._data.shared
        for theta, z, force, is_solved in zip(rows, found.z, forces, solved, strict=True):
            yield theta, z if is_solved else None, force, shared
        return
    for value in batch:
        theta = validation.numbers("parameters", value).ravel()
        solution = solve(problem := family(theta))
        force = 0 if solution.multipliers is None else solution.multipliers.max(initial=0)
        yield theta, solution.z, force, problem
