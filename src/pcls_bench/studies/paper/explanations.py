"""Why a verdict flips between readings, each with measurements that could have said otherwise.

These are our claims and not the paper's, so each is part of the claim that it explains.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pcls_bench.api.claims import Check, claim, estimate, ratio_of_medians
from pcls_bench.plotting.frames import Frame, select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.open_choices import longest

OURS = "our explanation"


def column(table: Frame, name: str, **values: Any) -> Frame:
    """Give one column of some rows, by problem. Without such rows the claim cannot be tested."""
    rows = select(longest(table) if "horizon" in table else table, **values)
    if rows.empty:
        raise KeyError(values)
    return rows.set_index("index")[name].astype(float)


def times(label: str, above: Frame, below: Frame, **bound: float) -> Check:
    """Check the ratio of two medians, over the problems that both readings have."""
    return ratio_of_medians(label, *above.align(below, "inner"), **bound)


def kappa(results: Results, variant: str, method: str) -> Frame:
    return column(results["conditioning_sensitivity"], "condition", variant=variant, method=method)


@claim(
    OURS,
    "Standard condensing explodes with the forced response, which is proportional to B. A tiny B "
    "only puts the explosion off.",
    "If so, a tenfold B gives a hundredfold condition number.",
    reads=["conditioning_sensitivity"],
    part_of="standard_explodes",
)
def a_small_b_delays_the_explosion(results: Results) -> Iterator[Check]:
    larger, smaller = (kappa(results, f"input_scale = {b}", "standard") for b in (0.1, 0.01))
    yield times("B of 0.1 / B of 0.01", larger, smaller, at_least=50, at_most=200)


@claim(
    OURS,
    "QR is ill-conditioned where a trajectory has a large norm and a small cost, which takes a "
    "state weight of low rank. LQ's Hessian is block diagonal whatever the rank.",
    "If so, the rank changes QR's condition number at least a hundredfold and LQ's at most "
    "twofold, and LQ's equals that of its blocks.",
    reads=["conditioning_sensitivity"],
    part_of="lq_and_qr_cope",
    formula=r"A_r' A_r = \text{blockdiag}(R + B' P_{k+1} B)",
)
def qr_suffers_from_unweighted_states(results: Results) -> Iterator[Check]:
    for name, method, bound in (
        ("QR", "qr_sweep", {"at_least": 100}),
        ("LQ", "lq", {"at_most": 2}),
    ):
        low, full = (kappa(results, f"weight_rank = {rank}", method) for rank in (2, 5))
        yield times(f"{name}: rank 2 / rank 5", low, full, **bound)
    lq = select(results["conditioning_sensitivity"], method="lq", gain="exact", penalty="input")
    gaps = (lq["condition"] / lq["block_condition"] - 1).abs()
    yield Check(
        "LQ against its blocks: 99th percentile of the gap", gaps.quantile(0.99), at_most=1e-6
    )


@claim(
    OURS,
    "The companion form reverses the order twice over. Its states are delayed copies of each "
    "other, so QR sees them all through any one. And its eigenvectors are nearly parallel, which "
    "spreads the P in LQ's blocks.",
    "If so, QR's condition number there is at most tenfold with a state weight of low rank. "
    "And LQ suffers at least tenfold, as it does from ill-conditioned eigenvectors alone.",
    reads=["conditioning_sensitivity_confirmed"],
    part_of="qr_beats_lq",
)
def the_companion_form_favours_qr(results: Results) -> Iterator[Check]:
    companion = "form = companion"
    table = results["conditioning_sensitivity_confirmed"]
    ranks, qr = (
        column(table, name, stability="unstable", method="qr_sweep")
        for name in ("rank", "condition")
    )

    def gap(rows: np.ndarray) -> float:
        low = rows[rows[:, 0] <= 3, 1]
        high = rows[rows[:, 0] > 3, 1]
        return np.median(low) / np.median(high) if len(low) and len(high) else np.nan

    label = "QR in companion form: rank 2 or 3 / rank 4 or 5"
    yield estimate(label, np.column_stack([ranks, qr]), gap, at_most=10)
    for rank, values in qr.groupby(ranks):
        yield Check(f"QR in companion form: median with rank {rank:.0f}", values.median())
    for variant in (companion, "eigenvector_condition = 1000.0"):
        above = kappa(results, variant, "lq")
        below = kappa(results, "primary", "lq")
        yield times(f"LQ: {variant} / primary", above, below, at_least=10)


@claim(
    OURS,
    "With scaled rows the gap is one of convergence, not of rounding. Unscaled, both make the "
    "same iterates. QR's rows of constraints are short, so scaling them raises its effective ρ.",  # noqa: RUF001
    "If so, the errors in float64 are equal without scaling, and show the gap with it. QR's rows "
    "are shorter than standard condensing's, and at a tenfold ρ the order reverses.",  # noqa: RUF001
    reads=["admm_sensitivity"],
    part_of="qr_cuts_admm_error",
)
def scaled_rows_change_the_effective_rho(results: Results) -> Iterator[Check]:
    def gap(label: str, name: str, variant: str, **bound: float) -> Check:
        table = results["admm_sensitivity"]
        pair = (column(table, name, variant=variant, method=m) for m in ("standard", "qr_mpc"))
        return times(f"{label}: standard / QR-MPC", *pair, **bound)

    error = "convergence_error"
    scaled = "row_scaling = unit"
    yield gap("float64 error, unscaled", error, "primary", at_least=0.999, at_most=1.001)
    yield gap("float64 error, scaled", error, scaled, at_least=3)
    yield gap("length of the rows", "row_length", "primary", at_least=1.5)
    yield gap("float64 error, scaled, rho = 1000", error, f"rho = 1000.0, {scaled}", at_most=1)
    rows = results["admm_sensitivity"]
    rows = rows[rows["variant"].str.fullmatch(f"(rho = [^,]*, )?{scaled}", na=False)]
    for horizon, part in rows.groupby("horizon"):
        errors = part.pivot(index="index", columns=["method", "rho"], values="optimizer_error")
        best = [errors[method].median().idxmin() for method in ("standard", "qr_mpc")]
        label = "scaled, T = {}: standard at its best rho, {:g} / QR-MPC at its best, {:g}"
        pair = errors["standard", best[0]].dropna(), errors["qr_mpc", best[1]].dropna()
        yield times(label.format(horizon, *best), *pair)


@claim(
    OURS,
    "In companion form a stable system grows for a while before it decays. Standard condensing "
    "carries that growth into its Hessian, which float32 then cannot factorize. QR escapes the "
    "breakdown, but is not accurate either: 200 iterations are too few for these problems.",
    "If so, the form raises standard condensing's Hessian at least a thousandfold and QR's at most "
    "twofold, and only Hessians with an entry above a million break down.",
    reads=["admm_sensitivity"],
    part_of="qr_cuts_admm_error",
)
def the_companion_form_breaks_float32(results: Results) -> Iterator[Check]:
    def of(name: str, method: str, variant: str = "form = companion") -> Frame:
        first = results.settings("admm_sensitivity").count  # only these are diagnosed
        return column(results["admm_sensitivity"], name, variant=variant, method=method)[:first]

    size = "hessian_diagonal"
    for name, method, bound in (
        ("standard", "standard", {"at_least": 1000}),
        ("QR-MPC", "qr_mpc", {"at_most": 2}),
    ):
        label = f"{name}: largest entry, companion / primary"
        yield times(label, of(size, method), of(size, method, "primary"), **bound)
    broken = ~np.isfinite(of("optimizer_error", "standard"))
    yield Check("smallest entry at a breakdown", of(size, "standard")[broken].min(), at_least=1e6)
    yield Check("share on which standard condensing breaks down", broken.mean())
    yield Check("QR-MPC: median error", of("optimizer_error", "qr_mpc").median())


CONDITIONING = [
    a_small_b_delays_the_explosion,
    qr_suffers_from_unweighted_states,
    the_companion_form_favours_qr,
]
ADMM = [scaled_rows_change_the_effective_rho, the_companion_form_breaks_float32]
