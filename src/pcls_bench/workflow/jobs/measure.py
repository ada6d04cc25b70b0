"""The job that measures one shard of a study: the cases in one slice of its grid's first axis."""

import json
import sys
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.readings import Choices
from pcls_bench.api.registry import SOLVERS, all_user_names
from pcls_bench.api.settings import AS_RECORDED, Settings
from pcls_bench.api.study import Confirmation, Grid, Study, cases, choices_of, claims_on, grid_of
from pcls_bench.store import parquet, provenance
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.workflow import data_files, discovery, sequential_sampling, stamps
from pcls_bench.workflow.records import GrowingInputs, as_table, measure_case
from pcls_bench.workflow.watchdog import Watchdog

RECORDED_KEYS = ("name", "seed", "settings", "source_hash", "needs", "fingerprint", "paper_scale")
"""The entries of the manifest that are copied to the shard's provenance."""


def run(manifest: dict[str, Any], output: Path) -> None:
    """Measure the cases that the name of `output` stands for, such as ``250-500.parquet``."""
    folder = Path(manifest["folder"])
    seed = manifest["seed"]
    studies = discovery.load_studies(Path(manifest["studies_folder"]))
    study = studies[manifest["name"]]

    settings = _read_settings(manifest, studies)
    study_settings = settings[study.name]
    input_settings = {name: section for name, section in settings.items() if name != study.name}

    grid = grid_of(study.name, studies, settings)
    choices = choices_of(study, settings)
    shard = cases(grid, output.stem)
    record = _make_record(manifest, study, grid, choices)
    is_sequential = "looks" in record  # This key lists the sample size of each analysis.

    # A lookup by the first axis then loads only the rows of an input table in the shard's slice.
    first_axis = next(iter(grid))
    window = {first_axis: list({keys[first_axis] for keys in shard})}
    inputs: Inputs
    if is_sequential:
        inputs = GrowingInputs(folder, input_settings, window, studies=studies, seed=seed)
    else:
        inputs = Inputs(folder, input_settings, window)

    def measure_directly(keys: Row, unclear: Any = ({},)) -> list[Row]:
        case = Case(study.name, seed, keys, inputs, choices=choices, unclear=unclear)
        return measure_case(study, study_settings, case)

    def measure_in_child(keys: Row, unclear: Any) -> tuple[list[Row], data_files.Hashes]:
        return measure_directly(keys, unclear), data_files.read_by(manifest["user_code"])

    def measure_guarded(keys: Row, unclear: Any = ({},)) -> list[Row]:
        rows, read_by_child = watchdog(keys, unclear)
        record["data_files"] = read_by_child | record["data_files"]
        return rows

    start_time = time.monotonic()
    watchdog = Watchdog(measure_in_child, all_user_names(), *manifest["limits"])
    with closing(watchdog):
        # The watchdog is used only for external code, since waiting for its child process between
        # many short cases would let the CPU's caches go cold.
        measure = measure_guarded if _runs_external_code(manifest) else measure_directly
        if is_sequential:
            claims = claims_on(study.name, studies)
            input_tables = Results(folder, list(input_settings))
            rows = sequential_sampling.sample_sequentially(
                measure, shard, record, claims, input_tables
            )
        else:
            rows = [row for keys in shard for row in measure(keys)]

    print(f"{len(rows)} rows in {time.monotonic() - start_time:.1f} s{_describe_peak_memory()}")
    record["data_files"] = data_files.read_by(manifest["user_code"]) | record["data_files"]
    parquet.write(output, as_table(rows, record["columns"]), record | provenance.environment())


def _read_settings(manifest: dict[str, Any], studies: Mapping[str, Study]) -> dict[str, Settings]:
    """Return the settings of the manifest's study and of all that it needs, by name."""
    sections = manifest["upstream"] | {manifest["name"]: manifest["settings"]}
    return {
        name: studies[name].settings.model_validate(values, context=AS_RECORDED)
        for name, values in sections.items()
    }


def _make_record(
    manifest: dict[str, Any], study: Study, grid: Grid, choices: Choices | None
) -> dict[str, Any]:
    """Return the part of the shard's provenance that is known before measuring."""
    record = {key: manifest[key] for key in RECORDED_KEYS}
    columns = dict(study.columns)
    if choices:
        record |= choices.record()
        columns = choices.columns | columns

    record["summary"] = study.summary
    record["columns"] = columns
    record["timed"] = study.timed
    record["axes"] = list(grid)
    record["inputs"] = stamps.table_digests(Path(manifest["folder"]), manifest["needs"])
    record["data_files"] = {}
    if isinstance(study, Confirmation):
        record["confirms"] = study.grid
    if choices and choices.more:
        record["looks"] = sequential_sampling.analysis_sample_sizes(grid, choices.more)
    return record


def _runs_external_code(manifest: dict[str, Any]) -> bool:
    """Check whether the study's settings or choices name a user's method or any solver."""
    settings_text = json.dumps([manifest["settings"], manifest["upstream"], manifest["readings"]])
    return any(json.dumps(name) in settings_text for name in (*all_user_names(), *SOLVERS))


def _describe_peak_memory() -> str:
    """Return the end of the log's last line: the peak memory of this process or of any child."""
    if sys.platform == "win32":
        return ""
    import resource

    units_per_mib = 2**20 if sys.platform == "darwin" else 2**10  # macOS counts bytes, Linux KiB.
    own_peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    child_peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return f"; peak memory {max(own_peak, child_peak) / units_per_mib:.0f} MiB"
