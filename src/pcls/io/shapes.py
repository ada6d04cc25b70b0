"""Checking the shapes that a file states, before a large array is expanded."""

import math
from collections.abc import Mapping

import numpy as np

from pcls.problems import memory, mpc_data, state_space, validation

LARGE = 100_000
"""Entries. Smaller arrays are read first, as the problem's own checks have better messages."""

Shape = tuple[int, ...]


def require_plausible(shapes: Mapping[str, Shape], horizon: int) -> None:
    """Refuse a large array that cannot fit the others. A time axis may come first or last."""
    if not (large := [name for name, shape in shapes.items() if math.prod(shape) > LARGE]):
        return

    def matrix(name: str) -> Shape:
        shape = shapes.get(name, (0, 0))
        if len(shape) == 3 and horizon in (shape[0], shape[2]):
            return shape[1:] if shape[0] == horizon else shape[:2]
        return shape

    A, B = state_space.model_matrices(*(np.broadcast_to(0.0, matrix(name)) for name in "AB"))
    nx, nu = B.shape[-2:]
    if math.prod(shapes["x0"]) != nx:
        raise ValueError(
            f"A is {validation.describe(A.shape)} but x0 is {validation.describe(shapes['x0'])}."
        )
    rows = {name: (*matrix(name), 1)[0] for name in ("C", "Gx", "Gu", "GT")}
    sizes = {"x": nx, "xT": nx, "u": nu, "du": nu, "y": rows["C"], "gT": rows["GT"]}
    sizes["g"] = max(rows["Gx"], rows["Gu"])
    memory.require_solvable(horizon, nx, nu, sizes["y"] + sizes["g"] + sizes["gT"])
    axes = {"A": "xx", "B": "xu", "C": "yx", "QT": "xx", "x0": "x", **mpc_data.MATRICES}
    axes |= {name: (signal,) for name, signal in (mpc_data.VECTORS | mpc_data.TERMINAL).items()}
    axes |= {name: (signal, signal) for name, signal in mpc_data.WEIGHTS.items()}
    for name in large:
        needed = [sizes[signal] for signal in axes.get(name, ())]
        lengths = [*needed, horizon]
        for length in shapes[name]:
            if length in lengths:
                lengths.remove(length)
            elif length != 1:
                raise ValueError(
                    f"{name} is {validation.describe(shapes[name])}. It needs to be "
                    f"{validation.describe(tuple(needed))}, or that for each of {horizon} steps."
                )
