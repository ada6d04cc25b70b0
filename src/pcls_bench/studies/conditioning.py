"""Fig. 3: the condition number of the condensed Hessian."""

from collections.abc import Iterator

import numpy as np

import pcls
from pcls_bench import plotting
from pcls_bench.case import Case
from pcls_bench.claims import Check, claim, estimate
from pcls_bench.comparing import Methods
from pcls_bench.metrics import hessian_condition
from pcls_bench.outputs import Plot
from pcls_bench.results import Results
from pcls_bench.settings import Settings
from pcls_bench.studies import systems
from pcls_bench.study import Row, Study
from pcls_bench.tables import select, side_by_side

PAPER_METHODS = ("standard", "lq", "qr")


class Options(Settings):
    methods: Methods


def measure(options: Options, case: Case) -> Iterator[Row]:
    problem = systems.problem(options, case)
    for method in options.methods:
        yield {"method": method, "condition": hessian_condition(pcls.condense(problem, method))}


def draw(figure: plotting.Figure, table: plotting.Frame, methods: list[str]) -> None:
    panels = figure.subplots(1, 2, sharey=True)
    for axes, stability in zip(panels, ("stable", "unstable"), strict=True):
        rows = select(table, stability=stability)
        plotting.boxes(axes, rows, "horizon", "condition", "method", plotting.looks(methods))
        axes.set(title=f"{stability} systems", xlabel="prediction horizon $T$ [steps]")
    panels[0].set_ylabel(r"condition number $\kappa(A_r' A_r)$")
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "condition", methods)


def figure_3(figure: plotting.Figure, results: Results) -> None:
    draw(figure, results["conditioning"], list(PAPER_METHODS))


def all_methods(figure: plotting.Figure, results: Results) -> None:
    draw(figure, results["conditioning"], results.settings("conditioning").methods)


def unstable(results: Results) -> dict[int, plotting.Frame]:
    """Give, for each horizon, the unstable systems' condition numbers by method."""
    table = select(results["conditioning"], stability="unstable")
    return {T: side_by_side(rows, "condition", "method") for T, rows in table.groupby("horizon")}


def growth(results: Results, method: str, **bound: float) -> Check:
    """Compare the median condition number at the longest horizon with that at the shortest."""
    tables = unstable(results)
    short, long = min(tables), max(tables)
    label = f"{plotting.look(method).label}: median at T = {long} / median at T = {short}"
    pairs = np.column_stack([tables[long][method], tables[short][method]])
    return estimate(label, pairs, lambda rows: np.divide(*np.median(rows, axis=0)), **bound)


@claim(
    "Example V.1, Fig. 3",
    "Standard condensing explodes numerically, even for moderately unstable systems.",
    "On unstable systems its median condition number grows at least a thousandfold from the "
    "shortest horizon to the longest.",
)
def standard_explodes(results: Results) -> Iterator[Check]:
    yield growth(results, "standard", at_least=1000)
    horizon, table = max(unstable(results).items())
    yield estimate(f"median condition number at T = {horizon}", table["standard"])
    yield Check(f"largest condition number at T = {horizon}", table["standard"].max())


@claim(
    "Example V.1, Fig. 3",
    "The LQ prestabilizer and QR both deal effectively with unstable systems.",
    "On unstable systems each one's median condition number grows at most tenfold from the "
    "shortest horizon to the longest.",
)
def lq_and_qr_cope(results: Results) -> Iterator[Check]:
    yield growth(results, "lq", at_most=10)
    yield growth(results, "qr", at_most=10)


@claim(
    "Example V.1, Fig. 3",
    "On unstable systems QR is considerably more robust than the LQ prestabilizer.",
    "At each horizon LQ's condition number is, in the median, at least twice that of QR.",
    reads=["conditioning_sensitivity"],
)
def qr_beats_lq(results: Results) -> Iterator[Check]:
    tables = unstable(results)
    for horizon, table in tables.items():
        yield estimate(f"LQ / QR at T = {horizon}", table["lq"] / table["qr"], at_least=2)
    horizon, table = max(tables.items())
    for method in ("lq", "qr"):
        label = plotting.look(method).label
        yield estimate(f"{label}: median condition number at T = {horizon}", table[method])
    wins = table["qr"] < table["lq"]
    yield estimate(f"share of systems on which QR wins at T = {horizon}", wins, np.mean)
    trials = results["conditioning_sensitivity"]
    for _, rows in trials.groupby("factor", sort=False):
        wide = side_by_side(rows, "condition", "method", ["variant", "index"])
        gains = wide["lq"] / wide["qr_sweep"]
        best = gains.groupby("variant").median().idxmax()
        yield estimate(f"LQ / QR where QR does best: {best}", gains[best])


study = Study(
    name="conditioning",
    summary="The condition number of the condensed Hessian, for each system and method.",
    settings=Options,
    grid="systems",
    needs=["systems"],
    measure=measure,
    columns=systems.KEYS
    | {
        "method": "condensing method",
        "condition": "condition number of A_r' A_r, from the singular values of A_r",
    },
    problem=systems.problem,
    outputs=[
        Plot(
            "fig3_conditioning",
            figure_3,
            "Fig. 3. Condition number of the Hessian after eliminating the dynamics, on stable and "
            "on unstable random systems.",
        ),
        Plot(
            "conditioning_all_methods",
            all_methods,
            "The experiment of Fig. 3 with the methods that the paper does not have.",
        ),
    ],
    claims=[standard_explodes, lq_and_qr_cope, qr_beats_lq],
)
