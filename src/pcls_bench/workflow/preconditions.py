"""What must hold before a run may start."""

import os
import shutil
import sys
from pathlib import Path

import filelock

from pcls_bench.store import parquet

LEAST_SPACE = 20e6  # bytes
_LOCK = filelock.FileLock(Path(".snakemake", "pcls.lock"), thread_local=False)


def require_space(folder: Path) -> None:
    """End the process if the disk is full."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if (free := shutil.disk_usage(nearest).free) < LEAST_SPACE:
        sys.exit(
            f"The disk that holds {folder} is full: {free / 1e6:.0f} MB are free. "
            "Free some space, then run the same command again."
        )


def provide_caches() -> None:
    """If no home can be written to, let the libraries keep their caches in the working folder."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    nearest = next(path for path in (cache, *cache.parents) if os.access(path, os.F_OK))
    if not (cache.is_absolute() and os.access(nearest, os.W_OK)):
        here = Path(".snakemake", "cache").resolve()
        os.environ.update(XDG_CACHE_HOME=str(here), MPLCONFIGDIR=str(here / "matplotlib"))


def admit(folder: Path) -> None:
    """Lock the working folder, or end the process with the reason why the run cannot start.

    The system drops the lock when the process ends, however it ends. Tables are checked here
    because a job would delete one from a newer release before anything had read it.
    """
    try:
        _LOCK.acquire(blocking=False)
    except filelock.Timeout:
        sys.exit(f"Another run is at work in {Path.cwd()}. Wait for it to end, or stop it.")
    except (NotImplementedError, OSError):
        print("This file system has no locks. Start no other run in this folder.", file=sys.stderr)
    require_space(folder)
    try:
        for table in sorted(folder.glob("*.parquet")):
            parquet.provenance(table)
    except parquet.StoreError as error:
        sys.exit(str(error))
