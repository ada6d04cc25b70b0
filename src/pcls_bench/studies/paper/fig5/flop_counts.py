"""The flops that the kernels execute, beside the paper's lemma and theorem."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import givens_kernels as givens
from pcls.internal import qr_mpc_kernels as qr_mpc
from pcls.internal import standard_kernels as standard
from pcls.internal import substitution_kernels as substitution
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.flops import formulas
from pcls_bench.measure.flops.counting import counting
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

FORMULAS = {
    "qr_mpc": formulas.qr_mpc,
    "givens": formulas.givens,
    "standard_condensing": formulas.standard_condensing,
    "qr_condensing": formulas.qr_condensing,
    "inequalities": formulas.inequality,
}


class Options(Settings):
    nx: PositiveInt = Field(description="states")
    nu: PositiveInt = Field(description="inputs")
    horizons: Counts = Field(min_length=4, description="at least four, to determine a cubic")
    compiled: bool = Field(description="compile the counting kernels; worth it for long horizons")


def grid(options: Options) -> Grid:
    return {
        "horizon": options.horizons,
        "algorithm": [*FORMULAS, "givens_skip", "standard_time_varying"],
    }


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    """Draw dense matrices and full-rank dense weights, as the paper's counts assume."""
    nx = options.nx
    nu = options.nu
    horizon = case["horizon"]
    normal = case.rng_for("flops").normal
    steps = (horizon,) if case["algorithm"] == "standard_time_varying" else ()
    return pcls.MPCProblem.from_square_roots(
        normal(size=(*steps, nx, nx)) / nx**0.5,
        normal(size=(*steps, nx, nu)),
        Rx=normal(size=(nx, nx)),
        Ru=normal(size=(nu, nu)),
        x0=normal(size=nx),
        horizon=horizon,
    )


def measure(options: Options, case: Case) -> Iterator[Row]:
    mpc = problem(options, case)
    algorithm = case["algorithm"]
    C = mpc.to_cls().C
    bounded = pcls.condense(mpc.replace(C=np.linspace(1, 2, mpc.nx), y_max=1), "qr_mpc")
    with counting(givens, qr_mpc, standard, substitution, compiled=options.compiled) as flops:
        if algorithm == "qr_mpc":
            pcls.qr_mpc(C, mpc.nx, mpc.nu)
        elif algorithm == "inequalities":
            _ = bounded.G
        elif algorithm.startswith("givens"):
            givens.givens_qr(C.T.copy(), algorithm == "givens_skip")
        else:
            condensed = pcls.condense(mpc, "qr_mpc" if algorithm == "qr_condensing" else "standard")
            _ = condensed.A, condensed.b
    angles = flops.pop("plan_chain", 0) + flops.pop("_sum_squares", 0)
    formula = FORMULAS.get(algorithm)
    yield {
        "counted": flops.total(),
        "angles": angles,
        "predicted": formula(mpc.nx, mpc.nu)(mpc.horizon) if formula else np.nan,
    }


def counted_against_predicted(figure: plotting.Figure, results: Results) -> None:
    table = results["flop_counts"]
    look = plotting.look
    series = {
        "givens": look("givens"),
        "givens_skip": look("givens_skip"),
        "qr_mpc": look("qr_mpc"),
        "qr_condensing": look("qr")._replace(label="QR condensing"),
        "standard_condensing": look("standard")._replace(label="standard condensing"),
        "standard_time_varying": look("standard")._replace(
            label="the same, time-varying", marker="x"
        ),
    }
    left, right = figure.subplots(1, 2)
    for algorithm, style in series.items():
        rows = select(table, algorithm=algorithm).sort_values("horizon")
        left.plot(rows["horizon"], rows["counted"], linestyle="none", **style.line)
        left.plot(rows["horizon"], rows["predicted"], color=style.colour, linewidth=1)
        right.plot(rows["horizon"], rows["counted"] / rows["predicted"], **style.line)
    left.set(yscale="log", ylabel="flops: counted (marks), formula (lines)")
    right.axhspan(0.99, 1.01, color="0.85", zorder=0)
    right.set_ylabel("counted / formula (grey: within 1%)")
    for axes in (left, right):
        axes.set_xlabel("prediction horizon $T$ [steps]")
    plotting.legend(figure, left, columns=3)


def exact_count(results: Results, algorithm: str) -> Polynomial:
    """Recover the count as the cubic in T that it is."""
    rows = select(results["flop_counts"], algorithm=algorithm)
    return Polynomial.fit(rows["horizon"], rows["counted"].astype(float), 3).convert()


def agreement(results: Results, count: Polynomial, formula: Polynomial) -> Iterator[Check]:
    """Compare the terms that the paper prints with the count's terms of the same orders."""
    for power in np.flatnonzero(formula.coef)[::-1]:
        label = f"counted / printed coefficient of T{'⁰¹²³'[power]}"
        yield Check(label, count.coef[power] / formula.coef[power], None, 0.99, 1.01)
    lowest = np.flatnonzero(formula.coef)[0]
    printed_orders = Polynomial(np.where(np.arange(4) >= lowest, count.coef, 0))
    horizon = results["flop_counts"]["horizon"].max()
    ratio = printed_orders(horizon) / formula(horizon)
    yield Check(f"counted / printed terms at T = {horizon}", ratio)


def formula_holds(results: Results, algorithm: str) -> Iterator[Check]:
    sizes = results.settings("flop_counts")
    formula = FORMULAS[algorithm](sizes.nx, sizes.nu)
    return agreement(results, exact_count(results, algorithm), formula)


CRITERION = "The count is a cubic in T. Each printed coefficient is within 1% of the count's."


@claim(
    "Lemma V.1 (i)",
    "QR-MPC takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_{QR} = T^3 (n_x^2 n_u + n_x n_u^2) + 3 T^2 n_u n_x (2 n_x + n_u + 1) + O(T)",
)
def flops_qr_mpc(results: Results) -> Iterator[Check]:
    return formula_holds(results, "qr_mpc")


@claim(
    "Lemma V.1, proof",
    "Textbook Givens QR takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_{QRS} = T^3 (5 n_x^3 + 6 n_x n_u^2 + 12 n_x^2 n_u) - 6 T^2 (n_x^2 + n_u n_x)",
)
def flops_givens(results: Results) -> Iterator[Check]:
    return formula_holds(results, "givens")


@claim(
    "Lemma V.1 (ii)",
    "QR-MPC saves the stated number of flops over Givens QR: the difference of two counts.",
    CRITERION,
    kind="proof",
    part_of="flops_qr_mpc",
    formula=r"\chi_{QRS} - \chi_{QR} = T^3 (5 n_x^3 + 11 n_x^2 n_u + 5 n_x n_u^2) - O(T^2)",
)
def flops_saving(results: Results) -> Iterator[Check]:
    sizes = results.settings("flop_counts")
    saved = exact_count(results, "givens") - exact_count(results, "qr_mpc")
    return agreement(results, saved, formulas.saving(sizes.nx, sizes.nu))


@claim(
    "Theorem V.1 (i)",
    "Standard condensing takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_s = T^2 \left( n_x^2 n_u - \frac{n_x n_u}{2} \right) + O(T)",
)
def flops_standard_condensing(results: Results) -> Iterator[Check]:
    yield from formula_holds(results, "standard_condensing")
    constant = exact_count(results, "standard_condensing").coef[2]
    varying = exact_count(results, "standard_time_varying").coef[2]
    yield Check("T² coefficient, time-varying / constant model", varying / constant)


@claim(
    "Theorem V.1 (ii)",
    "QR condensing takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_q = T^3 (n_x^2 n_u + n_x n_u^2) + T^2 (n_x^2 (6 n_u + 2) + n_u^2 (3 n_x + 1) "
    r"+ 2 n_u n_x - 2 (n_x + n_u)) + O(T)",
)
def flops_qr_condensing(results: Results) -> Iterator[Check]:
    return formula_holds(results, "qr_condensing")


@claim(
    "after Theorem V.1",
    "Condensing one constraint on a combination of the states takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"n_u (2 n_p - 1) \sum_{i=1}^T i",
)
def flops_inequalities(results: Results) -> Iterator[Check]:
    if "inequalities" not in set(results["flop_counts"]["algorithm"]):
        raise KeyError("inequalities")
    return formula_holds(results, "inequalities")


study = Study(
    name="flop_counts",
    summary="Flops executed by each QR and each condensing, beside the paper's formulas.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "horizon": "prediction horizon T [steps]",
        "algorithm": "a QR of C', a condensing up to A_r and b_r, or G_r for one bounded output",
        "counted": "operations executed, without those that find the rotations [flops]",
        "angles": "operations that find the rotations, which the paper leaves out [flops]",
        "predicted": "the paper's formula without its O(T) remainder [flops]",
    },
    problem=problem,
    outputs=[
        Plot(
            "flops_counted_predicted",
            counted_against_predicted,
            "Flops that the kernels execute, against the lemma and the theorem. The formulas omit "
            "terms of order T, which matter for standard condensing at these horizons.",
        )
    ],
    claims=[
        flops_qr_mpc,
        flops_givens,
        flops_saving,
        flops_standard_condensing,
        flops_qr_condensing,
        flops_inequalities,
    ],
)
