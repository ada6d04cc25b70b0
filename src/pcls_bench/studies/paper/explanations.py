"""Support for our explanations of why a verdict depends on the reading.

An explanation is a claim of ours, with a prediction that the measurements could have refuted. The
paper does not make it, so it is declared as part of the claim that it explains and is not counted.
The explanations themselves are in the modules named `explanations` in `fig3`, `fig4` and `cstr`.
"""

from typing import Any

from pcls_bench.api.claims import Check, ratio_of_medians
from pcls_bench.plotting.frames import Frame, select
from pcls_bench.studies.paper.open_choices import at_longest_horizon

OUR_EXPLANATION = "our explanation"
"""What an explanation cites where other claims cite their place in the paper."""


def values_by_problem(table: Frame, name: str, **values: Any) -> Frame:
    """Return the field `name` of the rows that have these `values`, indexed by problem.

    If the table has several horizons, only the longest is used. If no row matches, this raises
    KeyError, which marks the calling claim as not testable.
    """
    if "horizon" in table:
        table = at_longest_horizon(table)
    rows = select(table, **values)
    if rows.empty:
        raise KeyError(values)
    return rows.set_index("index")[name].astype(float)


def ratio_on_common_problems(
    label: str, numerator: Frame, denominator: Frame, **thresholds: float
) -> Check:
    """Check the ratio of two medians, taken over the problems that both samples contain.

    Two readings can have samples of different sizes, since a sample grows while a check is unclear.
    """
    numerator, denominator = numerator.align(denominator, "inner")
    return ratio_of_medians(label, numerator, denominator, **thresholds)
