"""Wall-clock times of several methods, measured side by side.

`Stopwatch.time` reads the clock, and `take_turns` interleaves the methods, so that a slow spell of
the machine affects all of them alike. The statistic is the shortest time of a call, because
disturbances only ever add time. The other functions only say what one turn consists of:

- `interleaved`: one call, whose result is needed.
- `shortest`: the same call, repeated for a given time.
- `in_sequence`: a sequence of calls in order, as warm starts require.

In one *round*, every method gets one *turn*. The settings ``repeats`` and ``passes`` of the studies
are numbers of rounds.
"""

import gc
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from pcls.internal import FloatArray

Name = TypeVar("Name")
Result = TypeVar("Result")

BUDGET_ROUNDS = 10
"""The number of rounds over which a time budget is spread."""

_MIN_TURNS = 3

# Just below 32 MiB, the largest size to which glibc raises its threshold for mapping fresh pages.
_SETTLING_BYTES = 31 << 20


class Stopwatch:
    """The times of one method, in seconds.

    Attributes
    ----------
    shortest
        The shortest time of each call, by its position in the method's sequence of calls.
    total
        The sum of all times.
    turns
        The number of turns that the method has completed.
    """

    def __init__(self) -> None:
        self.shortest = defaultdict[int, float](lambda: np.inf)
        self.total = 0.0
        self.turns = 0

    def time(
        self, call: Callable[[], Any], position: int = 0, *, keep_result: bool = False
    ) -> tuple[float, Any]:
        """Time one call, and return its seconds and its result.

        Without `keep_result` the result is None, and the time includes freeing the call's result.
        """
        result = None
        if keep_result:
            start = time.perf_counter()
            result = call()
            seconds = time.perf_counter() - start
        else:
            start = time.perf_counter()
            call()
            seconds = time.perf_counter() - start

        self.shortest[position] = min(self.shortest[position], seconds)
        self.total += seconds
        return seconds, result


def take_turns(
    names: Iterable[Name], rounds: int, run_turn: Callable[[Name, Stopwatch], None]
) -> dict[Name, Stopwatch]:
    """Call ``run_turn(name, stopwatch)`` for each method in each round.

    Only the calls that a turn passes to its stopwatch are timed. Returns each method's stopwatch.
    """
    settle_allocator()
    stopwatches = {name: Stopwatch() for name in names}
    for _ in range(rounds):
        for name, stopwatch in stopwatches.items():
            run_turn(name, stopwatch)
            stopwatch.turns += 1
    return stopwatches


def interleaved(
    work: Mapping[Name, Callable[[], Result]], repeats: int, turn: int = 0
) -> dict[Name, tuple[float, Result]]:
    """Return each function's shortest time in seconds, with the result of that call.

    Each round starts with function number `turn`. With two or more `repeats`, the first round
    serves as the warm-up. Neither garbage collection nor freeing a result is timed.
    """
    results = {}

    def run_turn(name: Name, stopwatch: Stopwatch) -> None:
        previous_best = stopwatch.shortest[0]
        seconds, result = stopwatch.time(work[name], keep_result=True)
        if seconds < previous_best:
            results[name] = result

    names = list(work)
    first = turn % len(names)
    with garbage_collection_paused():
        stopwatches = take_turns(names[first:] + names[:first], repeats, run_turn)
    return {name: (stopwatches[name].shortest[0], results[name]) for name in work}


def shortest(
    work: Mapping[Name, Callable[[], Any]],
    seconds: float,
    before: Callable[[Name], None] = lambda name: None,
) -> dict[Name, float]:
    """Return each function's shortest time, after repeating it for about `seconds` in all.

    A turn consists of several calls, so that each function is timed with its data in the cache.
    Results are freed at once, so that large ones do not pile up. Even a slow function gets three
    turns. ``before(name)`` is called at the start of each turn, and is not timed.
    """

    def run_turn(name: Name, stopwatch: Stopwatch) -> None:
        if stopwatch.turns >= _MIN_TURNS and stopwatch.total >= seconds:
            return
        before(name)
        end = stopwatch.total + seconds / BUDGET_ROUNDS
        while stopwatch.total < end:
            stopwatch.time(work[name])

    stopwatches = take_turns(work, BUDGET_ROUNDS, run_turn)
    return {name: stopwatch.shortest[0] for name, stopwatch in stopwatches.items()}


def in_sequence(
    work: Mapping[Name, Sequence[Callable[[], Any]]],
    passes: int,
    before: Callable[[Name, int], None] = lambda name, position: None,
    seconds: float = np.inf,
) -> dict[Name, FloatArray]:
    """Return the shortest time of each call in each sequence.

    A turn makes all calls of one sequence in order, so that each is warm-started as it would be in
    closed loop. ``before(name, position)`` is called before each call, and is not timed. After two
    passes, a sequence that has used `seconds` in all makes no more.

    A turn starts with untimed repeats of the first call and of the last. Otherwise its first call
    would pay for the caches that the previous method has overwritten, and often be the worst case.
    """

    def run_turn(name: Name, stopwatch: Stopwatch) -> None:
        if stopwatch.turns >= 2 and stopwatch.total >= seconds:
            return
        for position in (0, len(work[name]) - 1):
            before(name, position)
            work[name][position]()
        for position, call in enumerate(work[name]):
            before(name, position)
            stopwatch.time(call, position)

    stopwatches = take_turns(work, passes, run_turn)
    return {
        name: np.array([stopwatch.shortest[position] for position in range(len(work[name]))])
        for name, stopwatch in stopwatches.items()
    }


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """Keep Python's garbage collector from running inside timed calls."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@cache
def settle_allocator() -> None:
    """Free one large block, after which glibc keeps freed memory, as in any long-running program.

    Otherwise the method that allocates most pays for page faults on every call, and LAPACK would
    look half as fast as it is.
    """
    np.empty(_SETTLING_BYTES, np.uint8)
