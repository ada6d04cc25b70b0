"""One progress display on a terminal, and a few plain lines in a log."""

import logging
import sys
import time

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

LINES = 5
_PREAMBLE = ("Using ", "Assuming ", "Building DAG", "Provided ", "Rules claiming", "Job stats")


def without_preamble(record: logging.LogRecord) -> bool:
    """Drop what Snakemake says about itself before the first job."""
    return record.levelno > logging.INFO or not str(record.msg).startswith(_PREAMBLE)


class Display(logging.Filter):
    """Stands in Snakemake's log, takes the count of jobs from it, and keeps its talk back."""

    def __init__(self, total: int, talk: bool) -> None:
        super().__init__()
        self._talk = talk
        self._started = time.monotonic()
        self._lines = 0
        self._bar = None
        self.doing = "compiling the kernels"
        if sys.stderr.isatty() and not talk:
            columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
            name = TextColumn("{task.description}", markup=False)
            self._bar = Progress(*columns, name, console=Console(stderr=True), refresh_per_second=1)
            self._task = self._bar.add_task(self.doing, total=total)
            self._bar.start()
        else:
            print(f"{total} jobs to run.", file=sys.stderr)

    def filter(self, record: logging.LogRecord) -> bool:
        done = getattr(record, "done", None)
        total = getattr(record, "total", None)
        if done is not None and total and self._bar:
            self._bar.update(self._task, completed=done, total=total, description=self.doing)
        elif done is not None and total and LINES * done // total > self._lines:
            self._lines = LINES * done // total
            elapsed = time.monotonic() - self._started
            print(f"{done} of {total} jobs done after {elapsed:.0f} s.", file=sys.stderr)
        if self._talk:
            return True
        said = "JobError" in str(record.msg) or getattr(record, "event", None) == "job_error"
        return record.levelno > logging.INFO and not said  # a failed job has explained itself

    def close(self) -> None:
        """Give the terminal back."""
        if self._bar:
            self._bar.stop()
