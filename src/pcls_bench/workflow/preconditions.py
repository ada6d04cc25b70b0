"""What a run needs before its first job: the lock, disk space, and writable cache folders."""

import os
import shutil
import sys
from pathlib import Path

import filelock

from pcls_bench.store import parquet

MIN_FREE_BYTES = 20e6

# The operating system releases this lock when the process ends, however it ends. Snakemake's own
# lock would survive a killed run, so the default profile switches that off.
_LOCK = filelock.FileLock(Path(".snakemake", "pcls.lock"), thread_local=False)


def lock_and_check(folder: Path) -> None:
    """Lock the working directory and check a run's `folder`, or exit with the reason."""
    try:
        _LOCK.acquire(blocking=False)
    except filelock.Timeout:
        sys.exit(f"Another run is in progress in {Path.cwd()}. Wait for it to end, or stop it.")
    except (NotImplementedError, OSError):
        print("This file system has no locks. Start no other run in this folder.", file=sys.stderr)

    require_disk_space(folder)

    # A job would delete a table of a newer release before anything had read it, so check them now.
    try:
        for table in sorted(folder.glob("*.parquet")):
            parquet.provenance(table)
    except parquet.StoreError as error:
        sys.exit(str(error))


def require_disk_space(folder: Path) -> None:
    """Exit if the disk that holds `folder`, or would hold it, is full."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    free_bytes = shutil.disk_usage(existing).free
    if free_bytes < MIN_FREE_BYTES:
        sys.exit(
            f"The disk that holds {folder} is full: {free_bytes / 1e6:.0f} MB are free. "
            "Free some space, then run the same command again."
        )


def ensure_writable_caches() -> None:
    """Redirect the libraries' caches to the working directory if the usual folder is read-only."""
    # Unlike Path.expanduser, this does not raise if there is no home. The path stays relative.
    default = os.path.expanduser("~/.cache")  # noqa: PTH111
    usual = Path(os.environ.get("XDG_CACHE_HOME") or default)
    existing = next(path for path in (usual, *usual.parents) if os.access(path, os.F_OK))
    if usual.is_absolute() and os.access(existing, os.W_OK):
        return

    local = Path(".snakemake", "cache").resolve()
    os.environ.update(XDG_CACHE_HOME=str(local), MPLCONFIGDIR=str(local / "matplotlib"))
