"""The box-constrained parametric problem behind Figs. 1 and 2, and samples of its optimizer."""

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
    instance: NonNegativeInt = Field(0, description="which draw of A, b and F")
    variables: PositiveInt = Field(description="n")
    residuals: PositiveInt = Field(description="n_c, the rows of A")
    parameters: PositiveInt = Field(description="n_theta")
    theta_law: Literal["normal", "uniform"] = Field(description="law of each entry of theta")
    theta_scale: PositiveFloat = Field(description="its standard deviation, or half its range")
    training: PositiveInt = Field(description="M, the samples to train on")
    validation: PositiveInt = Field(description="N_val, the samples to test on")
    threshold: PositiveFloat = Field(description="epsilon_lambda, the least multiplier of a sample")
    most_draws: PositiveInt = Field(description="draws after which a sample counts as failed")

    def thetas(self, rng: np.random.Generator, count: int) -> Iterator[FloatArray]:
        """Draw enough parameters for `count` samples."""
        for _ in range(count * self.most_draws):
            if self.theta_law == "normal":
                yield rng.normal(0, self.theta_scale, self.parameters)
            else:
                yield rng.uniform(-self.theta_scale, self.theta_scale, self.parameters)

    def limits(self, sizes: list[int], clusters: list[int]) -> Iterator[str]:
        """Say which values of m and K these samples cannot support."""
        if max(sizes) > self.variables:
            yield f"sizes has {max(sizes)}, which is more than box_samples.variables"
        if max(clusters) > self.training:
            yield f"clusters has {max(clusters)}, which is more than box_samples.training"


def family(options: Options, case: Case) -> pcls.Family:
    """Give ``theta -> min |A z - b - F theta|^2`` within the unit box; one family for the run."""
    return case.once(partial(_family, options, case), "box family", options.instance)


def _family(options: Options, case: Case) -> pcls.Family:
    rng = case.rng_for("box family", *[options.instance] * bool(options.instance))
    normal = rng.normal
    rows = options.residuals
    size = options.variables
    A = normal(size=(rows, size))
    b = normal(size=rows)
    F = normal(size=(rows, options.parameters))
    G = np.vstack([np.eye(size), -np.eye(size)])
    g = np.ones(2 * size)
    return pcls.Family(pcls.CLSProblem(A, b, G=G, g=g), b=F)


def grid(options: Options) -> Grid:
    return {"index": range(options.training + options.validation)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    thetas = options.thetas(case.rng, 1)
    sample = pcls.collect_samples(
        family(options, case), thetas, count=1, threshold=options.threshold
    )
    yield {
        "use": "validation" if case["index"] < options.validation else "training",
        "theta": sample.parameters[0],
        "optimizer": sample.optimizers[0],
        "inactive": sample.inactive,
        "failed": sample.failed,
    }


def training_samples(case: Case) -> pcls.Samples:
    rows = case.rows("box_samples", use="training")
    theta, optimizers = (np.array([row[name] for row in rows]) for name in ("theta", "optimizer"))
    return pcls.Samples(theta, optimizers)


def validation(case: Case) -> tuple[pcls.Family, list[Row]]:
    """Give the run's family, and its validation samples."""
    return family(case.settings_of("box_samples"), case), case.rows("box_samples", use="validation")


def problem(_: Settings, case: Case) -> Any:
    theta = np.array(case.row("box_samples", "index")["theta"])
    return family(case.settings_of("box_samples"), case)(theta)


study = Study(
    name="box_samples",
    summary="Parameters of the box-constrained problem with an active bound, and optimizers.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "index": "number of the sample",
        "use": "training or validation",
        "theta": "the parameters",
        "optimizer": "z*, which is also s* as there are no equalities",
        "inactive": "draws passed over because no multiplier reached the threshold",
        "failed": "draws passed over because they had no optimum",
    },
    shard_size=2000,
    problem=problem,
)
