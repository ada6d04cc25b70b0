"""The paper's main results, worded for someone who has read its abstract alone.

Our numbers are computed from the tables. What decides is our own account: it names the choices that
it rests on, and a test holds those to the published run.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pcls_bench.drawing.tables import select
from pcls_bench.results import Results
from pcls_bench.studies.paper import admm_float32, conditioning, flop_counts, qr_timing
from pcls_bench.studies.paper.cstr import control, orderings
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS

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
    (one, few), most = errors.index[0], errors.index[-1][0]
    middle = errors[one].index[len(errors[one]) // 2]
    return (
        f"error {rounded(errors[one, few])}% with {few} variable, {rounded(errors[one, middle])}% "
        f"with {middle}, and {rounded(errors[most, middle])}% with {middle} and {most} regions"
    )


def explosion(results: Results) -> str:
    horizon, table = max(conditioning.unstable(results).items())
    standard, qr = (rounded(table[method].median()) for method in ("standard", "qr"))
    return f"condition number {standard} against {qr}, planning {horizon} steps"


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
    return f"{medians} as accurate; problem by problem {paired}"


def speed(results: Results) -> str:
    tables = qr_timing.speed_ups(results).values()
    plain, skipping = (
        span(t[method].median() for t in tables) for method in ("givens", "givens_skip")
    )
    return f"{plain} as fast; {skipping} if the textbook method skips zeros"


def flops(results: Results) -> str:
    names = ("qr_mpc", "givens", "standard_condensing", "qr_condensing")
    checks = [[c for c in flop_counts.formula_holds(results, name) if c.holds] for name in names]
    leading, rest = [first for first, *_ in checks], [c for _, *others in checks for c in others]
    right, wrong = sum(c.holds == "yes" for c in leading), sum(c.holds != "yes" for c in rest)
    return f"{right} of {len(leading)} leading terms are right; {wrong} smaller terms are not"


def cost(above: str, below: str, results: Results, *, equal: bool = False) -> str:
    """Word a ratio of the reactor's costs, at the first weight of the reading."""
    runs = results["cstr_references"].query("index >= 0").dropna(subset="method")
    runs = select(runs, increment_weight=runs["increment_weight"].iloc[0])
    excess = 100 * (orderings.ratio(runs, above, below).to_numpy() - 1)
    median = np.nanmedian(np.abs(excess) if equal else excess)
    text = f"{rounded(abs(median))}% {'apart' if equal else 'worse' if median > 0 else 'better'}"
    own = select(runs, method=above)
    if control.breaches(own):
        share = (own["violation"] > control.VIOLATION).mean()
        text += f", and it breaks the input's limits in {100 * share:.0f}% of runs"
    return text


def printed(above: str, below: str) -> str:
    return f"{rounded(abs(100 * (PAPER_COSTS[above] / PAPER_COSTS[below] - 1)))}%"


HEADLINES = [
    Headline(
        ["errors_fall_with_m_and_k", "errors_fall_with_m"],
        "More variables and more regions give a better answer (Figs. 1, 2)",
        approximation,
    ),
    Headline(
        ["standard_explodes"],
        "On unstable plants the usual elimination of variables explodes, and QR does not (Fig. 3)",
        explosion,
        "The usual way lasts longer if the inputs are very weak",
        ["input_scale"],
    ),
    Headline(
        ["qr_beats_lq"],
        'QR is "considerably more robust" than stabilizing the plant first (Fig. 3)',
        against_feedback,
        "How the random plants are drawn: QR wins if their states are delayed copies of each other",
        ["form"],
    ),
    Headline(
        ["qr_cuts_admm_error"],
        f"After QR a single-precision solver is over 10{TIMES} as accurate (Fig. 4)",
        accuracy,
        "Whether the constraints are scaled to unit length. That changes the solver's step size, "
        "not its rounding",
        ["row_scaling"],
    ),
    Headline(
        ["qr_mpc_is_faster"],
        f"The new QR is faster than the textbook's, by up to 10{TIMES} (Fig. 5)",
        speed,
        "The processor sets the factor",
    ),
    Headline(
        ["flops_qr_mpc", "flops_givens", "flops_standard_condensing", "flops_qr_condensing"],
        "Four formulas count the operations",
        flops,
    ),
    Headline(
        ["two_moves_are_worse"],
        f"A reactor is controlled {printed('exact_2', 'exact_3')} worse with 2 free moves than "
        "with 3 (Table I)",
        partial(cost, "exact_2", "exact_3"),
        "Whether a target lasts until the reactor settles",
        ["set_points"],
    ),
    Headline(
        ["three_moves_suffice"],
        f"3 moves do as well as 20: {printed('exact_3', 'exact_20')} apart",
        partial(cost, "exact_3", "exact_20", equal=True),
        "Whether the input's limits apply to the first planned move only",
        ["bounded_moves"],
    ),
    Headline(
        ["svd_loses_to_exact"],
        f"Reducing the 3 to 2 by one SVD is {printed('svd', 'exact_3')} worse",
        partial(cost, "svd", "exact_3"),
        "Which variables are reduced sets the size",
    ),
    Headline(
        ["ksvd_matches_exact"],
        f"Reducing them by K-SVD loses nothing: {printed('ksvd', 'exact_3')} apart",
        partial(cost, "ksvd", "exact_3", equal=True),
        "Which variables are reduced: the moves themselves, not QR's coordinates as the text says",
        ["variables"],
    ),
]
