"""Running each job in a process of its own, on one thread, with its output redirected to its log.

Importing the libraries takes longer than most small jobs do. So the processes are forked from a
server that has imported them already (see `preload`).
"""

import faulthandler
import multiprocessing
import multiprocessing.util
import os
import signal
import sys
import tempfile
import threading
import traceback
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from pcls_bench.api.errors import describe_exception, user_message
from pcls_bench.workflow import full_disk
from pcls_bench.workflow.terminal import print_to_terminal

JOURNAL = "logs/jobs.log"
"""The file in a run's folder with a line for each job of the last build, except compile jobs."""

_THREAD_COUNT_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

_MAX_SOCKET_FOLDER_BYTES = 60  # The whole path of a Unix socket is limited to about 100 bytes.

_PROCESS_LOCK = threading.Lock()
"""Guards `start` and `join`. Starting a process polls all the others, and an exit code can be read
only once, so a `start` in one thread could race with a `join` in another."""


class JobError(RuntimeError):
    """A job ended without writing its output."""


def launch(job: str, log: str, manifest: dict[str, Any], *files: Path | str) -> None:
    """Run ``pcls_bench.workflow.jobs.<job>.run`` in a new process, and wait for it.

    `manifest` is empty if the job has none. Raise `JobError` if the job fails.
    """
    # A timing job reserves every core, but no job's numbers may depend on how many there are.
    os.environ.update(dict.fromkeys(_THREAD_COUNT_VARIABLES, "1"))

    arguments = (job, str(log), manifest, [str(file) for file in files])
    with _PROCESS_LOCK:
        process = _process_context().Process(target=_job_main, args=arguments)
        process.start()
    wait([process.sentinel])
    with _PROCESS_LOCK:
        process.join()

    exit_code = process.exitcode
    if exit_code == full_disk.EXIT_CODE:
        full_disk.report()
        raise JobError("The disk is full.")
    if exit_code:
        outcome = f"was ended by {signal.Signals(-exit_code).name}" if exit_code < 0 else "failed"
        print_to_terminal(f"A job {outcome}. Its log is {log}")
        raise JobError(f"The job {outcome}; see {log}")


def compile_kernels(logs: Path) -> None:
    """Fill Numba's cache, so that jobs neither all compile at once nor time the compiler.

    This is not a rule, because Snakemake would then rerun every study whenever any kernel changed.
    """
    logs.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor() as pool:
        futures = [
            pool.submit(launch, "compile", str(logs / f"{half}.log"), {}, half)
            for half in ("solver", "condensing")
        ]
    for future in futures:
        future.result()


@cache
def _process_context() -> Any:
    """Return the context "forkserver" if its socket has a place, and otherwise "spawn"."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")

    default_folder = tempfile.gettempdir()
    for folder in (default_folder, "/tmp", "/var/tmp"):
        if len(os.fsencode(folder)) <= _MAX_SOCKET_FOLDER_BYTES and os.access(folder, os.W_OK):
            # multiprocessing creates its folder for sockets once, so make it do that here.
            tempfile.tempdir = folder
            multiprocessing.util.get_temp_dir()
            tempfile.tempdir = default_folder

            multiprocessing.set_forkserver_preload(["pcls_bench.workflow.jobs.preload"])
            return multiprocessing.get_context("forkserver")
    return multiprocessing.get_context("spawn")


def _job_main(job: str, log: str, manifest: dict[str, Any], files: Sequence[str]) -> None:
    """Run a job in its own process. An error gives one line on the terminal, and exit code 1."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()

    try:
        if manifest:
            _append_to_journal(job, manifest, log)
        _run_with_log(job, log, manifest, files)
    except Exception as error:
        if full_disk.is_named_in(str(error)):
            sys.exit(full_disk.EXIT_CODE)
        if isinstance(error, OSError) and error.errno and error.filename is None:
            error.filename = log  # A failed write to the log does not name its file.
        print_to_terminal(f"Error: {user_message(error) or describe_exception(error)}")
        sys.exit(1)


def _append_to_journal(job: str, manifest: dict[str, Any], log: str) -> None:
    """Append a line such as "measure systems 0-250" or "collect systems" to the journal."""
    line = f"{job} {manifest.get('output', manifest['name'])}"
    shard = Path(log).stem
    if shard != job:  # The log of a job without shards is named after the job.
        line += f" {shard}"
    with Path(manifest["folder"], JOURNAL).open("a", encoding="utf-8") as journal:
        print(line, file=journal)


def _run_with_log(job: str, log: str, manifest: dict[str, Any], files: Sequence[str]) -> None:
    """Call a job's ``run``, and send its output and any traceback to the log."""
    with Path(log).open("w", buffering=1) as file, redirect_stdout(file), redirect_stderr(file):
        faulthandler.enable(file)
        try:
            module = import_module(f"pcls_bench.workflow.jobs.{job}")
            module.run(manifest, *map(Path, files))
        except Exception:
            traceback.print_exc()
            raise


def _exit_with_parent() -> None:
    """End this job if the run is killed, since the next run will start the same job again."""
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)
