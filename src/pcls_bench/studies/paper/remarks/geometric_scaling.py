"""The remark after Example V.1: does geometric-mean scaling of C help?"""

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

MOST_PASSES = 20


class Options(Settings):
    count: PositiveInt = Field(60, description="unstable systems, by the law of Fig. 3")


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def column_scales(C: coo_array) -> FloatArray:
    """Divide rows and columns in turn by the geometric mean of their largest and least entry.

    It stops when a pass narrows the range of all entries by less than a tenth.
    """
    present = C.data != 0
    logs = np.log(np.abs(C.data[present]))
    scales = [np.zeros(size) for size in C.shape]
    for _ in range(MOST_PASSES):
        before = np.ptp(logs)
        for scale, lines in zip(scales, (C.row[present], C.col[present]), strict=True):
            most, least = np.full((2, len(scale)), [[-1e300], [1e300]])
            np.maximum.at(most, lines, logs)
            np.minimum.at(least, lines, logs)
            scale -= (most + least) / 2
            logs -= (most + least)[lines] / 2
        if np.ptp(logs) > before + np.log(0.9):
            break
    return np.exp(scales[1])


def measure(_: Options, case: Case) -> Iterator[Row]:
    """With z = D y, each method eliminates C D y = e. Scaling the rows leaves its basis alone."""
    systems = case.settings_of("systems")
    drawn = systems.law.draw(case.rng, "unstable")
    for horizon in sorted({min(systems.horizons), max(systems.horizons)}):
        problem = mpc_problem(drawn, horizon)
        D = column_scales(coo_array(problem.stacked.C))[:, None]
        for method in ("standard", "lq", "qr"):
            plain = pcls.condense(problem, method)
            if method == "qr":
                basis = D * np.linalg.qr(plain.basis / D).Q
            else:  # s is the scaled inputs
                basis = plain.basis * D.reshape(horizon, -1)[:, : problem.nu].ravel()
            yield {
                "horizon": horizon,
                "method": method,
                "condition": hessian_condition(plain),
                "scaled_condition": hessian_condition(pcls.Condensed(problem, basis, plain.offset)),
            }


@claim(
    "after Example V.1",
    "Geometric-mean scaling of C helps at most marginally; standard condensing explodes anyway.",
    "At the longest horizon no method's median condition number falls more than tenfold by it. "
    "That of standard condensing still grows a thousandfold from the shortest horizon.",
)
def scaling_helps_only_marginally(results: Results) -> Iterator[Check]:
    table = results["geometric_scaling"]
    plain, scaled = (
        side_by_side(table, column, "method", ["horizon", "index"])
        for column in ("condition", "scaled_condition")
    )
    short = table["horizon"].min()
    long = table["horizon"].max()
    for method in scaled:
        label = f"{look(method).label}: unscaled / scaled at T = {long}"
        yield ratio_of_medians(label, plain.loc[long, method], scaled.loc[long, method], at_most=10)
    ends = scaled.loc[long, "standard"].align(scaled.loc[short, "standard"])
    yield ratio_of_medians(f"standard, scaled: T = {long} / T = {short}", *ends, at_least=1000)


study = Study(
    name="geometric_scaling",
    summary="Condition numbers on unstable systems, with and without geometric-mean scaling of C.",
    settings=Options,
    grid=grid,
    needs=["systems"],
    measure=measure,
    columns={
        "index": "number of the system",
        "horizon": "prediction horizon T [steps]",
        "method": "condensing method",
        "condition": "condition number of A_r' A_r",
        "scaled_condition": "the same after scaling the rows and columns of C",
    },
    claims=[scaling_helps_only_marginally],
)
