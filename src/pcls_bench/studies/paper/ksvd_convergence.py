"""K-SVD's convergence, and its cost against that of K-means followed by an SVD."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench.authoring.case import Case
from pcls_bench.authoring.claims import Check, claim, estimate
from pcls_bench.authoring.settings import Counts, Settings
from pcls_bench.authoring.study import Grid, Study
from pcls_bench.drawing.tables import side_by_side
from pcls_bench.results import Results
from pcls_bench.results.store import Row
from pcls_bench.studies.paper import box_samples

ROUNDING = 1e-12


class Options(Settings):
    starts: PositiveInt = Field(description="seeds for each K, m and way to start")
    clusters: Counts = Field(description="values of K")
    sizes: Counts = Field(description="values of m")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        return upstream["box_samples"].limits(self.sizes, self.clusters)


def grid(options: Options) -> Grid:
    return {"index": range(options.starts), "K": options.clusters, "m": options.sizes}


def measure(_: Options, case: Case) -> Iterator[Row]:
    samples, seed = box_samples.training_samples(case).optimizers, int(case.rng.integers(2**31))
    spread = np.square(samples - samples.mean(axis=0)).sum()
    for init in ("kmeans", "random"):
        fit = pcls.KSVD(case["K"], case["m"], seed, init=init).fit(samples)
        yield {
            "init": init,
            "iterations": fit.n_iter_,
            "first_cost": fit.costs_[0] / spread,
            "last_cost": fit.costs_[-1] / spread,
            "largest_rise": np.diff(fit.costs_).max(initial=0) / spread,
            "remaining_gain": (fit.costs_[-1] + fit.score(samples)) / spread,
        }


@claim(
    "Theorem IV.1",
    "K-SVD ends after finitely many steps in a local minimum, and its cost never rises.",
    "In every run, from either start, no iteration raises the cost, and at the end no change of "
    "labels lowers it, up to rounding.",
    kind="proof",
)
def ksvd_converges(results: Results) -> Iterator[Check]:
    worst = results["ksvd_convergence"].select_dtypes("number").max(skipna=False)
    yield Check("largest rise of the cost", worst["largest_rise"], at_most=ROUNDING)
    yield Check("largest gain left at the end", worst["remaining_gain"], at_most=ROUNDING)
    yield Check("most iterations", worst["iterations"])


@claim(
    "Section IV",
    "K-SVD's subspaces represent the samples better than those fitted to the clusters of K-means.",
    "K-SVD's final cost is, in the median, below that of K-means followed by an SVD. From the "
    "K-means start that follows from the theorem; the paper runs no comparison.",
    kind="proof",
    part_of="ksvd_converges",
)
def ksvd_fits_better(results: Results) -> Iterator[Check]:
    table, keys = results["ksvd_convergence"], ["index", "K", "m"]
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
        "init": "first partition: kmeans or random",
        "iterations": "until no label changed",
        "first_cost": "cost of the first partition; for kmeans, that of the paper's Algorithm 1",
        "last_cost": "final cost",
        "largest_rise": "largest rise of the cost in one iteration",
        "remaining_gain": "what one more change of labels would gain",
    },
    claims=[ksvd_converges, ksvd_fits_better],
)
