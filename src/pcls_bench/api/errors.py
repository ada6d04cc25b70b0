"""Saying where in a user's own file something went wrong."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from types import ModuleType

from pcls.internal import IncompatibleNumbaError, describe_error

USER_PACKAGE = "pcls_studies"
"""The user's folder is imported as a package of this name, so no file in it can shadow another."""

_FAILED = "Failed: "
SNAKEMAKE_TESTED = "9.27"


def place(error: BaseException) -> str | None:
    """Name the last line of the user's files that an error passed through, if there is one."""
    lines = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith(f"{USER_PACKAGE}.")
    ]
    if isinstance(error, SyntaxError) and error.filename and Path(error.filename).is_file():
        lines.append((error.filename, error.lineno or 1))
    if not lines:
        return None
    path = Path(lines[-1][0])
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return f"{shown}, line {lines[-1][1]}"


def reason(error: BaseException) -> str:
    """Give an error's kind and message."""
    return f"{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"


def describe_with_location(error: BaseException) -> str:
    """Put an error into one line, with its place."""
    return f"{where}: {reason(error)}" if (where := place(error)) else reason(error)


def for_user(error: BaseException) -> str | None:
    """Give the line for a mistake in the user's files or input; None for a fault of ours."""
    if place(error):
        return describe_with_location(error)
    if _is_lacking_in_snakemake(error):
        return (
            f"Snakemake {metadata.version('snakemake')} lacks something that pcls relies on "
            f"({error}). It was tested with {SNAKEMAKE_TESTED}: "
            f"pip install 'snakemake=={SNAKEMAKE_TESTED}.*'"
        )
    if isinstance(error, IncompatibleNumbaError):
        return str(error)
    return describe_error(error) if isinstance(error, ValueError | OSError) else None


def _is_lacking_in_snakemake(error: BaseException) -> bool:
    if isinstance(error, AttributeError):
        owner: object = error.obj
        kind = owner if isinstance(owner, type) else type(owner)
        home = owner.__name__ if isinstance(owner, ModuleType) else kind.__module__
        return home.startswith("snakemake")
    if isinstance(error, ImportError):
        return str(error.name).startswith("snakemake")
    # A changed signature leaves no trace of whose it is.
    is_call = isinstance(error, TypeError) and "argument" in str(error)
    return is_call and not metadata.version("snakemake").startswith(f"{SNAKEMAKE_TESTED}.")


@contextmanager
def exit_with_message() -> Iterator[None]:
    """End the program with the line for a user, if an error has one."""
    try:
        yield
    except Exception as error:
        if (message := for_user(error)) is None:
            raise
        sys.exit(message)


def failure_cells(error: Exception) -> dict[str, str]:
    """Give the cell that marks a row as failed, and put the traceback in the log.

    A fault of the machine is no result, so it is raised again.
    """
    if isinstance(error, OSError | MemoryError):
        raise error
    print(f"{_FAILED}{describe_with_location(error)}\n{''.join(traceback.format_exception(error))}")
    return {"error": reason(error)}


def failures(logs: Path) -> list[str]:
    """Find in a study's `logs` the place and the error of each failed case, each wording once."""
    texts = (log.read_text(errors="replace") for log in sorted(logs.glob("*-*.log")))
    lines = (line for text in texts for line in text.splitlines() if line.startswith(_FAILED))
    return [line.removeprefix(_FAILED) for line in dict.fromkeys(lines)]
