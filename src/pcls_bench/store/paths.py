"""Where the Snakefile, the config files and the results are."""

from pathlib import Path

_PACKAGED_WORKFLOW = Path(__file__).parents[1] / "_workflow"
_CHECKOUT = Path(__file__).parents[3]

PROJECT_ROOT = _PACKAGED_WORKFLOW if _PACKAGED_WORKFLOW.exists() else _CHECKOUT
"""The folder with the Snakefile, workflow/ and config/. A wheel carries its own copy of them."""

PAPER_CONFIG = PROJECT_ROOT / "config" / "paper.yaml"
QUICK_CONFIG = PROJECT_ROOT / "config" / "quick.yaml"

RESULTS = Path("results")
"""The folder, relative to the working directory, that holds one subfolder for each run."""

TRIGGER = Path(".snakemake", "pcls-outputs-are-stale")
"""The input by which a stale job is rerun. Snakemake prints this name as its reason."""
