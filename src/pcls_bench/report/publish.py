"""Put the paper's run into the checkout: ``python -m pcls_bench.report.publish``.

Nothing else writes outside figures/ and results/.
"""

import csv
import json
import re
import sys
from pathlib import Path

from pcls.internal import atomic_write
from pcls_bench.report import overview, run_summary
from pcls_bench.store.paths import PROJECT_ROOT
from pcls_bench.store.results import Results
from pcls_bench.studies.beyond import approximations, changing_model, step_timing

QUOTED_TABLES = (
    "changing_model_ratios",
    "plants_step_ratios",
    "approximations_winners",
    "method_choice_advice",
)
"""The printed tables whose times the README quotes. Every build overwrites them in figures/, so
the published summary keeps a copy."""

PAGES_WITH_BLOCKS = ("README.md", "docs/contest.md", "docs/performance.md")

_FIGURES = PROJECT_ROOT / "figures" / "beyond"


def printed_table(name: str) -> list[dict[str, str]]:
    """Return the records of a printed table in figures/beyond."""
    path = _FIGURES / f"{name}.csv"
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def with_block(text: str, name: str, content: str) -> str:
    """Replace what stands between ``<!-- name -->`` and ``<!-- /name -->``."""
    block = f"<!-- {name} -->\n{content}\n<!-- /{name} -->"
    return re.sub(rf"<!-- {name} -->.*<!-- /{name} -->", lambda _: block, text, flags=re.DOTALL)


def pages(run: Path) -> dict[Path, str]:
    """Give the text of the pages that quote results, and of the shipped summary."""
    results = Results(run)
    summary = run_summary.read(run / "summary.json")
    summary["printed_tables"] = {name: printed_table(name) for name in QUOTED_TABLES}
    blocks = {
        "findings": overview.brief_markdown([overview.Row(**row) for row in summary["overview"]]),
        "contest": (_FIGURES / "method_choice_advice.md").read_text("utf-8").strip(),
        "speed": step_timing.headline(results),
        "single solves": step_timing.headline_of_single_solves(results),
        "new models": changing_model.headline(results),
        "families": approximations.headline(results),
    }

    texts = {
        PROJECT_ROOT / "docs" / "verdicts.md": (run / "verdicts.md").read_text("utf-8"),
        run_summary.PUBLISHED: json.dumps(summary, indent=1) + "\n",
    }
    for page in PAGES_WITH_BLOCKS:
        text = (PROJECT_ROOT / page).read_text("utf-8")
        for name, content in blocks.items():
            text = with_block(text, name, content)
        texts[PROJECT_ROOT / page] = text
    return texts


if __name__ == "__main__":
    if not (PROJECT_ROOT / "results" / "paper" / "summary.json").exists():
        sys.exit("There is no run to publish. Run `make publish`.")
    for path, text in pages(PROJECT_ROOT / "results" / "paper").items():
        with atomic_write(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
        print(f"Wrote {path.relative_to(PROJECT_ROOT)}")
