"""Times measured side by side, and their average."""

import gc
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Result = TypeVar("Result")


def interleaved(
    work: Mapping[str, Callable[[], Result]], repeats: int, turn: int = 0
) -> dict[str, tuple[float, Result]]:
    """Give each function's shortest time in seconds, with the result of that run.

    The functions take turns, starting with number `turn`, so a slow spell of the machine hits them
    alike. With two `repeats` or more, the first round serves as the warm-up.
    """
    names = list(work)
    names = names[turn % len(names) :] + names[: turn % len(names)]
    times = dict.fromkeys(work, np.inf)
    results: dict[str, Any] = {}
    gc.disable()
    try:
        for name in names * repeats:
            start = time.perf_counter()
            result = work[name]()
            elapsed = time.perf_counter() - start
            if elapsed < times[name]:
                times[name], results[name] = elapsed, result
            del result  # freed here, and not on the next function's time
    finally:
        gc.enable()
    return {name: (times[name], results[name]) for name in work}


def shifted_geometric_mean(times: ArrayLike, shift: float) -> float:
    """Compute ``exp(mean(log(times + shift))) - shift``; `shift` has the unit of `times`."""
    return float(shift * np.expm1(np.log1p(np.asarray(times) / shift).mean()))
