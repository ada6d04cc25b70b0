"""The remark after Example V.1: geometric-mean scaling of C helps only marginally.

The rows and columns of the equality matrix C of an unstable system are scaled by geometric means.
With the column scaling ``z = D y``, each condensing method then eliminates ``C D y = e``. The row
scaling does not change the null space, so it has no effect on any method's basis.

The study measures the condition number of the condensed Hessian with and without the scaling, at
the shortest and the longest horizon of Fig. 3.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field, PositiveInt
from scipy.sparse import coo_array

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, ratio_of_medians
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.metrics import hessian_condition
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.plotting.frames import side_by_side
from pcls_bench.plotting.styles import look
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

MAX_PASSES = 20

REQUIRED_SHRINKAGE = 0.9
"""Scaling continues while a pass shrinks the ratio of the extreme entries by this factor."""


class Options(Settings):
    """The number of systems."""

    count: PositiveInt = Field(
        60, description="number of unstable systems, drawn from the distribution of Fig. 3"
    )


def grid(options: Options) -> Grid:
    """Return one case for each system."""
    return {"index": range(options.count)}


def _midranges(values: FloatArray, groups: np.ndarray, group_count: int) -> FloatArray:
    """Return the mean of the largest and the smallest value in each group."""
    # The initial values are finite, so that a group without values gets 0 and not NaN.
    largest = np.full(group_count, -1e300)
    smallest = np.full(group_count, 1e300)
    np.maximum.at(largest, groups, values)
    np.minimum.at(smallest, groups, values)
    return (largest + smallest) / 2


def column_scales(C: coo_array) -> FloatArray:
    """Compute the column factors of the geometric-mean scaling of C.

    Each pass divides every row, and then every column, by the geometric mean of its largest and
    smallest non-zero magnitude. In logarithms, that subtracts their midrange.
    """
    row_count, column_count = C.shape
    nonzero = C.data != 0
    rows = C.row[nonzero]
    columns = C.col[nonzero]
    log_entries = np.log(np.abs(C.data[nonzero]))

    log_scales = np.zeros(column_count)
    for _ in range(MAX_PASSES):
        previous_range = np.ptp(log_entries)

        row_means = _midranges(log_entries, rows, row_count)
        log_entries -= row_means[rows]

        column_means = _midranges(log_entries, columns, column_count)
        log_entries -= column_means[columns]
        log_scales -= column_means

        if np.ptp(log_entries) > previous_range + np.log(REQUIRED_SHRINKAGE):
            break
    return np.exp(log_scales)


def _scaled_basis(
    problem: pcls.MPCProblem, method: str, basis: FloatArray, scales: FloatArray
) -> FloatArray:
    """Convert a method's null-space basis to the one that it finds after scaling, in terms of z."""
    if method == "qr":
        # QR finds a basis that is orthonormal in the scaled variables y.
        D = scales[:, None]
        return D * np.linalg.qr(basis / D).Q

    # The free variables of the other methods are inputs, which become the scaled inputs.
    input_scales = scales.reshape(problem.horizon, -1)[:, : problem.nu]
    return basis * input_scales.ravel()


def measure(_: Options, case: Case) -> Iterator[Row]:
    """Yield one unstable system's condition numbers, with and without scaling."""
    settings = case.settings_of("systems")
    system = settings.law.draw(case.rng, "unstable")

    for horizon in sorted({min(settings.horizons), max(settings.horizons)}):
        problem = mpc_problem(system, horizon)
        scales = column_scales(coo_array(problem.stacked.C))

        for method in ("standard", "lq", "qr"):
            unscaled = pcls.condense(problem, method)
            basis = _scaled_basis(problem, method, unscaled.basis, scales)
            scaled = pcls.Condensed(problem, basis, unscaled.offset)
            yield {
                "horizon": horizon,
                "method": method,
                "condition": hessian_condition(unscaled),
                "scaled_condition": hessian_condition(scaled),
            }


@claim(
    "after Example V.1",
    "Geometric-mean scaling of C helps at most marginally, and standard condensing explodes "
    "anyway.",
    "At the longest horizon, scaling lowers no method's median condition number by more than a "
    "factor of 10. That of standard condensing still grows by a factor of 1000 from the shortest "
    "horizon.",
)
def scaling_helps_only_marginally(results: Results) -> Iterator[Check]:
    table = results["geometric_scaling"]
    unscaled = side_by_side(table, "condition", "method", ["horizon", "index"])
    scaled = side_by_side(table, "scaled_condition", "method", ["horizon", "index"])
    shortest = table["horizon"].min()
    longest = table["horizon"].max()

    for method in scaled:
        label = f"{look(method).label}: unscaled / scaled at T = {longest}"
        before = unscaled.loc[longest, method]
        after = scaled.loc[longest, method]
        yield ratio_of_medians(label, before, after, at_most=10)

    at_longest = scaled.loc[longest, "standard"]
    at_shortest = scaled.loc[shortest, "standard"]
    label = f"standard, scaled: T = {longest} / T = {shortest}"
    yield ratio_of_medians(label, *at_longest.align(at_shortest), at_least=1000)


study = Study(
    name="geometric_scaling",
    summary="Condition numbers on unstable systems, with and without geometric-mean scaling of C.",
    settings=Options,
    grid=grid,
    needs=["systems"],
    measure=measure,
    columns={
        "index": "The index of the system.",
        "horizon": "The prediction horizon T [steps]",
        "method": "The condensing method.",
        "condition": "The condition number of the condensed Hessian A_r' A_r.",
        "scaled_condition": "The condition number after scaling the rows and columns of C.",
    },
    claims=[scaling_helps_only_marginally],
)
