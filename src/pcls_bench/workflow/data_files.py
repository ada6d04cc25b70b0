"""Recording the data files that the user's code reads, so that a change to one is noticed.

Python's audit hook reports each file that is opened and each folder that is listed. The read is
charged to the user's modules on the call stack, and a result depends on all that its modules have
read in its process. That covers a read on import, and one behind a cache.

The hook does not see a library that opens a path in native code. So a file of such a format also
counts if the code or the settings spell out its name.
"""

import hashlib
import os
import stat
import sys
import sysconfig
import threading
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

Hashes = dict[str, str | None]
"""The hash of each file or folder by its path, or None if it does not exist."""

_EVENTS = ("open", "os.listdir", "os.scandir")
_WRITE_FLAGS = os.O_WRONLY | os.O_CREAT
_NATIVE_FORMATS = (
    ".parquet",
    ".feather",
    ".arrow",
    ".h5",
    ".hdf5",
    ".nc",
    ".mat",
    ".db",
    ".sqlite",
)
_SYSTEM_FOLDERS = ("/dev", "/proc", "/sys", "/usr/share/zoneinfo", sysconfig.get_path("stdlib"))

_READ_FOR_THEMSELVES = ("importlib", "_frozen_importlib", "linecache", "numba")
"""What these packages read is no data, even if the user's code has called them."""


class _Recorder:
    """The state of the audit hook, which cannot be removed once it is installed."""

    def __init__(self) -> None:
        self.user_folder = ""
        self.read: dict[str, Hashes] = defaultdict(dict)  # By the last part of the module's name.
        self.written: set[str] = set()

    def hook(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or isinstance(arguments[0], int):  # An integer is a descriptor.
            return
        modules = self._user_modules(sys._getframe(1))
        if not modules:
            return

        path = _portable_path(os.fsdecode(arguments[0] or "."))
        if event == "open" and arguments[2] & _WRITE_FLAGS:
            self.written.add(path)
        if path in self.written or is_installed(Path(path)):
            return
        for module in modules:
            if path not in self.read[module]:
                self.read[module][path] = content_hash(Path(path))

    def _user_modules(self, frame: FrameType | None) -> list[str]:
        """Return the user's modules that have caused an event, from the call stack."""
        modules: list[str] = []
        in_user_folder = False
        while frame is not None:
            file = frame.f_code.co_filename
            name = str(frame.f_globals.get("__name__"))
            package = name.partition(".")[0]
            if package == "pcls_bench" or (package in _READ_FOR_THEMSELVES and not modules):
                break
            if package != "pcls" and _is_own_code(file):
                modules.append(_last_part(name))
                in_user_folder |= file.startswith(self.user_folder)

            frame = frame.f_back
            if frame is None and name == "threading":  # A thread works for the main thread's code.
                main = sys._current_frames().get(threading.main_thread().ident or 0)
                return modules + self._user_modules(main)
        return modules if in_user_folder else []


_RECORDER = _Recorder()


def watch(folder: Path) -> None:
    """Start to record what the code in the user's folder reads. Call this before importing it."""
    has_hook = bool(_RECORDER.user_folder)
    _RECORDER.user_folder = f"{folder.resolve()}{os.sep}"
    if not has_hook:
        sys.addaudithook(_RECORDER.hook)


def read_by(user_code: Mapping[str, list[str]]) -> Hashes:
    """Return the data files that some code has read so far.

    `user_code` lists its "modules", and its "named_files" from `named_files`.
    """
    hashes = {path: content_hash(Path(path)) for path in user_code["named_files"]}
    for module in user_code["modules"]:
        hashes |= _RECORDER.read[_last_part(module)]

    # A file that the code has written or deleted was no input.
    return {
        path: recorded
        for path, recorded in hashes.items()
        if path not in _RECORDER.written and (recorded is None or Path(path).exists())
    }


def named_files(strings: Collection[str], user_folder: Path) -> list[str]:
    """Return the files of native formats that some strings name, alone or after a folder's name."""
    names = [text for text in strings if text.lower().endswith(_NATIVE_FORMATS)]
    bases = (Path(), user_folder)
    paths = (base / text / name for name in names for base in bases for text in ["", *strings])
    # Unlike Path.is_file, this does not raise for a string that is too long for a path.
    return sorted({_portable_path(path) for path in paths if os.path.isfile(path)})  # noqa: PTH113


def changed(hashes: Mapping[str, str | None]) -> list[str]:
    """Return the recorded files whose contents are different now."""
    return [path for path, recorded in hashes.items() if content_hash(Path(path)) != recorded]


def content_hash(path: Path) -> str | None:
    """Return a hash of a file's bytes or a folder's visible names, or None for anything else."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            names = sorted(entry.name for entry in path.iterdir())
            visible = [name for name in names if not name.startswith((".", "__pycache__"))]
            return hashlib.sha256(repr(visible).encode()).hexdigest()[:16]
        if stat.S_ISREG(status.st_mode):
            return _file_hash(path.resolve(), status.st_size, status.st_ctime_ns)
    except OSError:
        pass
    return None


@cache
def _file_hash(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def is_installed(path: Path) -> bool:
    """Check whether a file belongs to the system, to Python or to an installed package."""
    path = path.absolute()
    if {"site-packages", "dist-packages"}.intersection(path.parts):
        return True
    return any(path.is_relative_to(folder) for folder in _SYSTEM_FOLDERS)


def _portable_path(name: str | Path) -> str:
    """Return a path within the working directory as relative, so that the folder can be moved."""
    path = Path(name)
    if path.is_absolute():
        normalized = Path(os.path.normpath(path))
        if normalized.is_relative_to(Path.cwd()):
            path = normalized.relative_to(Path.cwd())
    return path.as_posix()


@cache
def _is_own_code(file: str) -> bool:
    return not file.startswith("<") and not is_installed(Path(file))


def _last_part(module: str) -> str:
    """Return the name without its package, which an import through ``sys.path`` would omit."""
    return module.rpartition(".")[2]
