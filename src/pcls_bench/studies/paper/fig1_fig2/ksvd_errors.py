"""Fig. 2: the errors of K bases with neural classifiers, against m and K."""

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

K_MEANS = ("kmeans", "kmeans_parameters")
"""Their clusters do not depend on m and their bases are nested, so they are trained once."""


class Options(svd_errors.Options):
    clusters: Counts = Field(description="values of K")
    methods: Reductions
    init: Init = Field(description="how the clustering starts")
    hidden: list[PositiveInt] = Field(description="neurons in each hidden layer")
    training_steps: PositiveInt = Field(description="Adam steps for the classifiers")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        return upstream["box_samples"].limits(self.sizes, self.clusters)


def grid(options: Options) -> Grid:
    return {"K": options.clusters, "method": options.methods}


def reductions(
    samples: pcls.Samples, method: str, sizes: list[int], training: Training
) -> Iterator[tuple[Row, pcls.Reduction]]:
    """Train at each size."""
    widest = train_registered(method, samples, max(sizes), training) if method in K_MEANS else None
    for m in sizes:
        if widest is None:
            reduction = train_registered(method, samples, m, training)
        else:
            reduction = replace(widest, bases=tuple(basis[:, :m] for basis in widest.bases))
        accuracy = np.mean(reduction.classifier.predict(samples.parameters) == reduction.labels)
        yield {"m": m, "accuracy": accuracy}, reduction


def training_of(options: Options, case: Case, clusters: int) -> Training:
    seed = int(case.rng_for("clusters", clusters).integers(2**31))
    return Training(clusters, seed, options.init, options.hidden, options.training_steps)


def measure(options: Options, case: Case) -> Iterator[Row]:
    samples = box_samples.training_samples(case)
    (family, held_out) = box_samples.validation(case)
    family = svd_errors.softened(family, options.slack_weight)
    training = training_of(options, case, case["K"])
    for names, reduction in reductions(samples, case["method"], options.sizes, training):
        for row in svd_errors.validate(reduction, family, held_out):
            yield row | names


def figure_2(figure: plotting.Figure, results: Results) -> None:
    table = select(results["ksvd_errors"], method="ksvd")
    panels = figure.subplots(3, 1)
    svd_errors.draw_errors(panels, table, "K", plotting.ramp(table["K"], "$K$ = {}"))
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "optimizer_error")


def clusterings(figure: plotting.Figure, results: Results) -> None:
    table = results["ksvd_errors"]
    table = select(table, K=table["K"].max())
    panels = figure.subplots(3, 1)
    svd_errors.draw_errors(panels, table, "method", plotting.looks(table["method"]))
    panels[0].set_title(f"$K$ = {table['K'].max()}")
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "optimizer_error")


@claim(
    "Example IV.1, Fig. 2",
    "The approximation improves with more basis vectors and more clusters.",
    "For the optimality error and the optimizer error, the rank correlations of the median with m "
    "and with K are at most -0.75." + svd_errors.NO_VIOLATION,
    readings="box_sensitivity",
    effect="rank correlation of the error with m or K",
)
def errors_fall_with_m_and_k(results: Results) -> Iterator[Check]:
    table = select(results["ksvd_errors"], method=results.reading.get("clustering", "ksvd"))
    for column in svd_errors.FALLING:
        yield svd_errors.trend(table, column, "m", ["index", "K"])
        yield svd_errors.trend(table, column, "K", ["index", "m"])
    yield Check("largest violation at any m and K", table["violation"].max())


@claim(
    "Section IV",
    "Clustering by K-SVD serves the reduction better than K-means, whether on the optimizers or "
    "on the parameters. The paper argues so, and runs no comparison.",
    "At the largest K, the optimizer error of K-SVD on the validation samples is, in the median "
    "over samples and m, below that of each K-means.",
    part_of="errors_fall_with_m_and_k",
)
def ksvd_beats_kmeans(results: Results) -> Iterator[Check]:
    table = results["ksvd_errors"]
    table = select(table, K=table["K"].max())
    wide = side_by_side(table, "optimizer_error", "method", ["index", "m"])
    for method in wide.columns.intersection(K_MEANS):
        ratios = (wide["ksvd"] / wide[method]).unstack("m")
        yield estimate(f"K-SVD / {plotting.look(method).label}", ratios, at_most=1)


COLUMNS = (
    {"K": "number of clusters", "method": "an entered reduction"}
    | svd_errors.COLUMNS
    | {"accuracy": "share of the training samples that the classifier puts in their cluster"}
)

study = Study(
    name="ksvd_errors",
    summary="Errors of K bases, for each clustering, K, m and validation sample.",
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
            figure_2,
            "Fig. 2. Errors of K-SVD with one-to-all neural classifiers. K = 1 is Fig. 1. Values "
            "below 1e-13 are drawn at 1e-13.",
            size=(9, 7),
        ),
        Plot(
            "ksvd_against_kmeans",
            clusterings,
            "The errors of Fig. 2 for each reduction. The paper's caption names K-means, and "
            "its text K-SVD.",
            size=(9, 7),
        ),
    ],
    claims=[errors_fall_with_m_and_k, ksvd_beats_kmeans],
)
