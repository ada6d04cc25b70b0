"""Training samples for the reactor, from closed-loop runs of the exact controller."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

import pcls
from pcls.internal import is_constrained
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Positives, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.models.reactor_coordinates import Coordinates
from pcls_bench.models.reactor_mpc import Design
from pcls_bench.store.parquet import Row

WEIGHT_COLUMN = {"increment_weight": "square root of the weight on increments of T_c"}
LONGEST_RUN = 100
"""A run gives up after this many steps for each sample it wants."""


class Options(Settings):
    design: Design
    moves: PositiveInt = Field(description="n, the control horizon of the problem to be reduced")
    increment_weights: Positives = Field(
        description="square roots of the weight on increments; Figs. 6-8 show the first"
    )
    runs: PositiveInt = Field(description="independent closed-loop runs")
    samples_per_run: PositiveInt = Field(description="samples kept from each")
    threshold: NonNegativeFloat = Field(description="epsilon_lambda; 0 keeps every step")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if self.moves > self.design.horizon:
            yield f"moves is {self.moves}, which is more than design.horizon"


def grid(options: Options) -> Grid:
    return {"run": range(options.runs), "increment_weight": options.increment_weights}


def run_samples(options: Options, weight: float, rng: np.random.Generator) -> Iterator[Row]:
    """Sample one closed-loop run."""
    design = options.design
    wanted = options.samples_per_run
    control = design.controller(options.moves, weight)
    failed = 0
    coordinates = Coordinates(design, options.moves)
    loop = islice(design.closed_loop(control, design.random_steps(rng)), LONGEST_RUN * wanted)
    for step, (theta, solution, _) in enumerate(loop):
        if solution.z is None or solution.u is None:
            failed += 1
        elif is_constrained(solution, options.threshold):
            yield {
                "step": step,
                "theta": theta,
                "optimizer": coordinates.of(theta, solution.z),
                "increments": solution.u[: options.moves, 0],
                "failed": failed,
            }
            if (wanted := wanted - 1) == 0:
                return
    raise LookupError(f"{wanted} samples are missing: too few steps have an active constraint")


def measure(options: Options, case: Case) -> Iterator[Row]:
    rng = case.rng_for("training reference", case["run"])
    return run_samples(options, case["increment_weight"], rng)


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    return options.design.problem(np.array(case["theta"]), options.moves, case["increment_weight"])


study = Study(
    name="cstr_samples",
    summary="Steps of the exact reactor controller at which a constraint is active.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={"run": "number of the closed-loop run"}
    | WEIGHT_COLUMN
    | {
        "step": "step within the run",
        "theta": "T_r, C_A, previous T_c, reference, next reference",
        "optimizer": "s*: the first increment, then orthonormal coordinates",
        "increments": "the optimal increments of T_c [K]",
        "failed": "steps so far in this run that had no optimum",
    },
    shard_size=10,
    problem=problem,
)
