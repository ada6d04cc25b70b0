"""The contract that every study must keep, which `pcls check` tests on a built run.

No case fails, every setting has a description, a study with a column in seconds is marked as timed,
and its outputs exist. None of its claims raises an error or ignores missing values. The problem of
its first row can be rebuilt, if it has a function for that.
Measuring its first case again gives the same values, apart from those that depend on the machine.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.study import cases, choices_of, grid_of
from pcls_bench.store import parquet
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.workflow import loading, staleness
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.findings import Findings
from pcls_bench.workflow.records import measure_case
from pcls_bench.workflow.settings_page import flatten_fields


def contract_violations(build: Build, name: str) -> Iterator[str]:
    """Yield a message for each way in which a study violates the contract."""
    study = build.studies[name]
    if staleness.reason_to_run(build, name) is not None:
        yield "its table is missing or stale; build it first"
        return

    rows = parquet.read(build.table(name)).to_pylist()
    errors = [row["error"] for row in rows if row["error"]]
    if errors:
        yield f"{len(errors)} cases failed, the first with {errors[0]}"

    for key, field in flatten_fields(study.settings):
        if not field.description:
            yield f"the setting {key} has no description"

    if not study.timed and any(text.endswith("[s]") for text in study.columns.values()):
        yield "it has a column in seconds but is not timed"

    for output in study.outputs:
        if not all(file.exists() for file in build.files(output.name)):
            yield f"the files of {output.name} are missing"

    run = Results(build.folder, list(build.studies))
    findings = Findings(build.studies, run, build.manifests["report"])
    for finding in findings.of(claim.id for claim in study.claims):
        if finding["fault"]:
            yield f"the claim {finding['id']} {finding['fault'].rstrip('.')}"

    if study.problem is not None:
        try:
            loading.rebuild(name, 0, build.run.run)
        except Exception as error:
            yield f"the problem of its first row cannot be rebuilt: {error!r}"

    repeated_rows = _measure_first_case(build, name)
    for column, description in study.columns.items():
        if description.endswith(parquet.MACHINE_UNITS):
            continue
        pairs = zip(rows, repeated_rows, strict=False)  # The table goes on with the other cases.
        if not all(_cells_agree(stored[column], new.get(column)) for stored, new in pairs):
            yield f"{column} differs when the first case is measured again; draw from case.rng only"


def _measure_first_case(build: Build, name: str) -> list[Row]:
    """Measure the first case of a study again, on one thread as a job would."""
    study = build.studies[name]
    grid = grid_of(name, build.studies, build.settings)
    first_shard = study.shards(grid)[0]
    keys = cases(grid, first_shard)[0]

    needs = build.manifests[name]["needs"]
    inputs = Inputs(build.folder, {needed: build.settings[needed] for needed in needs}, {})
    with threadpool_limits(1):
        choices = choices_of(study, build.settings)
        case = Case(name, build.run.seed, keys, inputs, choices=choices)
        return measure_case(study, build.settings[name], case)


def _cells_agree(stored: Any, new: Any) -> bool:
    """Check whether two cells are equal, for numbers and arrays up to rounding."""
    if stored is None or new is None or isinstance(stored, str | bytes):
        return bool(stored == new)
    if np.shape(stored) != np.shape(new):
        return False
    return np.allclose(stored, new, rtol=1e-6, atol=1e-12, equal_nan=True)
