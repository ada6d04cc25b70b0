"""Atomic writes, and messages for errors of the file system."""

import errno
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and move it to `path` unless an error is raised."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _removed_at_fatal_interrupt(temporary):
            yield temporary
            temporary.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
    finally:
        if temporary.exists():
            temporary.unlink()


@contextmanager
def _removed_at_fatal_interrupt(file: Path) -> Iterator[None]:
    """Remove a file before Ctrl-C ends the process, if SIGINT has the system's default action.

    That action, which the command line chooses, runs no ``finally`` clause.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.SIG_DFL:
        yield
        return

    def remove_and_end(*_: object) -> None:
        with suppress(OSError):
            file.unlink()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, remove_and_end)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def describe_error(error: Exception) -> str:
    """Describe an error in one line. An error of the file system gets its file and a remedy."""
    if not isinstance(error, OSError) or error.filename is None:
        return str(error)
    message = f"{error.filename}: {error.strerror}."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        message += " Free some space, then run the same command again."
    return message
