"""Example III.1: the parametric problem of Figs. 1 and 2, and samples of its optimizer.

The problem is::

    minimize  1/2 |A z - b - F theta|^2   subject to  -1 <= z <= 1

where A, b and F have standard normal entries and are drawn once for the whole run.

Each case draws theta until some bound is active at the optimum, that is, until some Lagrange
multiplier reaches the threshold epsilon_lambda (Section III-A). It records theta and the exact
optimizer. The first cases form the validation set, and the others the training set.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.store.parquet import Row


class Options(Settings):
    """The size of the problem, and how its samples are drawn."""

    instance: NonNegativeInt = Field(0, description="index of the random draw of A, b and F")
    variables: PositiveInt = Field(description="number n of variables")
    residuals: PositiveInt = Field(description="number n_c of rows of A")
    parameters: PositiveInt = Field(description="number n_theta of parameters")
    theta_law: Literal["normal", "uniform"] = Field(
        description="distribution of each entry of theta"
    )
    theta_scale: PositiveFloat = Field(
        description="standard deviation of each entry of theta, or half its range if uniform"
    )
    training: PositiveInt = Field(description="number M of training samples")
    validation: PositiveInt = Field(description="number N_val of validation samples")
    threshold: PositiveFloat = Field(
        description="threshold epsilon_lambda. A sample is kept if some multiplier reaches it"
    )
    most_draws: PositiveInt = Field(
        description="number of draws after which a sample counts as failed"
    )

    def draw_thetas(self, rng: np.random.Generator, count: int) -> Iterator[FloatArray]:
        """Yield candidates for theta, up to `most_draws` for each of `count` samples."""
        for _ in range(count * self.most_draws):
            if self.theta_law == "normal":
                yield rng.normal(0, self.theta_scale, self.parameters)
            else:
                yield rng.uniform(-self.theta_scale, self.theta_scale, self.parameters)

    def check_sizes(self, sizes: list[int], clusters: list[int]) -> Iterator[str]:
        """Yield an error message if a value of m or of K is too large for these samples."""
        if max(sizes) > self.variables:
            yield f"sizes has {max(sizes)}, which is more than box_samples.variables"
        if max(clusters) > self.training:
            yield f"clusters has {max(clusters)}, which is more than box_samples.training"


def box_family(options: Options, case: Case) -> pcls.Family:
    """Return the parametric problem. Every study of a run gets the same A, b and F."""
    return case.once(partial(_draw_family, options, case), "box family", options.instance)


def _draw_family(options: Options, case: Case) -> pcls.Family:
    """Draw A, b and F, and add the box constraints."""
    # The published results rest on the seed of instance 0, which does not include its index.
    if options.instance == 0:
        rng = case.rng_for("box family")
    else:
        rng = case.rng_for("box family", options.instance)

    n = options.variables
    A = rng.normal(size=(options.residuals, n))
    b = rng.normal(size=options.residuals)
    F = rng.normal(size=(options.residuals, options.parameters))
    G = np.vstack([np.eye(n), -np.eye(n)])
    g = np.ones(2 * n)
    return pcls.Family(pcls.CLSProblem(A, b, G=G, g=g), b=F)


def grid(options: Options) -> Grid:
    """Return one case for each training or validation sample."""
    return {"index": range(options.training + options.validation)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Draw one sample at whose optimum some bound is active."""
    family = box_family(options, case)
    thetas = options.draw_thetas(case.rng, 1)
    sample = pcls.collect_samples(family, thetas, count=1, threshold=options.threshold)
    yield {
        "use": "validation" if case["index"] < options.validation else "training",
        "theta": sample.parameters[0],
        "optimizer": sample.optimizers[0],
        "inactive": sample.inactive,
        "failed": sample.failed,
    }


# Access for the studies that need this one.


def training_samples(case: Case) -> pcls.Samples:
    """Return the run's training set."""
    rows = case.rows("box_samples", use="training")
    thetas = np.array([row["theta"] for row in rows])
    optimizers = np.array([row["optimizer"] for row in rows])
    return pcls.Samples(thetas, optimizers)


def validation_set(case: Case) -> tuple[pcls.Family, list[Row]]:
    """Return the run's parametric problem, and the table rows of its validation samples."""
    family = box_family(case.settings_of("box_samples"), case)
    return family, case.rows("box_samples", use="validation")


def problem(_: Settings, case: Case) -> Any:
    """Rebuild the least-squares problem of the sample with this case's index."""
    theta = np.array(case.row("box_samples", "index")["theta"])
    family = box_family(case.settings_of("box_samples"), case)
    return family(theta)


study = Study(
    name="box_samples",
    summary="Parameters of the box-constrained problem with an active bound, and the optimizers.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "index": "The index of the sample.",
        "use": "Whether the sample is for training or for validation.",
        "theta": "The parameter vector.",
        "optimizer": "The optimizer z*. It is also s*, since there are no equality constraints.",
        "inactive": "The number of draws rejected because no multiplier reached the threshold.",
        "failed": "The number of draws rejected because no optimum was found.",
    },
    shard_size=2000,
    problem=problem,
)
