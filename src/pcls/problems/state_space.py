"""Discrete-time models from continuous ones, and from other libraries' objects."""

from typing import Any

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.problems import validation


def model_matrices(A: FloatArray, B: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Check that A and B fit each other. They keep a time axis only if they were given one."""
    states = A if A.ndim > 1 else A.reshape(1, -1)
    inputs = B
    rows, nx = states.shape[-2:]
    if rows != nx or nx == 0:
        raise ValueError(
            f"A is {validation.describe(states.shape)}. It must be square, with a row for each state"
            + (", and have time as its first axis." if states.ndim > 2 else ".")
        )
    if inputs.ndim < 2:
        inputs = inputs.reshape((-1, 1) if nx > 1 else (1, -1))
    rows, nu = inputs.shape[-2:]
    if rows != nx:
        hint = "; is it transposed?" if nu == nx else "."
        raise ValueError(
            f"B has {rows} rows but A is {nx} x {nx}. B needs one row for each state{hint}"
        )
    if nu == 0:
        raise ValueError("B has no columns. It needs one for each input.")
    return states, inputs


def zero_order_hold(arguments: dict[str, Any], dt: Any) -> dict[str, Any]:
    """Discretize the entries A, B and affine of a problem's `arguments`."""
    if dt is None:
        raise ValueError("The model is continuous but dt is missing. Give the sample time as dt.")
    step = validation.vector("dt", dt, 1, "model")[0]
    if step <= 0:
        raise ValueError(f"dt must be positive for a continuous model, not {step:g}.")
    A, B = model_matrices(*(validation.numbers(name, arguments[name]) for name in "AB"))
    nx = A.shape[-1]
    rates = np.zeros((*A.shape[:-2], 2 * nx, 2 * nx))
    rates[..., :nx, :nx] = A
    rates[..., :nx, nx:] = np.eye(nx)
    with np.errstate(all="ignore"):
        flow = scipy.linalg.expm(rates * step)[..., :nx, :]
    if not np.isfinite(flow).all():
        raise ValueError(f"The model overflows within dt = {step:g}. Is dt in the model's unit?")
    held = {"A": flow[..., :nx], "B": flow[..., nx:] @ B}
    if arguments.get("affine") is not None:
        horizon = validation.count("horizon", arguments["horizon"])
        affine = validation.vectors("affine", arguments["affine"], horizon, nx, "state")
        affine = affine[0] if (affine == affine[0]).all() else affine
        held["affine"] = (flow[..., nx:] @ affine[..., None])[..., 0]
    return arguments | held


def system_arguments(system: Any, dt: float | None, others: dict[str, Any]) -> dict[str, Any]:
    """Add the matrices of a python-control or scipy.signal object to a problem's arguments."""
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise ValueError(
            f"The model must be a state-space object, not a {type(system).__name__}. "
            "Convert it with control.ss(model) or model.to_ss()."
        )
    arguments = {"A": system.A, "B": system.B, "C": system.C, "D": system.D} | others
    if system.dt is None and hasattr(system, "isdtime"):  # for SciPy, None means continuous
        raise ValueError(
            "The model's time base is unspecified. Build it with dt=0 or a sample time."
        )
    if not system.dt:
        return zero_order_hold(arguments, dt) | {"dt": dt}
    if dt is not None and system.dt is not True and not np.isclose(dt, system.dt):
        raise ValueError(f"dt is {dt}, but the model is discrete with dt = {system.dt}.")
    return arguments | {"dt": dt if system.dt is True else system.dt}
