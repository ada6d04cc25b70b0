"""Measuring cases in a child process, to survive a method that crashes, hangs or fills the memory.

The child writes the name of the running method to a shared heartbeat (`pcls_bench.api.heartbeat`).
If the child dies or exceeds a limit, the parent bans that method for this case, and measures the
case again in a new child. There the banned method raises an error that says what happened, so it
gives a failed row like any other error. If the child dies outside any method, the job fails.

Only Linux forks safely. Elsewhere the cases run in the job's own process, without limits, and a
crash ends the job.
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

MAX_CRASHES = 3
"""After this many crashes, or one exceeded limit, a method is banned for the rest of the job."""

_POLL_SECONDS = 0.1
_TRACEBACK_SECONDS = 0.2  # The time that a terminated child gets to write its traceback.
_EXIT_SECONDS = 5  # The time that a dying child gets to exit with its own code.
_PR_SET_PDEATHSIG = 1  # The option of prctl that signals a process when its parent dies.


class Watchdog:
    """A callable that runs a function in a supervised child process. Close it after use.

    Parameters
    ----------
    function
        The function. Its first argument identifies the case in messages. Its arguments and its
        result must be picklable.
    limited_methods
        The names of the methods to which the limits apply. A crash is caught for any method.
    time_limit
        The longest time of one call of such a method, in seconds.
    memory_limit
        The most by which such a method may increase the resident memory, in MB.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        limited_methods: Collection[str],
        time_limit: float,
        memory_limit: float,
    ) -> None:
        self._function = function
        self._limited_methods = limited_methods
        self._time_limit = time_limit
        self._memory_limit = memory_limit
        self._heartbeat = heartbeat.new_heartbeat()
        self._crash_counts = Counter[str]()
        self._banned_for_job: dict[str, str] = {}  # The reason for each banned method, by name.
        self._process: Any = None

    def __call__(self, *arguments: Any) -> Any:
        """Return ``function(*arguments)``, retrying without each method that brings it down."""
        if sys.platform != "linux":
            return self._function(*arguments)

        banned = dict(self._banned_for_job)
        while True:
            if self._process is None:
                self._start_child()
            self._pipe.send((banned, arguments))

            failure = self._wait_for_child()
            if failure is None:
                with suppress(EOFError, ConnectionError):  # The child has died without an answer.
                    return self._receive_result()
            self._ban_running_method(banned, failure, case=arguments[0])

    def close(self) -> None:
        """Kill the child process, if there is one."""
        if self._process is not None:
            self._stop_child(grace_seconds=0)

    def _start_child(self) -> None:
        self._heartbeat.beat("")
        self._pipe, child_pipe = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=self._serve, args=[child_pipe])
        self._process.start()
        child_pipe.close()

    def _stop_child(self, grace_seconds: float) -> int:
        """Kill the child unless it exits within the grace period, and return its exit code."""
        process = self._process
        self._process = None
        process.join(grace_seconds)
        process.kill()
        process.join()
        return int(process.exitcode)

    def _serve(self, pipe: Any) -> None:
        """Run in the child: answer each request with a pair of a result and an error."""
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError, ValueError):  # A stream without a file descriptor gets no traceback.
            faulthandler.enable(sys.stderr)
            faulthandler.register(signal.SIGTERM, sys.stderr, chain=True)

        while True:
            banned, arguments = pipe.recv()
            self._heartbeat.crashed = banned
            try:
                pipe.send((self._function(*arguments), None))
            except (OSError, ValueError, MemoryError) as error:
                traceback.print_exc()
                pipe.send((None, error))
            except Exception as error:  # An arbitrary exception may not survive pickling.
                traceback.print_exc()
                pipe.send((None, RuntimeError(repr(error))))

    def _receive_result(self) -> Any:
        """Return the child's result, or raise its error."""
        result, error = self._pipe.recv()
        if error is not None:
            raise error
        return result

    def _wait_for_child(self) -> str | None:
        """Wait until the pipe is readable or closed, or else return what went wrong."""
        method = ""
        memory = _resident_megabytes(self._process.pid) if self._limited_methods else 0.0
        baseline = memory
        while not self._pipe.poll(_POLL_SECONDS) and self._process.is_alive():
            previous_method = method
            method, seconds = self._heartbeat.read()
            if method != previous_method:
                baseline = memory  # A method is not charged for the memory that others hold.
            memory = _resident_megabytes(self._process.pid)

            failure = self._exceeded_limit(method, seconds, memory - baseline)
            if failure:
                self._process.terminate()  # On SIGTERM the child writes its traceback to the log.
                self._process.join(_TRACEBACK_SECONDS)
                return failure
        return None if self._pipe.poll() else "ended its process"

    def _exceeded_limit(self, method: str, seconds: float, megabytes: float) -> str | None:
        """Describe the limit that a method has exceeded, if there is one."""
        if method not in self._limited_methods:
            return None
        if seconds > self._time_limit:
            return f"gave no answer within {self._time_limit:g} s (the setting entrant_seconds)"
        if megabytes > self._memory_limit:
            return f"took over {self._memory_limit:g} MB (the setting entrant_memory_mb)"
        return None

    def _ban_running_method(self, banned: dict[str, str], failure: str | None, case: Any) -> None:
        """Stop the child, and add the method that was running to `banned`, with the reason.

        `failure` is the result of `_wait_for_child`, and so is None after an ordinary crash.
        """
        method, _ = self._heartbeat.read()
        exit_code = self._stop_child(grace_seconds=_EXIT_SECONDS if failure is None else 0)
        cause = signal.Signals(-exit_code).name if exit_code < 0 else f"exit code {exit_code}"
        if not method or method in banned:  # No further ban can help.
            raise ValueError(f"The case {case} ended its process, with {cause}.")

        reason = failure or f"ended its process, with {cause}"
        banned[method] = reason
        print(f"{method} {reason}, in the case {case}.")

        self._crash_counts[method] += 1
        if failure or self._crash_counts[method] >= MAX_CRASHES:
            self._banned_for_job[method] = f"{reason}, in an earlier case of this job"


def _resident_megabytes(pid: int) -> float:
    """Return the resident memory of a process in MB, or 0 if it has ended."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        kilobytes = status.split("VmRSS:")[1].split()[0]
    except (OSError, IndexError):
        return 0.0
    return float(kilobytes) / 1e3
