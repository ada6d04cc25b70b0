"""Run each job in a process of its own, on one thread, with its output in its log.

Importing the libraries takes longer than most small jobs, so the processes are forked from a
server that has imported them.
"""

import faulthandler
import json
import multiprocessing
import multiprocessing.util
import os
import signal
import sys
import tempfile
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from pcls_bench.api.errors import for_user, reason

_POOLS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
_LONGEST_FOLDER = 60  # a socket's path may have about a hundred bytes
JOURNAL = "logs/jobs.log"
"""Within a run's folder: a line for each job that the last build started."""

_TURN = threading.Lock()
"""Starting a process polls the others, and an exit code can be read only once."""


class JobError(RuntimeError):
    """A job ended without its output."""


@cache
def _context() -> Any:
    """Fork from a server if there is a place for its socket, and else start each job afresh."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    usual = tempfile.gettempdir()
    for folder in (usual, "/tmp", "/var/tmp"):
        if len(os.fsencode(folder)) <= _LONGEST_FOLDER and os.access(folder, os.W_OK):
            tempfile.tempdir = folder
            multiprocessing.util.get_temp_dir()
            tempfile.tempdir = usual
            multiprocessing.set_forkserver_preload(["pcls_bench.workflow.jobs.preload"])
            return multiprocessing.get_context("forkserver")
    return multiprocessing.get_context("spawn")


def launch(job: str, log: str, plan: str, *files: str, **more: Any) -> None:
    """Run ``pcls_bench.workflow.jobs.<job>.run`` and wait for it. The plan gets `more` entries."""
    # A timing job reserves every core, but no job's numbers may depend on how many there are.
    os.environ.update({f"{pool}_THREADS": "1" for pool in _POOLS})
    with _TURN:
        process = _context().Process(target=_work, args=(job, more, *map(str, (log, plan, *files))))
        process.start()
    wait([process.sentinel])
    with _TURN:
        process.join()
    if code := process.exitcode:
        cause = f"was ended by {signal.Signals(-code).name}" if code < 0 else "failed"
        say(f"A job {cause}. Its log is {log}")
        raise JobError(f"The job {cause}; see {log}")


def compile_kernels(logs: Path) -> None:
    """Fill Numba's cache, so that jobs neither race to do so nor time the compiler.

    This is no rule: Snakemake would then rerun every study whenever any kernel changed.
    """
    logs.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor() as pool:
        jobs = [
            pool.submit(launch, "compile", str(logs / f"{half}.log"), "", half)
            for half in ("solver", "condensing")
        ]
    for job in jobs:
        job.result()


def say(text: str) -> None:
    """Write one line to the terminal, past the log."""
    erase = "\r\x1b[K" * os.isatty(2)  # the progress display may be on this line
    os.write(2, f"{erase}{text}\n".encode(errors="replace"))


def _work(job: str, more: dict[str, Any], log: str, plan: str, *files: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        try:
            content = json.loads(Path(plan).read_text()) if plan else {}
        except ValueError:
            raise ValueError(f"{plan} is cut short. Delete it, and build again.") from None
        if plan:
            with Path(content["folder"], JOURNAL).open("a", encoding="utf-8") as journal:
                name = content["name"]
                print(f"{job} {name} {Path(log).stem}".removesuffix(f" {job}"), file=journal)
        with Path(log).open("w", buffering=1) as file, redirect_stdout(file), redirect_stderr(file):
            faulthandler.enable(file)
            try:
                import_module(f"pcls_bench.workflow.jobs.{job}").run(
                    content | more, *map(Path, files)
                )
            except Exception:
                traceback.print_exc()
                raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.filename is None:
            error.filename = log
        say(f"Error: {for_user(error) or reason(error)}")
        sys.exit(1)


def _end_with_parent() -> None:
    """Do not outlive a killed run: the next one will start this job again."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
