"""The SVD and K-SVD reductions of the reactor's MPC problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.api.training import Init
from pcls_bench.models.reactor_coordinates import KEEP, every_increment
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper.cstr.samples import WEIGHT_COLUMN


class Options(Settings):
    components: PositiveInt = Field(description="m, the variables that remain")
    clusters: PositiveInt = Field(description="K")
    tau: PositiveFloat = Field(description="emphasis on the first increment")
    init: Init = Field(description="how K-SVD starts")
    hidden: list[PositiveInt] = Field(description="neurons in each hidden layer")
    training_steps: PositiveInt = Field(description="Adam steps for the classifiers")
    seeds: PositiveInt = Field(description="independent trainings; Figs. 6-8 show the first")
    slack_weight: PositiveFloat = Field(description="Lambda_zeta of the reduced problem's slack")
    perturbation: NonNegativeFloat = Field(
        0,
        description="relative noise on the samples, to show what rounding could do to the results",
    )

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if self.components > upstream["cstr_samples"].moves:
            yield f"components is {self.components}, which is more than cstr_samples.moves"

    def train(
        self, samples: pcls.Samples, method: str, rng: np.random.Generator, optimizer: Any = "adam"
    ) -> pcls.Reduction:
        """Train "svd" or "ksvd". Whatever the samples keep, tau is for the first increment."""
        noise = np.random.default_rng(0).normal
        theta, s = (
            x * (1 + self.perturbation * noise(size=x.shape))
            for x in (samples.parameters, samples.optimizers)
        )
        reduction = pcls.train_reduction(
            pcls.Samples(theta, s, KEEP),
            self.components,
            self.clusters if method == "ksvd" else 1,
            init=self.init,
            tau=self.tau,
            hidden=self.hidden,
            steps=self.training_steps,
            optimizer=optimizer,
            random_state=int(rng.integers(2**31)),
        )
        return replace(reduction, keep=samples.keep)


METHODS = ("svd", "ksvd", "svd_increments", "ksvd_increments")


def seeds_of(method: str, options: Any) -> range:
    """Give the trainings of a method. Only K-SVD has anything random."""
    return range(options.seeds if method.startswith("ksvd") else 1)


def grid(options: Options) -> Grid:
    return {"seed": range(options.seeds)}


def as_samples(rows: Sequence[Row], increments: bool) -> pcls.Samples:
    """Take the optimizers of sampled steps: in the paper's coordinates, or as plain increments."""
    columns = "theta", "increments" if increments else "optimizer"
    theta, s = (np.array([row[name] for row in rows]) for name in columns)
    return pcls.Samples(theta, s, every_increment(s.shape[1]) if increments else KEEP)


def samples_of(case: Case, weight: float, increments: bool = False) -> pcls.Samples:
    return as_samples(case.rows("cstr_samples", increment_weight=weight), increments)


def describe(reduction: pcls.Reduction, samples: pcls.Samples) -> Row:
    return {
        "sizes": np.bincount(reduction.labels, minlength=len(reduction.bases)),
        "iterations": len(reduction.costs),
        "cost": reduction.costs[-1],
        "accuracy": np.mean(reduction.classifier.predict(samples.parameters) == reduction.labels),
        "reduction": reduction,
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    for weight in case.settings_of("cstr_samples").increment_weights:
        for method in sorted(METHODS):
            if case["seed"] in seeds_of(method, options):
                kind, _, increments = method.partition("_")
                samples = samples_of(case, weight, bool(increments))
                reduction = options.train(samples, kind, case.rng_for("training", case["seed"]))
                yield {"increment_weight": weight, "method": method} | describe(reduction, samples)


def stored(case: Case, method: str, weight: float, seed: int = 0) -> pcls.Reduction:
    row = case.row("cstr_reductions", method=method, increment_weight=weight, seed=seed)
    return pcls.Reduction.load(row["reduction"])


TRAINING_COLUMNS = {
    "sizes": "samples in each cluster",
    "iterations": "of K-SVD",
    "cost": "sum of squared distances from the samples to their subspaces",
    "accuracy": "share of the samples that the classifier puts in their cluster",
    "reduction": "the file that Reduction.save writes",
}

study = Study(
    name="cstr_reductions",
    summary="Trained reductions of the reactor's MPC problem.",
    settings=Options,
    grid=grid,
    needs=["cstr_samples"],
    measure=measure,
    columns={"seed": "number of the training"}
    | WEIGHT_COLUMN
    | {"method": "svd or ksvd; with _increments, the same with the plain increments as s"}
    | TRAINING_COLUMNS,
    shard_size=2,
)
