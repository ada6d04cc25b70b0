"""Our explanations of why the verdicts on Example V.2 (Fig. 4) depend on the reading.

Each is tested on the errors and diagnostics that `admm_sensitivity` measures, at its longest
horizon unless a check names another.
"""

from collections.abc import Iterator

import numpy as np

from pcls_bench.api.claims import Check, claim
from pcls_bench.plotting.frames import Frame
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.explanations import (
    OUR_EXPLANATION,
    ratio_on_common_problems,
    values_by_problem,
)

# The names of readings, as the field "variant" of the table holds them.
SCALED = "row_scaling = unit"
COMPANION = "form = companion"


def _standard_over_qr(
    table: Frame, label: str, name: str, variant: str, **thresholds: float
) -> Check:
    """Check the ratio of the two methods' medians of the quantity `name`, under one reading."""
    standard = values_by_problem(table, name, variant=variant, method="standard")
    qr = values_by_problem(table, name, variant=variant, method="qr_mpc")
    return ratio_on_common_problems(f"{label}: standard / QR-MPC", standard, qr, **thresholds)


@claim(
    OUR_EXPLANATION,
    "With scaled constraints, the two methods differ in ADMM's convergence, not in rounding. "
    "Without scaling they produce the same iterates. After QR the rows of the constraint matrix "
    "have small norms, so scaling them raises the effective penalty parameter rho.",
    "If so, the errors in float64 are equal without scaling, and differ with it. The rows have "
    "smaller norms after QR than after standard condensing, and a ten times larger rho reverses "
    "the ranking.",
    reads=["admm_sensitivity"],
    part_of="qr_cuts_admm_error",
)
def scaled_rows_change_the_effective_rho(results: Results) -> Iterator[Check]:
    table = results["admm_sensitivity"]
    error = "convergence_error"
    larger_rho = f"rho = 1000.0, {SCALED}"

    yield _standard_over_qr(
        table, "float64 error, unscaled", error, "primary", at_least=0.999, at_most=1.001
    )
    yield _standard_over_qr(table, "float64 error, scaled", error, SCALED, at_least=3)
    yield _standard_over_qr(table, "norm of the rows", "row_length", "primary", at_least=1.5)
    yield _standard_over_qr(
        table, "float64 error, scaled, rho = 1000", error, larger_rho, at_most=1
    )


@claim(
    OUR_EXPLANATION,
    "In companion form a stable system has large transient growth. Standard condensing carries "
    "that growth into its Hessian, which then cannot be factorized in float32. QR avoids the "
    "breakdown, but is not accurate either, since 200 iterations are too few for these problems.",
    "If so, the form raises the largest entry of the Hessian by a factor of at least 1000 with "
    "standard condensing and at most 2 with QR. Only Hessians with an entry above 1e6 break down.",
    reads=["admm_sensitivity"],
    part_of="qr_cuts_admm_error",
)
def the_companion_form_breaks_float32(results: Results) -> Iterator[Check]:
    count = results.settings("admm_sensitivity").count
    table = results["admm_sensitivity"]

    def values(name: str, method: str, variant: str = COMPANION) -> Frame:
        # Only the initial sample has diagnostics under this reading.
        return values_by_problem(table, name, variant=variant, method=method).iloc[:count]

    def hessian_growth(name: str, method: str, **thresholds: float) -> Check:
        companion = values("hessian_diagonal", method)
        primary = values("hessian_diagonal", method, "primary")
        label = f"{name}: largest Hessian entry, companion / primary"
        return ratio_on_common_problems(label, companion, primary, **thresholds)

    yield hessian_growth("standard", "standard", at_least=1000)
    yield hessian_growth("QR-MPC", "qr_mpc", at_most=2)

    broke_down = ~np.isfinite(values("optimizer_error", "standard"))
    entries = values("hessian_diagonal", "standard")[broke_down]
    yield Check("largest Hessian entry: minimum over the breakdowns", entries.min(), at_least=1e6)
    yield Check("fraction of problems on which standard condensing breaks down", broke_down.mean())
    yield Check("QR-MPC: median optimizer error", values("optimizer_error", "qr_mpc").median())


CLAIMS = [scaled_rows_change_the_effective_rho, the_companion_form_breaks_float32]
