"""Fig. 4: condensing and a fixed number of ADMM iterations, all in single precision."""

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
from pcls_bench.models.admm import ADMM
from pcls_bench.plotting.frames import groups, select, side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper import explanations
from pcls_bench.studies.paper.fig4 import feasible_problems
from pcls_bench.studies.paper.open_choices import compare

PAPER_METHODS = ("standard", "qr_mpc")
RATIO = "standard / QR-MPC"
CLOSEST = {"row_scaling": "unit"}


class Options(Settings):
    methods: Methods
    admm: ADMM
    repeats: PositiveInt = Field(description="timed runs of each problem; the shortest counts")
    shift: PositiveFloat = Field(description="h_t of the shifted geometric mean [s]")


def measure(options: Options, case: Case) -> Iterator[Row]:
    problem = feasible_problems.problem(options, case)
    optimizer = case.row("feasible_problems", *feasible_problems.KEYS)["optimizer"]
    _ = problem.stacked  # the problem in the paper's form is given; building it is not timed
    work = {name: partial(options.admm.run, problem, name, np.float32) for name in options.methods}
    case.once(partial(timing.interleaved, work, 1), "warm-up")
    runs = timing.interleaved(work, options.repeats, case["index"])
    for method, (seconds, (z, condensing)) in runs.items():
        finite = np.isfinite(z).all()
        yield {
            "method": method,
            "status": "finished" if finite else "numerical_error",
            "optimizer_error": relative_error(z, optimizer) if finite else np.nan,
            "violation": scaled_violation(problem, z) if finite else np.nan,
            "seconds": seconds,
            "condensing_seconds": condensing,
        }


def draw_errors(
    panels: Sequence[plotting.Axes], table: plotting.Frame, methods: Sequence[str]
) -> None:
    (top, middle) = panels
    series = plotting.looks(methods)
    plotting.boxes(top, table, "horizon", "optimizer_error", "method", series)
    plotting.boxes(middle, table, "horizon", "violation", "method", series, floor=1e-9)
    top.set_ylabel(r"optimizer error $\mu_o$")
    middle.set_ylabel(r"constraint violation $\mu_f$")


def draw(figure: plotting.Figure, results: Results, methods: Sequence[str]) -> None:
    table = results["admm_float32"]
    series = plotting.looks(methods)
    top, middle, bottom = figure.subplots(3, 1, height_ratios=[1, 1, 0.8])
    draw_errors((top, middle), table, methods)
    plotting.mean_times(bottom, table, series, results.settings("admm_float32").shift)
    bottom.set(xlabel="prediction horizon $T$ [steps]", ylabel="condense and solve [ms]")
    plotting.legend(figure, top)
    plotting.count_failures(figure, table, "optimizer_error", methods)


def figure_4(figure: plotting.Figure, results: Results) -> None:
    draw(figure, results, PAPER_METHODS)


def all_methods(figure: plotting.Figure, results: Results) -> None:
    draw(figure, results, results.settings("admm_float32").methods)


def by_horizon(table: plotting.Frame, column: str) -> Iterator[tuple[int, Any, Any]]:
    """Give each horizon with standard condensing's values and QR-MPC's. A failed case has NaN."""
    for horizon, rows in groups(table[["index", "horizon", "method", "error", column]], "horizon"):
        wide = side_by_side(rows, column, "method").reindex(columns=PAPER_METHODS)
        yield int(horizon), wide["standard"], wide["qr_mpc"]


def time_ratios(table: plotting.Frame, column: str, **bound: Any) -> Iterator[Check]:
    for horizon, standard, qr in by_horizon(table, column):
        yield estimate(f"{RATIO} at T = {horizon}", standard / qr, **bound)


@claim(
    "Example V.2, Fig. 4 (top)",
    "On stable systems, QR condensing cuts the optimizer error of float32 ADMM by more than an "
    "order of magnitude.",
    "At each horizon the median error with standard condensing is at least ten times that with "
    "QR-MPC.",
    readings="admm_sensitivity",
    effect="optimizer error: standard / QR-MPC",
    formula=r"\mu_o = \frac{\|z^* - z^p\|}{\|z^*\|}",
    closest=CLOSEST,
)
def qr_cuts_admm_error(results: Results) -> Iterator[Check]:
    for compared in by_horizon(results["admm_float32"], "optimizer_error"):
        yield from compare(RATIO, *compared, results, at_least=10)
    if not results.reading:
        draws = results["feasible_problems"]["draws"]
        yield Check("share of drawn problems that were feasible", 1 / draws.mean())


@claim(
    "Example V.2, Fig. 4 (middle)",
    "QR condensing also improves the constraint violation.",
    "At each horizon standard condensing's median violation is at least 10% larger.",
    readings="admm_sensitivity",
    effect="violation: standard / QR-MPC",
    closest=CLOSEST,
)
def qr_cuts_admm_violation(results: Results) -> Iterator[Check]:
    for compared in by_horizon(results["admm_float32"], "violation"):
        yield from compare(RATIO, *compared, results, at_least=1.1)


@claim(
    "Example V.2, Fig. 4 (bottom)",
    "The price of QR condensing is a longer total time.",
    "At each horizon standard condensing with ADMM takes, in the median, less time than QR-MPC "
    "with ADMM.",
    kind="time",
)
def qr_takes_longer(results: Results) -> Iterator[Check]:
    yield from time_ratios(results["admm_float32"], "seconds", at_most=1)


@claim(
    "Example V.2",
    "The load of ADMM is the same after either condensing, so the gap in time is the condensing's.",
    "At each horizon the times without condensing agree, in the median, within 10%.",
    kind="time",
)
def admm_load_is_equal(results: Results) -> Iterator[Check]:
    table = results["admm_float32"]
    table["solving"] = table["seconds"] - table["condensing_seconds"]
    yield from time_ratios(table, "solving", at_least=0.9, at_most=1.1)


@claim(
    "Example V.2, Figs. 4 and 5",
    "The factorization is the main contribution to the time of QR condensing with ADMM.",
    "At each horizon condensing by QR-MPC takes, in the median, at least half of the total time.",
    kind="time",
)
def qr_dominates_the_time(results: Results) -> Iterator[Check]:
    for horizon, rows in select(results["admm_float32"], method="qr_mpc").groupby("horizon"):
        share = rows["condensing_seconds"] / rows["seconds"]
        yield estimate(f"share of condensing at T = {horizon}", share, at_least=0.5)


study = Study(
    name="admm_float32",
    summary="Accuracy and time of float32 ADMM, for each feasible problem and condensing method.",
    settings=Options,
    grid="feasible_problems",
    needs=["feasible_problems"],
    measure=measure,
    columns=feasible_problems.KEYS
    | {
        "method": "condensing method",
        "status": "finished, or numerical_error if float32 broke down",
        "optimizer_error": "mu_o: distance from the exact optimizer, relative to its norm",
        "violation": "mu_f: largest scaled violation of an equality or inequality",
        "seconds": "time to condense and solve [s]",
        "condensing_seconds": "the part of it spent condensing [s]",
    },
    shard_size=500,
    timed=True,
    problem=feasible_problems.problem,
    outputs=[
        Plot(
            "fig4_admm_float32",
            figure_4,
            "Fig. 4. Optimizer error, constraint violation and shifted geometric mean time of "
            "condensing and ADMM in single precision, on feasible random stable problems.",
            size=(6.5, 7.5),
        ),
        Plot(
            "admm_all_methods",
            all_methods,
            "The experiment of Fig. 4 with the methods that the paper does not compare there.",
            size=(6.5, 7.5),
        ),
    ],
    claims=[
        qr_cuts_admm_error,
        qr_cuts_admm_violation,
        qr_takes_longer,
        admm_load_is_equal,
        qr_dominates_the_time,
        *explanations.ADMM,
    ],
)
