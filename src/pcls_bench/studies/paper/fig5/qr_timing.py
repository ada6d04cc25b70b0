"""Example V.2, Fig. 5: the time of QR-MPC against general QR factorizations.

For each problem of Fig. 4, the full factorization ``C' = Q R`` of the transposed equality matrix is
computed by QR-MPC (Algorithm 3) and by the textbook Givens QR, which is the paper's baseline. We
add two stronger baselines: a Givens QR that skips entries that are already zero, and LAPACK's
Householder QR.

The study measures the time, and beside it the residual of the factorization and the loss of
orthogonality of Q.
"""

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
"""The full matrices Q and R."""

PROBE_COUNT = 4
"""The factors are checked on this many random vectors. Forming Q R would outlast the timed work."""


class Options(Settings):
    """The precision and the timing."""

    dtype: Literal["float32", "float64"] = Field(description="precision of the factorizations")
    repeats: PositiveInt = Field(
        description="number of timed runs of each problem; the shortest time is kept"
    )
    shift: PositiveFloat = Field(description="shift h_t of the shifted geometric mean [s]")


def factorizations(C: FloatArray, nx: int, nu: int) -> dict[str, Callable[[], Factors]]:
    """Return, for each method, a function that computes the full Q and R of C' and keeps C."""

    def givens(skip_zeros: bool) -> Factors:
        R = C.T.copy()  # the kernel overwrites its argument with R, and returns Q'
        return givens_qr(R, skip_zeros).T, R

    return {
        "qr_mpc": lambda: pcls.qr_mpc(C, nx, nu),
        "givens": lambda: givens(skip_zeros=False),
        "givens_skip": lambda: givens(skip_zeros=True),
        "lapack": lambda: scipy.linalg.qr(C.T, check_finite=False),
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Time each factorization of the case's equality matrix, and check its factors."""
    problem = feasible_problems.problem(options, case)
    C = problem.stacked.C.toarray().astype(options.dtype)
    equality_count, variable_count = C.shape
    methods = factorizations(C, problem.nx, problem.nu)
    case.once(partial(timing.interleaved, methods, 1), "warm-up")

    probes = case.rng.normal(size=(variable_count, PROBE_COUNT))
    short_probes = probes[:equality_count]
    expected = C.T @ short_probes

    runs = timing.interleaved(methods, options.repeats, case["index"])
    for method, (seconds, (Q, R)) in runs.items():
        Q1 = Q[:, :equality_count]
        R1 = R[:equality_count]
        residual = Q1 @ (R1 @ short_probes) - expected
        orthogonality_error = Q.T @ (Q @ probes) - probes
        yield {
            "method": method,
            "seconds": seconds,
            "residual": np.abs(residual).max() / np.abs(expected).max(),
            "orthogonality": np.abs(orthogonality_error).max() / np.abs(probes).max(),
        }


# Figure


def draw_figure_5(figure: plotting.Figure, results: Results) -> None:
    """Draw the times of Fig. 5 on the left, and the accuracy of the factors on the right."""
    table = results["qr_timing"]
    styles = plotting.looks(["qr_mpc", "givens", "givens_skip", "lapack"])
    left, right = figure.subplots(1, 2, width_ratios=[1.5, 1])

    plotting.mean_times(left, table, styles, results.settings("qr_timing").shift)
    left.set(xlabel="prediction horizon $T$ [steps]", ylabel="time to factorize [ms]")

    table["larger_error"] = table[["residual", "orthogonality"]].max(axis=1)
    plotting.boxes(right, table, "horizon", "larger_error", "method", styles)
    right.set(xlabel="prediction horizon $T$ [steps]", ylabel="residual or loss of orthogonality")

    plotting.legend(figure, left)
    plotting.count_failures(figure, table, "residual")


# Claims


def speed_ups(results: Results) -> dict[int, plotting.Frame]:
    """Return, by horizon, each method's time on each problem divided by that of QR-MPC."""
    ratios = {}
    for horizon, rows in results["qr_timing"].groupby("horizon"):
        times = side_by_side(rows, "seconds", "method")
        ratios[horizon] = times.div(times["qr_mpc"], axis=0)
    return ratios


@claim(
    "Example V.2, Fig. 5",
    "QR-MPC is faster than a standard Givens QR.",
    "At each horizon, the textbook Givens QR takes longer than QR-MPC, in the median.",
    kind="time",
)
def qr_mpc_is_faster(results: Results) -> Iterator[Check]:
    tables = speed_ups(results)
    for horizon, ratios in tables.items():
        yield estimate(f"Givens / QR-MPC at T = {horizon}", ratios["givens"], at_least=1)

    # The baselines that the paper does not have are shown for context.
    for method in ("givens_skip", "lapack"):
        for horizon, ratios in tables.items():
            label = f"{plotting.look(method).label} / QR-MPC at T = {horizon}"
            yield Check(label, ratios[method].median())


@claim(
    "Example V.2, Figs. 4 and 5",
    "Without QR-MPC, the gap in time between standard and QR condensing would be larger by up to "
    "an order of magnitude.",
    "The extra time of Givens QR over QR-MPC in Fig. 5, which may be measured in another "
    "precision, is added to the gap of Fig. 4. At some horizon this multiplies the median gap by "
    "at least the square root of ten.",
    reads=["admm_float32"],
    kind="time",
    part_of="qr_mpc_is_faster",
)
def qr_mpc_gains_tenfold(results: Results) -> Iterator[Check]:
    keys = ["horizon", "index"]
    total_times = side_by_side(results["admm_float32"], "seconds", "method", keys)
    qr_times = side_by_side(results["qr_timing"], "seconds", "method", keys)

    gaps = (total_times["qr_mpc"] - total_times["standard"]).to_frame("with")
    gaps["without"] = gaps["with"] + qr_times["givens"] - qr_times["qr_mpc"]

    checks = []
    for horizon, rows in gaps.groupby("horizon"):
        label = f"gap without / with QR-MPC at T = {horizon}"
        checks.append(ratio_of_medians(label, rows["without"], rows["with"], at_least=10**0.5))

    # The paper says "up to", so the horizon with the largest ratio decides.
    yield max(checks, key=lambda check: check.value)


study = Study(
    name="qr_timing",
    summary="Time and accuracy of the full QR of C', for each feasible problem and algorithm.",
    settings=Options,
    grid="feasible_problems",
    needs=["feasible_problems"],
    measure=measure,
    columns={
        **feasible_problems.KEY_COLUMNS,
        "method": "The QR algorithm.",
        "seconds": "The time to compute Q and R from C [s]",
        "residual": "The largest entry of (Q R - C') V for a few random vectors V, relative to "
        "that of C' V.",
        "orthogonality": "The largest entry of (Q'Q - I) V, relative to that of V.",
    },
    shard_size=500,
    timed=True,
    problem=feasible_problems.problem,
    outputs=[
        Plot(
            "fig5_qr_timing",
            draw_figure_5,
            "Fig. 5. Shifted geometric mean of the time for the full QR factorization of C' on the "
            "problems of Fig. 4, and the accuracy of the factors. The paper compares QR-MPC only "
            "with Givens QR.",
        )
    ],
    claims=[qr_mpc_is_faster, qr_mpc_gains_tenfold],
)
