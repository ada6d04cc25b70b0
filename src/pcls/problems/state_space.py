"""State-space models: their shapes, their discretization, and other libraries' objects.

A continuous model ``dx/dt = A x + B u + affine`` is discretized by a zero-order hold, from the
exponential of an augmented matrix (Van Loan's method).
"""

from typing import Any

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.problems import validation


def model_matrices(A: FloatArray, B: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Check that A and B fit each other. They keep a time axis only if they were given one."""
    if A.ndim < 2:
        A = A.reshape(1, -1)
    rows, nx = A.shape[-2:]
    if rows != nx or nx == 0:
        hint = ", and have time as its first axis." if A.ndim > 2 else "."
        raise ValueError(
            f"A is {validation.describe(A.shape)}. It must be square, with a row for each "
            f"state{hint}"
        )

    if B.ndim < 2:
        B = B.reshape(-1, 1) if nx > 1 else B.reshape(1, -1)
    rows, nu = B.shape[-2:]
    if rows != nx:
        hint = "; is it transposed?" if nu == nx else "."
        raise ValueError(
            f"B has {rows} rows but A is {nx} x {nx}. B needs one row for each state{hint}"
        )
    if nu == 0:
        raise ValueError("B has no columns. It needs one for each input.")
    return A, B


def zero_order_hold(arguments: dict[str, Any], dt: Any) -> dict[str, Any]:
    """Return a problem's `arguments` with A, B and affine discretized at the sample time `dt`."""
    if dt is None:
        raise ValueError("The model is continuous but dt is missing. Give the sample time as dt.")
    dt = validation.vector("dt", dt, 1, "model")[0]
    if dt <= 0:
        raise ValueError(f"dt must be positive for a continuous model, not {dt:g}.")
    A = validation.numbers("A", arguments["A"])
    B = validation.numbers("B", arguments["B"])
    A, B = model_matrices(A, B)
    nx = A.shape[-1]

    # The first block row of expm([[A, I], [0, 0]] dt) holds expm(A dt) and its integral over dt.
    augmented = np.zeros((*A.shape[:-2], 2 * nx, 2 * nx))
    augmented[..., :nx, :nx] = A
    augmented[..., :nx, nx:] = np.eye(nx)
    with np.errstate(all="ignore"):
        first_row = scipy.linalg.expm(augmented * dt)[..., :nx, :]
    if not np.isfinite(first_row).all():
        raise ValueError(f"The model overflows within dt = {dt:g}. Is dt in the model's unit?")
    integral = first_row[..., nx:]

    discrete = {"A": first_row[..., :nx], "B": integral @ B}
    if arguments.get("affine") is not None:
        horizon = validation.count("horizon", arguments["horizon"])
        affine = validation.vectors("affine", arguments["affine"], horizon, nx, "state")
        if (affine == affine[0]).all():
            affine = affine[0]
        discrete["affine"] = (integral @ affine[..., None])[..., 0]
    return arguments | discrete


def system_arguments(system: Any, dt: float | None, others: dict[str, Any]) -> dict[str, Any]:
    """Return a problem's arguments: `others`, with a python-control or scipy.signal model."""
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise ValueError(
            f"The model must be a state-space object, not a {type(system).__name__}. "
            "Convert it with control.ss(model) or model.to_ss()."
        )
    arguments = {"A": system.A, "B": system.B, "C": system.C, "D": system.D} | others

    # A dt of None means "continuous" to SciPy, but "unspecified" to python-control.
    is_python_control = hasattr(system, "isdtime")
    if system.dt is None and is_python_control:
        raise ValueError(
            "The model's time base is unspecified. Build it with dt=0 or a sample time."
        )
    if not system.dt:
        return zero_order_hold(arguments, dt) | {"dt": dt}
    if system.dt is True:  # The model is discrete, with an unspecified sample time.
        return arguments | {"dt": dt}
    if dt is not None and not np.isclose(dt, system.dt):
        raise ValueError(f"dt is {dt}, but the model is discrete with dt = {system.dt}.")
    return arguments | {"dt": system.dt}
