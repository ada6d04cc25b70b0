"""What every study promises, checked on a run that has built it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pcls_bench.api.case import Case, Inputs
from pcls_bench.api.study import cases, choices_of, grid_of
from pcls_bench.store import parquet
from pcls_bench.workflow import cache
from pcls_bench.workflow.dag import Build
from pcls_bench.workflow.records import measure_case
from pcls_bench.workflow.settings_page import fields


def contract_violations(build: Build, name: str) -> Iterator[str]:
    """Say each way in which a study falls short."""
    study = build.studies[name]
    path = build.table(name)
    if not path.exists() or cache.state(path, build) != "current":
        yield "its table is missing or stale; build it first"
        return
    rows = parquet.read(path).to_pylist()
    if errors := [row["error"] for row in rows if row["error"]]:
        yield f"{len(errors)} cases failed, the first with {errors[0]}"
    for key, field in fields(study.settings):
        if not field.description:
            yield f"the setting {key} has no description"
    if not study.timed and any(text.endswith("[s]") for text in study.columns.values()):
        yield "it has a column in seconds but is not timed"
    for output in study.outputs:
        if not all(file.exists() for file in build.files(output.name)):
            yield f"the files of {output.name} are missing"
    if study.problem is not None:
        try:
            cache.rebuild(name, 0, build.run.run)
        except Exception as error:
            yield f"the problem of its first row cannot be rebuilt: {error!r}"

    grid = grid_of(name, build.studies, build.settings)
    keys = cases(grid, study.shards(grid)[0])[0]
    upstream = {needed: build.settings[needed] for needed in build.plans[name].content["needs"]}
    with threadpool_limits(1):
        inputs = Inputs(build.folder, upstream, {})
        choices = choices_of(study, build.settings)
        case = Case(name, build.run.seed, keys, inputs, choices=choices)
        again = measure_case(study, build.settings[name], case)
    for column, meaning in study.columns.items():
        pairs = zip((row[column] for row in rows), (row.get(column) for row in again), strict=False)
        if not meaning.endswith(parquet.MACHINE_UNITS) and not all(_same(*pair) for pair in pairs):
            yield f"{column} differs when the first case is measured again; draw from case.rng only"


def _same(stored: Any, fresh: Any) -> bool:
    if stored is None or fresh is None or isinstance(stored, str | bytes):
        return bool(stored == fresh)
    return np.shape(stored) == np.shape(fresh) and np.allclose(stored, fresh, 1e-6, 1e-12, True)
