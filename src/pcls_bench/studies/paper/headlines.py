"""The wording of the table of main results that opens the README and the report.

Each row must make sense to a reader who knows MPC and has not read the paper. The report prints
every row in full, and the README a brief form of most. Our numbers come from the
result tables. The last column, on what decides the verdict, is our own account: each row lists the
choices on which that account rests, and a test checks them against the published run.
`pcls_bench.report.overview` lays the tables out.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pcls_bench.plotting.frames import Frame, select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import first_move_weight, simulation, table1_claims
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS
from pcls_bench.studies.paper.fig3 import conditioning
from pcls_bench.studies.paper.fig4 import admm_float32
from pcls_bench.studies.paper.fig5 import flop_counts, qr_timing

TIMES = "\N{MULTIPLICATION SIGN}"
RHO = "\N{GREEK SMALL LETTER RHO}"
TAU = "\N{GREEK SMALL LETTER TAU}"

SIZE_FACTOR = 2
"""A change in cost has the paper's size if it is within this factor of the paper's change."""

SCIENTIFIC_FROM = 1e5
"""A condition number of at least this size is printed with an exponent."""


class Measured(NamedTuple):
    """Our result under one reading.

    Attributes
    ----------
    brief
        The value of the row's metric, for the README.
    full
        The result in words, for the report.
    size_differs
        Whether the paper prints the size of the effect, and ours is far from it.
    """

    brief: str
    full: str
    size_differs: bool = False


class Brief(NamedTuple):
    """The wording of a row in the README.

    Attributes
    ----------
    paper, metric
        What the paper finds, and the quantity that measures it.
    """

    paper: str
    metric: str


class Headline(NamedTuple):
    """One of the paper's main results, as a row of the table.

    Attributes
    ----------
    claims
        The ids of the claims whose verdicts the row sums up.
    paper
        What the paper finds.
    describe_ours
        Returns our result, from the tables of the first claim under any reading.
    decides
        What decides whether the result is reproduced.
    choices
        The names of the choices that `decides` refers to.
    brief
        The row's wording in the README, or None if only the full table has the row.
    """

    claims: Sequence[str]
    paper: str
    describe_ours: Callable[[Results], Measured]
    decides: str = ""
    choices: Sequence[str] = ()
    brief: Brief | None = None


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


def _format_range(values: Iterable[float]) -> str:
    """Format the range of some values, or the one value to which they all round."""
    ordered = sorted(values)
    smallest = _two_digits(ordered[0])
    largest = _two_digits(ordered[-1])
    if smallest == largest:
        return smallest
    return f"{smallest} to {largest}"


def describe_reduction_error(results: Results) -> Measured:
    """Describe the optimizer error at a middle m, for every number of clusters."""
    table = select(results["ksvd_errors"], method="ksvd")
    percent = 100 * table.groupby(["m", "K"])["optimizer_error"].median().unstack("K")
    m = percent.index[len(percent) // 2]
    errors = ", ".join(f"{_two_digits(error)}%" for error in percent.loc[m])
    clusters = ", ".join(f"{K:g}" for K in percent.columns)
    variables = results.settings("box_samples").variables
    return Measured(
        brief=f"as a trend; {errors} for K = {clusters}, with {m:g} of {variables} variables",
        full=f"with m = {m:g} basis vectors for {variables} variables, the relative optimizer "
        f"error is {errors} for K = {clusters}",
    )


def describe_first_move_error(results: Results) -> Measured:
    """Describe how the weight tau changes the error of the first move, for both reductions."""
    svd, ksvd = (
        f"{first_move_weight.error_ratio(results, method).value:.2f}" for method in ("svd", "ksvd")
    )
    return Measured(
        brief=f"{svd}{TIMES} as large with SVD, {ksvd}{TIMES} with K-SVD",
        full=f"with {TAU}, the error of the first move is {svd}{TIMES} as large for a single SVD, "
        f"and {ksvd}{TIMES} for K-SVD",
    )


def describe_condition_numbers(results: Results) -> Measured:
    """Describe the median condition numbers on unstable systems, at the longest horizon."""
    by_horizon = conditioning.unstable_condition_numbers(results)
    horizon = max(by_horizon)
    standard = _format_condition_number(by_horizon[horizon]["standard"].median())
    qr = _format_condition_number(by_horizon[horizon]["qr"].median())
    return Measured(
        brief=f"{qr} with QR, {standard} with standard condensing",
        full=f"at T = {horizon}, the Hessian's condition number is {standard} with standard "
        f"condensing, and {qr} with QR",
    )


def describe_qr_against_lq(results: Results) -> Measured:
    """Describe the ratio of the median condition numbers of LQ and QR, and how often QR loses."""
    tables = conditioning.unstable_condition_numbers(results).values()
    lq_over_qr = np.array([table["lq"].median() / table["qr"].median() for table in tables])
    losses = np.concatenate([table["qr"] > table["lq"] for table in tables])
    share = f"{losses.mean():.0%}"

    if lq_over_qr.max() < 1:
        comparison = f"{_format_range(1 / lq_over_qr)}{TIMES} larger"
    else:
        comparison = f"{_format_range(lq_over_qr)}{TIMES} smaller"
    return Measured(
        brief=f"{comparison} with QR, which loses on {share} of the plants",
        full=f"the Hessian's median condition number is {comparison} with QR; QR is the worse "
        f"on {share} of the systems",
    )


def describe_admm_accuracy(results: Results) -> Measured:
    """Describe by what factor QR reduces ADMM's error, over all horizons and by two statistics."""
    errors = list(admm_float32.by_horizon(results["admm_float32"], "optimizer_error"))
    of_medians = _format_range(standard.median() / qr.median() for _, standard, qr in errors)
    per_problem = _format_range((standard / qr).median() for _, standard, qr in errors)
    if of_medians == per_problem == "1":
        return Measured(brief="the same", full="the optimizer errors are the same")

    rho = results.reading.get("rho") or results.settings("admm_float32").admm.rho
    return Measured(
        brief=f"{of_medians}{TIMES} smaller with QR; problem by problem, {per_problem}{TIMES}",
        full=f"at {RHO} = {rho:g}, the median optimizer error is {of_medians}{TIMES} smaller with "
        f"QR; problem by problem, {per_problem}{TIMES}",
    )


def describe_qr_speed(results: Results) -> Measured:
    """Describe the speed-up of QR-MPC over both variants of Givens QR, over all horizons."""
    tables = qr_timing.speed_ups(results).values()
    over_givens = _format_range(table["givens"].median() for table in tables)
    over_skipping = _format_range(table["givens_skip"].median() for table in tables)
    return Measured(
        brief=f"{over_givens}{TIMES} as fast; {over_skipping}{TIMES} if Givens QR skips zeros",
        full=f"it factorizes {over_givens}{TIMES} as fast; {over_skipping}{TIMES} if Givens QR "
        "skips zero entries",
    )


def describe_flop_formulas(results: Results) -> Measured:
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
    return Measured(
        brief=f"{len(leading_terms) - right + wrong} terms differ",
        full=f"{right} of {len(leading_terms)} leading terms are right; "
        f"{wrong} lower-order terms are not",
    )


def _cstr_runs(results: Results) -> Frame:
    """Return the closed-loop runs on random references, at the first increment weight."""
    runs = results["cstr_references"].query("index >= 0").dropna(subset="method")
    return select(runs, increment_weight=runs["increment_weight"].iloc[0])


def _violation_note(runs: Frame, method: str) -> str:
    """Return a clause on the runs in which a method violated the input bounds; empty if none."""
    method_runs = select(runs, method=method)
    violating = simulation.count_violating_runs(method_runs)
    if not violating:
        return ""
    return f"; violates the input bounds in {violating} of {len(method_runs)} runs"


def describe_cost_change(method: str, baseline: str, results: Results) -> Measured:
    """Describe how much higher or lower a method's closed-loop cost is than a baseline's."""
    runs = _cstr_runs(results)
    ratio = np.nanmedian(table1_claims.cost_ratios(runs, method, baseline))
    direction = "higher" if ratio > 1 else "lower"
    share_of_paper = (ratio - 1) / (PAPER_COSTS[method] / PAPER_COSTS[baseline] - 1)
    change = f"{_two_digits(100 * abs(ratio - 1))}% {direction}"
    return Measured(
        brief=change,
        full=f"{change} J{_violation_note(runs, method)}",
        size_differs=not 1 / SIZE_FACTOR <= share_of_paper <= SIZE_FACTOR,
    )


def describe_cost_distance(method: str, baseline: str, results: Results) -> Measured:
    """Describe the distance between two closed-loop costs that the paper finds equal."""
    runs = _cstr_runs(results)
    changes = table1_claims.cost_ratios(runs, method, baseline).to_numpy() - 1
    distance = np.nanmedian(np.abs(changes))
    brief = f"{_two_digits(100 * distance)}% apart"
    full = f"J is {brief}"

    if simulation.is_exact(method):
        horizon = simulation.control_horizon(method)
        full += f"; n = {horizon} has the lower J in {np.sum(changes < 0)} of {changes.size} runs"
    violations = _violation_note(runs, method)
    if violations:
        method_runs = select(runs, method=method)
        violating = simulation.count_violating_runs(method_runs)
        brief += f"; {violating} of {len(method_runs)} runs violate bounds"
    return Measured(brief, full + violations)


def describe_reductions_against_blocking(results: Results) -> Measured:
    """Describe the costs of both reductions against exact MPC with as many variables."""
    svd = describe_cost_change("svd", "exact_2", results)
    ksvd = describe_cost_change("ksvd", "exact_2", results)
    return Measured(
        brief=f"{svd.brief} with SVD, {ksvd.brief} with K-SVD",
        full=f"single SVD: {svd.full}. K-SVD: {ksvd.full}",
        size_differs=svd.size_differs or ksvd.size_differs,
    )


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
        decides="No reading reverses the trend, which is judged over all m. At a single m, a "
        "larger K can be worse",
        brief=Brief(
            "More variables and more subspaces K give smaller errors (Figs. 1, 2)",
            "Relative optimizer error",
        ),
    ),
    Headline(
        claims=["standard_explodes", "lq_and_qr_cope"],
        paper="On unstable plants, standard condensing is ill-conditioned and condensing by QR "
        "factorization is not (Fig. 3)",
        describe_ours=describe_condition_numbers,
        decides="A very small input matrix B postpones the ill-conditioning to longer horizons",
        choices=["input_scale"],
        brief=Brief(
            "QR condensing copes with unstable plants (Fig. 3)",
            "Hessian's condition number",
        ),
    ),
    Headline(
        claims=["qr_beats_lq"],
        paper='QR condensing is "considerably more robust" than LQ prestabilization (Fig. 3)',
        describe_ours=describe_qr_against_lq,
        decides="How the random plants are drawn. QR wins in the median with A in companion form, "
        "but there standard condensing breaks down in Fig. 4",
        choices=["form"],
        brief=Brief(
            "QR is more robust than LQ prestabilization (Fig. 3)", "Hessian's condition number"
        ),
    ),
    Headline(
        claims=["qr_cuts_admm_error"],
        paper=f"The optimizer error of ADMM in single precision is over 10{TIMES} smaller with QR "
        "condensing than with standard condensing (Fig. 4)",
        describe_ours=describe_admm_accuracy,
        decides=f"Scaling each constraint row to unit norm, and ADMM's penalty parameter {RHO}. "
        f"The gain does not remain when each method has its own best {RHO}",
        choices=["row_scaling", "rho"],
        brief=Brief(
            f"In float32, ADMM is over 10{TIMES} as accurate after QR condensing (Fig. 4)",
            "Optimizer error",
        ),
    ),
    Headline(
        claims=["qr_mpc_is_faster"],
        paper="QR-MPC, a QR factorization that exploits the structure of MPC, takes less time "
        "than Givens QR (Fig. 5)",
        describe_ours=describe_qr_speed,
        decides="Most of the gain comes from skipping zeros. Timed on one processor",
        brief=Brief("QR-MPC is faster than a plain Givens QR (Fig. 5)", "Factorization time"),
    ),
    Headline(
        claims=["flops_qr_mpc", "flops_givens", "flops_standard_condensing", "flops_qr_condensing"],
        paper="Four formulas give the flop counts of both factorizations, and of standard and QR "
        "condensing",
        describe_ours=describe_flop_formulas,
        decides="One approximation and one slip in the proofs",
    ),
    Headline(
        claims=["reductions_beat_two_moves"],
        paper="On a stirred tank reactor (CSTR), reducing 3 free moves to 2 variables beats move "
        "blocking to a control horizon of n = 2. The closed-loop cost J is "
        f"{_paper_difference('svd', 'exact_2')} lower with a single SVD, and "
        f"{_paper_difference('ksvd', 'exact_2')} lower with K-SVD (Table I)",
        describe_ours=describe_reductions_against_blocking,
        decides="Reducing the input increments themselves, not the variables of QR condensing, "
        "with held set-points. Within the text, held set-points let K-SVD win in small samples "
        "in which it violates the bounds, but no reading that we tried lets both reductions win",
        choices=["variables"],
        brief=Brief(
            "On a reactor, a control horizon of 3 that is reduced to 2 variables beats one of 2, "
            f"by {_paper_difference('svd', 'exact_2')} with SVD and "
            f"{_paper_difference('ksvd', 'exact_2')} with K-SVD (Table I)",
            "Closed-loop cost",
        ),
    ),
    Headline(
        claims=["two_moves_are_worse"],
        paper=f"J is {_paper_difference('exact_2', 'exact_3')} higher with a control horizon of "
        "n = 2 than with n = 3",
        describe_ours=partial(describe_cost_change, "exact_2", "exact_3"),
        decides="Whether each set-point is held until the reactor settles",
        choices=["set_points"],
        brief=Brief(
            f"A control horizon of 2 costs {_paper_difference('exact_2', 'exact_3')} more than one "
            "of 3 (Table I)",
            "Closed-loop cost",
        ),
    ),
    Headline(
        claims=["three_moves_suffice"],
        paper="Control horizons of n = 3 and n = 20 give the same J: "
        f"{_paper_difference('exact_3', 'exact_20')} apart",
        describe_ours=partial(describe_cost_distance, "exact_3", "exact_20"),
        decides="Input bounds on the first move only, with held set-points. But then n = 2 is as "
        "good as n = 3: no reading that we tried gives both this row and the one above",
        choices=["bounded_moves"],
    ),
    Headline(
        claims=["svd_loses_to_exact"],
        paper=f"With a single SVD, J is {_paper_difference('svd', 'exact_3')} higher than with "
        "exact MPC and n = 3",
        describe_ours=partial(describe_cost_change, "svd", "exact_3"),
        decides="The loss varies widely with the reading",
    ),
    Headline(
        claims=["ksvd_matches_exact"],
        paper="K-SVD loses nothing: J is that of exact MPC with n = 3, to six digits",
        describe_ours=partial(describe_cost_distance, "ksvd", "exact_3"),
        decides="Reducing the input increments themselves, not the variables of QR condensing. It "
        "also holds under another departure, which bounds only the first move",
        choices=["variables"],
        brief=Brief("K-SVD matches the unreduced controller (Table I)", "Closed-loop cost"),
    ),
    Headline(
        claims=["tau_favours_the_first_move"],
        paper=f"Weighting the first move by {TAU} before the SVD reduces the error of that move "
        "(Section IV-A, which argues this without an experiment)",
        describe_ours=describe_first_move_error,
        decides="Measured on the CSTR, with one training of K-SVD. If the input increments are "
        "reduced, it helps a single SVD and harms K-SVD",
        brief=Brief(
            "Giving the first input more weight in the SVD makes it more accurate (Section IV-A)",
            "Error of the first input",
        ),
    ),
]
