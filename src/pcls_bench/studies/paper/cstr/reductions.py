"""The studies `cstr_reductions` and `cstr_trial_reductions`: training the CSTR's reductions.

As in Section VI, a single SVD or K-SVD (Algorithm 2) is fitted to the samples s*, with the first
increment scaled by tau (Section IV-A). K-SVD also trains a neural classifier for each cluster.

Each method is trained twice: in the paper's QR coordinates and, as an addition to the paper, on the
input increments themselves.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.case import Case
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.api.training import Init
from pcls_bench.models.cstr_coordinates import KEEP, increment_indices
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper.cstr.samples import WEIGHT_COLUMN

METHODS = ("svd", "ksvd", "svd_increments", "ksvd_increments")
"""Each name is an algorithm, with a suffix if it reduces the increments, not QR coordinates."""

INCREMENTS_SUFFIX = "_increments"

TRAINING_COLUMNS = {
    "sizes": "number of samples in each cluster",
    "iterations": "number of K-SVD iterations",
    "cost": "sum of squared distances from the samples to their subspaces",
    "accuracy": "share of the samples that the classifier assigns to their own cluster",
    "reduction": "the trained reduction, as the file that Reduction.save writes",
}


class Options(Settings):
    components: PositiveInt = Field(description="number m of variables after the reduction")
    clusters: PositiveInt = Field(description="number K of clusters of K-SVD")
    tau: PositiveFloat = Field(description="weight of the first input increment in the SVDs")
    init: Init = Field(description="how the clusters of K-SVD are initialized")
    hidden: list[PositiveInt] = Field(description="neurons in each hidden layer of a classifier")
    training_steps: PositiveInt = Field(description="Adam steps that train the classifiers")
    seeds: PositiveInt = Field(
        description="number of independent trainings; Figs. 6-8 show the first"
    )
    slack_weight: PositiveFloat = Field(
        description="weight Lambda_zeta on the slack of the reduced problem"
    )
    perturbation: NonNegativeFloat = Field(
        0, description="relative noise on the samples, to test the sensitivity to rounding errors"
    )

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if self.components > upstream["cstr_samples"].moves:
            yield f"components is {self.components}, which is more than cstr_samples.moves"

    def train(
        self,
        samples: pcls.Samples,
        algorithm: str,
        rng: np.random.Generator,
        optimizer: Any = "adam",
    ) -> pcls.Reduction:
        """Train a reduction by the algorithm "svd" or "ksvd"."""
        noise_rng = np.random.default_rng(0)
        thetas = _perturb(samples.parameters, self.perturbation, noise_rng)
        optimizers = _perturb(samples.optimizers, self.perturbation, noise_rng)

        # Training applies tau to every kept variable, but only the first increment should get it.
        # So train as if nothing else were kept, and restore the samples' own `keep` afterwards.
        reduction = pcls.train_reduction(
            pcls.Samples(thetas, optimizers, KEEP),
            self.components,
            self.clusters if algorithm == "ksvd" else 1,
            init=self.init,
            tau=self.tau,
            hidden=self.hidden,
            steps=self.training_steps,
            optimizer=optimizer,
            random_state=int(rng.integers(2**31)),
        )
        return replace(reduction, keep=samples.keep)


def _perturb(values: FloatArray, relative_size: float, rng: np.random.Generator) -> FloatArray:
    """Return the values with relative Gaussian noise."""
    return values * (1 + relative_size * rng.normal(size=values.shape))


def training_seeds(method: str, options: Any) -> range:
    """Return the numbers of a method's trainings. Only K-SVD is random and needs several."""
    if method.startswith("ksvd"):
        return range(options.seeds)
    return range(1)


def samples_from_rows(rows: Sequence[Row], *, increments: bool) -> pcls.Samples:
    """Convert rows of `cstr_samples` to samples of the increments, or of the QR coordinates."""
    thetas = np.array([row["theta"] for row in rows])
    if increments:
        optimizers = np.array([row["increments"] for row in rows])
        keep = increment_indices(optimizers.shape[1])
    else:
        optimizers = np.array([row["optimizer"] for row in rows])
        keep = KEEP
    return pcls.Samples(thetas, optimizers, keep)


def load_samples(case: Case, weight: float, *, increments: bool = False) -> pcls.Samples:
    """Read the training samples for an increment weight from the table `cstr_samples`."""
    rows = case.rows("cstr_samples", increment_weight=weight)
    return samples_from_rows(rows, increments=increments)


def load_reduction(case: Case, method: str, weight: float, seed: int = 0) -> pcls.Reduction:
    """Read a trained reduction from the table `cstr_reductions`."""
    row = case.row("cstr_reductions", method=method, increment_weight=weight, seed=seed)
    return pcls.Reduction.load(row["reduction"])


def train_method(
    options: Options, case: Case, method: str, weight: float, seed: int
) -> tuple[pcls.Reduction, pcls.Samples]:
    """Train one of `METHODS` on the stored samples. Return the reduction and those samples."""
    samples = load_samples(case, weight, increments=method.endswith(INCREMENTS_SUFFIX))
    algorithm = method.removesuffix(INCREMENTS_SUFFIX)
    reduction = options.train(samples, algorithm, case.rng_for("training", seed))
    return reduction, samples


def training_record(reduction: pcls.Reduction, samples: pcls.Samples) -> Row:
    """Return the values of `TRAINING_COLUMNS` for a reduction and its training samples."""
    predicted_clusters = reduction.classifier.predict(samples.parameters)
    return {
        "sizes": np.bincount(reduction.labels, minlength=len(reduction.bases)),
        "iterations": len(reduction.costs),
        "cost": reduction.costs[-1],
        "accuracy": np.mean(predicted_clusters == reduction.labels),
        "reduction": reduction,
    }


def grid(options: Options) -> Grid:
    return {"seed": range(options.seeds)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    seed = case["seed"]
    for weight in case.settings_of("cstr_samples").increment_weights:
        for method in sorted(METHODS):
            if seed in training_seeds(method, options):
                reduction, samples = train_method(options, case, method, weight, seed)
                keys = {"increment_weight": weight, "method": method}
                yield keys | training_record(reduction, samples)


study = Study(
    name="cstr_reductions",
    summary="Trained reductions of the CSTR's MPC problem.",
    settings=Options,
    grid=grid,
    needs=["cstr_samples"],
    measure=measure,
    columns={
        "seed": "number of the training",
        **WEIGHT_COLUMN,
        "method": "svd or ksvd; the suffix _increments means that s is the input increments",
        **TRAINING_COLUMNS,
    },
    shard_size=2,
)


# No other study reads the trial reductions. They are there to be inspected beside the paper's.


def trial_grid(_: Settings) -> Grid:
    return {"trial": ["full basis svd", "increments as s svd", "increments as s ksvd"]}


def measure_trial(_: Settings, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    weight = sampling.increment_weights[0]
    condition, algorithm = case["trial"].rsplit(" ", 1)

    if condition == "full basis":
        samples = load_samples(case, weight)
        training = case.settings_of("cstr_reductions")
        full_training = training.model_copy(update={"components": sampling.moves})
        reduction = full_training.train(samples, algorithm, case.rng)
    else:
        samples = load_samples(case, weight, increments=True)
        reduction = load_reduction(case, algorithm + INCREMENTS_SUFFIX, weight)
    yield training_record(reduction, samples)


trial_study = Study(
    name="cstr_trial_reductions",
    summary="Reductions of the CSTR's MPC problem with a full basis, or of the input increments.",
    grid=trial_grid,
    needs=["cstr_reductions"],
    measure=measure_trial,
    columns={"trial": "what differs from the paper, and the algorithm", **TRAINING_COLUMNS},
)
