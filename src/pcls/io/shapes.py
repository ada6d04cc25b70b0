"""Check the shapes that an MPC problem's file declares, before a large array is read.

A small compressed file can declare an array that fills the memory. Such an array is read only if
its shape fits the rest of the problem.
"""

import math
from collections.abc import Mapping

import numpy as np

from pcls.problems import memory, mpc_data, state_space, validation

LARGE = 100_000
"""Arrays with at most so many entries are just read, as the problem's own messages are better."""

Shape = tuple[int, ...]

_AXES: dict[str, tuple[str, ...]] = {
    "A": ("x", "x"),
    "B": ("x", "u"),
    "C": ("y", "x"),
    "QT": ("x", "x"),
    "x0": ("x",),
    **mpc_data.MATRICES,
    **{name: (variable,) for name, variable in (mpc_data.VECTORS | mpc_data.TERMINAL).items()},
    **{name: (variable, variable) for name, variable in mpc_data.WEIGHTS.items()},
}
"""For each argument, the stage variables that give the lengths of its axes, apart from time."""


def is_large(shape: Shape) -> bool:
    """Check whether an array of this shape must be checked before it is read."""
    return math.prod(shape) > LARGE


def require_plausible(shapes: Mapping[str, Shape], horizon: int) -> None:
    """Refuse a large array that cannot fit the others, and a problem too large for the memory.

    Each axis of such an array needs one of the expected lengths, the horizon or 1. The order of the
    axes is not checked here.
    """
    large = [name for name, shape in shapes.items() if is_large(shape)]
    if not large:
        return

    sizes = _stage_sizes(shapes, horizon)
    memory.require_solvable(horizon, sizes["x"], sizes["u"], sizes["y"] + sizes["g"] + sizes["gT"])
    for name in large:
        needed = [sizes[variable] for variable in _AXES.get(name, ())]
        unused_lengths = [*needed, horizon]
        for length in shapes[name]:
            if length in unused_lengths:
                unused_lengths.remove(length)
            elif length != 1:
                raise ValueError(
                    f"{name} is {validation.describe(shapes[name])}. It needs to be "
                    f"{validation.describe(tuple(needed))}, or that for each of {horizon} steps."
                )


def _stage_sizes(shapes: Mapping[str, Shape], horizon: int) -> dict[str, int]:
    """Return the length of each stage variable, from the shapes of the matrices."""

    def one_step(name: str) -> Shape:
        shape = shapes.get(name, (0, 0))
        if len(shape) == 3 and shape[0] == horizon:
            return shape[1:]
        if len(shape) == 3 and shape[2] == horizon:
            return shape[:2]
        return shape

    def rows(name: str) -> int:
        shape = one_step(name)
        return shape[0] if shape else 1

    # A broadcast array has the shape, and takes no memory.
    A, B = state_space.model_matrices(
        np.broadcast_to(0.0, one_step("A")), np.broadcast_to(0.0, one_step("B"))
    )
    nx, nu = B.shape[-2:]
    if math.prod(shapes["x0"]) != nx:
        raise ValueError(
            f"A is {validation.describe(A.shape)} but x0 is {validation.describe(shapes['x0'])}."
        )
    return {
        "x": nx,
        "xT": nx,
        "u": nu,
        "du": nu,
        "y": rows("C"),
        "g": max(rows("Gx"), rows("Gu")),
        "gT": rows("GT"),
    }
