"""Many rows in chunks: on several threads, with progress on a terminal, and stopped by Ctrl-C."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager

from pcls.families.prepared import PreparedFamily

MOMENT = 1e9
BRIEF = 2e7
"""Multiplications that take a fraction of a second, and about as long as starting threads."""

LARGEST_CHUNK = 2048
PATIENCE = 1.0
"""Rows, and the seconds after which progress is shown."""


class Progress:
    """A line on a terminal that counts rows, once they have taken a while."""

    def __init__(self, total: int) -> None:
        self.done = 0
        self._total = total
        self._due = time.monotonic() + PATIENCE
        self._width = 0

    def show(self) -> None:
        """Write the count, if it is time to."""
        if (now := time.monotonic()) > self._due and sys.stderr is not None and sys.stderr.isatty():
            line = f"Solved {self.done:,} of {self._total:,} rows"
            self._due = now + 0.2
            self._width = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)


class WorkerPool:
    """Copies of a prepared family, each for one thread at a time."""

    def __init__(self, prepared: PreparedFamily) -> None:
        self.prepared = prepared
        self._idle = list[PreparedFamily]()
        stages = prepared.stages
        tables = prepared.tables
        self._longest = stages.pass_work * stages.y_size
        self._usual = 4 * tables.span**2 * tables.width if tables.reduced else self._longest

    @contextmanager
    def member(self) -> Iterator[PreparedFamily]:
        """Lend a copy. One that an error or Ctrl-C leaves halfway is not lent again."""
        try:
            member = self._idle.pop()
        except IndexError:
            member = self.prepared.clone()
        yield member
        self._idle.append(member)

    def run(
        self,
        work: Callable[[PreparedFamily, slice], int],
        rows: int,
        threads: int,
        progress: Progress,
    ) -> None:
        """Do the `work` for each chunk of rows. It gives the number that it has finished."""
        threads = max(1, min(threads, rows, int(rows * self._usual / BRIEF)))
        if threads == 1 and self._longest < MOMENT:  # signals are heard between the chunks
            size = min(int(MOMENT / self._longest), LARGEST_CHUNK)
            with self.member() as member:
                for start in range(0, rows, size):
                    progress.done += work(member, slice(start, start + size))
                    progress.show()
            return

        size = min(-(-rows // (32 * threads)), LARGEST_CHUNK) or 1
        starts = iter(range(0, rows, size))
        counts = [0] * threads

        def serve(thread: int) -> None:
            for start in starts:
                counts[thread] += work(members[thread], slice(start, start + size))

        with ExitStack() as stack:
            members = [stack.enter_context(self.member()) for _ in range(threads)]
            pool = stack.enter_context(ThreadPoolExecutor(threads))
            try:
                running = {pool.submit(serve, thread) for thread in range(threads)}
                while running:
                    ended, running = wait(running, 0.1, FIRST_EXCEPTION)
                    for future in ended:
                        future.result()
                    progress.done = sum(counts)
                    progress.show()
            except BaseException:
                for member in members:
                    member.recall()
                raise
