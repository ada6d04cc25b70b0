"""The study `cstr_samples`: training samples from closed-loop runs of the exact controller.

As in Section VI, the runs track random piecewise constant references. A step becomes a sample
(theta, s*) if a constraint is active, which Section III tests by a threshold on the multipliers.
"""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

import pcls
from pcls.internal import has_active_inequality
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Positives, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.models.cstr_coordinates import QRCoordinates
from pcls_bench.models.cstr_mpc import Design
from pcls_bench.store.parquet import Row

WEIGHT_COLUMN = {"increment_weight": "R_du, the square root of the weight on increments of T_c"}

MAX_STEPS_PER_SAMPLE = 100
"""A run is abandoned after this many steps for each sample that it should yield."""


class Options(Settings):
    design: Design
    moves: PositiveInt = Field(description="control horizon n of the problem that is reduced")
    increment_weights: Positives = Field(
        description="values of R_du, the square root of the weight on input increments; "
        "Figs. 6-8 show the first"
    )
    runs: PositiveInt = Field(description="number of independent closed-loop runs")
    samples_per_run: PositiveInt = Field(description="number of samples kept from each run")
    threshold: NonNegativeFloat = Field(
        description="threshold epsilon_lambda on the multipliers of a sample; 0 keeps every step"
    )

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if self.moves > self.design.horizon:
            yield f"moves is {self.moves}, which is more than design.horizon"


def grid(options: Options) -> Grid:
    return {"run": range(options.runs), "increment_weight": options.increment_weights}


def sample_run(options: Options, weight: float, rng: np.random.Generator) -> Iterator[Row]:
    """Simulate one closed-loop run on a random reference, and yield a row for each sample."""
    design = options.design
    control_law = design.controller(options.moves, weight)
    coordinates = QRCoordinates(design, options.moves)
    loop = design.closed_loop(control_law, design.random_reference(rng))
    max_steps = MAX_STEPS_PER_SAMPLE * options.samples_per_run

    missing = options.samples_per_run
    failed_steps = 0
    for step, (theta, solution, _) in enumerate(islice(loop, max_steps)):
        if solution.z is None or solution.u is None:
            failed_steps += 1
        elif has_active_inequality(solution, options.threshold):
            yield {
                "step": step,
                "theta": theta,
                "optimizer": coordinates.of_trajectory(theta, solution.z),
                "increments": solution.u[: options.moves, 0],
                "failed": failed_steps,
            }
            missing -= 1
            if missing == 0:
                return
    raise LookupError(f"{missing} samples are missing: too few steps have an active constraint")


def measure(options: Options, case: Case) -> Iterator[Row]:
    rng = case.rng_for("training reference", case["run"])
    return sample_run(options, case["increment_weight"], rng)


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    """Rebuild the MPC problem of one sample."""
    theta = np.array(case["theta"])
    return options.design.problem(theta, options.moves, case["increment_weight"])


study = Study(
    name="cstr_samples",
    summary="Steps of the CSTR's exact controller at which a constraint is active.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "run": "number of the closed-loop run",
        **WEIGHT_COLUMN,
        "step": "time step within the run",
        "theta": "parameter vector: T_r, C_A, previous T_c, reference, next reference",
        "optimizer": "optimizer s* in QR coordinates: the first increment, then orthonormal ones",
        "increments": "optimal increments of T_c [K]",
        "failed": "number of earlier steps of this run whose solve failed",
    },
    shard_size=10,
    problem=problem,
)
