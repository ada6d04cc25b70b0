"""Fig. 1: the errors of one SVD basis, against its size."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat

import pcls
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, estimate, median
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.metrics import relative_error
from pcls_bench.plotting.frames import select, side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig1_fig2 import box_samples

ERRORS = {
    "optimality_error": "relative optimality error",
    "optimizer_error": "relative optimizer error",
    "violation": "relative violation",
}
COLUMNS = {
    "m": "number of basis vectors",
    "index": "number of the validation sample",
    "status": "of the reduced solve",
    "exact": "whether it was solved in all variables, which the slack should make needless",
    "optimality_error": "residual norm of the reduced solution over the exact one, minus 1",
    "optimizer_error": "distance from the exact optimizer, relative to its norm",
    "violation": "largest (G z - g) / |g|; negative if no bound is reached",
}
FLOOR = 1e-13
FALLING = ("optimality_error", "optimizer_error")
NO_VIOLATION = " The slack's weight sets the violation, even with a full basis, so it has no trend."


class Options(Settings):
    sizes: Counts = Field(description="values of m")
    slack_weight: PositiveFloat = Field(description="Lambda_zeta of the one shared slack")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        return upstream["box_samples"].limits(self.sizes, [1])


def grid(options: Options) -> Grid:
    return {"m": options.sizes}


def softened(family: pcls.Family, weight: float) -> pcls.Family:
    """Give the family with one slack of this weight for all its inequalities."""
    slacks = pcls.Slacks.shared(len(family.problem.stacked.g), weight)
    return family.replace(slacks=slacks)


def validate(
    reduction: pcls.Reduction, family: pcls.Family, samples: Sequence[Row]
) -> Iterator[Row]:
    """Give the three errors on each validation sample."""
    thetas, exact = (np.array([row[name] for row in samples]) for name in ("theta", "optimizer"))
    found = family.solve(thetas, reduction, threads=1)
    form = family.problem.stacked
    targets = form.b + thetas @ family.matrices["b"].T
    residuals = [np.linalg.norm(z @ form.A.T - targets, axis=1) for z in (found.z, exact)]
    errors = {
        "optimality_error": residuals[0] / residuals[1] - 1,
        "optimizer_error": [relative_error(*pair) for pair in zip(found.z, exact, strict=True)],
        "violation": ((found.z @ form.G.T - form.g) / np.abs(form.g)).max(axis=1),
    }
    for i, sample in enumerate(samples):
        row = {"index": sample["index"], "status": str(found.status[i]), "exact": found.exact[i]}
        yield row | {name: errors[name][i] for name in errors if found.status[i] == "optimal"}


def measure(options: Options, case: Case) -> Iterator[Row]:
    reduction = pcls.train_reduction(box_samples.training_samples(case), case["m"])
    family, samples = box_samples.validation(case)
    return validate(reduction, softened(family, options.slack_weight), samples)


def draw_errors(
    panels: Sequence[plotting.Axes],
    table: plotting.Frame,
    hue: str,
    series: Mapping[Any, plotting.Look],
) -> None:
    for axes, (column, label) in zip(panels, ERRORS.items(), strict=True):
        plotting.boxes(axes, table, "m", column, hue, series, floor=FLOOR)
        axes.set_ylabel(label)
    panels[-1].set_xlabel("number $m$ of basis vectors")


def figure_1(figure: plotting.Figure, results: Results) -> None:
    table = results["svd_errors"].assign(method="svd")
    draw_errors(figure.subplots(3, 1), table, "method", {"svd": plotting.look("svd")})
    plotting.count_failures(figure, table, "optimizer_error")


def trend(table: plotting.Frame, column: str, across: str, per: Sequence[str]) -> Check:
    """Check that an error falls, by the rank correlation of its median with m or K."""
    wide = side_by_side(table, column, across, per).clip(lower=FLOOR)
    # One row for each validation sample, so that the bootstrap resamples what is independent.
    samples = wide.to_numpy().reshape(wide.index.get_level_values(0).nunique(), -1, wide.shape[1])

    def correlation(rows: np.ndarray, axis: Any = None) -> Any:
        medians = median(rows, axis=(-3, -2))
        ranks = (medians[..., None] > medians[..., None, :]).sum(axis=-1)
        ranks = ranks - ranks.mean(axis=-1, keepdims=True)
        order = np.arange(wide.shape[1]) - (wide.shape[1] - 1) / 2
        lengths = np.linalg.norm(ranks, axis=-1) * np.linalg.norm(order)
        return ranks @ order / np.maximum(lengths, 1e-300)

    return estimate(
        f"{ERRORS[column]}: rank correlation with {across}", samples, correlation, at_most=-0.75
    )


@claim(
    "Example III.1, Fig. 1",
    "The more basis vectors, the better the approximation.",
    "For the optimality error and the optimizer error, the rank correlation of the median with m "
    "is at most -0.75." + NO_VIOLATION,
    readings="box_sensitivity",
    effect="rank correlation of the error with m",
    ignores=["clustering", "init", "optimizer"],
)
def errors_fall_with_m(results: Results) -> Iterator[Check]:
    table = results["svd_errors"]
    table = select(table, K=1) if "K" in table else table
    for column in FALLING:
        yield trend(table, column, "m", ["index"])
    yield Check("largest violation at any m", table["violation"].max())


study = Study(
    name="svd_errors",
    summary="Errors of a single SVD basis, for each size and validation sample.",
    settings=Options,
    grid=grid,
    needs=["box_samples"],
    measure=measure,
    columns=COLUMNS,
    problem=box_samples.problem,
    outputs=[
        Plot(
            "fig1_svd_errors",
            figure_1,
            "Fig. 1. Errors of one SVD basis on the validation samples. Values below 1e-13, as "
            "when no bound is violated, are drawn at 1e-13.",
            size=(6.5, 6.5),
        )
    ],
    claims=[errors_fall_with_m],
)
