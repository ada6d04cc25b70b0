"""Messages of the workflow and its jobs to the terminal."""

import os

_STDERR = 2
_ERASE_LINE = "\r\x1b[K"


def print_to_terminal(text: str) -> None:
    """Write one line to the standard error of the process, bypassing any redirection to a log."""
    line = f"{text}\n"
    if os.isatty(_STDERR):
        line = _ERASE_LINE + line  # The progress bar may be on the current line.
    os.write(_STDERR, line.encode(errors="replace"))
