"""Is there a reading of Fig. 3 under which QR beats the LQ prestabilizer?"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls._typing import FloatArray
from pcls.condensing.lq import prestabilize
from pcls.kernels.riccati import riccati
from pcls_bench import plotting
from pcls_bench.case import Case
from pcls_bench.comparing import Methods
from pcls_bench.metrics import hessian_condition
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.outputs import Plot
from pcls_bench.results import Results
from pcls_bench.settings import Counts, Positives, Settings
from pcls_bench.study import Grid, Row, Study
from pcls_bench.tables import select, side_by_side

GAINS = ("exact", "as printed", "Q = R = I", "R / 1e4", "R x 1e4")
TITLES = {
    "weight_rank": "rank of the state weight",
    "weight_shape": "shape of the weights",
    "eigenvector_condition": "condition of the eigenvectors",
    "input_scale": "scale of B",
    "gain": "LQ gain",
}


class Options(Settings):
    count: PositiveInt = Field(description="unstable systems; every variant redraws the same ones")
    horizon: PositiveInt = Field(description="prediction horizon")
    methods: Methods
    weight_ranks: Counts = Field(description="ranks of the state weight")
    eigenvector_conditions: Positives = Field(description="condition numbers of the eigenvectors")
    input_scales: Positives = Field(description="standard deviations of the entries of B")


def variants(options: Options) -> dict[str, dict[str, Any]]:
    """Change one thing at a time; then, for the map, rank and scale together."""
    levels: dict[str, Any] = {
        "weight_rank": options.weight_ranks,
        "weight_shape": ["diagonal", "dense"],
        "eigenvector_condition": options.eigenvector_conditions,
        "input_scale": options.input_scales,
        "gain": GAINS,
    }
    changes = [{factor: level} for factor in levels for level in levels[factor]]
    changes += [
        {"weight_rank": rank, "input_scale": scale}
        for rank in options.weight_ranks
        for scale in options.input_scales
    ]
    return {", ".join(f"{key} = {value}" for key, value in c.items()): c for c in changes}


def grid(options: Options) -> Grid:
    return {"index": range(options.count), "variant": list(variants(options))}


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    law = case.settings_of("systems").law.model_copy(update=variants(options)[case["variant"]])
    return mpc_problem(
        law.draw(case.rng_for("sensitivity", case["index"]), "unstable"), options.horizon
    )


def other_gains(mpc: pcls.MPCProblem, kind: str) -> FloatArray:
    """Give LQ gains that are not the exact ones for the problem's cost."""
    A, B, Q, R = mpc.A, mpc.B, mpc.Q, mpc.R
    if kind == "as printed":
        P = riccati(A, B, Q, R)[1][:-1]
        return -np.linalg.solve(R + B.mT @ P @ B, B.mT @ P @ A)
    if kind == "Q = R = I":
        return riccati(A, B, 0 * Q + np.eye(mpc.nx), 0 * R + np.eye(mpc.nu))[0]
    return riccati(A, B, Q, R * {"R / 1e4": 1e-4, "R x 1e4": 1e4}[kind])[0]


def measure(options: Options, case: Case) -> Iterator[Row]:
    change, mpc = variants(options)[case["variant"]], problem(options, case)
    levels = [f"{value:g}" if isinstance(value, float) else str(value) for value in change.values()]
    for method in options.methods:
        if method == "lq" and change.get("gain", "exact") != "exact":
            condensed = prestabilize(mpc, other_gains(mpc, change["gain"]))
        else:
            condensed = pcls.condense(mpc, method)
        yield {
            "factor": next(iter(change)) if len(change) == 1 else "map",
            "level": " ".join(levels),
            "method": method,
            "condition": hessian_condition(condensed),
        }


def draw_map(axes: plotting.Axes, table: plotting.Frame) -> None:
    wide = side_by_side(table, "condition", "method", ["level", "index"])
    ratio = (wide["lq"] / wide["qr_sweep"]).groupby("level").median()
    ranks, scales = (
        list(dict.fromkeys(part)) for part in zip(*map(str.split, table["level"]), strict=True)
    )
    image = np.array([[ratio[f"{rank} {scale}"] for scale in scales] for rank in ranks])
    axes.imshow(np.log10(image), cmap="RdBu", vmin=-4, vmax=4, origin="lower", aspect="auto")
    for (i, j), value in np.ndenumerate(image):
        ink = "white" if abs(np.log10(value)) > 2.4 else "black"
        axes.text(j, i, f"{value:.2g}", ha="center", va="center", size=6.5, color=ink)
    axes.set_xticks(range(len(scales)), scales)
    axes.set_yticks(range(len(ranks)), ranks)
    axes.set(xlabel=TITLES["input_scale"], ylabel=TITLES["weight_rank"])
    axes.set_title("median LQ / QR: QR wins in blue")
    axes.grid(False)


def sensitivity(figure: plotting.Figure, results: Results) -> None:
    table = results["conditioning_sensitivity"]
    *panels, last = figure.subplots(2, 3).flat
    series = plotting.looks(results.settings("conditioning_sensitivity").methods)
    for axes, (factor, title) in zip(panels, TITLES.items(), strict=True):
        plotting.boxes(axes, select(table, factor=factor), "level", "condition", "method", series)
        axes.set(xlabel=title, ylabel=r"$\kappa(A_r' A_r)$")
    panels[-1].tick_params(axis="x", labelsize=7.5)
    draw_map(last, select(table, factor="map"))
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "condition")


study = Study(
    name="conditioning_sensitivity",
    summary="Condition numbers on unstable systems, under each reading that the paper allows.",
    settings=Options,
    grid=grid,
    needs=["systems"],
    measure=measure,
    columns={
        "index": "number of the system",
        "variant": "what differs from Fig. 3",
        "factor": "the setting that differs, or map for rank and scale together",
        "level": "its value",
        "method": "condensing method",
        "condition": "condition number of A_r' A_r",
    },
    shard_size=50,
    problem=problem,
    outputs=[
        Plot(
            "sensitivity_conditioning",
            sensitivity,
            "LQ against QR on unstable systems, changing one open choice of Fig. 3 at a time, and "
            "a map over two of them. All QR methods have the same condition numbers; the sweep is "
            "the fastest.",
            size=(11, 6.2),
        )
    ],
)
