"""Example V.2: the random stable MPC problems of Figs. 4 and 5.

Each case draws a stable system, an initial state, references and bounds from the distributions in
`models.random_mpc`. Most such problems are infeasible, and the paper does not say how it treats
them. Here they are drawn again until one is feasible (rejection sampling).

The table stores the problem, the number of draws that it took, and its optimizer in double
precision, which is the reference solution for the errors of Fig. 4.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.models import random_mpc
from pcls_bench.store.parquet import Row

KEY_COLUMNS = {
    "index": "The index of the problem.",
    "horizon": "The prediction horizon T [steps]",
}


class Options(Settings):
    """The number of problems and their distribution."""

    count: PositiveInt = Field(description="number of feasible problems for each horizon")
    horizons: Counts = Field(description="prediction horizons")
    most_draws: PositiveInt = Field(
        description="number of draws after which a case counts as failed"
    )
    law: random_mpc.SystemDistribution
    task: random_mpc.TaskDistribution


def grid(options: Options) -> Grid:
    """Return `count` cases for each horizon."""
    return {"index": range(options.count), "horizon": options.horizons}


def draw_feasible(
    options: Options, rng: np.random.Generator, horizon: int, *, time_varying: bool = False
) -> Row:
    """Draw problems until one is feasible. Return its data, its optimizer and the number of draws.

    If `time_varying` is true, A and B are drawn again for each step after the first.
    """
    distribution = options.law
    # The cheap test of infeasibility assumes a constant model, so otherwise it covers one step.
    screened_steps = 1 if time_varying else horizon

    for draws in range(1, options.most_draws + 1):
        system = distribution.draw(rng, "stable")
        task = options.task.draw(rng, distribution.nx, distribution.nu)
        data = system | task
        if random_mpc.has_unreachable_state_bound(data, screened_steps):
            continue
        if time_varying:
            data |= distribution.draw_time_varying(system, rng, horizon)

        solution = pcls.solve(random_mpc.mpc_problem(data, horizon))
        if solution.status == "optimal":
            return data | {"draws": draws, "optimizer": solution.z}
        if solution.status != "infeasible":
            raise ArithmeticError(f"draw {draws} ended in {solution.status}")

    raise LookupError(f"none of {options.most_draws} draws was feasible")


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Draw one feasible problem."""
    yield draw_feasible(options, case.rng, case["horizon"])


def problem(_: Settings, case: Case) -> pcls.MPCProblem:
    """Build the stored MPC problem with this case's keys."""
    data = case.row("feasible_problems", *KEY_COLUMNS)
    return random_mpc.mpc_problem(data, case["horizon"])


study = Study(
    name="feasible_problems",
    summary="Random stable MPC problems with bounds, and their exact optimizers.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        **KEY_COLUMNS,
        **random_mpc.SYSTEM_COLUMNS,
        **random_mpc.TASK_COLUMNS,
        "draws": "The number of problems that were drawn to obtain this feasible one.",
        "optimizer": "The optimizer z*, computed in float64.",
    },
    problem=problem,
)
