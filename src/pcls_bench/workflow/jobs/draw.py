"""The job that draws one figure, or prints one table, from the result tables."""

from pathlib import Path
from typing import Any

from pcls.internal import atomic_write
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.plotting import save_figure
from pcls_bench.plotting.markdown import escape, markdown_table
from pcls_bench.plotting.spreadsheet import as_csv
from pcls_bench.report.curves import outputs_of
from pcls_bench.store.results import Results, tables_read
from pcls_bench.workflow import data_files, discovery, stamps


def run(manifest: dict[str, Any]) -> None:
    """Write each file of the manifest's output, and then its stamp."""
    studies = discovery.load_studies(Path(manifest["studies_folder"]))
    study = studies[manifest["study"]]
    output = next(output for output in outputs_of(study) if output.name == manifest["output"])
    results = Results(Path(manifest["folder"]), list(manifest["tables"]))
    files = [Path(file) for file in manifest["files"]]

    if isinstance(output, Plot):
        save_figure(lambda figure: output.make(figure, results), output.size, files)
    else:
        _write_table(output, results, files)
    read = data_files.read_by(manifest["user_code"])
    stamps.write_stamp(manifest, files, read, drawn=tables_read(results))


def _write_table(output: Table, results: Results, files: list[Path]) -> None:
    """Write a printed table as Markdown with its caption, and as CSV."""
    table = output.make(results)
    markdown = markdown_table(list(table.columns), table.to_numpy().tolist())
    text_by_suffix = {".md": f"{markdown}\n\n{escape(output.caption)}\n", ".csv": as_csv(table)}
    for file in files:
        with atomic_write(file) as temporary:
            temporary.write_text(text_by_suffix[file.suffix], encoding="utf-8")
