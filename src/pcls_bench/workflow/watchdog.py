"""Cases measured in a process of their own, which an entrant may crash, hang or fill.

The case is then measured again in a new process, where that entrant raises what happened to it. So
it becomes a failed row like any other. Only Linux forks safely; elsewhere the job ends.
"""

import ctypes
import faulthandler
import multiprocessing
import signal
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from pcls_bench.api import heartbeat

STRIKES = 3
"""After so many crashes, or one hang, an entrant is out for the rest of the job."""

_SET_DEATH_SIGNAL = 1


class Watchdog:
    """Calls `work`. The `limited` entrants get `seconds` at a time, and `megabytes` more."""

    def __init__(
        self, work: Callable[..., Any], limited: Collection[str], seconds: float, megabytes: float
    ) -> None:
        self._work = work
        self._limited = limited
        self._seconds = seconds
        self._megabytes = megabytes
        self._watch = heartbeat.new_heartbeat()
        self._strikes = Counter[str]()
        self._out = dict[str, str]()
        self._process: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if sys.platform != "linux":
            return self._work(*arguments)
        banned = dict(self._out)
        while True:
            if self._process is None:
                self._start()
            self._pipe.send((banned, arguments))
            fault = self._wait()
            with suppress(EOFError, ConnectionError):
                if fault is None:
                    result, error = self._pipe.recv()
                    if error is not None:
                        raise error
                    return result
            name = self._watch.read()[0]
            code = self.close(gently=fault is None)
            ending = signal.Signals(-code).name if code < 0 else f"exit code {code}"
            if not name or name in banned:
                raise ValueError(f"The case {arguments[0]} ended its process, with {ending}.")
            banned[name] = fault or f"ended its process, with {ending}"
            print(f"{name} {banned[name]}, in the case {arguments[0]}.")
            self._strikes[name] += STRIKES if fault else 1
            if self._strikes[name] >= STRIKES:
                self._out[name] = f"{banned[name]}, in an earlier case of this job"

    def close(self, gently: bool = False) -> int:
        """End the process, and give its exit code."""
        process = self._process
        self._process = None
        if process is None:
            return 0
        process.join(5 if gently else 0)
        process.kill()
        process.join()
        return int(process.exitcode)

    def _start(self) -> None:
        self._watch.mark("")
        self._pipe, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("fork").Process(
            target=self._serve, args=[theirs]
        )
        self._process.start()
        theirs.close()

    def _serve(self, pipe: Any) -> None:
        ctypes.CDLL(None).prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)
        with suppress(OSError, ValueError):  # a stream without a file gets no traceback
            faulthandler.enable(sys.stderr)
            faulthandler.register(signal.SIGTERM, sys.stderr, chain=True)
        while True:
            self._watch.banned, arguments = pipe.recv()
            try:
                pipe.send((self._work(*arguments), None))
            except Exception as error:
                traceback.print_exc()
                pipe.send(
                    (
                        None,
                        error
                        if isinstance(error, OSError | ValueError | MemoryError)
                        else RuntimeError(repr(error)),
                    )
                )

    def _wait(self) -> str | None:
        """Wait for an answer or the end of the process, or else say which limit was passed."""
        name = ""
        now = _megabytes(self._process.pid) if self._limited else 0.0
        before = now
        while not self._pipe.poll(0.1) and self._process.is_alive():
            earlier = name
            (name, seconds) = self._watch.read()
            before = before if name == earlier else now  # what others hold is not this one's
            now = _megabytes(self._process.pid)
            fault = None
            if name in self._limited and seconds > self._seconds:
                fault = f"gave no answer within {self._seconds:g} s (the setting entrant_seconds)"
            elif name in self._limited and now - before > self._megabytes:
                fault = f"took over {self._megabytes:g} MB (the setting entrant_memory_mb)"
            if fault:
                self._process.terminate()  # which writes where it was
                self._process.join(0.2)
                return fault
        return None if self._pipe.poll() else "ended its process"


def _megabytes(process: int) -> float:
    with suppress(OSError, IndexError):
        return (
            float(Path(f"/proc/{process}/status").read_text().split("VmRSS:")[1].split()[0]) / 1e3
        )
    return 0.0
