"""What a controller's reference is for, and the parameters that a reduction is told."""

from typing import Literal

import numpy as np

from pcls._typing import FloatArray
from pcls.problems.mpc import MPCProblem


def tracked_variable(problem: MPCProblem) -> Literal["x", "y"]:
    """Name the signal that a step's reference is for: the outputs if they have a weight."""
    return "y" if problem.Qy.any() else "x"


def default_reference(problem: MPCProblem) -> FloatArray:
    """Give the problem's reference for that signal: one vector if it is constant."""
    steps = problem.y_ref if tracked_variable(problem) == "y" else problem.x_ref
    return steps[0] if (steps == steps[0]).all() else steps


def step_parameters(x: FloatArray, reference: FloatArray, u_prev: FloatArray | None) -> FloatArray:
    """Give the theta from which a reduction picks its basis, unless it was trained on another."""
    now = reference if reference.ndim == 1 else reference[0]
    return np.concatenate((x, now) if u_prev is None else (x, now, u_prev))
