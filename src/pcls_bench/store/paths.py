"""Where the Snakefile and the configs are: in the checkout, or inside the installed package."""

from pathlib import Path

_PACKAGED = Path(__file__).parents[1] / "_workflow"
HOME = _PACKAGED if _PACKAGED.exists() else Path(__file__).parents[3]
PAPER_CONFIG = HOME / "config" / "paper.yaml"
QUICK_CONFIG = HOME / "config" / "quick.yaml"
