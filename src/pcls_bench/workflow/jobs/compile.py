"""The job that compiles half of the Numba kernels, so that parallel jobs find them cached."""

from pathlib import Path
from typing import Any

from pcls.internal import precompile


def run(_: dict[str, Any], half: Path) -> None:
    """Compile the half "solver" or "condensing". The launcher passes every argument as a path."""
    precompile(half.name)
