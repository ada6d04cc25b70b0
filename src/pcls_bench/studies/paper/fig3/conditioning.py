"""Example V.1, Fig. 3: the condition number of the condensed Hessian.

The dynamics of each random system are eliminated by standard condensing, by LQ prestabilization
and by QR factorization (Section II-A). Each method leaves a cost ``1/2 |A_r s - b_r|^2``, and the
study measures the condition number of its Hessian ``A_r' A_r``.
"""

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
from pcls_bench.studies.paper.fig3 import explanations, systems
from pcls_bench.studies.paper.open_choices import check_ratio

PAPER_METHODS = ("standard", "lq", "qr")

CLOSEST_READING = {"form": "companion"}
"""The change to the primary reading that comes closest to the paper's ranking of QR and LQ."""


class Options(Settings):
    """The condensing methods to compare."""

    methods: Methods


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Condense the case's problem by each method, and yield the Hessian's condition number."""
    problem = systems.problem(options, case)
    for method in options.methods:
        condensed = pcls.condense(problem, method)
        yield {"method": method, "condition": hessian_condition(condensed)}


# Figures


def draw_panels(
    panels: Sequence[plotting.Axes], table: plotting.Frame, methods: Sequence[str]
) -> None:
    """Draw box plots of the condition number: stable systems on the left, unstable on the right."""
    for axes, stability in zip(panels, ("stable", "unstable"), strict=True):
        rows = select(table, stability=stability)
        plotting.boxes(axes, rows, "horizon", "condition", "method", plotting.looks(methods))
        axes.set(title=f"{stability} systems", xlabel="prediction horizon $T$ [steps]")
    panels[0].set_ylabel(r"condition number $\kappa(A_r' A_r)$")


def _draw(figure: plotting.Figure, table: plotting.Frame, methods: Sequence[str]) -> None:
    """Draw the layout of Fig. 3 for these methods."""
    panels = figure.subplots(1, 2, sharey=True)
    draw_panels(panels, table, methods)
    plotting.legend(figure, panels[0])
    plotting.count_failures(figure, table, "condition", methods)


def draw_figure_3(figure: plotting.Figure, results: Results) -> None:
    """Draw Fig. 3, with the paper's three methods."""
    _draw(figure, results["conditioning"], PAPER_METHODS)


def draw_all_methods(figure: plotting.Figure, results: Results) -> None:
    """Draw Fig. 3 with every method that was measured."""
    _draw(figure, results["conditioning"], results.settings("conditioning").methods)


# Claims


def sweep_as_qr(table: plotting.Frame) -> plotting.Frame:
    """Rename the method "qr_sweep" to "qr" in a table of the sensitivity study.

    That study runs the sweep in place of the dense QR factorization, because it is faster and has
    the same condition numbers. Any rows of the dense factorization are renamed to "dense qr".
    """
    methods = table["method"].replace("qr", "dense qr").replace("qr_sweep", "qr")
    return table.assign(method=methods)


def unstable_condition_numbers(results: Results) -> dict[int, plotting.Frame]:
    """Return, by horizon, the condition numbers of those systems that are not stable.

    Each table has a row for each system and a column for each method. A failed run is NaN.
    """
    table = results["conditioning"].filter([*systems.KEY_COLUMNS, "method", "condition", "error"])
    if "stability" in table:
        # A failed case of the sensitivity study has no stability. It must stay, to be counted.
        table = table[table["stability"] != "stable"]
    if results.reading:
        table = sweep_as_qr(table)

    return {
        int(horizon): side_by_side(rows, "condition", "method")
        for horizon, rows in groups(table, "horizon")
    }


@claim(
    "Example V.1, Fig. 3",
    "Standard condensing explodes numerically, even for moderately unstable systems.",
    "On unstable systems, its median condition number grows by a factor of at least 1000 from the "
    "shortest horizon to the longest.",
    readings="conditioning_sensitivity",
    effect="growth of the median condition number",
    ignores=["gain", "penalty", "statistic"],
)
def standard_explodes(results: Results) -> Iterator[Check]:
    tables = unstable_condition_numbers(results)
    shortest = min(tables)
    longest = max(tables)
    at_shortest = tables[shortest]["standard"]
    at_longest = tables[longest]["standard"]

    label = f"median at T = {longest} / median at T = {shortest}"
    growth = ratio_of_medians(label, *at_longest.align(at_shortest, "inner"), at_least=1000)
    yield growth.noting(reads={"horizon": [shortest, longest]})
    yield Check(f"median condition number at T = {longest}", at_longest.median())


@claim(
    "Example V.1, Fig. 3",
    "The LQ prestabilizer and QR both deal effectively with unstable systems.",
    "The paper contrasts this with the explosion of standard condensing. At the longest horizon, "
    "each of the two loses at most half as many digits as standard condensing, in the median.",
    readings="conditioning_sensitivity",
    effect="digits lost, relative to standard condensing",
    formula=r"\log \kappa(A_r' A_r) \le \frac{1}{2} \log \kappa_{\text{standard}}",
    ignores=["statistic"],
)
def lq_and_qr_cope(results: Results) -> Iterator[Check]:
    tables = unstable_condition_numbers(results)
    longest = max(tables)
    table = tables[longest]

    for method in ("lq", "qr"):
        digits = np.log10(table[method])
        standard_digits = np.log10(table["standard"])
        label = f"digits lost at T = {longest}: {plotting.look(method).label} / standard"
        check = ratio_of_medians(label, digits, standard_digits, at_most=0.5)
        yield check.noting(reads={"horizon": [longest]})


@claim(
    "Example V.1, Fig. 3",
    "On unstable systems QR is considerably more robust than the LQ prestabilizer.",
    "At each horizon, the median condition number with LQ is at least twice that with QR.",
    readings="conditioning_sensitivity",
    effect="condition number: LQ / QR",
    closest=CLOSEST_READING,
)
def qr_beats_lq(results: Results) -> Iterator[Check]:
    tables = {
        horizon: table
        for horizon, table in unstable_condition_numbers(results).items()
        if "lq" in table
    }
    if not tables:
        return

    for horizon, table in tables.items():
        yield from check_ratio("LQ / QR", horizon, table["lq"], table["qr"], results, at_least=2)

    # The remaining checks have no threshold. They are shown for context.
    longest = max(tables)
    table = tables[longest]
    for method in ("lq", "qr"):
        label = f"{plotting.look(method).label}: median condition number at T = {longest}"
        yield Check(label, table[method].median())
    qr_is_better = table["qr"] < table["lq"]
    label = f"fraction of systems on which QR is better conditioned at T = {longest}"
    yield Check(label, qr_is_better.mean())


study = Study(
    name="conditioning",
    summary="The condition number of the condensed Hessian, for each system and method.",
    settings=Options,
    grid="systems",
    needs=["systems"],
    measure=measure,
    columns={
        **systems.KEY_COLUMNS,
        "method": "The condensing method.",
        "condition": "The condition number of the condensed Hessian A_r' A_r.",
    },
    problem=systems.problem,
    outputs=[
        Plot(
            "fig3_conditioning",
            draw_figure_3,
            "Fig. 3. Condition number of the Hessian after eliminating the dynamics, on stable and "
            "on unstable random systems.",
        ),
        Plot(
            "conditioning_all_methods",
            draw_all_methods,
            "The experiment of Fig. 3, including the condensing methods that are not in the paper.",
        ),
    ],
    claims=[standard_explodes, lq_and_qr_cope, qr_beats_lq, *explanations.CLAIMS],
)
