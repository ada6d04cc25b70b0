"""Fig. 5: the time of QR-MPC against general QR factorizations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

import numpy as np
import scipy.linalg
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray, givens_qr
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, estimate, ratio_of_medians
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Study
from pcls_bench.measure import timing
from pcls_bench.plotting.frames import side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig4 import feasible_problems

Factors = tuple[FloatArray, FloatArray]
PROBES = 4
"""Factors are checked on so many random vectors, as their products would outlast the timing."""


class Options(Settings):
    dtype: Literal["float32", "float64"] = Field(description="precision of the factorizations")
    repeats: PositiveInt = Field(description="timed runs of each problem; the shortest counts")
    shift: PositiveFloat = Field(description="h_t of the shifted geometric mean [s]")


def factorizations(C: FloatArray, nx: int, nu: int) -> dict[str, Callable[[], Factors]]:
    """Give each way from C to the full Q and R of C'. None may overwrite C."""

    def givens(skip_zeros: bool) -> Factors:
        R = C.T.copy()
        return givens_qr(R, skip_zeros).T, R

    return {
        "qr_mpc": lambda: pcls.qr_mpc(C, nx, nu),
        "givens": lambda: givens(False),
        "givens_skip": lambda: givens(True),
        "lapack": lambda: scipy.linalg.qr(C.T, check_finite=False),
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    problem = feasible_problems.problem(options, case)
    C = problem.stacked.C.toarray().astype(options.dtype)
    work = factorizations(C, problem.nx, problem.nu)
    case.once(partial(timing.interleaved, work, 1), "warm-up")
    probes = case.rng.normal(size=(C.shape[1], PROBES))
    columns = C.T @ probes[: len(C)]
    runs = timing.interleaved(work, options.repeats, case["index"])
    for method, (seconds, (Q, R)) in runs.items():
        product = Q[:, : len(C)] @ (R[: len(C)] @ probes[: len(C)])
        yield {
            "method": method,
            "seconds": seconds,
            "residual": np.abs(product - columns).max() / np.abs(columns).max(),
            "orthogonality": np.abs(Q.T @ (Q @ probes) - probes).max() / np.abs(probes).max(),
        }


def figure_5(figure: plotting.Figure, results: Results) -> None:
    table = results["qr_timing"]
    series = plotting.looks(["qr_mpc", "givens", "givens_skip", "lapack"])
    left, right = figure.subplots(1, 2, width_ratios=[1.5, 1])
    plotting.mean_times(left, table, series, results.settings("qr_timing").shift)
    left.set(xlabel="prediction horizon $T$ [steps]", ylabel="time to factorize [ms]")
    table["worst"] = table[["residual", "orthogonality"]].max(axis=1)
    plotting.boxes(right, table, "horizon", "worst", "method", series)
    right.set(xlabel="prediction horizon $T$ [steps]", ylabel="residual or loss of orthogonality")
    plotting.legend(figure, left)
    plotting.count_failures(figure, table, "residual")


def speed_ups(results: Results) -> dict[int, plotting.Frame]:
    """Give, for each horizon, each method's times over those of QR-MPC."""
    groups = results["qr_timing"].groupby("horizon")
    times = {horizon: side_by_side(rows, "seconds", "method") for horizon, rows in groups}
    return {horizon: table.div(table["qr_mpc"], axis=0) for horizon, table in times.items()}


@claim(
    "Example V.2, Fig. 5",
    "QR-MPC is faster than a standard Givens QR.",
    "At each horizon textbook Givens takes, in the median, longer than QR-MPC.",
    kind="time",
)
def qr_mpc_is_faster(results: Results) -> Iterator[Check]:
    for horizon, table in speed_ups(results).items():
        yield estimate(f"Givens / QR-MPC at T = {horizon}", table["givens"], at_least=1)
    for method in ("givens_skip", "lapack"):
        for horizon, table in speed_ups(results).items():
            label = f"{plotting.look(method).label} / QR-MPC at T = {horizon}"
            yield Check(label, table[method].median())


@claim(
    "Example V.2, Figs. 4 and 5",
    "Without QR-MPC, the gap in time between standard and QR condensing would be worse by up to an "
    "order of magnitude.",
    "The gap of Fig. 4 is widened by what Givens takes longer in Fig. 5, which may be in another "
    "precision. At some horizon that multiplies the median gap by at least the square root of ten.",
    reads=["admm_float32"],
    kind="time",
    part_of="qr_mpc_is_faster",
)
def qr_mpc_gains_tenfold(results: Results) -> Iterator[Check]:
    keys = ["horizon", "index"]
    solves = side_by_side(results["admm_float32"], "seconds", "method", keys)
    factors = side_by_side(results["qr_timing"], "seconds", "method", keys)
    gaps = (solves["qr_mpc"] - solves["standard"]).to_frame("with")
    gaps.insert(0, "without", gaps["with"] + factors["givens"] - factors["qr_mpc"])
    checks = [
        ratio_of_medians(f"gap without / with QR-MPC at T = {T}", *rows.T.values, at_least=10**0.5)
        for T, rows in gaps.groupby("horizon")
    ]
    yield max(checks, key=lambda check: check.value)


study = Study(
    name="qr_timing",
    summary="Time and accuracy of the full QR of C', for each feasible problem and algorithm.",
    settings=Options,
    grid="feasible_problems",
    needs=["feasible_problems"],
    measure=measure,
    columns=feasible_problems.KEYS
    | {
        "method": "QR algorithm",
        "seconds": "time to compute Q and R from C [s]",
        "residual": "largest entry of (Q R - C') V for a few random vectors V, over that of C' V",
        "orthogonality": "largest entry of (Q'Q - I) V, over that of V",
    },
    shard_size=500,
    timed=True,
    problem=feasible_problems.problem,
    outputs=[
        Plot(
            "fig5_qr_timing",
            figure_5,
            "Fig. 5. Shifted geometric mean time of the full QR of C' on the problems of Fig. 4, "
            "with its accuracy. The paper compares QR-MPC with Givens only.",
        )
    ],
    claims=[qr_mpc_is_faster, qr_mpc_gains_tenfold],
)
