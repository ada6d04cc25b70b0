"""Compile one half of the kernels, before jobs that run side by side would each do so."""

from pathlib import Path
from typing import Any

from pcls.internal import precompile


def run(_: dict[str, Any], half: Path) -> None:
    """Compile the half that the path names: "solver" or "condensing"."""
    precompile(half.name)
