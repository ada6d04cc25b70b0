"""The commit, library versions and hardware behind a measurement, as stored with each table."""

import os
import platform
import subprocess
import sys
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from pcls_bench.store.paths import PROJECT_ROOT

NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "daqp", "osqp", "piqp", "scikit-learn")


def environment() -> dict[str, Any]:
    """Describe the software and hardware of this process, in its current state."""
    libraries: dict[str, str | None] = dict(library_versions())
    if "torch" in sys.modules:
        libraries["torch"] = torch_version()

    pools = threadpool_info()
    blas_pools = [pool for pool in pools if pool["user_api"] == "blas"]
    blas_names = {f"{pool['internal_api']} {pool.get('architecture', '')}" for pool in blas_pools}

    return {
        "measured": datetime.now(UTC).isoformat(timespec="seconds"),
        "commit": _git_commit(),
        "python": platform.python_version(),
        "libraries": libraries,
        "cpu": _processor_name(),
        "cores": os.cpu_count(),
        "threads": max((pool["num_threads"] for pool in pools), default=1),
        "blas": sorted(blas_names),
    }


def library_versions() -> dict[str, str]:
    """Return the versions of the libraries on which the measured numbers depend."""
    return {name: metadata.version(name) for name in NUMERICAL_LIBRARIES}


def torch_version() -> str | None:
    """Return the version of torch, which only some studies use, or None if it is not installed."""
    return next((found.version for found in metadata.distributions(name="torch")), None)


def _git_commit() -> str | None:
    """Return the checkout's commit, with "+changes" appended if src/ or config/ is modified."""
    if not (PROJECT_ROOT / ".git").exists():
        return None

    try:
        changes = _git("--no-optional-locks", "status", "--porcelain", "src", "config")
        commit = _git("rev-parse", "HEAD").strip()
    except FileNotFoundError:  # Git is not installed.
        return None

    if changes:
        commit += "+changes"
    return commit or None


def _git(*arguments: str) -> str:
    """Run git in the checkout, and return its standard output."""
    return subprocess.run(
        ["git", *arguments], cwd=PROJECT_ROOT, capture_output=True, text=True
    ).stdout


def _processor_name() -> str:
    """Return the name of the CPU, with its family and model number where Linux reports them."""
    cpuinfo = Path("/proc/cpuinfo")
    fields = {}
    if cpuinfo.exists():
        for line in cpuinfo.read_text().splitlines():
            key, _, value = line.partition(":")
            fields[key.strip()] = value.strip()

    if "model name" not in fields:
        return platform.processor() or platform.machine()
    family = fields.get("cpu family")
    model = fields.get("model")
    return f"{fields['model name']} (family {family}, model {model})"
