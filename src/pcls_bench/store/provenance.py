"""What a measurement ran on."""

import os
import platform
import subprocess
import sys
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from pcls_bench.store.paths import HOME

LIBRARIES = ("numpy", "scipy", "numba", "daqp", "osqp", "piqp", "scikit-learn")


def versions() -> dict[str, str]:
    """Give the versions of the libraries that numbers depend on."""
    return {name: metadata.version(name) for name in LIBRARIES}


def torch_version() -> str | None:
    """Give the version of torch, which only some studies use, if it is installed."""
    return next((found.version for found in metadata.distributions(name="torch")), None)


def commit() -> str | None:
    """Name the commit of a checkout, with "+changes" if its code or config has any."""
    if not (HOME / ".git").exists():
        return None

    def git(*words: str) -> str:
        return subprocess.run(["git", *words], cwd=HOME, capture_output=True, text=True).stdout

    try:
        changed = git("--no-optional-locks", "status", "--porcelain", "src", "config")
        return git("rev-parse", "HEAD").strip() + ("+changes" if changed else "") or None
    except FileNotFoundError:
        return None


def processor() -> str:
    """Name the CPU."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    pairs = (line.partition(":") for line in lines)
    facts = {key.strip(): value.strip() for key, _, value in pairs}
    if "model name" not in facts:
        return platform.processor() or platform.machine()
    return f"{facts['model name']} (family {facts.get('cpu family')}, model {facts.get('model')})"


def environment() -> dict[str, Any]:
    """Describe this process, as it is now."""
    pools = threadpool_info()
    blas = [pool for pool in pools if pool["user_api"] == "blas"]
    return {
        "measured": datetime.now(UTC).isoformat(timespec="seconds"),
        "commit": commit(),
        "python": platform.python_version(),
        "libraries": versions() | ({"torch": torch_version()} if "torch" in sys.modules else {}),
        "cpu": processor(),
        "cores": os.cpu_count(),
        "threads": max((pool["num_threads"] for pool in pools), default=1),
        "blas": sorted({f"{pool['internal_api']} {pool.get('architecture', '')}" for pool in blas}),
    }
