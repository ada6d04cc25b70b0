"""Lemma V.1 and Theorem V.1: the flop counts of QR-MPC, Givens QR and condensing.

Each algorithm runs on a dense random problem at several horizons, in instrumented copies of the
kernels that count every floating-point operation (see `measure.flops`).

The count is a cubic polynomial in the horizon T, so a fit recovers its coefficients exactly. The
claims compare them with the coefficients that the paper prints.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import givens_kernels, qr_mpc_kernels, standard_kernels, substitution_kernels
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.flops import formulas
from pcls_bench.measure.flops.counting import count_flops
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
"""The paper's formula for each algorithm that it analyses."""

ROTATION_KERNELS = ("compute_chain", "_sum_squares")
"""The kernels that compute the sines and cosines of rotations, which the paper does not count."""

DEGREE = 3
SUPERSCRIPTS = "⁰¹²³"

# The range in which the ratio of a counted to a printed coefficient must lie.
MIN_RATIO = 0.99
MAX_RATIO = 1.01
CRITERION = (
    "The counted flops are a cubic polynomial in T. Each printed coefficient is within 1% of the "
    "counted one."
)


class Options(Settings):
    """The size of the problems."""

    nx: PositiveInt = Field(description="number of states")
    nu: PositiveInt = Field(description="number of inputs")
    horizons: Counts = Field(
        min_length=DEGREE + 1,
        description="prediction horizons; at least four are needed to determine a cubic",
    )
    compiled: bool = Field(
        description="whether to compile the counting kernels, which pays off for long horizons"
    )


# Measurement


def grid(options: Options) -> Grid:
    """Return one case for each horizon and algorithm. The last two algorithms have no formula."""
    return {
        "horizon": options.horizons,
        "algorithm": [*FORMULAS, "givens_skip", "standard_time_varying"],
    }


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    """Draw a problem with a dense model and dense full-rank weights, as the formulas assume."""
    nx = options.nx
    nu = options.nu
    horizon = case["horizon"]
    time_axis = (horizon,) if case["algorithm"] == "standard_time_varying" else ()

    rng = case.rng_for("flops")
    A = rng.normal(size=(*time_axis, nx, nx)) / nx**0.5
    B = rng.normal(size=(*time_axis, nx, nu))
    Rx = rng.normal(size=(nx, nx))
    Ru = rng.normal(size=(nu, nu))
    x0 = rng.normal(size=nx)
    return pcls.MPCProblem.from_square_roots(A, B, Rx=Rx, Ru=Ru, x0=x0, horizon=horizon)


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Count the flops of the case's algorithm, and evaluate the paper's formula for it."""
    mpc = problem(options, case)
    algorithm = case["algorithm"]

    # These inputs are prepared before the counting starts. The output depends on all states.
    C = mpc.to_cls().C
    with_output_bound = mpc.replace(C=np.linspace(1, 2, mpc.nx), y_max=1)
    condensed_with_bound = pcls.condense(with_output_bound, "qr_mpc")

    # A condensed problem computes each matrix on first access, so reading one runs its kernels.
    kernels = (givens_kernels, qr_mpc_kernels, standard_kernels, substitution_kernels)
    with count_flops(*kernels, compiled=options.compiled) as flops:
        if algorithm == "qr_mpc":
            pcls.qr_mpc(C, mpc.nx, mpc.nu)
        elif algorithm == "inequalities":
            _ = condensed_with_bound.G
        elif algorithm in ("givens", "givens_skip"):
            skip_zeros = algorithm == "givens_skip"
            givens_kernels.givens_qr(C.T.copy(), skip_zeros)
        else:
            method = "qr_mpc" if algorithm == "qr_condensing" else "standard"
            condensed = pcls.condense(mpc, method)
            _ = condensed.A
            _ = condensed.b

    rotation_flops = sum(flops[kernel] for kernel in ROTATION_KERNELS)
    predicted = np.nan
    if algorithm in FORMULAS:
        formula = FORMULAS[algorithm](mpc.nx, mpc.nu)
        predicted = formula(mpc.horizon)
    yield {
        "counted": flops.total() - rotation_flops,
        "angles": rotation_flops,
        "predicted": predicted,
    }


# Figure


def draw_counts(figure: plotting.Figure, results: Results) -> None:
    """Draw the counts with the formulas on the left, and their ratios on the right."""
    table = results["flop_counts"]
    standard = plotting.look("standard")
    styles = {
        "givens": plotting.look("givens"),
        "givens_skip": plotting.look("givens_skip"),
        "qr_mpc": plotting.look("qr_mpc"),
        "qr_condensing": plotting.look("qr")._replace(label="QR condensing"),
        "standard_condensing": standard._replace(label="standard condensing"),
        "standard_time_varying": standard._replace(label="standard, time-varying", marker="x"),
    }

    left, right = figure.subplots(1, 2)
    for algorithm, style in styles.items():
        rows = select(table, algorithm=algorithm).sort_values("horizon")
        left.plot(rows["horizon"], rows["counted"], linestyle="none", **style.line)
        left.plot(rows["horizon"], rows["predicted"], color=style.colour, linewidth=1)
        right.plot(rows["horizon"], rows["counted"] / rows["predicted"], **style.line)

    left.set(yscale="log", ylabel="flops: counted (markers), formula (lines)")
    right.axhspan(MIN_RATIO, MAX_RATIO, color="0.85", zorder=0)
    right.set_ylabel("counted / formula (grey: within 1%)")
    for axes in (left, right):
        axes.set_xlabel("prediction horizon $T$ [steps]")
    plotting.legend(figure, left, columns=3)


# Claims


def _fit_count(results: Results, algorithm: str) -> Polynomial:
    """Recover an algorithm's flop count as a polynomial in T."""
    rows = select(results["flop_counts"], algorithm=algorithm)
    return Polynomial.fit(rows["horizon"], rows["counted"].astype(float), DEGREE).convert()


def _compare_coefficients(
    results: Results, count: Polynomial, formula: Polynomial
) -> Iterator[Check]:
    """Check each coefficient that the paper prints against the count's, the leading one first."""
    printed_powers = np.flatnonzero(formula.coef)
    for power in reversed(printed_powers):
        label = f"counted / printed coefficient of T{SUPERSCRIPTS[power]}"
        ratio = count.coef[power] / formula.coef[power]
        yield Check(label, ratio, at_least=MIN_RATIO, at_most=MAX_RATIO)

    # For context, compare the totals without the low-order terms that the paper omits.
    is_printed_order = np.arange(DEGREE + 1) >= printed_powers[0]
    truncated_count = Polynomial(np.where(is_printed_order, count.coef, 0))
    horizon = results["flop_counts"]["horizon"].max()
    ratio = truncated_count(horizon) / formula(horizon)
    yield Check(f"counted / printed terms at T = {horizon}", ratio)


def check_formula(results: Results, algorithm: str) -> Iterator[Check]:
    """Check the paper's formula for an algorithm against its counted flops, term by term."""
    settings = results.settings("flop_counts")
    formula = FORMULAS[algorithm](settings.nx, settings.nu)
    return _compare_coefficients(results, _fit_count(results, algorithm), formula)


@claim(
    "Lemma V.1 (i)",
    "QR-MPC takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_{QR} = T^3 (n_x^2 n_u + n_x n_u^2) + 3 T^2 n_u n_x (2 n_x + n_u + 1) + O(T)",
)
def flops_qr_mpc(results: Results) -> Iterator[Check]:
    return check_formula(results, "qr_mpc")


@claim(
    "Lemma V.1, proof",
    "The textbook Givens QR takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_{QRS} = T^3 (5 n_x^3 + 6 n_x n_u^2 + 12 n_x^2 n_u) - 6 T^2 (n_x^2 + n_u n_x)",
)
def flops_givens(results: Results) -> Iterator[Check]:
    return check_formula(results, "givens")


@claim(
    "Lemma V.1 (ii)",
    "QR-MPC saves the stated number of flops over Givens QR. The saving is the difference of their "
    "two counts.",
    CRITERION,
    kind="proof",
    part_of="flops_qr_mpc",
    formula=r"\chi_{QRS} - \chi_{QR} = T^3 (5 n_x^3 + 11 n_x^2 n_u + 5 n_x n_u^2) - O(T^2)",
)
def flops_saving(results: Results) -> Iterator[Check]:
    settings = results.settings("flop_counts")
    saving = _fit_count(results, "givens") - _fit_count(results, "qr_mpc")
    return _compare_coefficients(results, saving, formulas.saving(settings.nx, settings.nu))


@claim(
    "Theorem V.1 (i)",
    "Standard condensing takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_s = T^2 \left( n_x^2 n_u - \frac{n_x n_u}{2} \right) + O(T)",
)
def flops_standard_condensing(results: Results) -> Iterator[Check]:
    yield from check_formula(results, "standard_condensing")

    # The theorem's proof assumes a time-invariant model. This shows what a time-varying one costs.
    time_invariant = _fit_count(results, "standard_condensing").coef[2]
    time_varying = _fit_count(results, "standard_time_varying").coef[2]
    label = "T² coefficient: time-varying / time-invariant model"
    yield Check(label, time_varying / time_invariant)


@claim(
    "Theorem V.1 (ii)",
    "QR condensing takes the stated number of flops.",
    CRITERION,
    kind="proof",
    formula=r"\chi_q = T^3 (n_x^2 n_u + n_x n_u^2) + T^2 (n_x^2 (6 n_u + 2) + n_u^2 (3 n_x + 1) "
    r"+ 2 n_u n_x - 2 (n_x + n_u)) + O(T)",
)
def flops_qr_condensing(results: Results) -> Iterator[Check]:
    return check_formula(results, "qr_condensing")


@claim(
    "after Theorem V.1",
    "Condensing one constraint on a linear combination of the states takes the stated number of "
    "flops.",
    CRITERION,
    kind="proof",
    formula=r"n_u (2 n_p - 1) \sum_{i=1}^T i",
)
def flops_inequalities(results: Results) -> Iterator[Check]:
    # A KeyError marks the claim as not testable on a table that lacks this count.
    if "inequalities" not in set(results["flop_counts"]["algorithm"]):
        raise KeyError("inequalities")
    return check_formula(results, "inequalities")


study = Study(
    name="flop_counts",
    summary="Flops executed by each QR factorization and condensing method, and the paper's "
    "formulas for them.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "horizon": "The prediction horizon T [steps]",
        "algorithm": "What is counted: a QR factorization of C', condensing the cost to A_r and "
        "b_r, or forming G_r for one bounded output.",
        "counted": "The operations executed, without those that compute the rotations [flops]",
        "angles": "The operations that compute the rotations, which the paper omits [flops]",
        "predicted": "The paper's formula without its O(T) remainder [flops]",
    },
    problem=problem,
    outputs=[
        Plot(
            "flops_counted_predicted",
            draw_counts,
            "Flops that the kernels execute, against the formulas of Lemma V.1 and Theorem V.1. "
            "The formulas omit terms of order T, which matter for standard condensing at these "
            "horizons.",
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
