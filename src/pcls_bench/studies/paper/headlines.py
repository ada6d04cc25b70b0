"""The paper's main results, worded for someone who has read its abstract alone.

Our numbers are computed from the tables. What decides is our own account: it names the choices that
it rests on, and a test holds those to the published run.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pcls_bench.plotting.frames import select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import control, orderings
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS
from pcls_bench.studies.paper.fig3 import conditioning
from pcls_bench.studies.paper.fig4 import admm_float32
from pcls_bench.studies.paper.fig5 import flop_counts, qr_timing

TIMES = "\N{MULTIPLICATION SIGN}"


class Headline(NamedTuple):
    """A result. `ours` words it from the tables of its first claim, under any reading."""

    claims: Sequence[str]
    paper: str
    ours: Callable[[Results], str]
    decides: str = ""
    choices: Sequence[str] = ()


def rounded(value: float) -> str:
    """Print two digits, without an exponent."""
    return f"{float(f'{value:.2g}'):,.8f}".rstrip("0").rstrip(".")


def span(values: Iterable[float], unit: str = TIMES) -> str:
    """Print the range of some values, or the one value that they round to."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(map(rounded, [ordered[0], ordered[-1]]))) + unit


def approximation(results: Results) -> str:
    table = select(results["ksvd_errors"], method="ksvd")
    errors = 100 * table.groupby(["K", "m"])["optimizer_error"].median()
    one = errors.index[0][0]
    most = errors.index[-1][0]
    m = errors[one].index[len(errors[one]) // 2]
    total = results.settings("box_samples").variables
    return (
        f"keeping {m} of {total} variables, the error is {rounded(errors[one, m])}%; with {most} "
        f"regions, {rounded(errors[most, m])}%"
    )


def explosion(results: Results) -> str:
    _, table = max(conditioning.unstable(results).items())
    standard, qr = (rounded(table[method].median()) for method in ("standard", "qr"))
    return f"errors can be amplified {standard}-fold, against {qr}-fold"


def against_feedback(results: Results) -> str:
    ratios = np.array(
        [t["lq"].median() / t["qr"].median() for t in conditioning.unstable(results).values()]
    )
    return f"QR is {span(1 / ratios)} worse" if ratios.max() < 1 else f"QR is {span(ratios)} better"


def accuracy(results: Results) -> str:
    pairs = [
        pair for _, *pair in admm_float32.by_horizon(results["admm_float32"], "optimizer_error")
    ]
    medians = span(standard.median() / qr.median() for standard, qr in pairs)
    paired = span((standard / qr).median() for standard, qr in pairs)
    if medians == paired == f"1{TIMES}":
        return "the errors are the same"
    return f"{medians} in the median error; {paired} on a typical problem"


def speed(results: Results) -> str:
    tables = qr_timing.speed_ups(results).values()
    plain, skipping = (
        span(t[method].median() for t in tables) for method in ("givens", "givens_skip")
    )
    return f"{plain} as fast; {skipping} if the textbook method skips zeros"


def flops(results: Results) -> str:
    names = ("qr_mpc", "givens", "standard_condensing", "qr_condensing")
    checks = [[c for c in flop_counts.formula_holds(results, name) if c.holds] for name in names]
    leading = [first for first, *_ in checks]
    rest = [c for _, *others in checks for c in others]
    right = sum(c.holds == "yes" for c in leading)
    wrong = sum(c.holds != "yes" for c in rest)
    return f"{right} of {len(leading)} leading terms are right; {wrong} smaller terms are not"


def cost(above: str, below: str, results: Results, *, equal: bool = False) -> str:
    """Word a ratio of the reactor's costs, at the first weight of the reading."""
    runs = results["cstr_references"].query("index >= 0").dropna(subset="method")
    runs = select(runs, increment_weight=runs["increment_weight"].iloc[0])
    excess = 100 * (orderings.ratio(runs, above, below).to_numpy() - 1)
    median = np.nanmedian(np.abs(excess) if equal else excess)
    text = f"{rounded(abs(median))}% {'apart' if equal else 'worse' if median > 0 else 'better'}"
    if equal and control.free_moves(above):
        wins = f"{np.sum(excess < 0)} of {excess.size} runs"
        text += f"; {control.free_moves(above)} is the better in {wins}"
    own = select(runs, method=above)
    if control.breaches(own):
        beyond = (own["violation"] > control.VIOLATION).sum()
        text += f"; exceeds the input's limits in {beyond} of {len(own)} runs"
    return text


def printed(above: str, below: str) -> str:
    return f"{rounded(abs(100 * (PAPER_COSTS[above] / PAPER_COSTS[below] - 1)))}%"


HEADLINES = [
    Headline(
        ["errors_fall_with_m_and_k", "errors_fall_with_m"],
        "More variables and more regions give a better answer (Figs. 1, 2)",
        approximation,
        "No reading reverses it",
    ),
    Headline(
        ["standard_explodes", "lq_and_qr_cope"],
        "On unstable plants the usual elimination of variables explodes, and QR does not (Fig. 3)",
        explosion,
        "Very weak inputs delay it",
        ["input_scale"],
    ),
    Headline(
        ["qr_beats_lq"],
        'QR is "considerably more robust" than adding stabilizing feedback first (Fig. 3)',
        against_feedback,
        "How the random plants are drawn. The kind shown breaks the usual method in Fig. 4",
        ["form"],
    ),
    Headline(
        ["qr_cuts_admm_error"],
        f"After QR a single-precision solver is over 10{TIMES} as accurate (Fig. 4)",
        accuracy,
        "Scaling each constraint to unit length, and the solver's step size: at ten times ours, QR "
        "is the worse",
        ["row_scaling", "rho"],
    ),
    Headline(
        ["qr_mpc_is_faster"],
        "The new QR is faster than the textbook's (Fig. 5)",
        speed,
        "Mostly not working on zeros. Timed on one processor",
    ),
    Headline(
        ["flops_qr_mpc", "flops_givens", "flops_standard_condensing", "flops_qr_condensing"],
        "Four formulas count the operations",
        flops,
        "One approximation and one slip in the proofs",
    ),
    Headline(
        ["two_moves_are_worse"],
        "A chemical reactor is controlled worse with 2 planned moves than with 3: by "
        f"{printed('exact_2', 'exact_3')} (Table I)",
        partial(cost, "exact_2", "exact_3"),
        "Whether each target lasts until it is reached",
        ["set_points"],
    ),
    Headline(
        ["three_moves_suffice"],
        f"3 moves and 20 cost the same: {printed('exact_3', 'exact_20')} apart",
        partial(cost, "exact_3", "exact_20", equal=True),
        "Limiting only the first move, with lasting targets. But then 2 moves do as well: no "
        "reading that we tried gives both rows",
        ["bounded_moves"],
    ),
    Headline(
        ["svd_loses_to_exact"],
        f"Compressing 3 moves into 2 variables by one SVD is worse: by {printed('svd', 'exact_3')}",
        partial(cost, "svd", "exact_3"),
        "The size varies widely with the reading; under a few, the SVD is the better",
    ),
    Headline(
        ["ksvd_matches_exact"],
        "Compressing them by K-SVD loses nothing: the same cost to six digits",
        partial(cost, "ksvd", "exact_3", equal=True),
        "Compressing the moves themselves, not QR's variables. Within the text it also holds if "
        "only the first move is limited, and clipped",
        ["variables"],
    ),
]
