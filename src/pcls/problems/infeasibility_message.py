"""The message for an infeasible MPC problem.

A Farkas certificate names rows of ``G z <= g``. This module translates them into the arguments
that the user gave, such as ``x_max[0]`` at step 3, and suggests which bound to soften.
"""

from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems.mpc_data import MPCData
from pcls.problems.mpc_matrices import stage_bounds

_SOFTEN_FIRST = ["xT", "gT", "g", "y", "x", "du", "u"]
"""The stage variables, from the one that is most natural to soften to the least."""


class _Bound(NamedTuple):
    """The "min" or "max" `side` of one `component` of a stage `variable`."""

    variable: str
    side: str
    component: int


def explain(problem: MPCData, rows: IntArray) -> str:
    """Name the bounds behind these rows of ``G z <= g``, which cannot all hold, and a remedy."""
    steps_of = _steps_by_bound(problem, rows)
    inputs_last = sorted(steps_of, key=lambda bound: bound.variable in ("u", "du"))
    phrases = [_describe(problem, bound, steps_of[bound]) for bound in inputs_last]

    variable = min((bound.variable for bound in steps_of), key=_SOFTEN_FIRST.index)
    remedy = f"use soft bounds: soft={{'{variable}': 1e4}}"
    if variable in ("xT", "gT"):
        remedy = f"lengthen the horizon or {remedy}"
    return (
        f"No trajectory meets {' together with '.join(phrases)}. "
        f"To get a solution anyway, {remedy}."
    )


def _steps_by_bound(problem: MPCData, rows: IntArray) -> dict[_Bound, list[int]]:
    """Group rows of ``G z <= g`` by their bound, and return the steps of each group."""
    bound_of_column = [
        _Bound(variable, side, component)
        for side in ("max", "min")
        for variable, size in problem.sizes.items()
        for component in range(size)
    ]
    steps_of: dict[_Bound, list[int]] = {}
    for step, column in np.argwhere(np.isfinite(stage_bounds(problem)))[rows]:
        steps_of.setdefault(bound_of_column[column], []).append(step)
    return steps_of


def _describe(problem: MPCData, bound: _Bound, steps: list[int]) -> str:
    """Describe one bound, with its value and its steps."""
    variable, side, i = bound
    lower, upper = problem.limits(variable)
    values = upper[:, i] if side == "max" else lower[:, i]
    value = values[steps[0]]

    argument = variable if variable in ("g", "gT") else f"{variable}_{side}"
    phrase = f"{argument}[{i}] = {value:g} "

    # Stage k bounds x[k+1], so these variables are numbered from 1.
    is_next_output = variable == "y" and not problem.has_feedthrough
    shift = 1 if variable in ("x", "gT", "xT") or is_next_output else 0
    first = steps[0] + shift
    last = steps[-1] + shift
    phrase += f"at step {first}" if first == last else f"in steps {first} to {last}"

    initial = _initial_value(problem, variable)
    if initial is not None and np.isfinite(values[0]):
        starts_outside = initial[i] > value if side == "max" else initial[i] < value
        if starts_outside:
            phrase += f" ({variable}[{i}] starts outside it, at {initial[i]:g})"
    return phrase


def _initial_value(problem: MPCData, variable: str) -> FloatArray | None:
    """Return a stage variable's value before the first input, if x0 alone determines it."""
    if variable == "x":
        return problem.x0
    if variable == "y" and not problem.has_feedthrough:
        return problem.C[0] @ problem.x0 + problem.y_offset[0]
    return None
