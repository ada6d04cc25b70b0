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

QUOTED_TABLES = ("changing_model_ratios", "plants_step_ratios", "approximations_winners")
"""The printed tables whose times the README quotes. Every build overwrites them in figures/, so
the published summary keeps a copy."""


def printed_table(name: str) -> list[dict[str, str]]:
    """Return the records of a printed table in figures/beyond."""
    path = PROJECT_ROOT / "figures" / "beyond" / f"{name}.csv"
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def with_block(text: str, name: str, content: str) -> str:
    """Replace what stands between ``<!-- name -->`` and ``<!-- /name -->``."""
    block = f"<!-- {name} -->\n{content}\n<!-- /{name} -->"
    return re.sub(rf"<!-- {name} -->.*<!-- /{name} -->", lambda _: block, text, flags=re.DOTALL)


def pages(run: Path) -> dict[Path, str]:
    """Give the text of the README, the page of verdicts and the shipped summary."""
    results = Results(run)
    readme = (PROJECT_ROOT / "README.md").read_text("utf-8")
    summary = run_summary.read(run / "summary.json")
    summary["printed_tables"] = {name: printed_table(name) for name in QUOTED_TABLES}
    rows = [overview.Row(**row) for row in summary["overview"]]
    speed = f"{changing_model.headline(results)} {step_timing.headline(results)}"
    readme = with_block(readme, "findings", overview.brief_markdown(rows))
    readme = with_block(readme, "speed", speed)
    readme = with_block(readme, "contest", approximations.headline(results))
    return {
        PROJECT_ROOT / "README.md": readme,
        PROJECT_ROOT / "docs" / "verdicts.md": (run / "verdicts.md").read_text("utf-8"),
        run_summary.PUBLISHED: json.dumps(summary, indent=1) + "\n",
    }


if __name__ == "__main__":
    if not (PROJECT_ROOT / "results" / "paper" / "summary.json").exists():
        sys.exit("There is no run to publish. Run `make publish`.")
    for path, text in pages(PROJECT_ROOT / "results" / "paper").items():
        with atomic_write(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
        print(f"Wrote {path.relative_to(PROJECT_ROOT)}")
