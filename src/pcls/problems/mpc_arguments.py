"""Validation of the optional argument groups of an MPC problem.

Each function reads one group for `pcls.problems.mpc_data.MPCData`. `sizes` maps a stage variable,
such as "u" or "y", to its length. `steps` maps an argument to its array with a leading time axis.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcls._typing import FloatArray
from pcls.problems import memory, validation

_MATRICES_OF = {"g": ("Gx", "Gu"), "gT": ("GT",)}
"""The right-hand side of each general inequality, with the matrices on its left."""


def read_output_matrix(given: dict[str, FloatArray], horizon: int, nx: int) -> FloatArray:
    """Return C with a time axis. It has no rows if the problem has no outputs."""
    if "C" not in given:
        for name in ("Qy", "y_ref", "y_min", "y_max", "y_offset"):
            if name in given:
                raise ValueError(f"{name} is given but C is not. C defines the outputs y = C x.")
        return np.zeros((1, 0, nx))

    C = validation.matrix_steps("C", given["C"], horizon)
    if C.shape[2] != nx:
        hint = "; is it transposed?" if C.shape[1] == nx else "."
        raise ValueError(
            f"C has {C.shape[2]} columns but A is {nx} x {nx}. "
            f"C needs one column for each state{hint}"
        )
    return C


def read_general_constraints(
    given: dict[str, FloatArray], horizon: int, steps: dict[str, FloatArray], sizes: dict[str, int]
) -> None:
    """Add the feed-through and the coupled and terminal constraints to `steps` and `sizes`.

    A feed-through matrix D that is all zeros counts as absent.
    """
    if "D" in given and given["D"].any():
        if not sizes["y"]:
            raise ValueError("D is given but C is not. They define the outputs y = C x + D u.")
        steps["D"] = _matrix_steps("D", given["D"], horizon, sizes["u"], "input")
        _require_rows("D", steps["D"], sizes["y"], "C")

    for right_side in _MATRICES_OF:
        _read_inequality_matrices(right_side, given, horizon, steps, sizes)

    if "gT" in given:
        steps["gT"] = validation.vector_steps("gT", given["gT"], 1, sizes["gT"], "row of GT")
    for name in ("xT_min", "xT_max"):
        if name in given:
            steps[name] = validation.vector_steps(name, given[name], 1, sizes["x"], "state")
            sizes["xT"] = sizes["x"]

    memory.require_solvable(horizon, sizes["x"], sizes["u"], sizes["g"] + sizes["gT"])


def _read_inequality_matrices(
    right_side: str,
    given: dict[str, FloatArray],
    horizon: int,
    steps: dict[str, FloatArray],
    sizes: dict[str, int],
) -> None:
    """Read the matrices of ``Gx x + Gu u <= g`` or of ``GT x <= gT``."""
    names = _MATRICES_OF[right_side]
    present = [name for name in names if name in given]
    remedy = "Give both sides of the inequality."
    if present and right_side not in given:
        raise ValueError(f"{present[0]} is given but {right_side} is not. {remedy}")
    if right_side in given and not present:
        raise ValueError(f"{right_side} is given but {' or '.join(names)} is not. {remedy}")

    for name in present:
        if name == "GT" and given[name].ndim > 2:
            raise ValueError("GT is for the last step alone. Give one matrix.")
        if name == "Gu":
            steps[name] = _matrix_steps(name, given[name], horizon, sizes["u"], "input")
        else:
            steps[name] = _matrix_steps(name, given[name], horizon, sizes["x"], "state")
        sizes[right_side] = steps[present[0]].shape[1]
        _require_rows(name, steps[name], sizes[right_side], present[0])


def _matrix_steps(
    name: str, array: FloatArray, horizon: int, columns: int, each: str
) -> FloatArray:
    """Return a matrix with a time axis, after checking its number of columns."""
    if array.ndim == 1 and columns == 1:
        array = array[:, None]
    matrix = validation.matrix_steps(name, array, horizon)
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
    """Return the control horizon, and the lengths of the move blocks if there are any."""
    if control_horizon is None:
        control_horizon = horizon
    else:
        control_horizon = validation.count("control_horizon", control_horizon)
    if control_horizon > horizon:
        raise ValueError(
            f"control_horizon is {control_horizon} but the horizon is {horizon}. "
            "There cannot be more free moves than steps."
        )
    if input_tail not in ("hold", "zero"):
        raise ValueError(f"input_tail must be 'hold' or 'zero', not {input_tail!r}.")
    if move_blocks is None:
        return control_horizon, None

    lengths = np.ravel(validation.numbers("move_blocks", move_blocks)).tolist()
    blocks = tuple(validation.count("Each of move_blocks", length) for length in lengths)
    if sum(blocks) != horizon:
        raise ValueError(f"move_blocks sum to {sum(blocks)}, and not to the horizon of {horizon}.")
    if control_horizon < horizon or input_tail != "hold":
        raise ValueError(
            "move_blocks hold the input to the end. Leave out control_horizon and input_tail."
        )
    return control_horizon, blocks


def read_soft_weights(soft: Any, sizes: dict[str, int]) -> dict[str, FloatArray]:
    """Return the penalty weight on each component of each soft stage variable."""
    if soft is None:
        return {}
    if not isinstance(soft, Mapping):
        raise ValueError(f"soft must map bounds to weights, as in {{'x': 1e4}}, not be {soft!r}.")

    weights = {}
    for name, value in soft.items():
        if name not in sizes:
            raise ValueError(f"soft has the key {name!r}. Its keys are {', '.join(sizes)}.")
        label = f"soft[{name!r}]"
        weights[name] = validation.vectors(label, value, 1, sizes[name], name, unbounded=np.inf)[0]
        if (weights[name] <= 0).any():
            raise ValueError(f"{label} must be positive. To drop a bound, leave the bound out.")
    return weights


def read_names(names: Any, sizes: dict[str, int]) -> dict[str, list[str]]:
    """Return the user's labels for the entries of u, x and y."""
    nouns = {"u": "input", "x": "state", "y": "output"}
    if not isinstance(names, Mapping) or not names.keys() <= nouns.keys():
        raise ValueError("names must map u, x or y to a list, as in {'x': ['height', 'speed']}.")

    labels = {}
    for variable, given in names.items():
        labels[variable] = [str(name) for name in np.ravel(np.array(given, object))]
        if len(labels[variable]) != sizes[variable]:
            raise ValueError(
                f"names has {len(labels[variable])} for {variable}. It needs {sizes[variable]}, "
                f"one for each {nouns[variable]}."
            )
    return labels
