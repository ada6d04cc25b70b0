"""The progress display: a bar on a terminal, and a few plain lines if the output is redirected."""

import logging
import sys
import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from pcls_bench.store.paths import TRIGGER
from pcls_bench.workflow import full_disk
from pcls_bench.workflow.terminal import print_to_terminal

PROGRESS_LINES = 5
"""The number of lines that report progress during a run without a bar."""

_PREAMBLE = ("Using ", "Assuming ", "Building DAG", "Provided ", "Rules claiming", "Job stats")


def filter_preamble(record: logging.LogRecord) -> bool:
    """A logging filter that drops what Snakemake says about itself before the first job."""
    return record.levelno > logging.INFO or not str(record.msg).startswith(_PREAMBLE)


class ProgressDisplay(logging.Filter):
    """A filter for Snakemake's logger that shows its job counts and hides its routine messages.

    If `verbose` is set, every message passes and there is no bar.
    """

    def __init__(self, total_jobs: int, verbose: bool) -> None:
        super().__init__()
        self._activity = ""
        self._verbose = verbose
        self._start_time = time.monotonic()
        self._lines_printed = 0
        self._bar = None

        if sys.stderr.isatty() and not verbose:
            self._bar = Progress(
                BarColumn(),
                MofNCompleteColumn(),
                TimeElapsedColumn(),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                refresh_per_second=1,
            )
            activity = "compiling the kernels (minutes on a first run)"
            self._task = self._bar.add_task(activity, total=total_jobs)
            self._bar.start()
        else:
            print(
                f"{total_jobs} jobs to run. "
                "A first run starts by compiling the kernels, which can take a few minutes.",
                file=sys.stderr,
            )

    def filter(self, record: logging.LogRecord) -> bool:
        """Show the job counts if the record has any, and return whether to log the record."""
        self._activity = getattr(record, "rule_name", self._activity)
        done = getattr(record, "done", None)
        total = getattr(record, "total", None)
        if done is not None and total:
            self._show_progress(done, total)

        if full_disk.is_named_in(str(record.msg)):
            full_disk.report()
        if full_disk.was_reported():  # All that follows would be a consequence.
            return False
        if self._verbose:
            return True
        if getattr(record, "event", None) == "job_error":
            _report_failed_rule(record)
            return False
        # A built-in job has already printed its own explanation.
        return record.levelno > logging.INFO and "JobError" not in str(record.msg)

    def close(self) -> None:
        """Stop the bar, which restores the terminal."""
        if self._bar:
            self._bar.stop()

    def _show_progress(self, done: int, total: int) -> None:
        if self._bar:
            self._bar.update(self._task, completed=done, total=total, description=self._activity)
            return

        lines_due = PROGRESS_LINES * done // total
        if lines_due > self._lines_printed:
            self._lines_printed = lines_due
            elapsed = time.monotonic() - self._start_time
            print(f"{done} of {total} jobs done after {elapsed:.0f} s.", file=sys.stderr)


def _report_failed_rule(record: Any) -> None:
    """Name a user-defined rule that has failed, and its logs."""
    if any(str(TRIGGER) in str(file) for file in record.input):
        return
    message = f"The rule {record.rule_name} failed."
    if record.log:
        message += f" Its log is {', '.join(record.log)}"
    print_to_terminal(message)
