"""MATLAB's ``ss`` objects, as the library mat-io reads them."""

from typing import Any

import numpy as np

REMEDY = "In MATLAB, run [A, B, C, D, Ts] = ssdata(sys) and save those."


def model_arguments(name: str, system: Any, others: dict[str, Any]) -> dict[str, Any]:
    """Return the model as a problem's arguments. The `others` must agree with its time base."""
    try:
        stored = system.properties["Data_"]
        if np.size(stored) > 1:
            raise ValueError(f"{name} is an array of {np.size(stored)} models. Save one of them.")
        fields = np.ravel(stored)[0].properties
        model = {key: fields[key.lower()] for key in "ABCD"}
        descriptor = np.asarray(fields["e"])
        sample_time = float(np.ravel(fields["Ts"])[0])
        delays = {key: np.ravel(fields["Delay"][key])[0] for key in ("Input", "Output", "Internal")}
    except (AttributeError, KeyError, IndexError, TypeError):
        raise ValueError(f"{name} holds a MATLAB object that cannot be read. {REMEDY}") from None

    for key, delay in delays.items():
        if np.any(delay):
            raise ValueError(
                f"{name} has an {key}Delay. Make the delay a part of the state first, with c2d and "
                "absorbDelay."
            )
    if descriptor.size and not np.array_equal(descriptor, np.eye(len(descriptor))):
        raise ValueError(f"{name} has a descriptor matrix E. Save ss({name}, 'explicit') instead.")

    continuous = sample_time == 0
    dt = others.get("dt")
    if others.get("continuous", continuous) != continuous:
        raise ValueError(f"{name} has Ts = {sample_time:g}, which contradicts continuous.")
    if sample_time > 0 and dt is not None and not np.allclose(dt, sample_time):
        raise ValueError(f"dt is {dt}, but {name} is discrete with Ts = {sample_time:g}.")

    model |= {"continuous": continuous, "dt": sample_time if sample_time > 0 else None}
    return {key: value for key, value in model.items() if value is not None and np.size(value)}
