"""Fig. 3: the condition number of the condensed Hessian."""

from collections.abc import Iterator, Sequence

import numpy as np

import pcls
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, ratio_of_medians
from pcls_bench.api.outputs import Plot
from pcls_bench.api.registry import Methods
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Study
from pcls_bench.measure.metrics import hessian_condition
from pcls_bench.plotting.frames import groups, select, side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper import explanations
from pcls_bench.studies.paper.fig3 import systems
from pcls_bench.studies.paper.open_choices import compare

PAPER_METHODS = ("standard", "lq", "qr")
CLOSEST = {"form": "companion"}


class Options(Settings):
    methods: Methods


def measure(options: Options, case: Case) -> Iterator[Row]:
    problem = systems.problem(options, case)
    for method in options.methods:
        yield {"method": method, "condition": hessian_condition(pcls.condense(problem, method))}


def draw_panels(
    panels: Sequence[plotting.Axes], table: plotting.Frame, methods: Sequence[str]
) -> None:
    for axes, stability in zip(panels, ("stable", "unstable"), strict=True):
        rows = select(table, stability=stability)
        plotting.boxes(axes, rows, "horizon", "condition", "method", plotting.looks(methods))
        axes.set(title=f"{stability} systems", xlabel="prediction horizon $T$ [steps]")
    panels[0].set_ylabel(r"condition number $\kappa(A_r' A_r)$")


def draw(figure: plotting.Figure, table: plotting.Frame, methods: list[str]) -> None:
    draw_panels(panels := figure.subplots(1, 2, sharey=True), table, methods)
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "condition", methods)


def figure_3(figure: plotting.Figure, results: Results) -> None:
    draw(figure, results["conditioning"], list(PAPER_METHODS))


def all_methods(figure: plotting.Figure, results: Results) -> None:
    draw(figure, results["conditioning"], results.settings("conditioning").methods)


def sweep_as_qr(table: plotting.Frame) -> plotting.Frame:
    """Under a reading the sweep stands for QR: it has the same condition numbers, and is faster."""
    return table.assign(method=table["method"].replace("qr", "dense qr").replace("qr_sweep", "qr"))


def unstable(results: Results) -> dict[int, plotting.Frame]:
    """Give, for each horizon, the unstable systems' condition numbers by method."""
    table = results["conditioning"].filter([*systems.KEYS, "method", "condition", "error"])
    table = table[table["stability"] != "stable"] if "stability" in table else table
    table = sweep_as_qr(table) if results.reading else table
    tables = {T: side_by_side(rows, "condition", "method") for T, rows in groups(table, "horizon")}
    return {int(T): table for T, table in tables.items()}


@claim(
    "Example V.1, Fig. 3",
    "Standard condensing explodes numerically, even for moderately unstable systems.",
    "On unstable systems its median condition number grows at least a thousandfold from the "
    "shortest horizon to the longest.",
    readings="conditioning_sensitivity",
    effect="growth of the median condition number",
    ignores=["gain", "penalty", "statistic"],
)
def standard_explodes(results: Results) -> Iterator[Check]:
    tables = unstable(results)
    short = min(tables)
    long = max(tables)
    label = f"median at T = {long} / median at T = {short}"
    ends = tables[long]["standard"].align(tables[short]["standard"], "inner")
    yield ratio_of_medians(label, *ends, at_least=1000).noting(reads={"horizon": [short, long]})
    yield Check(f"median condition number at T = {long}", tables[long]["standard"].median())


@claim(
    "Example V.1, Fig. 3",
    "The LQ prestabilizer and QR both deal effectively with unstable systems.",
    "The paper sets this against the explosion of standard condensing. At the longest horizon each "
    "loses, in the median, at most half as many digits as that does.",
    readings="conditioning_sensitivity",
    effect="digits lost, over those that standard condensing loses",
    formula=r"\log \kappa(A_r' A_r) \le \frac{1}{2} \log \kappa_{\text{standard}}",
    ignores=["statistic"],
)
def lq_and_qr_cope(results: Results) -> Iterator[Check]:
    horizon, table = max(unstable(results).items())
    for method in ("lq", "qr"):
        digits = np.log10(table[method]), np.log10(table["standard"])
        label = f"{plotting.look(method).label}: digits lost / those of standard at T = {horizon}"
        yield ratio_of_medians(label, *digits, at_most=0.5).noting(reads={"horizon": [horizon]})


@claim(
    "Example V.1, Fig. 3",
    "On unstable systems QR is considerably more robust than the LQ prestabilizer.",
    "At each horizon LQ's median condition number is at least twice that of QR.",
    readings="conditioning_sensitivity",
    effect="condition number: LQ / QR",
    closest=CLOSEST,
)
def qr_beats_lq(results: Results) -> Iterator[Check]:
    tables = {T: table for T, table in unstable(results).items() if "lq" in table}
    for horizon, table in tables.items():
        yield from compare("LQ / QR", horizon, table["lq"], table["qr"], results, at_least=2)
    for horizon, table in sorted(tables.items())[-1:]:
        for method in ("lq", "qr"):
            label = f"{plotting.look(method).label}: median condition number at T = {horizon}"
            yield Check(label, table[method].median())
        wins = (table["qr"] < table["lq"]).mean()
        yield Check(f"share of systems on which QR wins at T = {horizon}", wins)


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
        "condition": "condition number of A_r' A_r",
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
    claims=[standard_explodes, lq_and_qr_cope, qr_beats_lq, *explanations.CONDITIONING],
)
