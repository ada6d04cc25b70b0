"""Theorem IV.1: K-SVD converges to a local minimum in finitely many steps.

K-SVD (Algorithm 2) is a block coordinate descent on the sum of squared distances between the
samples and their clusters' affine subspaces. Its two blocks are the labels and the subspaces.

This study runs K-SVD on the training samples of Fig. 2, for several K, m, seeds and
initializations. It measures the largest increase of the cost in any iteration, and how much the
final cost can still be lowered: by minimizing over one block, or by moving one sample and refitting
the subspaces. The first cost of a run that starts from K-means is that of K-means followed by an
SVD (Algorithm 1), so the same runs compare the two algorithms.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt
from scipy.linalg import null_space

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig1_fig2 import box_samples

ROUNDING_TOLERANCE = 1e-12

MOVE_CANDIDATES = 5
"""The number of samples, the nearest to a cluster boundary, that are tried in another cluster."""


class Options(Settings):
    """The runs of K-SVD."""

    starts: PositiveInt = Field(description="number of seeds for each K, m and initialization")
    clusters: Counts = Field(description="values of K, the number of clusters")
    sizes: Counts = Field(description="values of m, the number of basis vectors")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        """Yield an error message if a value of m or of K is too large for the samples."""
        return upstream["box_samples"].check_sizes(self.sizes, self.clusters)


# Measurement


def grid(options: Options) -> Grid:
    """Return one case for each seed, K and m."""
    return {"index": range(options.starts), "K": options.clusters, "m": options.sizes}


def _best_subspace_cost(points: FloatArray, dimension: int) -> float:
    """Return the cost of the best affine subspace for `points`, by the Eckart-Young theorem."""
    if len(points) == 0:
        return 0.0
    singular_values = np.linalg.svdvals(points - points.mean(axis=0))
    return float(np.square(singular_values[dimension:]).sum())


def _refitted_cost(samples: FloatArray, fit: "pcls.KSVD", labels: Any, clusters: Any) -> float:
    """Return the total cost of these `clusters` under `labels`, each with its best subspace."""
    return sum(
        _best_subspace_cost(samples[labels == j], dimension=fit.bases_[j].shape[1])
        for j in clusters
    )


def remaining_gain(samples: FloatArray, fit: "pcls.KSVD") -> float:
    """Return how much the cost falls if the labels alone, or the subspaces alone, are optimized.

    No code of K-SVD is used here, so this is an independent check of its stopping rule.
    """
    # A row for each cluster, and a column for each sample.
    squared_distances = np.array(
        [
            np.square((samples - offset) @ null_space(basis.T)).sum(axis=1)
            for offset, basis in zip(fit.offsets_, fit.bases_, strict=True)
        ]
    )
    cost = squared_distances[fit.labels_, np.arange(len(samples))].sum()
    with_best_labels = squared_distances.min(axis=0).sum()
    with_best_subspaces = _refitted_cost(samples, fit, fit.labels_, range(len(fit.bases_)))
    return float(cost - min(with_best_labels, with_best_subspaces))


def _single_move_gain(samples: FloatArray, fit: "pcls.KSVD") -> float:
    """Return how much the cost falls if one sample changes cluster and both subspaces are refitted.

    The candidates are the samples nearest to a cluster boundary. Each moves across that boundary.
    """
    squared_distances = np.square(fit.transform(samples))
    assigned = (np.arange(len(samples)), fit.labels_)
    to_assigned = squared_distances[assigned]
    squared_distances[assigned] = np.inf
    margins = squared_distances.min(axis=1) - to_assigned

    best_gain = 0.0
    for i in np.argsort(margins)[:MOVE_CANDIDATES]:
        new_labels = fit.labels_.copy()
        new_labels[i] = squared_distances[i].argmin()
        affected = {fit.labels_[i], new_labels[i]}
        before = _refitted_cost(samples, fit, fit.labels_, affected)
        after = _refitted_cost(samples, fit, new_labels, affected)
        best_gain = max(best_gain, before - after)
    return best_gain


def measure(_: Options, case: Case) -> Iterator[Row]:
    """Run K-SVD from each initialization. Costs are relative to the total sum of squares."""
    samples = box_samples.training_samples(case).optimizers
    total_squares = np.square(samples - samples.mean(axis=0)).sum()
    seed = int(case.rng.integers(2**31))

    for init in ("kmeans", "kmeans_random", "random"):
        fit = pcls.KSVD(case["K"], case["m"], seed, init=init).fit(samples)
        yield {
            "init": init,
            "iterations": fit.n_iter_,
            "first_cost": fit.costs_[0] / total_squares,
            "last_cost": fit.costs_[-1] / total_squares,
            "largest_rise": np.diff(fit.costs_).max(initial=0) / total_squares,
            "remaining_gain": remaining_gain(samples, fit) / total_squares,
            "single_move_gain": _single_move_gain(samples, fit) / total_squares,
        }


# Claims


def _costs_by_init(results: Results, column: str) -> Any:
    """Return a cost with a row for each case and a column for each initialization."""
    return side_by_side(results["ksvd_convergence"], column, "init", ["index", "K", "m"])


@claim(
    "Theorem IV.1",
    "K-SVD terminates after finitely many steps, and its cost never increases. It ends in a "
    "blockwise minimum: the labels are optimal for the subspaces, and the subspaces are optimal "
    "for the labels.",
    "In every run, from each initialization, no iteration raises the cost. At the end, minimizing "
    "over either block with independent code does not lower it. Both hold up to rounding.",
    kind="proof",
)
def ksvd_converges(results: Results) -> Iterator[Check]:
    # A failed run has NaN, which makes the maximum NaN and fails the check.
    largest = results["ksvd_convergence"].select_dtypes("number").max(skipna=False)
    yield Check("largest increase of the cost", largest["largest_rise"], at_most=ROUNDING_TOLERANCE)
    yield Check(
        "largest decrease still possible in one block",
        largest["remaining_gain"],
        at_most=ROUNDING_TOLERANCE,
    )
    yield Check("largest number of iterations", largest["iterations"])


@claim(
    "Theorem IV.1",
    'K-SVD ends in a "local minimum" in the stronger sense that changing a single label and '
    "refitting the subspaces cannot lower the cost. The proof does not claim this much.",
    f"In every run, moving any of the {MOVE_CANDIDATES} samples nearest to a cluster boundary "
    "across that boundary does not lower the cost.",
    kind="proof",
    part_of="ksvd_converges",
)
def no_single_move_gains(results: Results) -> Iterator[Check]:
    gains = results["ksvd_convergence"]["single_move_gain"]
    largest = gains.max(skipna=False)
    yield Check("largest decrease from moving one sample", largest, at_most=ROUNDING_TOLERANCE)

    improvable = gains > ROUNDING_TOLERANCE
    yield Check("fraction of runs in which moving one sample lowers the cost", improvable.mean())


@claim(
    "Algorithm 1",
    "It does not matter that the paper initializes K-means with a random partition, whereas we use "
    "k-means++.",
    "The median ratio of the two costs is within 5% of 1, both after K-means and after K-SVD.",
    part_of="errors_fall_with_m_and_k",
)
def the_start_of_kmeans_is_immaterial(results: Results) -> Iterator[Check]:
    for column, algorithm in (("first_cost", "K-means"), ("last_cost", "K-SVD")):
        costs = _costs_by_init(results, column)
        label = f"random partition / k-means++, after {algorithm}"
        yield estimate(label, costs["kmeans_random"] / costs["kmeans"], at_least=0.95, at_most=1.05)


@claim(
    "Section IV",
    "K-SVD's subspaces represent the samples better than those fitted to the clusters of K-means.",
    "In the median, K-SVD's final cost is below that of K-means followed by an SVD. If K-SVD "
    "starts from K-means, this follows from Theorem IV.1. The paper runs no comparison.",
    kind="proof",
    part_of="ksvd_converges",
)
def ksvd_fits_better(results: Results) -> Iterator[Check]:
    kmeans_costs = _costs_by_init(results, "first_cost")["kmeans"]
    for init, ksvd_costs in _costs_by_init(results, "last_cost").items():
        label = f"K-SVD with the {init} initialization / K-means"
        yield estimate(label, ksvd_costs / kmeans_costs, at_most=0.999)


study = Study(
    name="ksvd_convergence",
    summary="Runs of K-SVD on the samples of Fig. 2. Costs are fractions of the total variance.",
    settings=Options,
    grid=grid,
    needs=["box_samples"],
    measure=measure,
    columns={
        "index": "The index of the seed.",
        "K": "The number of clusters.",
        "m": "The number of basis vectors.",
        "init": "The initial partition: kmeans, kmeans_random or random.",
        "iterations": "The number of iterations until no label changed.",
        "first_cost": "The cost of the initial partition. For kmeans_random it is the cost of "
        "Algorithm 1.",
        "last_cost": "The final cost.",
        "largest_rise": "The largest increase of the cost in one iteration.",
        "remaining_gain": "The decrease of the cost from optimizing only the labels, or only the "
        "subspaces.",
        "single_move_gain": "The decrease of the cost from moving one sample and refitting.",
    },
    claims=[
        ksvd_converges,
        no_single_move_gains,
        the_start_of_kmeans_is_immaterial,
        ksvd_fits_better,
    ],
)
