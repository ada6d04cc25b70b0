"""One-line error messages that point to the line of the user's own file that caused them."""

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

SNAKEMAKE_TESTED = "9.27"

_FAILURE_PREFIX = "Failed: "
"""The start of the line by which a job's log records a failed case."""


def user_location(error: BaseException) -> str | None:
    """Return the last line of the user's files in an error's traceback, if there is one."""
    locations = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith(f"{USER_PACKAGE}.")
    ]
    if isinstance(error, SyntaxError) and error.filename and Path(error.filename).is_file():
        locations.append((error.filename, error.lineno or 1))
    if not locations:
        return None

    filename, line = locations[-1]
    path = Path(filename)
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    return f"{path}, line {line}"


def describe_exception(error: BaseException) -> str:
    """Return an error's type and message."""
    message = error.msg if isinstance(error, SyntaxError) else error
    return f"{type(error).__name__}: {message}"


def describe_with_location(error: BaseException) -> str:
    """Describe an error in one line, with its location in the user's files if it has one."""
    location = user_location(error)
    if location is None:
        return describe_exception(error)
    return f"{location}: {describe_exception(error)}"


def user_message(error: BaseException) -> str | None:
    """Return the message for an error that the user can fix, or None for a bug of ours."""
    if user_location(error):
        return describe_with_location(error)
    if _is_snakemake_incompatibility(error):
        return (
            f"Snakemake {metadata.version('snakemake')} lacks something that pcls relies on "
            f"({error}). It was tested with {SNAKEMAKE_TESTED}: "
            f"pip install 'snakemake=={SNAKEMAKE_TESTED}.*'"
        )
    if isinstance(error, IncompatibleNumbaError):
        return str(error)
    if isinstance(error, ValueError | OSError):
        return describe_error(error)
    return None


def _is_snakemake_incompatibility(error: BaseException) -> bool:
    if isinstance(error, AttributeError):
        return _module_of(error.obj).startswith("snakemake")
    if isinstance(error, ImportError):
        return str(error.name).startswith("snakemake")

    # An error from a changed signature does not name the package, so go by the version.
    is_bad_call = isinstance(error, TypeError) and "argument" in str(error)
    return is_bad_call and not metadata.version("snakemake").startswith(f"{SNAKEMAKE_TESTED}.")


def _module_of(owner: object) -> str:
    """Return the name of a module, or of the module that defines a class or an object's class."""
    if isinstance(owner, ModuleType):
        return owner.__name__
    if isinstance(owner, type):
        return owner.__module__
    return type(owner).__module__


@contextmanager
def exit_with_message() -> Iterator[None]:
    """End the program with one line, and no traceback, on an error that the user can fix."""
    try:
        yield
    except Exception as error:
        message = user_message(error)
        if message is None:
            raise
        sys.exit(message)


def failure_cells(error: Exception) -> dict[str, str]:
    """Return the cell that marks a row as failed, and print the traceback to the job's log.

    An error of the machine, such as a full disk, is not a result, so it is raised again.
    """
    if isinstance(error, OSError | MemoryError):
        raise error
    print(f"{_FAILURE_PREFIX}{describe_with_location(error)}")
    print("".join(traceback.format_exception(error)))
    return {"error": describe_exception(error)}


def logged_failures(logs: Path) -> list[str]:
    """Return the distinct messages of the failed cases in a study's folder of `logs`."""
    messages = []
    for log in sorted(logs.glob("*-*.log")):
        for line in log.read_text(errors="replace").splitlines():
            if line.startswith(_FAILURE_PREFIX):
                messages.append(line.removeprefix(_FAILURE_PREFIX))
    return list(dict.fromkeys(messages))
