"""The random stable and unstable systems behind Fig. 3."""

from collections.abc import Iterator

from pydantic import Field, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.models.random_mpc import SYSTEM_COLUMNS, SystemLaw, mpc_problem
from pcls_bench.store.parquet import Row

KEYS = {
    "index": "number of the system",
    "stability": "stable or unstable",
    "horizon": "prediction horizon T [steps]",
}


class Options(Settings):
    count: PositiveInt = Field(description="systems for each stability and horizon")
    horizons: Counts = Field(description="prediction horizons")
    law: SystemLaw


def grid(options: Options) -> Grid:
    return {
        "index": range(options.count),
        "stability": ["stable", "unstable"],
        "horizon": options.horizons,
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    yield options.law.draw(case.rng, case["stability"])


def problem(_: Settings, case: Case) -> pcls.MPCProblem:
    return mpc_problem(case.row("systems", *KEYS), case["horizon"])


study = Study(
    name="systems",
    summary="Random linear systems with their weights.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns=KEYS | SYSTEM_COLUMNS,
    shard_size=1000,
    problem=problem,
)
