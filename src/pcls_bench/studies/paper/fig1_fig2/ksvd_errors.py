"""Example IV.1, Fig. 2: the errors of a reduction to K bases, against m and K.

The training samples of Example III.1 are partitioned into K clusters with a basis of m vectors
each, and one-to-all neural classifiers learn to select the cluster from theta. The three errors of
`svd_errors` are measured on the validation samples, and the classifiers' accuracy on the training
samples.

The text of the example clusters by K-SVD (Algorithm 2), whereas the caption of Fig. 2 names K-means
(Algorithm 1). So both are run, as well as K-means on the parameters, which Section IV also offers.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.api.outputs import Plot
from pcls_bench.api.registry import Reductions
from pcls_bench.api.settings import Counts
from pcls_bench.api.study import Grid, Study
from pcls_bench.api.training import Init, Training, train_registered
from pcls_bench.plotting.frames import select, side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig1_fig2 import box_samples, svd_errors

KMEANS_METHODS = ("kmeans", "kmeans_parameters")

COLUMNS = {
    "K": "The number of clusters.",
    "method": "The name of the registered reduction method.",
    **svd_errors.COLUMNS,
    "accuracy": "The fraction of training samples that the classifier assigns to their cluster.",
}


class Options(svd_errors.Options):
    """The settings of Fig. 1, and those of the clustering and the classifiers."""

    clusters: Counts = Field(description="values of K, the number of clusters")
    methods: Reductions
    init: Init = Field(description="initialization of the clustering")
    hidden: list[PositiveInt] = Field(
        description="number of neurons in each hidden layer of a classifier"
    )
    training_steps: PositiveInt = Field(
        description="number of Adam steps that train the classifiers"
    )

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        """Yield an error message if a value of m or of K is too large for the samples."""
        return upstream["box_samples"].check_sizes(self.sizes, self.clusters)


# Measurement


def grid(options: Options) -> Grid:
    """Return one case for each number of clusters and each method."""
    return {"K": options.clusters, "method": options.methods}


def training_settings(options: Options, case: Case, clusters: int) -> Training:
    """Return the training settings for this many clusters. All methods get the same seed."""
    seed = int(case.rng_for("clusters", clusters).integers(2**31))
    return Training(
        clusters=clusters,
        seed=seed,
        init=options.init,
        hidden=options.hidden,
        steps=options.training_steps,
    )


def train_each_size(
    samples: pcls.Samples, method: str, sizes: list[int], training: Training
) -> Iterator[tuple[Row, pcls.Reduction]]:
    """Yield a reduction of each size, preceded by its cells for the columns m and accuracy."""
    # The clusters of K-means do not depend on m, and their SVD bases are nested. So K-means is
    # trained once at the largest size, and its bases are truncated.
    largest = None
    if method in KMEANS_METHODS:
        largest = train_registered(method, samples, max(sizes), training)

    for m in sizes:
        if largest is None:
            reduction = train_registered(method, samples, m, training)
        else:
            reduction = replace(largest, bases=tuple(basis[:, :m] for basis in largest.bases))

        predicted_labels = reduction.classifier.predict(samples.parameters)
        accuracy = np.mean(predicted_labels == reduction.labels)
        yield {"m": m, "accuracy": accuracy}, reduction


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Train the case's method at each size, and yield its errors on each validation sample."""
    samples = box_samples.training_samples(case)
    family, validation_samples = box_samples.validation_set(case)
    softened = svd_errors.with_shared_slack(family, options.slack_weight)
    training = training_settings(options, case, case["K"])

    for cells, reduction in train_each_size(samples, case["method"], options.sizes, training):
        for row in svd_errors.validation_errors(reduction, softened, validation_samples):
            yield row | cells


# Figures


def draw_figure_2(figure: plotting.Figure, results: Results) -> None:
    """Draw Fig. 2, with K-SVD as the clustering method."""
    table = select(results["ksvd_errors"], method="ksvd")
    panels = figure.subplots(3, 1)
    svd_errors.draw_errors(panels, table, "K", plotting.ramp(table["K"], "$K$ = {}"))
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "optimizer_error")


def draw_all_methods(figure: plotting.Figure, results: Results) -> None:
    """Draw the errors of every reduction method at the largest K."""
    table = results["ksvd_errors"]
    K = table["K"].max()
    table = select(table, K=K)

    panels = figure.subplots(3, 1)
    svd_errors.draw_errors(panels, table, "method", plotting.looks(table["method"]))
    panels[0].set_title(f"$K$ = {K}")
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "optimizer_error")


# Claims


@claim(
    "Example IV.1, Fig. 2",
    "The approximation improves with more basis vectors and more clusters.",
    "For the optimality error and the optimizer error, the rank correlations of the median with m "
    "and with K are at most -0.75." + svd_errors.VIOLATION_NOTE,
    readings="box_sensitivity",
    effect="rank correlation of the error with m or K",
)
def errors_fall_with_m_and_k(results: Results) -> Iterator[Check]:
    method = results.reading.get("clustering", "ksvd")
    table = select(results["ksvd_errors"], method=method)

    for column in svd_errors.DECREASING_ERRORS:
        yield svd_errors.check_decrease(table, column, across="m", per=["index", "K"])
        yield svd_errors.check_decrease(table, column, across="K", per=["index", "m"])
    yield Check("largest violation at any m and K", table["violation"].max())


@claim(
    "Section IV",
    "Clustering by K-SVD gives a better reduction than K-means, whether K-means clusters the "
    "optimizers or the parameters. The paper argues this, but runs no comparison.",
    "At the largest K, the optimizer error of K-SVD is below that of each K-means variant, in the "
    "median over the validation samples and m.",
    part_of="errors_fall_with_m_and_k",
)
def ksvd_beats_kmeans(results: Results) -> Iterator[Check]:
    table = results["ksvd_errors"]
    table = select(table, K=table["K"].max())
    errors = side_by_side(table, "optimizer_error", "method", ["index", "m"])

    for method in errors.columns.intersection(KMEANS_METHODS):
        # The bootstrap resamples rows, so each validation sample gets one row for all m.
        ratios = (errors["ksvd"] / errors[method]).unstack("m")
        yield estimate(f"K-SVD / {plotting.look(method).label}", ratios, at_most=1)


study = Study(
    name="ksvd_errors",
    summary="Errors of K bases, for each clustering method, K, m and validation sample.",
    settings=Options,
    grid=grid,
    needs=["box_samples"],
    measure=measure,
    columns=COLUMNS,
    shard_size=2,
    problem=box_samples.problem,
    outputs=[
        Plot(
            "fig2_ksvd_errors",
            draw_figure_2,
            "Fig. 2. Errors of K-SVD with one-to-all neural classifiers. The case K = 1 is that of "
            "Fig. 1. Values below 1e-13 are drawn at 1e-13.",
            size=(9, 7),
        ),
        Plot(
            "ksvd_against_kmeans",
            draw_all_methods,
            "The errors of Fig. 2 for each reduction method. The paper's caption names K-means, "
            "whereas its text names K-SVD.",
            size=(9, 7),
        ),
    ],
    claims=[errors_fall_with_m_and_k, ksvd_beats_kmeans],
)
