"""The worker pool that runs a family's kernel on chunks of instances.

A worker is a private copy of the precomputed data, so that threads share no workspace. The kernel
releases the GIL. The calling thread meanwhile shows the progress on a terminal, and cancels the
workers on Ctrl-C or on an error. If one thread is enough and each instance is quick, the calling
thread runs the kernel itself.
"""

import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Generic, NamedTuple, Protocol, TypeVar

from pcls.problems.memory import MEMORY_LIMIT

MAX_UNINTERRUPTED_WORK = 1e9
"""The multiplications that may pass before Ctrl-C is noticed. They take a fraction of a second."""

MIN_WORK_PER_THREAD = 2e7
"""A batch gets at most one thread for each so many estimated multiplications."""

MAX_CHUNK_SIZE = 2048
"""The largest number of instances in one call of the kernel."""

CHUNKS_PER_THREAD = 32
"""Several chunks for each thread balance the load, since instances differ in difficulty."""

PROGRESS_DELAY = 1.0
PROGRESS_INTERVAL = 0.2
"""The seconds before progress is first shown, and between its updates."""

POLL_INTERVAL = 0.1
"""The seconds for which the calling thread waits for the workers at a time."""


class Progress:
    """A line on the terminal that counts the solved instances, if they take a while."""

    def __init__(self, total: int) -> None:
        self.done = 0
        self._total = total
        self._next_update = time.monotonic() + PROGRESS_DELAY
        self._line_length = 0

    def show(self) -> None:
        """Update the line, if an update is due."""
        now = time.monotonic()
        if now > self._next_update and sys.stderr is not None and sys.stderr.isatty():
            line = f"Solved {self.done:,} of {self._total:,} instances"
            self._next_update = now + PROGRESS_INTERVAL
            self._line_length = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._line_length:
            blank = " " * self._line_length
            print(f"\r{blank}\r", end="", file=sys.stderr, flush=True)


class Worker(Protocol):
    """A copy of a precomputed family, for use by one thread at a time."""

    def cancel(self) -> None:
        """Make the kernel raise an InterruptedError in its thread. The worker is unusable after."""


WorkerType = TypeVar("WorkerType", bound=Worker)


class Workload(NamedTuple):
    """The estimated multiplications for one instance, and the size of one worker.

    `online_bytes` leaves out what only the exact fallback of a reduction needs.
    """

    typical_work: float
    worst_work: float
    worker_bytes: int
    online_bytes: int


class WorkerPool(Generic[WorkerType]):
    """The workers of one precomputed family. They are created on demand, and reused."""

    def __init__(self, make_worker: Callable[[], WorkerType], workload: Workload) -> None:
        self._make_worker = make_worker
        self._idle: list[WorkerType] = []
        self._typical_work = workload.typical_work
        self._worst_work = workload.worst_work
        self.online_bytes = workload.online_bytes
        # The original and all the workers' copies must fit in memory.
        self._max_workers = int(MEMORY_LIMIT / workload.worker_bytes) - 1

    @contextmanager
    def borrow(self) -> Iterator[WorkerType]:
        """Lend a worker. It is discarded if an error or Ctrl-C interrupts its use."""
        worker = self._take()
        yield worker
        self._idle.append(worker)

    def _take(self) -> WorkerType:
        """Remove an idle worker from the pool, or make a new one."""
        try:
            return self._idle.pop()
        except IndexError:
            return self._make_worker()

    def run(
        self,
        solve_chunk: Callable[[WorkerType, slice], int],
        n_instances: int,
        threads: int,
        progress: Progress,
    ) -> None:
        """Call `solve_chunk` on all instances, with at most this many `threads`.

        It returns how many instances of its chunk it has solved.
        """
        if threads > 1:
            useful_threads = int(n_instances * self._typical_work / MIN_WORK_PER_THREAD)
            threads = max(1, min(threads, n_instances, useful_threads, self._max_workers))
        if threads > 1 or self._worst_work >= MAX_UNINTERRUPTED_WORK:
            self._run_in_threads(solve_chunk, n_instances, threads, progress)
            return

        # Work in the calling thread. Python handles Ctrl-C between the chunks.
        chunk_size = min(int(MAX_UNINTERRUPTED_WORK / self._worst_work), MAX_CHUNK_SIZE)
        worker = self._take()  # This is `borrow`, without the time that a context manager takes.
        for start in range(0, n_instances, chunk_size):
            progress.done += solve_chunk(worker, slice(start, start + chunk_size))
            progress.show()
        self._idle.append(worker)

    def _run_in_threads(
        self,
        solve_chunk: Callable[[WorkerType, slice], int],
        n_instances: int,
        threads: int,
        progress: Progress,
    ) -> None:
        """Solve the chunks in other threads, so that the calling thread can react to Ctrl-C."""
        chunk_size = math.ceil(n_instances / (CHUNKS_PER_THREAD * threads))
        chunk_size = max(1, min(chunk_size, MAX_CHUNK_SIZE))
        starts = iter(range(0, n_instances, chunk_size))  # All threads draw from this iterator.
        n_solved = [0] * threads
        solved_before = progress.done

        def run_worker(thread: int) -> None:
            for start in starts:
                n_solved[thread] += solve_chunk(workers[thread], slice(start, start + chunk_size))

        with ExitStack() as stack:
            workers = [stack.enter_context(self.borrow()) for _ in range(threads)]
            executor = stack.enter_context(ThreadPoolExecutor(threads))
            try:
                running = {executor.submit(run_worker, thread) for thread in range(threads)}
                while running:
                    finished, running = wait(running, POLL_INTERVAL, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()  # This raises the thread's exception, if it had one.
                    progress.done = solved_before + sum(n_solved)
                    progress.show()
            except BaseException:
                for worker in workers:
                    worker.cancel()
                raise
