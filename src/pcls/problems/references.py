"""The reference that a controller tracks, and the parameter vector theta of one of its steps."""

from typing import Literal

import numpy as np

from pcls._typing import FloatArray
from pcls.problems.mpc import MPCProblem


def tracked_variable(problem: MPCProblem) -> Literal["x", "y"]:
    """Return "y" if the outputs have a weight, and otherwise "x"."""
    return "y" if problem.Qy.any() else "x"


def default_reference(problem: MPCProblem) -> FloatArray:
    """Return the problem's reference for the tracked variable: one vector if it is constant."""
    steps = problem.y_ref if tracked_variable(problem) == "y" else problem.x_ref
    if (steps == steps[0]).all():
        return steps[0]
    return steps


def step_parameters(x: FloatArray, reference: FloatArray, u_prev: FloatArray | None) -> FloatArray:
    """Return ``theta = [x, reference, u_prev]``, from which a reduction selects its basis.

    Of a reference that varies over the horizon, only the first step counts. Callers pass None for
    `u_prev`, which leaves it out, if the increments have neither a weight nor a bound.
    """
    if reference.ndim > 1:
        reference = reference[0]
    if u_prev is None:
        return np.concatenate((x, reference))
    return np.concatenate((x, reference, u_prev))
