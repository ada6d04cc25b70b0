"""Draw one figure, or print one table."""

from pathlib import Path
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.plotting import save_figure
from pcls_bench.plotting.markdown import escape, markdown_table
from pcls_bench.plotting.spreadsheet import as_csv
from pcls_bench.report.curves import outputs_of
from pcls_bench.store.results import Results
from pcls_bench.workflow import discovery, staleness


def run(plan: dict[str, Any]) -> None:
    """Write each of the output's files."""
    study = discovery.studies_of(Path(plan["studies_folder"]))[plan["study"]]
    output = next(output for output in outputs_of(study) if output.name == plan["name"])
    results = Results(Path(plan["folder"]), list(plan["tables"]))
    files = [Path(file) for file in plan["files"]]
    if isinstance(output, Plot):
        save_figure(lambda figure: output.make(figure, results), output.size, files)
    else:
        _print(output, results, files)
    staleness.write_stamp(plan, files)


def _print(output: Table, results: Results, files: list[Path]) -> None:
    table = output.make(results)
    markdown = markdown_table(list(table.columns), table.to_numpy().tolist())
    texts = {".md": f"{markdown}\n\n{escape(output.caption)}\n", ".csv": as_csv(table)}
    for file in files:
        with atomic_write(file) as temporary:
            temporary.write_text(texts[file.suffix], encoding="utf-8")
