"""K-SVD's convergence, and its cost against that of K-means followed by an SVD."""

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

ROUNDING = 1e-12
CANDIDATES = 5


class Options(Settings):
    starts: PositiveInt = Field(description="seeds for each K, m and way to start")
    clusters: Counts = Field(description="values of K")
    sizes: Counts = Field(description="values of m")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        return upstream["box_samples"].limits(self.sizes, self.clusters)


def grid(options: Options) -> Grid:
    return {"index": range(options.starts), "K": options.clusters, "m": options.sizes}


def least_cost(points: FloatArray, size: int) -> float:
    """Give the cost of the best subspace, by Eckart and Young, without K-SVD's own code."""
    if len(points) == 0:
        return 0.0
    return float(np.square(np.linalg.svdvals(points - points.mean(axis=0))[size:]).sum())


def remaining_gain(samples: FloatArray, fit: "pcls.KSVD") -> float:
    """Give the gain of the best labels for these subspaces, or the best subspaces for them."""
    subspaces = zip(fit.offsets_, fit.bases_, strict=True)
    misses = [np.square((samples - o) @ null_space(B.T)).sum(axis=1) for o, B in subspaces]
    refitted = sum(
        least_cost(samples[fit.labels_ == j], fit.bases_[j].shape[1]) for j in range(len(misses))
    )
    own = np.array(misses)[fit.labels_, np.arange(len(samples))].sum()
    return float(own - min(np.min(misses, axis=0).sum(), refitted))


def single_move_gain(samples: FloatArray, fit: "pcls.KSVD") -> float:
    """Move each of the samples nearest to a border across it, and refit the two subspaces."""
    distances = np.square(fit.transform(samples))
    own = distances[np.arange(len(samples)), fit.labels_]
    gains = [0.0]
    distances[np.arange(len(samples)), fit.labels_] = np.inf
    for i in np.argsort(distances.min(axis=1) - own)[:CANDIDATES]:
        moved = fit.labels_.copy()
        pair = {fit.labels_[i], distances[i].argmin()}
        moved[i] = distances[i].argmin()
        before, after = (
            sum(least_cost(samples[labels == j], fit.bases_[j].shape[1]) for j in pair)
            for labels in (fit.labels_, moved)
        )
        gains.append(before - after)
    return max(gains)


def measure(_: Options, case: Case) -> Iterator[Row]:
    samples = box_samples.training_samples(case).optimizers
    seed = int(case.rng.integers(2**31))
    spread = np.square(samples - samples.mean(axis=0)).sum()
    for init in ("kmeans", "kmeans_random", "random"):
        fit = pcls.KSVD(case["K"], case["m"], seed, init=init).fit(samples)
        yield {
            "init": init,
            "iterations": fit.n_iter_,
            "first_cost": fit.costs_[0] / spread,
            "last_cost": fit.costs_[-1] / spread,
            "largest_rise": np.diff(fit.costs_).max(initial=0) / spread,
            "remaining_gain": remaining_gain(samples, fit) / spread,
            "single_move_gain": single_move_gain(samples, fit) / spread,
        }


@claim(
    "Theorem IV.1",
    "K-SVD ends after finitely many steps, its cost never rises, and it ends in a minimum block by "
    "block: over the labels for its subspaces, and over the subspaces for its labels.",
    "In every run, from each start, no iteration raises the cost, and at the end neither block, "
    "minimized by separate code, lowers it, up to rounding.",
    kind="proof",
)
def ksvd_converges(results: Results) -> Iterator[Check]:
    worst = results["ksvd_convergence"].select_dtypes("number").max(skipna=False)
    yield Check("largest rise of the cost", worst["largest_rise"], at_most=ROUNDING)
    yield Check("largest gain left at the end", worst["remaining_gain"], at_most=ROUNDING)
    yield Check("most iterations", worst["iterations"])


@claim(
    "Theorem IV.1",
    'K-SVD ends in a "local minimum" in the stronger sense that no single label can change for the '
    "better once the subspaces are fitted again. The proof does not claim that much.",
    f"In every run none of the {CANDIDATES} samples nearest to a border gains by crossing it.",
    kind="proof",
    part_of="ksvd_converges",
)
def no_single_move_gains(results: Results) -> Iterator[Check]:
    gains = results["ksvd_convergence"]["single_move_gain"]
    yield Check("largest gain of one move", gains.max(skipna=False), at_most=ROUNDING)
    yield Check("share of runs in which one move gains", (gains > ROUNDING).mean())


@claim(
    "Algorithm 1",
    "It does not matter that the paper's K-means starts from a random partition, and ours from "
    "k-means++.",
    "The median ratio of the two costs is within 5% of 1, both after K-means and after K-SVD.",
    part_of="errors_fall_with_m_and_k",
)
def the_start_of_kmeans_is_immaterial(results: Results) -> Iterator[Check]:
    for column, after in (("first_cost", "K-means"), ("last_cost", "K-SVD")):
        costs = side_by_side(results["ksvd_convergence"], column, "init", ["index", "K", "m"])
        label = f"random partition / k-means++, after {after}"
        yield estimate(label, costs["kmeans_random"] / costs["kmeans"], at_least=0.95, at_most=1.05)


@claim(
    "Section IV",
    "K-SVD's subspaces represent the samples better than those fitted to the clusters of K-means.",
    "K-SVD's final cost is, in the median, below that of K-means followed by an SVD. From the "
    "K-means start that follows from the theorem; the paper runs no comparison.",
    kind="proof",
    part_of="ksvd_converges",
)
def ksvd_fits_better(results: Results) -> Iterator[Check]:
    table = results["ksvd_convergence"]
    keys = ["index", "K", "m"]
    kmeans = side_by_side(table, "first_cost", "init", keys)["kmeans"]
    for init, cost in side_by_side(table, "last_cost", "init", keys).items():
        yield estimate(f"K-SVD from the {init} start / K-means", cost / kmeans, at_most=0.999)


study = Study(
    name="ksvd_convergence",
    summary="Runs of K-SVD on the samples of Fig. 2. Costs are shares of the total variance.",
    settings=Options,
    grid=grid,
    needs=["box_samples"],
    measure=measure,
    columns={
        "index": "number of the start",
        "K": "number of clusters",
        "m": "number of basis vectors",
        "init": "first partition: kmeans, kmeans_random or random",
        "iterations": "until no label changed",
        "first_cost": "cost of the first partition; for kmeans_random, that of Algorithm 1",
        "last_cost": "final cost",
        "largest_rise": "largest rise of the cost in one iteration",
        "remaining_gain": "what the best labels alone, or the best subspaces alone, would gain",
        "single_move_gain": "what moving one sample and then refitting would gain",
    },
    claims=[
        ksvd_converges,
        no_single_move_gains,
        the_start_of_kmeans_is_immaterial,
        ksvd_fits_better,
    ],
)
