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

import numpy as np

from pcls._jit.interrupts import CANCELLED, GIL_RELEASED, HOLDS_GIL
from pcls._typing import FloatArray
from pcls.families.kernel import N_INFO_COLUMNS, TASK_BATCH, solve_family
from pcls.families.precompute import PrecomputedFamily
from pcls.problems.memory import MEMORY_LIMIT
from pcls.solvers.riccati import infeasibility
from pcls.solvers.riccati.driver import TASK_SOLVE, run_task
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import STALE_BOUNDS, STALE_WORKING_SET, SUSPECTED_INFEASIBLE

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


class Worker:
    """A copy of a precomputed family, for use by one thread at a time."""

    def __init__(self, precomputed: PrecomputedFamily) -> None:
        self._ldps = precomputed.ldps.clone()
        self._stages = precomputed.stages.clone()
        self._stages.interrupt_mode = GIL_RELEASED
        self._theta_map = precomputed.theta_map

    def solve(self, thetas: FloatArray, z: FloatArray, shortcut: bool) -> FloatArray:
        """Write the row of `z` of each instance with an optimum, and return the kernel's `info`."""
        self._ldps.use_shortcut = 1 if shortcut else 0
        info = np.empty((len(thetas), N_INFO_COLUMNS))
        solve_family(self._ldps.memory, self._stages.memory, TASK_BATCH, thetas, z, info)
        return info

    def cancel(self) -> None:
        """Make `solve` raise an InterruptedError in its thread. The worker is unusable after."""
        self._stages.interrupt_mode = CANCELLED

        # Each LDP is a workspace with its own flag. There may be no LDP at all.
        slot = Stages.fields["interrupt_mode"].slot
        ldp_entries = self._ldps.ldp_memory.view(np.int64)
        ldp_entries[:, slot : slot + 1] = CANCELLED

    def certify_infeasibility(self, theta: FloatArray) -> bool:
        """Check whether a cold solve of one instance yields a valid Farkas certificate."""
        stages = self._stages
        theta_map = self._theta_map
        stages.memory[theta_map.destination] = theta_map.matrix @ np.append(1, theta)
        stages.n_active = 0
        stages.n_warm_start = 0
        stages.stale |= STALE_WORKING_SET
        if theta_map.n_bounds:
            stages.stale |= STALE_BOUNDS

        stages.interrupt_mode = HOLDS_GIL
        code = run_task(stages.memory, TASK_SOLVE)
        stages.interrupt_mode = GIL_RELEASED
        if code != SUSPECTED_INFEASIBLE:
            return False

        return any(
            infeasibility.verify_certificate(stages, candidate) is not None
            for candidate in infeasibility.candidate_certificates(stages)
        )


SolveChunk = Callable[[Worker, slice], int]
"""A function that solves a chunk of instances on a worker, and returns how many it solved."""


class WorkerPool:
    """The workers of one precomputed family. They are created on demand, and reused."""

    def __init__(self, precomputed: PrecomputedFamily) -> None:
        self._precomputed = precomputed
        self._idle: list[Worker] = []

        # Estimate the multiplications for one instance. Any instance may need an exact solve.
        stages = precomputed.stages
        ldps = precomputed.ldps
        self._worst_work = stages.pass_work * stages.y_size
        if ldps.is_reduced:
            self._typical_work = 4 * ldps.v_padded**2 * ldps.constraints_padded
        else:
            self._typical_work = self._worst_work

        # The original and all the workers' copies must fit in memory.
        self._max_workers = int(MEMORY_LIMIT / (ldps.memory.nbytes + stages.memory.nbytes)) - 1

    @contextmanager
    def borrow(self) -> Iterator[Worker]:
        """Lend a worker. It is discarded if an error or Ctrl-C interrupts its use."""
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = Worker(self._precomputed)
        yield worker
        self._idle.append(worker)

    def run(
        self, solve_chunk: SolveChunk, n_instances: int, threads: int, progress: Progress
    ) -> None:
        """Call `solve_chunk` on all instances, with at most this many `threads`."""
        useful_threads = int(n_instances * self._typical_work / MIN_WORK_PER_THREAD)
        threads = max(1, min(threads, n_instances, useful_threads, self._max_workers))
        if threads > 1 or self._worst_work >= MAX_UNINTERRUPTED_WORK:
            self._run_in_threads(solve_chunk, n_instances, threads, progress)
            return

        # Work in the calling thread. Python handles Ctrl-C between the chunks.
        chunk_size = min(int(MAX_UNINTERRUPTED_WORK / self._worst_work), MAX_CHUNK_SIZE)
        with self.borrow() as worker:
            for start in range(0, n_instances, chunk_size):
                progress.done += solve_chunk(worker, slice(start, start + chunk_size))
                progress.show()

    def _run_in_threads(
        self, solve_chunk: SolveChunk, n_instances: int, threads: int, progress: Progress
    ) -> None:
        """Solve the chunks in other threads, so that the calling thread can react to Ctrl-C."""
        chunk_size = math.ceil(n_instances / (CHUNKS_PER_THREAD * threads))
        chunk_size = max(1, min(chunk_size, MAX_CHUNK_SIZE))
        starts = iter(range(0, n_instances, chunk_size))  # All threads draw from this iterator.
        n_solved = [0] * threads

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
                    progress.done = sum(n_solved)
                    progress.show()
            except BaseException:
                for worker in workers:
                    worker.cancel()
                raise
