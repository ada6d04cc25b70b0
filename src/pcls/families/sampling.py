"""The collection of optimizer samples, on which a reduction is trained.

As in Section III-A of the paper, a sample is kept only if some multiplier reaches a threshold
``epsilon_lambda``. For other parameters the unconstrained optimum is feasible, or nearly so, and a
reduction need not represent them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls.condensing.condensed import Problem
from pcls.families.family import Family
from pcls.problems import validation
from pcls.problems.labels import is_labelled
from pcls.reduction.coordinates import coordinates_of
from pcls.reduction.model import UNKNOWN_MODEL, Model
from pcls.reduction.sampling import Samples
from pcls.solvers.dispatch import solve

BATCH_SIZE = 4096
"""The largest number of parameter vectors that are drawn and solved at a time."""

SolvedInstance = tuple[FloatArray, FloatArray | None, float, Problem]
"""Theta, its optimizer (or None), its largest multiplier, and a problem with the same matrices."""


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
        A `Family`, or any function that returns the problem for a parameter vector.
    parameters
        The parameter vectors to try, in order. For a `Family`, a data frame or an image is read as
        in `Family.solve`.
    count
        The number of samples at which to stop. By default, all `parameters` are tried.
    threshold
        The paper's ``epsilon_lambda``. A sample whose multipliers are all smaller is skipped, since
        the unconstrained optimum solves such a problem, or nearly does.
    keep
        The indices of the entries of z that remain variables of their own; see `condense`.

    Returns
    -------
    Samples
        The parameter vectors that were kept, and their optimizers in condensed coordinates.

    Raises
    ------
    ValueError
        If the `parameters` yield no sample, or fewer than `count`.

    Examples
    --------
    No bound is active for the last of these parameter vectors, so it is skipped.

    >>> family = pcls.Family(pcls.CLSProblem(np.eye(2), [0, 0], z_max=1), b=1)
    >>> samples = pcls.collect_samples(family, [[2, 0], [0, 3], [0.5, 0.5]])
    >>> samples.parameters.tolist()
    [[2.0, 0.0], [0.0, 3.0]]
    >>> samples.inactive
    1
    """
    if isinstance(family, Family) and _is_frame_or_image(parameters, family.n_parameters):
        parameters, _ = family._data.validate_thetas(parameters)
    elif hasattr(parameters, "to_numpy"):  # Iterating over a data frame yields its column names.
        parameters = parameters.to_numpy()
    remaining = iter(parameters)

    thetas: list[FloatArray] = []
    optimizers: list[FloatArray] = []
    n_inactive = 0
    n_failed = 0
    model = UNKNOWN_MODEL
    last_problem = None
    while True:
        # Draw no more parameter vectors than may still be needed.
        batch_size = min(BATCH_SIZE, count - len(thetas)) if count else BATCH_SIZE
        batch = list(islice(remaining, batch_size))
        if not batch:
            break

        for theta, z, max_multiplier, problem in _solve_instances(family, batch):
            if z is None:
                n_failed += 1
                continue
            if max_multiplier < threshold:
                n_inactive += 1
                continue

            if problem is not last_problem:
                model = model.common_part(Model.of(problem)) if thetas else Model.of(problem)
                coordinates = coordinates_of(problem, keep)
                last_problem = problem
            thetas.append(theta)
            optimizers.append(coordinates.coordinates(z))

    if len(thetas) < (count or 1):
        raise ValueError(
            f"parameters gave only {len(thetas)} samples: {n_inactive} had no multiplier of at "
            f"least {threshold:g}, and {n_failed} had no optimum. Give more, a wider range, or a "
            "smaller threshold."
        )
    return Samples(
        parameters=np.array(thetas),
        optimizers=np.array(optimizers),
        keep=tuple(keep),
        inactive=n_inactive,
        failed=n_failed,
        model=model,
    )


def _is_frame_or_image(parameters: Any, n_parameters: int) -> bool:
    """Check for a container of thetas that does not yield them one by one, in the right order."""
    shape: tuple[int, ...] = getattr(parameters, "shape", ())
    if is_labelled(parameters):
        return len(shape) == 2
    return len(shape) > 2 and shape[-1] == n_parameters


def _solve_instances(
    family: Callable[[FloatArray], Problem], batch: list[ArrayLike]
) -> Iterator[SolvedInstance]:
    """Solve a batch exactly: all at once for a `Family`, and otherwise one instance at a time."""
    if isinstance(family, Family):
        rows, _ = family._data.validate_thetas(list(map(family._data.flatten_theta, batch)))
        thetas = rows.astype(float)
        solutions, max_multipliers = family._solver.solve(thetas)
        is_optimal = solutions.status == "optimal"
        representative = family._data.representative
        for i, theta in enumerate(thetas):
            z = solutions.z[i] if is_optimal[i] else None
            yield theta, z, max_multipliers[i], representative
        return

    for value in batch:
        theta = validation.numbers("parameters", value).ravel()
        problem = family(theta)
        solution = solve(problem)
        max_multiplier = 0 if solution.multipliers is None else solution.multipliers.max(initial=0)
        yield theta, solution.z, max_multiplier, problem
