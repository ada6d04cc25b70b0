"""Measure one shard of a study."""

import json
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.registry import SOLVERS, all_user_names
from pcls_bench.api.settings import SETTLED
from pcls_bench.api.study import Confirmation, cases, choices_of, claims_on, grid_of
from pcls_bench.store import parquet, provenance
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.workflow import discovery, sequential_sampling, staleness
from pcls_bench.workflow.inputs import GrowingInputs
from pcls_bench.workflow.records import as_table, measure_case
from pcls_bench.workflow.watchdog import Watchdog

RECORDED = ("name", "seed", "settings", "source_hash", "needs", "fingerprint", "paper_scale")


def run(plan: dict[str, Any], output: Path) -> None:
    """Measure the cases that the output's name stands for."""
    studies = discovery.studies_of(Path(plan["studies_folder"]))
    folder = Path(plan["folder"])
    study = studies[plan["name"]]
    settings = {
        name: studies[name].settings.model_validate(values, context=SETTLED)
        for name, values in (plan["upstream"] | {study.name: plan["settings"]}).items()
    }
    grid = grid_of(study.name, studies, settings)
    choices = choices_of(study, settings)
    shard = cases(grid, output.stem)
    options = settings.pop(study.name)
    axis = next(iter(grid))
    window = {axis: list({keys[axis] for keys in shard})}
    inputs = Inputs(folder, settings, window)
    if choices and choices.more:
        inputs = GrowingInputs(folder, settings, window, studies=studies, seed=plan["seed"])
    meanings = (choices.columns if choices else {}) | dict(study.columns)
    record = {key: plan[key] for key in RECORDED} | (choices.record() if choices else {})
    record |= {"summary": study.summary, "columns": meanings, "timed": study.timed}
    record |= {"axes": list(grid), "inputs": staleness.digests(folder, plan["needs"])}
    record |= {"confirms": study.grid} if isinstance(study, Confirmation) else {}

    def unwatched(keys: Row, unclear: Any = ({},)) -> list[Row]:
        case = Case(study.name, plan["seed"], keys, inputs, choices=choices, unclear=unclear)
        return measure_case(study, options, case)

    started = time.monotonic()
    named = json.dumps([plan["settings"], plan["upstream"]])
    with closing(Watchdog(unwatched, all_user_names(), *plan["limits"])) as watched:
        # Waiting between many short cases would cool the caches, so only foreign code is watched.
        is_foreign = any(json.dumps(name) in named for name in (*all_user_names(), *SOLVERS))
        measure = watched if is_foreign else unwatched
        if choices and choices.more:
            record["looks"] = sequential_sampling.looks(grid, choices.more)
            claims = claims_on(study.name, studies)
            needed = Results(folder, list(settings))
            rows = sequential_sampling.sample(measure, shard, record, claims, needed)
        else:
            rows = [row for keys in shard for row in measure(keys)]
    print(f"{len(rows)} rows in {time.monotonic() - started:.1f} s{_peak_memory()}")
    parquet.write(output, as_table(rows, meanings), record | provenance.environment())


def _peak_memory() -> str:
    if sys.platform == "win32":
        return ""
    import resource

    unit = 2**20 if sys.platform == "darwin" else 2**10
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return f"; peak memory {peak / unit:.0f} MiB"
