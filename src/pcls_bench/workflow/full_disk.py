"""One message for a full disk, however many jobs and parts of Snakemake run into it."""

import errno
import logging
import os
import threading
from pathlib import Path

from pcls_bench.workflow.terminal import print_to_terminal

_ERROR_NUMBERS = (errno.ENOSPC, errno.EDQUOT)

EXIT_CODE = 28
"""The exit code by which a job says that the disk is full."""

_REPORTED = threading.Lock()  # Whoever acquires it prints the message.


def is_named_in(message: str) -> bool:
    """Check whether an error message quotes the system's error for a full disk."""
    return any(os.strerror(number) in message for number in _ERROR_NUMBERS)


def report() -> None:
    """Print the message, unless it has been printed."""
    if _REPORTED.acquire(blocking=False):
        logging.raiseExceptions = False  # Snakemake's own log cannot be written either.
        print_to_terminal(
            f"The disk is full, so the build in {Path.cwd()} has stopped. "
            "Free some space, then run the same command again."
        )


def was_reported() -> bool:
    """Check whether the message has been printed."""
    return _REPORTED.locked()
