"""Measure one shard of a study."""

import sys
import time
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pcls_bench.authoring.case import Case, Inputs
from pcls_bench.authoring.faults import failure
from pcls_bench.authoring.settings import SETTLED, ConfigError, Settings
from pcls_bench.authoring.study import Study, cases, choices_of, grid_of
from pcls_bench.engine import discovery
from pcls_bench.results import provenance, store
from pcls_bench.results.store import AXIS, Row

RECORDED = ("name", "seed", "settings", "source_hash", "needs", "fingerprint", "paper_scale")


def run(plan: dict[str, Any], output: Path) -> None:
    """Measure the cases that the output's name stands for."""
    discovery.import_own(Path(plan["studies_folder"]))
    studies, settings = {}, {}
    for name, entry in (plan["upstream"] | {plan["name"]: plan}).items():
        studies[name] = discovery.studies_in(entry["module"])[name]
        settings[name] = studies[name].settings.model_validate(entry["settings"], context=SETTLED)
    study = studies[plan["name"]]
    shard = cases(grid_of(study.name, studies, settings), output.stem)
    choices = choices_of(study, settings)
    options, axis = settings.pop(study.name), next(iter(shard[0]))
    inputs = Inputs(Path(plan["folder"]), settings, {axis: list({keys[axis] for keys in shard})})

    rows: list[Row] = []
    started = time.monotonic()
    for keys in shard:
        case = Case(study.name, plan["seed"], keys, inputs, choices=choices)
        rows += measure_case(study, options, case)
    print(f"{len(rows)} rows in {time.monotonic() - started:.1f} s{_peak_memory()}")
    meanings = (choices.columns if choices else {}) | dict(study.columns)
    columns = {name: [_plain(row.get(name)) for row in rows] for name in [*meanings, "error"]}
    record = {key: plan[key] for key in RECORDED} | provenance.environment()
    record |= {"summary": study.summary, "columns": meanings, "timed": study.timed}
    record |= choices.record() if choices else {}
    record["axes"] = list(shard[0])
    errors = pa.array(columns.pop("error"), pa.string())
    store.write(output, pa.table({**columns, "error": errors}), record)


def measure_case(study: Study, settings: Settings, case: Case) -> list[Row]:
    """Give a case's rows. If the measurement raises, its last row says why."""
    rows: list[Row] = []
    keys = case.keys | (case.choices.cells(case[AXIS]) if case.choices else {})
    try:
        for row in study.measure(settings, case):
            rows.append(keys | {name: _stored(value) for name, value in row.items()})
    except store.StoreError:
        raise
    except Exception as error:
        print(f"In the case {case.keys}:")
        rows.append(keys | failure(error))
    added = case.choices.columns if case.choices else {}
    if unknown := {name for row in rows for name in row} - {*study.columns, *added, "error"}:
        raise ConfigError(f"Describe {', '.join(sorted(unknown))} in the columns of {study.name}.")
    return rows


def _peak_memory() -> str:
    if sys.platform == "win32":
        return ""
    import resource

    unit = 2**20 if sys.platform == "darwin" else 2**10
    return f"; peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit:.0f} MiB"


def _stored(value: Any) -> Any:
    """Turn a reduction into the contents of its file, which `Reduction.load` takes back."""
    if not hasattr(value, "save"):  # naming the class would put the solver in every fingerprint
        return value
    value.save(file := BytesIO())
    return file.getvalue()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
