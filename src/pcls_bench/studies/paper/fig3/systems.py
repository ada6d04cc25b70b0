"""Example V.1: the random stable and unstable systems of Fig. 3.

Each case draws a linear system and its weights from the distribution in `models.random_mpc`,
independently for each stability class and horizon. The table stores the matrices, so that all
condensing methods are measured on the same systems and any of them can be rebuilt.
"""

from collections.abc import Iterator

from pydantic import Field, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.models.random_mpc import SYSTEM_COLUMNS, SystemDistribution, mpc_problem
from pcls_bench.store.parquet import Row

KEY_COLUMNS = {
    "index": "The index of the system.",
    "stability": "Whether the system is stable or unstable.",
    "horizon": "The prediction horizon T [steps]",
}


class Options(Settings):
    """The number of systems and their distribution."""

    count: PositiveInt = Field(description="number of systems for each stability class and horizon")
    horizons: Counts = Field(description="prediction horizons")
    law: SystemDistribution


def grid(options: Options) -> Grid:
    """Return `count` cases for each stability class and horizon."""
    return {
        "index": range(options.count),
        "stability": ["stable", "unstable"],
        "horizon": options.horizons,
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Draw one system and its weights."""
    yield options.law.draw(case.rng, case["stability"])


def problem(_: Settings, case: Case) -> pcls.MPCProblem:
    """Build the MPC problem of the stored system with this case's keys."""
    system = case.row("systems", *KEY_COLUMNS)
    return mpc_problem(system, case["horizon"])


study = Study(
    name="systems",
    summary="Random linear systems with their weights.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns=KEY_COLUMNS | SYSTEM_COLUMNS,
    shard_size=1000,
    problem=problem,
)
