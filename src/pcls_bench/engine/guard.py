"""What must hold before a run may start."""

import fcntl
import shutil
import sys
from pathlib import Path
from typing import IO

from pcls_bench.results import store

LOCK = Path(".snakemake", "pcls.lock")
LEAST_SPACE = 20e6  # bytes
_held: list[IO[str]] = []


def require_space(folder: Path) -> None:
    """End the process if the disk is full."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if (free := shutil.disk_usage(nearest).free) < LEAST_SPACE:
        sys.exit(
            f"The disk that holds {folder} is full: {free / 1e6:.0f} MB are free. "
            "Free some space, then run the same command again."
        )


def admit(folder: Path) -> None:
    """Lock the working folder, or end the process with the reason why the run cannot start.

    The system drops the lock when the process ends, however it ends. Tables are checked here
    because a job would delete one from a newer release before anything had read it.
    """
    LOCK.parent.mkdir(exist_ok=True)
    _held.append(LOCK.open("a"))
    try:
        fcntl.flock(_held[-1], fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        sys.exit(f"Another run is at work in {Path.cwd()}. Wait for it to end, or stop it.")
    require_space(folder)
    try:
        for table in sorted(folder.glob("*.parquet")):
            store.provenance(table)
    except store.StoreError as error:
        sys.exit(str(error))
