"""Recording the data files that the user's code reads, so that a change to one is noticed.

Python's audit hook reports each file that is opened and each folder that is listed. It does not see
a library that opens a path in native code, such as h5py. The user's code declares such a file by
opening it in Python too, or by passing the open file to the library.

A read counts if code in the user's folder has caused it, other than through an import or through
this suite. One that happens while a module is imported counts for every job that uses that module.
"""

import hashlib
import os
import stat
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

Hashes = dict[str, str | None]
"""The hash of each file or folder by its path, or None if it does not exist."""

_EVENTS = ("open", "os.listdir", "os.scandir")
_WRITE_FLAGS = os.O_WRONLY | os.O_CREAT
_NOT_CAUSED_BY_USER = ("importlib", "_frozen_importlib", "pcls_bench", "numba", "linecache")
_SYSTEM_FOLDERS = ("/dev", "/proc", "/sys", "/usr/share/zoneinfo", sysconfig.get_path("stdlib"))


class _Recorder:
    """The state of the audit hook, which cannot be removed once it is installed."""

    def __init__(self) -> None:
        self.user_folder = ""
        self.read_on_import: dict[str, Hashes] = defaultdict(dict)  # By the module's name.
        self.recordings: list[Hashes] = []
        self.written: set[str] = set()

    def hook(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or isinstance(arguments[0], int):  # An integer is a descriptor.
            return
        callers = self._user_frames(sys._getframe(1))
        if not callers:
            return

        path = _portable_path(os.fsdecode(arguments[0] or "."))
        if event == "open" and arguments[2] & _WRITE_FLAGS:
            self.written.add(path)
        if path in self.written or is_installed(Path(path)):
            return

        records = list(self.recordings)
        if any(frame.f_code.co_name == "<module>" for frame in callers):
            records += [self.read_on_import[_module_name(frame)] for frame in callers]
        for record in records:
            if path not in record:
                record[path] = content_hash(Path(path))

    def _user_frames(self, frame: FrameType | None) -> list[FrameType]:
        """Return the frames of the user's files on the stack, if they have caused the event."""
        frames = []
        while frame is not None:
            if frame.f_code.co_filename.startswith(self.user_folder):
                frames.append(frame)
            elif not frames and _module_name(frame).partition(".")[0] in _NOT_CAUSED_BY_USER:
                break
            frame = frame.f_back
        return frames


_RECORDER = _Recorder()


def watch(folder: Path) -> None:
    """Start to record what the code in the user's folder reads. Call this before importing it."""
    is_installed_already = bool(_RECORDER.user_folder)
    _RECORDER.user_folder = f"{folder.resolve()}{os.sep}"
    if not is_installed_already:
        sys.addaudithook(_RECORDER.hook)


@contextmanager
def recording(user_modules: Iterable[str]) -> Iterator[Hashes]:
    """Yield a dict that collects the data files of a block, and those that the modules imported.

    `user_modules` are the names of the user's modules on which the block depends.
    """
    hashes: Hashes = {}
    _RECORDER.recordings.append(hashes)
    try:
        yield hashes
    finally:
        _RECORDER.recordings.pop()

    stems = {name.rpartition(".")[2] for name in user_modules}
    for name, read in _RECORDER.read_on_import.items():
        # After a change to sys.path, a module may have been imported without its package's name.
        if name.rpartition(".")[2] in stems:
            hashes.update(read)

    # A file that the block has written or deleted was no input.
    for path, recorded in list(hashes.items()):
        if path in _RECORDER.written or (recorded and not Path(path).exists()):
            del hashes[path]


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


def _portable_path(name: str) -> str:
    """Return a path within the working directory as relative, so that the folder can be moved."""
    path = Path(name)
    if path.is_absolute():
        normalized = Path(os.path.normpath(path))
        if normalized.is_relative_to(Path.cwd()):
            path = normalized.relative_to(Path.cwd())
    return path.as_posix()


def _module_name(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
