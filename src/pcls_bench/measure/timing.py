"""Times measured side by side."""

import gc
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from pcls.internal import FloatArray

Result = TypeVar("Result")


@cache
def settle_allocator() -> None:
    """Free one large block, after which glibc keeps freed memory, as in any long-running program.

    Otherwise whatever allocates most pays for page faults on every call; LAPACK would look half as
    fast as it is.
    """
    np.empty(31 << 20, np.uint8)


def interleaved(
    work: Mapping[str, Callable[[], Result]], repeats: int, turn: int = 0
) -> dict[str, tuple[float, Result]]:
    """Give each function's shortest time in seconds, with the result of that run.

    The functions take turns, starting with number `turn`, so a slow spell of the machine hits them
    alike. With two `repeats` or more, the first round serves as the warm-up.
    """
    settle_allocator()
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
                times[name] = elapsed
                results[name] = result
            del result  # freed here, and not on the next function's time
    finally:
        gc.enable()
    return {name: (times[name], results[name]) for name in work}


def shortest(
    work: Mapping[str, Callable[[], Any]],
    seconds: float,
    before: Callable[[str], None] = lambda name: None,
) -> dict[str, float]:
    """Give each function's shortest time, repeating it for about that many `seconds`.

    The functions take turns of a few calls, so each is timed with its data in the cache. Results
    are dropped at once, so large ones do not pile up. Even a slow function gets three turns.
    `before` is told the name at each turn, off the clock.
    """
    settle_allocator()
    best = dict.fromkeys(work, np.inf)
    spent = dict.fromkeys(work, 0.0)
    for turn in range(10):
        for name in [name for name in work if turn < 3 or spent[name] < seconds]:
            before(name)
            end = spent[name] + seconds / 10
            while spent[name] < end:
                start = time.perf_counter()
                work[name]()
                elapsed = time.perf_counter() - start
                best[name], spent[name] = min(best[name], elapsed), spent[name] + elapsed
    return best


def in_sequence(
    work: Mapping[str, Sequence[Callable[[], Any]]],
    passes: int,
    before: Callable[[str, int], None] = lambda name, i: None,
) -> dict[str, FloatArray]:
    """Give the shortest time of each call in each sequence, in order, for warm starts.

    `before` is told the name and number of each call, off the clock.
    """
    settle_allocator()
    times = {name: np.full(len(calls), np.inf) for name, calls in work.items()}
    for name in list(work) * passes:
        for i, call in enumerate(work[name]):
            before(name, i)
            start = time.perf_counter()
            call()
            times[name][i] = min(time.perf_counter() - start, times[name][i])
    return times
