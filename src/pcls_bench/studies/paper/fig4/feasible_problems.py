"""The random stable MPC problems behind Figs. 4 and 5, redrawn until they are feasible."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.models import random_mpc
from pcls_bench.store.parquet import Row

KEYS = {"index": "number of the problem", "horizon": "prediction horizon T [steps]"}


class Options(Settings):
    count: PositiveInt = Field(description="feasible problems for each horizon")
    horizons: Counts = Field(description="prediction horizons")
    most_draws: PositiveInt = Field(description="draws after which a problem counts as failed")
    law: random_mpc.SystemLaw
    task: random_mpc.TaskLaw


def grid(options: Options) -> Grid:
    return {"index": range(options.count), "horizon": options.horizons}


def draw_feasible(
    options: Options, rng: np.random.Generator, horizon: int, varying: bool = False
) -> Row:
    """Draw until a problem is feasible. A `varying` model changes after its first step."""
    law = options.law
    for draws in range(1, options.most_draws + 1):
        drawn = law.draw(rng, "stable") | options.task.draw(rng, law.nx, law.nu)
        if random_mpc.out_of_reach(drawn, 1 if varying else horizon):
            continue
        drawn |= law.vary(drawn, rng, horizon) if varying else {}
        solution = pcls.solve(random_mpc.mpc_problem(drawn, horizon))
        if solution.status == "optimal":
            return drawn | {"draws": draws, "optimizer": solution.z}
        if solution.status != "infeasible":
            raise ArithmeticError(f"draw {draws} ended in {solution.status}")
    raise LookupError(f"none of {options.most_draws} draws was feasible")


def measure(options: Options, case: Case) -> Iterator[Row]:
    yield draw_feasible(options, case.rng, case["horizon"])


def problem(_: Settings, case: Case) -> pcls.MPCProblem:
    return random_mpc.mpc_problem(case.row("feasible_problems", *KEYS), case["horizon"])


study = Study(
    name="feasible_problems",
    summary="Random stable MPC problems with bounds, and their exact optimizers.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns=KEYS
    | random_mpc.SYSTEM_COLUMNS
    | random_mpc.TASK_COLUMNS
    | {"draws": "problems drawn to get this feasible one", "optimizer": "z*, in float64"},
    problem=problem,
)
