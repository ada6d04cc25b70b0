"""A heartbeat that names the method that is running, so that a crash or a hang is charged to it.

The measuring process writes it to shared memory. Its parent, `pcls_bench.workflow.watchdog`, reads
it.
"""

import mmap
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager

_BEAT = struct.Struct("d120s")
"""The time of the last beat, and the method's name."""


class MethodCrashError(RuntimeError):
    """A method has crashed, hung or run out of memory."""


class Heartbeat:
    """The last beat, in memory that forked processes share.

    Attributes
    ----------
    crashed
        The methods that the watchdog has banned for the current case, each with the reason.
    """

    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _BEAT.size)
        self.crashed: dict[str, str] = {}

    def beat(self, name: str, elapsed: float = 0) -> None:
        """Record that this method has run for `elapsed` seconds. An empty name means none."""
        _BEAT.pack_into(self._memory, 0, time.monotonic() - elapsed, name.encode())

    def read(self) -> tuple[str, float]:
        """Return the method that is running, and the seconds since its last beat."""
        since, name = _BEAT.unpack_from(self._memory)
        return name.rstrip(b"\0").decode(errors="ignore"), time.monotonic() - since


class _Current:
    heartbeat = Heartbeat()


def new_heartbeat() -> Heartbeat:
    """Start a heartbeat that only this process and its children share."""
    _Current.heartbeat = Heartbeat()
    return _Current.heartbeat


def beat(name: str) -> None:
    """Restart the time limit of a method, within `running`."""
    _Current.heartbeat.beat(name)


@contextmanager
def running(name: str) -> Iterator[None]:
    """Attribute the enclosed work to a method.

    Raise `MethodCrashError` at once if the watchdog has banned the method, and also in place of a
    MemoryError or a SystemExit from the work.
    """
    heartbeat = _Current.heartbeat
    if name in heartbeat.crashed:
        raise MethodCrashError(f"{name} {heartbeat.crashed[name]}")

    outer_name, outer_elapsed = heartbeat.read()
    heartbeat.beat(name)
    try:
        yield
    except MemoryError as error:
        raise MethodCrashError(f"{name} ran out of memory ({error})") from error
    except SystemExit as error:
        raise MethodCrashError(f"{name} asked to exit, with {error.code!r}") from error
    finally:
        # The outer method's time goes on, or an endless loop around this would never time out.
        heartbeat.beat(outer_name, outer_elapsed)
