"""The wording of the table of main results that opens the README and the report.

Each row must make sense to a reader who knows MPC and has not read the paper. Our numbers are
computed from the result tables. The last column, on what decides the verdict, is our own account:
each row lists the choices on which that account rests, and a test checks them against the published
run. `pcls_bench.report.overview` lays the table out.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pcls_bench.plotting.frames import select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import simulation, table1_claims
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS
from pcls_bench.studies.paper.fig3 import conditioning
from pcls_bench.studies.paper.fig4 import admm_float32
from pcls_bench.studies.paper.fig5 import flop_counts, qr_timing

TIMES = "\N{MULTIPLICATION SIGN}"

SCIENTIFIC_FROM = 1e5
"""A condition number of at least this size is printed with an exponent."""


class Headline(NamedTuple):
    """One of the paper's main results, as a row of the table.

    Attributes
    ----------
    claims
        The ids of the claims whose verdicts the row sums up.
    paper
        What the paper finds.
    describe_ours
        Returns our result in words, from the tables of the first claim under any reading.
    decides
        What decides whether the result is reproduced.
    choices
        The names of the choices that `decides` refers to.
    """

    claims: Sequence[str]
    paper: str
    describe_ours: Callable[[Results], str]
    decides: str = ""
    choices: Sequence[str] = ()


def _two_digits(value: float) -> str:
    """Format a number with two significant digits and no exponent."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.8f}".rstrip("0").rstrip(".")


def _format_condition_number(value: float) -> str:
    """Format a number with two significant digits, as in 320 or 8.1e8."""
    if not SCIENTIFIC_FROM <= value < np.inf:
        return _two_digits(value)
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}"


def _format_factors(factors: Iterable[float]) -> str:
    """Format the range of some factors, or the one value to which they all round."""
    ordered = sorted(factors)
    smallest = _two_digits(ordered[0])
    largest = _two_digits(ordered[-1])
    if smallest == largest:
        return f"{smallest}{TIMES}"
    return f"{smallest} to {largest}{TIMES}"


def describe_reduction_error(results: Results) -> str:
    """Describe the optimizer error at a middle m, with the fewest and with the most clusters."""
    table = select(results["ksvd_errors"], method="ksvd")
    percent = 100 * table.groupby(["K", "m"])["optimizer_error"].median()
    fewest_clusters = percent.index[0][0]
    most_clusters = percent.index[-1][0]
    basis_sizes = percent[fewest_clusters].index
    m = basis_sizes[len(basis_sizes) // 2]
    variables = results.settings("box_samples").variables
    return (
        f"with {m} basis vectors for {variables} variables, the optimizer's error is "
        f"{_two_digits(percent[fewest_clusters, m])}% at K = {fewest_clusters} and "
        f"{_two_digits(percent[most_clusters, m])}% at K = {most_clusters}"
    )


def describe_condition_numbers(results: Results) -> str:
    """Describe the median condition numbers on unstable systems, at the longest horizon."""
    by_horizon = conditioning.unstable_condition_numbers(results)
    table = by_horizon[max(by_horizon)]
    standard = _format_condition_number(table["standard"].median())
    qr = _format_condition_number(table["qr"].median())
    return (
        f"the Hessian's condition number is {standard} with standard condensing, and {qr} with QR"
    )


def describe_qr_against_lq(results: Results) -> str:
    """Describe the ratio of the median condition numbers of QR and LQ, over all horizons."""
    tables = conditioning.unstable_condition_numbers(results).values()
    lq_over_qr = np.array([table["lq"].median() / table["qr"].median() for table in tables])
    if lq_over_qr.max() < 1:
        return f"QR's condition number is {_format_factors(1 / lq_over_qr)} worse"
    return f"QR's condition number is {_format_factors(lq_over_qr)} better"


def describe_admm_accuracy(results: Results) -> str:
    """Describe by what factor QR reduces ADMM's error, over all horizons and by two statistics."""
    errors = list(admm_float32.by_horizon(results["admm_float32"], "optimizer_error"))
    of_medians = _format_factors(standard.median() / qr.median() for _, standard, qr in errors)
    per_problem = _format_factors((standard / qr).median() for _, standard, qr in errors)
    if of_medians == per_problem == f"1{TIMES}":
        return "the errors are the same"
    return f"{of_medians} as a ratio of median errors; {per_problem} problem by problem"


def describe_qr_speed(results: Results) -> str:
    """Describe the speed-up of QR-MPC over both variants of Givens QR, over all horizons."""
    tables = qr_timing.speed_ups(results).values()
    over_givens = _format_factors(table["givens"].median() for table in tables)
    over_skipping = _format_factors(table["givens_skip"].median() for table in tables)
    return f"{over_givens} as fast; {over_skipping} if Givens QR skips zero entries"


def describe_flop_formulas(results: Results) -> str:
    """Describe how many terms of the paper's flop formulas agree with our counts."""
    leading_terms = []
    lower_order_terms = []
    for algorithm in ("qr_mpc", "givens", "standard_condensing", "qr_condensing"):
        checks = flop_counts.check_formula(results, algorithm)
        leading, *lower_order = [check for check in checks if check.holds is not None]
        leading_terms.append(leading)
        lower_order_terms.extend(lower_order)

    right = sum(check.holds == "yes" for check in leading_terms)
    wrong = sum(check.holds != "yes" for check in lower_order_terms)
    return (
        f"{right} of {len(leading_terms)} leading terms are right; "
        f"{wrong} lower-order terms are not"
    )


def describe_cstr_cost(method: str, baseline: str, results: Results, *, equal: bool = False) -> str:
    """Describe a method's closed-loop cost against a baseline, at the first increment weight.

    If the paper finds the two costs `equal`, describe their distance, whichever is higher.
    """
    runs = results["cstr_references"].query("index >= 0").dropna(subset="method")
    runs = select(runs, increment_weight=runs["increment_weight"].iloc[0])
    percent_higher = 100 * (table1_claims.cost_ratios(runs, method, baseline).to_numpy() - 1)

    if equal:
        text = f"{_two_digits(np.nanmedian(np.abs(percent_higher)))}% apart"
    else:
        median = np.nanmedian(percent_higher)
        direction = "higher" if median > 0 else "lower"
        text = f"{_two_digits(abs(median))}% {direction}"

    if equal and simulation.is_exact(method):
        horizon = simulation.control_horizon(method)
        wins = np.sum(percent_higher < 0)
        text += f"; horizon {horizon} has the lower cost in {wins} of {percent_higher.size} runs"

    method_runs = select(runs, method=method)
    violating = simulation.count_violating_runs(method_runs)
    if violating:
        text += f"; violates the input bounds in {violating} of {len(method_runs)} runs"
    return text


def _paper_difference(method: str, baseline: str) -> str:
    """Format the relative difference between two costs in the paper's Table I."""
    percent = 100 * (PAPER_COSTS[method] / PAPER_COSTS[baseline] - 1)
    return f"{_two_digits(abs(percent))}%"


HEADLINES = [
    Headline(
        claims=["errors_fall_with_m_and_k", "errors_fall_with_m"],
        paper="Solving in an SVD basis gets more accurate with more basis vectors, and with K "
        "bases for K regions of the parameters (K-SVD; Figs. 1, 2)",
        describe_ours=describe_reduction_error,
        decides="No reading reverses it",
    ),
    Headline(
        claims=["standard_explodes", "lq_and_qr_cope"],
        paper="On unstable plants, standard condensing is ill-conditioned and condensing by QR "
        "factorization is not (Fig. 3)",
        describe_ours=describe_condition_numbers,
        decides="A very small input matrix B postpones the ill-conditioning to longer horizons",
        choices=["input_scale"],
    ),
    Headline(
        claims=["qr_beats_lq"],
        paper='QR condensing is "considerably more robust" than LQ prestabilization (Fig. 3)',
        describe_ours=describe_qr_against_lq,
        decides="How the random plants are drawn. QR wins with A in companion form, but there "
        "standard condensing breaks down in Fig. 4",
        choices=["form"],
    ),
    Headline(
        claims=["qr_cuts_admm_error"],
        paper=f"ADMM in single precision is over 10{TIMES} as accurate with QR condensing as with "
        "standard condensing (Fig. 4)",
        describe_ours=describe_admm_accuracy,
        decides="Scaling each constraint row to unit norm, and ADMM's penalty parameter: at ten "
        "times ours, QR is the less accurate",
        choices=["row_scaling", "rho"],
    ),
    Headline(
        claims=["qr_mpc_is_faster"],
        paper="QR-MPC, a QR factorization that exploits the structure of MPC, is faster than "
        "Givens QR (Fig. 5)",
        describe_ours=describe_qr_speed,
        decides="Most of the gain comes from skipping zeros. Timed on one processor",
    ),
    Headline(
        claims=["flops_qr_mpc", "flops_givens", "flops_standard_condensing", "flops_qr_condensing"],
        paper="Four formulas give the flop counts of both factorizations, and of standard and QR "
        "condensing",
        describe_ours=describe_flop_formulas,
        decides="One approximation and one slip in the proofs",
    ),
    Headline(
        claims=["two_moves_are_worse"],
        paper="On a stirred tank reactor (CSTR), the closed-loop cost is "
        f"{_paper_difference('exact_2', 'exact_3')} higher with a control horizon of 2 than of 3 "
        "(Table I)",
        describe_ours=partial(describe_cstr_cost, "exact_2", "exact_3"),
        decides="Whether each set-point is held until the reactor settles",
        choices=["set_points"],
    ),
    Headline(
        claims=["three_moves_suffice"],
        paper="Control horizons of 3 and 20 give the same cost: "
        f"{_paper_difference('exact_3', 'exact_20')} apart",
        describe_ours=partial(describe_cstr_cost, "exact_3", "exact_20", equal=True),
        decides="Input bounds on the first move only, with held set-points. But then a horizon of "
        "2 is as good as 3: no reading that we tried gives both this row and the one above",
        choices=["bounded_moves"],
    ),
    Headline(
        claims=["svd_loses_to_exact"],
        paper="Reducing the 3 free moves to 2 variables by a single SVD makes the cost "
        f"{_paper_difference('svd', 'exact_3')} higher",
        describe_ours=partial(describe_cstr_cost, "svd", "exact_3"),
        decides="The loss varies widely with the reading; under a few, the SVD controller has the "
        "lower cost",
    ),
    Headline(
        claims=["ksvd_matches_exact"],
        paper="Reducing them by K-SVD loses nothing: the cost is the same to six digits",
        describe_ours=partial(describe_cstr_cost, "ksvd", "exact_3", equal=True),
        decides="Reducing the input increments themselves, not the variables of QR condensing. "
        "Within the text it also holds if only the first move is bounded and the input is clipped",
        choices=["variables"],
    ),
]
