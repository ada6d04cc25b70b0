"""The SVD and K-SVD reductions of the reactor's MPC problem."""

from collections.abc import Iterator, Mapping
from io import BytesIO
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls_bench.case import Case
from pcls_bench.settings import Settings
from pcls_bench.studies.cstr.samples import KEEP, WEIGHT_COLUMN
from pcls_bench.study import Grid, Row, Study


class Options(Settings):
    components: PositiveInt = Field(description="m, the variables that remain")
    clusters: PositiveInt = Field(description="K")
    tau: PositiveFloat = Field(description="emphasis on the first increment")
    init: Literal["kmeans", "random"] = Field(description="how K-SVD starts")
    hidden: list[PositiveInt] = Field(description="neurons in each hidden layer")
    training_steps: PositiveInt = Field(description="Adam steps for the classifiers")
    seeds: PositiveInt = Field(description="independent trainings; Figs. 6-8 show the first")
    slack_weight: PositiveFloat = Field(description="Lambda_zeta of the reduced problem's slack")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if self.components > upstream["cstr_samples"].moves:
            yield f"components is {self.components}, which is more than cstr_samples.moves"

    def train(
        self, samples: pcls.Samples, clusters: int, rng: np.random.Generator
    ) -> pcls.Reduction:
        return pcls.train_reduction(
            samples,
            self.components,
            clusters,
            init=self.init,
            tau=self.tau,
            hidden=self.hidden,
            steps=self.training_steps,
            random_state=int(rng.integers(2**31)),
        )


def grid(options: Options) -> Grid:
    return {"seed": range(options.seeds)}


def samples_of(case: Case, weight: float, column: str, keep: tuple[int, ...]) -> pcls.Samples:
    rows = case.rows("cstr_samples", increment_weight=weight)
    theta, optimizers = (np.array([row[name] for row in rows]) for name in ("theta", column))
    return pcls.Samples(theta, optimizers, keep)


def describe(reduction: pcls.Reduction, samples: pcls.Samples) -> Row:
    reduction.save(file := BytesIO())
    return {
        "sizes": np.bincount(reduction.labels, minlength=len(reduction.bases)),
        "iterations": len(reduction.costs),
        "cost": reduction.costs[-1],
        "accuracy": np.mean(reduction.classifier.predict(samples.parameters) == reduction.labels),
        "reduction": file.getvalue(),
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    clusters = {"ksvd": options.clusters} | ({"svd": 1} if case["seed"] == 0 else {})
    for weight in case.settings_of("cstr_samples").increment_weights:
        samples = samples_of(case, weight, "optimizer", KEEP)
        for method, count in clusters.items():
            reduction = options.train(samples, count, case.rng_for("training", case["seed"]))
            yield {"increment_weight": weight, "method": method} | describe(reduction, samples)


def stored(case: Case, method: str, weight: float, seed: int = 0) -> pcls.Reduction:
    row = case.row("cstr_reductions", method=method, increment_weight=weight, seed=seed)
    return pcls.Reduction.load(BytesIO(row["reduction"]))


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
    | {"method": "svd or ksvd"}
    | TRAINING_COLUMNS,
    shard_size=1,
)
