"""Example III.1, Fig. 1: the errors of a reduction to one SVD basis, against its size.

For each size m, the basis is the first m principal directions of the training optimizers,
equations (11) and (12). On each validation sample the reduced problem (9) is then solved, with one
slack variable that softens all bounds, equations (14) to (16).

The reduced solution z_r is compared with the exact optimizer z* by the paper's three errors::

    optimality error   |A z_r - b - F theta| / |A z* - b - F theta| - 1
    optimizer error    |z_r - z*| / |z*|
    violation          max_i (G_i z_r - g_i) / |g_i|

The study of Fig. 2 uses the same errors, panels and test of a trend, and imports them from here.
"""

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

COLUMNS = {
    "m": "The number of basis vectors.",
    "index": "The index of the validation sample.",
    "status": "The status of the reduced solve.",
    "exact": "Whether the full problem was solved instead. The slack should make that unnecessary.",
    "optimality_error": "The residual norm of the reduced solution over the exact one, minus 1.",
    "optimizer_error": "The distance from the exact optimizer, relative to that optimizer's norm.",
    "violation": "The largest entry of (G z - g) / |g|. It is negative if no bound is active.",
}
ERROR_LABELS = {
    "optimality_error": "relative optimality error",
    "optimizer_error": "relative optimizer error",
    "violation": "relative constraint violation",
}
ERROR_FLOOR = 1e-13
"""Smaller errors are rounding noise or negative. They are raised to this in figures and trends."""

DECREASING_ERRORS = ("optimality_error", "optimizer_error")
"""The errors whose trend is tested. The next sentence says why the violation is left out."""

VIOLATION_NOTE = (
    " The violation has no trend, since the weight of the slack variable determines it even with a "
    "full basis."
)


class Options(Settings):
    """The sizes of the basis, and the softening of the reduced problem."""

    sizes: Counts = Field(description="values of m, the number of basis vectors")
    slack_weight: PositiveFloat = Field(
        description="weight Lambda_zeta of the slack variable that all bounds share"
    )

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        """Yield an error message if a basis would have more vectors than there are variables."""
        return upstream["box_samples"].check_sizes(self.sizes, clusters=[1])


# Measurement


def grid(options: Options) -> Grid:
    """Return one case for each size of the basis."""
    return {"m": options.sizes}


def with_shared_slack(family: pcls.Family, weight: float) -> pcls.Family:
    """Return the family with all its inequalities softened by one slack variable of this weight."""
    inequality_count = len(family.problem.stacked.g)
    return family.replace(slacks=pcls.Slacks.shared(inequality_count, weight))


def validation_errors(
    reduction: pcls.Reduction, family: pcls.Family, samples: Sequence[Row]
) -> Iterator[Row]:
    """Solve the reduced problem for each validation sample, and yield a row with the three errors.

    The row of a solve that did not reach an optimum has its status, but no errors.
    """
    thetas = np.array([sample["theta"] for sample in samples])
    optimizers = np.array([sample["optimizer"] for sample in samples])
    reduced = family.solve(thetas, reduction, threads=1)

    form = family.problem.stacked
    targets = form.b + thetas @ family.matrices["b"].T
    reduced_residuals = np.linalg.norm(reduced.z @ form.A.T - targets, axis=1)
    exact_residuals = np.linalg.norm(optimizers @ form.A.T - targets, axis=1)
    optimality_errors = reduced_residuals / exact_residuals - 1
    violations = ((reduced.z @ form.G.T - form.g) / np.abs(form.g)).max(axis=1)

    for i, sample in enumerate(samples):
        status = str(reduced.status[i])
        row = {"index": sample["index"], "status": status, "exact": reduced.exact[i]}
        if status == "optimal":
            row["optimality_error"] = optimality_errors[i]
            row["optimizer_error"] = relative_error(reduced.z[i], optimizers[i])
            row["violation"] = violations[i]
        yield row


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Fit a basis of the case's size, and yield its errors on each validation sample."""
    reduction = pcls.train_reduction(box_samples.training_samples(case), case["m"])
    family, samples = box_samples.validation_set(case)
    softened = with_shared_slack(family, options.slack_weight)
    return validation_errors(reduction, softened, samples)


# Figure


def draw_errors(
    panels: Sequence[plotting.Axes],
    table: plotting.Frame,
    hue: str,
    styles: Mapping[Any, plotting.Look],
) -> None:
    """Draw box plots of the three errors against m, one error a panel, coloured by `hue`."""
    for axes, (column, label) in zip(panels, ERROR_LABELS.items(), strict=True):
        plotting.boxes(axes, table, "m", column, hue, styles, floor=ERROR_FLOOR)
        axes.set_ylabel(label)
        raised = (table[column] < ERROR_FLOOR).sum()
        if raised:
            note = f"{raised:,} of {len(table):,} values are below {ERROR_FLOOR:g}, and drawn there"
            axes.set_title(note, loc="right", size=7.5)
            axes.axhline(ERROR_FLOOR, color="0.5", linewidth=0.8, linestyle=":")
    panels[-1].set_xlabel("number $m$ of basis vectors")


def draw_figure_1(figure: plotting.Figure, results: Results) -> None:
    """Draw Fig. 1."""
    table = results["svd_errors"].assign(method="svd")
    draw_errors(figure.subplots(3, 1), table, "method", {"svd": plotting.look("svd")})
    plotting.count_failures(figure, table, "optimizer_error")


# Claim


def check_decrease(table: plotting.Frame, column: str, across: str, per: Sequence[str]) -> Check:
    """Check that the median of an error decreases with `across`, which is "m" or "K".

    `per` names the other keys of a row, starting with the index of the validation sample.
    """
    wide = side_by_side(table, column, across, per).clip(lower=ERROR_FLOOR)

    # The bootstrap resamples the first axis, so that axis holds what is independent: the
    # validation samples.
    sample_count = wide.index.get_level_values(0).nunique()
    errors = wide.to_numpy().reshape(sample_count, -1, wide.shape[1])

    label = f"{ERROR_LABELS[column]}: rank correlation with {across}"
    return estimate(label, errors, _rank_correlation, at_most=-0.75)


def _rank_correlation(errors: np.ndarray, axis: Any = None) -> Any:
    """Compute Spearman's correlation of the median error with its position on the last axis.

    The last three axes are the validation sample, the other key, and m or K. Accepting `axis` makes
    `estimate` pass all bootstrap resamples at once, on an additional first axis.
    """
    medians = median(errors, axis=(-3, -2))
    ranks = np.count_nonzero(medians[..., None] > medians[..., None, :], axis=-1)
    centred_ranks = ranks - ranks.mean(axis=-1, keepdims=True)

    count = errors.shape[-1]
    centred_positions = np.arange(count) - (count - 1) / 2

    # If all medians are equal the norm is zero, and the correlation is taken to be zero.
    norms = np.linalg.norm(centred_ranks, axis=-1) * np.linalg.norm(centred_positions)
    return centred_ranks @ centred_positions / np.maximum(norms, 1e-300)


@claim(
    "Example III.1, Fig. 1",
    "The approximation improves with the number of basis vectors.",
    "For the optimality error and the optimizer error, the rank correlation of the median with m "
    "is at most -0.75." + VIOLATION_NOTE,
    readings="box_sensitivity",
    effect="rank correlation of the error with m",
    ignores=["clustering", "init", "optimizer"],
)
def errors_fall_with_m(results: Results) -> Iterator[Check]:
    table = results["svd_errors"]
    if "K" in table:  # under a reading, the rows are those of box_sensitivity
        table = select(table, K=1)

    for column in DECREASING_ERRORS:
        yield check_decrease(table, column, across="m", per=["index"])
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
            draw_figure_1,
            "Fig. 1. Errors of a single SVD basis on the validation samples. Values below 1e-13, "
            "which occur when no bound is violated, are drawn at 1e-13.",
            size=(6.5, 6.5),
        )
    ],
    claims=[errors_fall_with_m],
)
