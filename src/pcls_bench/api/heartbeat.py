"""Marks that say which entrant is running, so that a crash or a hang can be laid at its door."""

import mmap
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager

_MARK = struct.Struct("d120s")


class MethodCrashError(RuntimeError):
    """An entrant has crashed, hung or run out of memory."""


class Heartbeat:
    """The current mark, in memory that forked processes share, and who may not run again."""

    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _MARK.size)
        self.banned = dict[str, str]()

    def mark(self, name: str, spent: float = 0) -> None:
        """Say that this entrant is at work, so many seconds in; without a name, that none is."""
        _MARK.pack_into(self._memory, 0, time.monotonic() - spent, name.encode())

    def read(self) -> tuple[str, float]:
        """Give the entrant, and the seconds since its mark."""
        since, name = _MARK.unpack_from(self._memory)
        return name.rstrip(b"\0").decode(errors="ignore"), time.monotonic() - since


class _Current:
    watch = Heartbeat()


def new_heartbeat() -> Heartbeat:
    """Give this process and its children a watch that no other shares."""
    _Current.watch = Heartbeat()
    return _Current.watch


def beat(name: str) -> None:
    """Start the clock anew, within `running`."""
    _Current.watch.mark(name)


@contextmanager
def running(name: str) -> Iterator[None]:
    """Mark an entrant's work. If it has ended a process before, that is raised in its place."""
    watch = _Current.watch
    if name in watch.banned:
        raise MethodCrashError(f"{name} {watch.banned[name]}")
    outer = watch.read()
    watch.mark(name)
    try:
        yield
    except MemoryError as error:
        raise MethodCrashError(f"{name} ran out of memory ({error})") from error
    except SystemExit as error:
        raise MethodCrashError(f"{name} asked to exit, with {error.code!r}") from error
    finally:
        watch.mark(*outer)  # its clock goes on, or a loop around this would never count as a hang
