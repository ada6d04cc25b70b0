"""Our explanations of why the verdicts on Example V.1 (Fig. 3) depend on the reading.

Each is tested on the condition numbers that `conditioning_sensitivity` measures at its longest
horizon, mostly by comparing two readings that differ in one choice.
"""

from collections.abc import Iterator

import numpy as np

from pcls_bench.api.claims import Check, claim, estimate
from pcls_bench.plotting.frames import Frame, select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.explanations import (
    OUR_EXPLANATION,
    ratio_on_common_problems,
    values_by_problem,
)


def _conditions(results: Results, variant: str, method: str) -> Frame:
    """Return a method's condition number on each system, under the reading named `variant`."""
    return values_by_problem(
        results["conditioning_sensitivity"], "condition", variant=variant, method=method
    )


@claim(
    OUR_EXPLANATION,
    "Standard condensing explodes through the forced response, which is proportional to B. A very "
    "small B only delays the explosion.",
    "If so, multiplying B by 10 multiplies the condition number by 100.",
    reads=["conditioning_sensitivity"],
    part_of="standard_explodes",
)
def a_small_b_delays_the_explosion(results: Results) -> Iterator[Check]:
    larger = _conditions(results, "input_scale = 0.1", "standard")
    smaller = _conditions(results, "input_scale = 0.01", "standard")
    label = "B of size 0.1 / B of size 0.01"
    yield ratio_on_common_problems(label, larger, smaller, at_least=50, at_most=200)


@claim(
    OUR_EXPLANATION,
    "QR gives an ill-conditioned Hessian if some trajectory has a large norm and a small cost, "
    "which requires a state weight of low rank. The Hessian of LQ prestabilization is block "
    "diagonal whatever the rank.",
    "If so, the rank changes the condition number by a factor of at least 100 with QR and at most "
    "2 with LQ, and the condition number with LQ equals that of the diagonal blocks.",
    reads=["conditioning_sensitivity"],
    part_of="lq_and_qr_cope",
    formula=r"A_r' A_r = \text{blockdiag}(R + B' P_{k+1} B)",
)
def qr_suffers_from_unweighted_states(results: Results) -> Iterator[Check]:
    def effect_of_rank(name: str, method: str, **thresholds: float) -> Check:
        low_rank = _conditions(results, "weight_rank = 2", method)
        full_rank = _conditions(results, "weight_rank = 5", method)
        label = f"{name}: rank 2 / rank 5"
        return ratio_on_common_problems(label, low_rank, full_rank, **thresholds)

    yield effect_of_rank("QR", "qr_sweep", at_least=100)
    yield effect_of_rank("LQ", "lq", at_most=2)

    lq = select(results["conditioning_sensitivity"], method="lq", gain="exact", penalty="input")
    differences = (lq["condition"] / lq["block_condition"] - 1).abs()
    label = "LQ against its diagonal blocks: 99th percentile of the relative difference"
    yield Check(label, differences.quantile(0.99), at_most=1e-6)


def _low_over_high_rank(systems: np.ndarray) -> float:
    """Divide the median condition number at ranks up to 3 by that at higher ranks."""
    ranks, conditions = systems.T
    at_low_rank = conditions[ranks <= 3]
    at_high_rank = conditions[ranks > 3]
    if len(at_low_rank) == 0 or len(at_high_rank) == 0:
        return np.nan
    return np.median(at_low_rank) / np.median(at_high_rank)


@claim(
    OUR_EXPLANATION,
    "The companion form reverses the ranking of QR and LQ, for two reasons. Its states are delayed "
    "copies of each other, so a weight on any one of them penalizes them all, which helps QR. And "
    "its eigenvectors are nearly parallel, which makes the Riccati matrix P in the diagonal blocks "
    "of LQ ill-conditioned.",
    "If so, in companion form a state weight of low rank raises the condition number with QR by a "
    "factor of at most 10. The form raises that with LQ by a factor of at least 10, as do "
    "ill-conditioned eigenvectors alone.",
    reads=["conditioning_sensitivity_confirmed"],
    part_of="qr_beats_lq",
)
def the_companion_form_favours_qr(results: Results) -> Iterator[Check]:
    # The companion form is the closest reading, so its confirmation run has the largest sample.
    companion = results["conditioning_sensitivity_confirmed"]
    ranks = values_by_problem(companion, "rank", stability="unstable", method="qr_sweep")
    conditions = values_by_problem(companion, "condition", stability="unstable", method="qr_sweep")

    label = "QR in companion form: rank 2 or 3 / rank 4 or 5"
    yield estimate(label, np.column_stack([ranks, conditions]), _low_over_high_rank, at_most=10)
    for rank, at_rank in conditions.groupby(ranks):
        yield Check(f"QR in companion form: median with rank {rank:.0f}", at_rank.median())

    for variant in ("form = companion", "eigenvector_condition = 1000.0"):
        changed = _conditions(results, variant, "lq")
        primary = _conditions(results, "primary", "lq")
        yield ratio_on_common_problems(f"LQ: {variant} / primary", changed, primary, at_least=10)


CLAIMS = [
    a_small_b_delays_the_explosion,
    qr_suffers_from_unweighted_states,
    the_companion_form_favours_qr,
]
