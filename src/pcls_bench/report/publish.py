"""Put the paper's run into the checkout: ``python -m pcls_bench.report.publish``.

Nothing else writes outside figures/ and results/.
"""

import re
import sys
from pathlib import Path

from pcls._files import replacing
from pcls_bench.report import digest, front
from pcls_bench.results import Results
from pcls_bench.results.home import HOME
from pcls_bench.studies.beyond import approximations, changing_model, step_timing


def with_block(text: str, name: str, content: str) -> str:
    """Replace what stands between ``<!-- name -->`` and ``<!-- /name -->``."""
    block = f"<!-- {name} -->\n{content}\n<!-- /{name} -->"
    return re.sub(rf"<!-- {name} -->.*<!-- /{name} -->", lambda _: block, text, flags=re.DOTALL)


def pages(run: Path) -> dict[Path, str]:
    """Give the text of the README, the page of verdicts and the shipped summary."""
    results, readme = Results(run), (HOME / "README.md").read_text("utf-8")
    rows = [front.Row(**row) for row in digest.read(run / "summary.json")["overview"]]
    speed = f"{changing_model.headline(results)} {step_timing.headline(results)}"
    readme = with_block(with_block(readme, "findings", front.markdown(rows)), "speed", speed)
    readme = with_block(readme, "contest", approximations.headline(results))
    return {
        HOME / "README.md": readme,
        HOME / "docs" / "verdicts.md": (run / "verdicts.md").read_text("utf-8"),
        digest.PUBLISHED: (run / "summary.json").read_text("utf-8"),
    }


if __name__ == "__main__":
    if not (HOME / "results" / "paper" / "summary.json").exists():
        sys.exit("There is no run to publish. Run `make publish`.")
    for path, text in pages(HOME / "results" / "paper").items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
        print(f"Wrote {path.relative_to(HOME)}")
