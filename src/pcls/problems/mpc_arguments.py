"""Reading feed-through, coupled constraints and terminal constraints."""

from typing import Any

import numpy as np

from pcls._typing import FloatArray
from pcls.problems import memory, validation

_LIMITS = {"g": ("Gx", "Gu"), "gT": ("GT",)}


def read_general_constraints(
    given: dict[str, FloatArray], horizon: int, steps: dict[str, FloatArray], sizes: dict[str, int]
) -> None:
    """Check what is `given`, and add it to a problem's `steps` and `sizes`. A zero D is none."""
    if "D" in given and given["D"].any():
        if not sizes["y"]:
            raise ValueError("D is given but C is not. They define the outputs y = C x + D u.")
        steps["D"] = _matrix("D", given["D"], horizon, sizes["u"], "input")
        _require_rows("D", steps["D"], sizes["y"], "C")
    for limit, names in _LIMITS.items():
        present = [name for name in names if name in given]
        if bool(present) != (limit in given):
            one, other = (present[0], limit) if present else (limit, " or ".join(names))
            raise ValueError(f"{one} is given but {other} is not. Give both sides of the bound.")
        for name in present:
            signal, each = ("u", "input") if name == "Gu" else ("x", "state")
            if name == "GT" and given[name].ndim > 2:
                raise ValueError("GT is for the last step alone. Give one matrix.")
            steps[name] = _matrix(name, given[name], horizon, sizes[signal], each)
            sizes[limit] = steps[present[0]].shape[1]
            _require_rows(name, steps[name], sizes[limit], present[0])
    for name, size, each in (
        ("gT", sizes["gT"], "row of GT"),
        ("xT_min", sizes["x"], "state"),
        ("xT_max", sizes["x"], "state"),
    ):
        if name in given:
            steps[name] = validation.vector_steps(name, given[name], 1, size, each)
            sizes[name[:2]] = size
    memory.require_solvable(horizon, sizes["x"], sizes["u"], sizes["g"] + sizes["gT"])


def _matrix(name: str, array: FloatArray, horizon: int, columns: int, each: str) -> FloatArray:
    matrix = validation.matrix_steps(
        name, array[:, None] if array.ndim == columns == 1 else array, horizon
    )
    if matrix.shape[2] != columns:
        hint = "; is it transposed?" if matrix.shape[1] == columns else "."
        raise ValueError(
            f"{name} has {matrix.shape[2]} columns. It needs {columns}, one for each {each}{hint}"
        )
    return matrix


def _require_rows(name: str, matrix: FloatArray, rows: int, other: str) -> None:
    if matrix.shape[1] != rows:
        raise ValueError(f"{name} has {matrix.shape[1]} rows but {other} has {rows}.")


def read_move_schedule(
    horizon: int, control_horizon: Any, input_tail: Any, move_blocks: Any
) -> tuple[int, tuple[int, ...] | None]:
    """Check the arguments, and give the control horizon and the blocks."""
    moves = (
        horizon if control_horizon is None else validation.count("control_horizon", control_horizon)
    )
    if moves > horizon:
        raise ValueError(
            f"control_horizon is {moves} but the horizon is {horizon}. "
            "There cannot be more free moves than steps."
        )
    if input_tail not in ("hold", "zero"):
        raise ValueError(f"input_tail must be 'hold' or 'zero', not {input_tail!r}.")
    if move_blocks is None:
        return moves, None
    lengths = np.ravel(validation.numbers("move_blocks", move_blocks)).tolist()
    blocks = tuple(validation.count("Each of move_blocks", length) for length in lengths)
    if sum(blocks) != horizon:
        raise ValueError(f"move_blocks sum to {sum(blocks)}, and not to the horizon of {horizon}.")
    if moves < horizon or input_tail != "hold":
        raise ValueError(
            "move_blocks hold the input to the end. Leave out control_horizon and input_tail."
        )
    return moves, blocks
