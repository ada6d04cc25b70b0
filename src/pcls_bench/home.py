"""Where the Snakefile and the configs are: in the checkout, or inside the installed package."""

from pathlib import Path

_PACKAGED = Path(__file__).with_name("_workflow")
HOME = _PACKAGED if _PACKAGED.exists() else Path(__file__).parents[2]
PAPER_CONFIG = HOME / "config" / "paper.yaml"
QUICK_CONFIG = HOME / "config" / "quick.yaml"
