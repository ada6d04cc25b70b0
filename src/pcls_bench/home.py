"""Where the Snakefile and the configs are: in the checkout, or inside the installed package."""

from pathlib import Path
from typing import Any

import yaml

_PACKAGED = Path(__file__).with_name("_workflow")
HOME = _PACKAGED if _PACKAGED.exists() else Path(__file__).parents[2]
PAPER_CONFIG = HOME / "config" / "paper.yaml"
QUICK_CONFIG = HOME / "config" / "quick.yaml"


def read_config(path: Path) -> dict[str, Any]:
    """Read a config or an overlay."""
    return dict(yaml.safe_load(path.read_bytes()) or {})
