"""Example V.2, Fig. 4: condensing and a fixed number of ADMM iterations, in single precision.

Each feasible problem is condensed by each method and then solved by ADMM, all in float32 (see
`models.admm`). The paper compares standard condensing with QR-MPC (Algorithm 3).

For the last iterate z, the study measures the paper's optimizer error ``mu_o = |z* - z| / |z*|``
and its scaled constraint violation mu_f. It also measures the total time, and the part of that time
which is spent condensing.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.api.outputs import Plot
from pcls_bench.api.registry import Methods
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Study
from pcls_bench.measure import timing
from pcls_bench.measure.metrics import relative_error, scaled_violation
from pcls_bench.models.admm import ADMMSettings
from pcls_bench.plotting.frames import groups, select, side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig4 import explanations, feasible_problems
from pcls_bench.studies.paper.open_choices import check_ratio

PAPER_METHODS = ("standard", "qr_mpc")
RATIO_LABEL = "standard / QR-MPC"

CLOSEST_READING = {"row_scaling": "unit"}
"""The change to the primary reading that comes closest to the paper's gain in accuracy."""

ERROR_FLOOR = 1e-9
"""Smaller values, such as a violation of zero, are drawn at this value on a logarithmic axis."""


class Options(Settings):
    """The condensing methods, the parameters of ADMM, and the timing."""

    methods: Methods
    admm: ADMMSettings
    repeats: PositiveInt = Field(
        description="number of timed runs of each problem; the shortest time is kept"
    )
    shift: PositiveFloat = Field(description="shift h_t of the shifted geometric mean [s]")


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Time each method on the case's problem, and yield its errors and times."""
    problem = feasible_problems.problem(options, case)
    optimizer = case.row("feasible_problems", *feasible_problems.KEY_COLUMNS)["optimizer"]

    # The paper starts from the matrices of problem (1), so they are built before the timing.
    _ = problem.stacked

    solves = {
        method: partial(options.admm.run, problem, method, np.float32) for method in options.methods
    }
    case.once(partial(timing.interleaved, solves, 1), "warm-up")
    runs = timing.interleaved(solves, options.repeats, case["index"])

    for method, (seconds, (z, condensing_seconds)) in runs.items():
        if np.isfinite(z).all():
            status = "finished"
            optimizer_error = relative_error(z, optimizer)
            violation = scaled_violation(problem, z)
        else:
            status = "numerical_error"
            optimizer_error = np.nan
            violation = np.nan

        yield {
            "method": method,
            "status": status,
            "optimizer_error": optimizer_error,
            "violation": violation,
            "seconds": seconds,
            "condensing_seconds": condensing_seconds,
        }


# Figures


def draw_errors(
    panels: Sequence[plotting.Axes], table: plotting.Frame, methods: Sequence[str]
) -> None:
    """Draw box plots of the optimizer error and of the constraint violation, in two panels."""
    top, middle = panels
    styles = plotting.looks(methods)

    plotting.boxes(top, table, "horizon", "optimizer_error", "method", styles)
    top.set_ylabel(r"optimizer error $\mu_o$")

    plotting.boxes(middle, table, "horizon", "violation", "method", styles, floor=ERROR_FLOOR)
    middle.set_ylabel(r"constraint violation $\mu_f$")


def _draw(figure: plotting.Figure, results: Results, methods: Sequence[str]) -> None:
    """Draw the three panels of Fig. 4 for these methods."""
    table = results["admm_float32"]
    top, middle, bottom = figure.subplots(3, 1, height_ratios=[1, 1, 0.8])
    draw_errors((top, middle), table, methods)

    shift = results.settings("admm_float32").shift
    plotting.mean_times(bottom, table, plotting.looks(methods), shift)
    bottom.set(xlabel="prediction horizon $T$ [steps]", ylabel="total time [ms]")

    plotting.legend(figure, top)
    plotting.count_failures(figure, table, "optimizer_error", methods)


def draw_figure_4(figure: plotting.Figure, results: Results) -> None:
    """Draw Fig. 4, with the paper's two methods."""
    _draw(figure, results, PAPER_METHODS)


def draw_all_methods(figure: plotting.Figure, results: Results) -> None:
    """Draw Fig. 4 with every method that was measured."""
    _draw(figure, results, results.settings("admm_float32").methods)


# Claims


def by_horizon(table: plotting.Frame, column: str) -> Iterator[tuple[int, Any, Any]]:
    """Yield each horizon with the values of `column` for standard condensing and for QR-MPC.

    Both series are indexed by problem, and hold NaN for a failed case.
    """
    table = table[["index", "horizon", "method", "error", column]]
    for horizon, rows in groups(table, "horizon"):
        values = side_by_side(rows, column, "method").reindex(columns=PAPER_METHODS)
        yield int(horizon), values["standard"], values["qr_mpc"]


def _check_time_ratios(table: plotting.Frame, column: str, **thresholds: Any) -> Iterator[Check]:
    """Check, at each horizon, the median ratio of standard condensing's time to that of QR-MPC."""
    for horizon, standard, qr in by_horizon(table, column):
        yield estimate(f"{RATIO_LABEL} at T = {horizon}", standard / qr, **thresholds)


@claim(
    "Example V.2, Fig. 4 (top)",
    "On stable systems, QR condensing reduces the optimizer error of single-precision ADMM by more "
    "than an order of magnitude.",
    "At each horizon, the median error with standard condensing is at least ten times that with "
    "QR-MPC.",
    readings="admm_sensitivity",
    effect="optimizer error: standard / QR-MPC",
    formula=r"\mu_o = \frac{\|z^* - z^p\|}{\|z^*\|}",
    closest=CLOSEST_READING,
)
def qr_cuts_admm_error(results: Results) -> Iterator[Check]:
    for horizon, standard, qr in by_horizon(results["admm_float32"], "optimizer_error"):
        yield from check_ratio(RATIO_LABEL, horizon, standard, qr, results, at_least=10)

    if not results.reading:
        draws = results["feasible_problems"]["draws"]
        yield Check("fraction of the drawn problems that were feasible", 1 / draws.mean())


@claim(
    "Example V.2, Fig. 4 (middle)",
    "QR condensing also reduces the constraint violation.",
    "At each horizon, the median violation with standard condensing is at least 10% larger than "
    "that with QR-MPC.",
    readings="admm_sensitivity",
    effect="constraint violation: standard / QR-MPC",
    closest=CLOSEST_READING,
)
def qr_cuts_admm_violation(results: Results) -> Iterator[Check]:
    for horizon, standard, qr in by_horizon(results["admm_float32"], "violation"):
        yield from check_ratio(RATIO_LABEL, horizon, standard, qr, results, at_least=1.1)


@claim(
    "Example V.2, Fig. 4 (bottom)",
    "The price of QR condensing is a longer total time.",
    "At each horizon, standard condensing with ADMM takes less time than QR-MPC with ADMM, in the "
    "median.",
    kind="time",
)
def qr_takes_longer(results: Results) -> Iterator[Check]:
    yield from _check_time_ratios(results["admm_float32"], "seconds", at_most=1)


@claim(
    "Example V.2",
    "ADMM has the same computational load after either condensing method, so the difference in "
    "time is due to condensing.",
    "At each horizon, the two times without condensing agree within 10%, in the median.",
    kind="time",
)
def admm_load_is_equal(results: Results) -> Iterator[Check]:
    table = results["admm_float32"]
    table["admm_seconds"] = table["seconds"] - table["condensing_seconds"]
    yield from _check_time_ratios(table, "admm_seconds", at_least=0.9, at_most=1.1)


@claim(
    "Example V.2, Figs. 4 and 5",
    "The factorization is the main contribution to the time of QR condensing with ADMM.",
    "At each horizon, condensing by QR-MPC takes at least half of the total time, in the median.",
    kind="time",
)
def qr_dominates_the_time(results: Results) -> Iterator[Check]:
    table = select(results["admm_float32"], method="qr_mpc")
    for horizon, rows in table.groupby("horizon"):
        fractions = rows["condensing_seconds"] / rows["seconds"]
        label = f"fraction of the time spent condensing at T = {horizon}"
        yield estimate(label, fractions, at_least=0.5)


study = Study(
    name="admm_float32",
    summary="Accuracy and time of float32 ADMM, for each feasible problem and condensing method.",
    settings=Options,
    grid="feasible_problems",
    needs=["feasible_problems"],
    measure=measure,
    columns={
        **feasible_problems.KEY_COLUMNS,
        "method": "The condensing method.",
        "status": "Either finished, or numerical_error after a breakdown in float32.",
        "optimizer_error": "The distance mu_o from the exact optimizer, relative to its norm.",
        "violation": "The largest scaled violation mu_f of an equality or inequality constraint.",
        "seconds": "The time to condense and solve [s]",
        "condensing_seconds": "The time to condense [s]",
    },
    shard_size=500,
    timed=True,
    problem=feasible_problems.problem,
    outputs=[
        Plot(
            "fig4_admm_float32",
            draw_figure_4,
            "Fig. 4. Optimizer error, constraint violation and shifted geometric mean of the time "
            "for condensing and ADMM in single precision, on feasible random stable problems.",
            size=(6.5, 7.5),
        ),
        Plot(
            "admm_all_methods",
            draw_all_methods,
            "The experiment of Fig. 4, including the condensing methods that the paper does not "
            "compare there.",
            size=(6.5, 7.5),
        ),
    ],
    claims=[
        qr_cuts_admm_error,
        qr_cuts_admm_violation,
        qr_takes_longer,
        admm_load_is_equal,
        qr_dominates_the_time,
        *explanations.CLAIMS,
    ],
)
