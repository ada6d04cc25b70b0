"""The optimizer error of Fig. 4 with each method at its own best penalty parameter rho.

The paper does not give rho, and one common value may suit one method more than the other. So for
each method, horizon and constraint scaling, this study selects the rho with the smallest median
error on the first problems of Fig. 4, the *tuning* problems. It then measures the error at that rho
on the last ones, the *test* problems, which had no part in the selection.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, ratio_of_medians
from pcls_bench.api.settings import Positives, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.metrics import relative_error
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.explanations import OUR_EXPLANATION
from pcls_bench.studies.paper.fig4 import feasible_problems
from pcls_bench.studies.paper.fig4.admm_float32 import PAPER_METHODS, by_horizon

SCALING_LABELS = {"none": "unscaled", "unit": "scaled"}


class Options(Settings):
    """The values of rho, and the split of the problems of Fig. 4."""

    rhos: Positives = Field(
        [50.0, 100.0, 200.0, 400.0, 800.0, 1600.0, 3200.0],
        description="values of ADMM's penalty parameter rho among which each method's is selected",
    )
    tuning_share: float = Field(
        0.1, gt=0, lt=1, description="share of the problems of Fig. 4 on which rho is selected"
    )
    test_share: float = Field(
        0.4, gt=0, lt=1, description="share of the problems of Fig. 4 on which it is judged"
    )

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        """Yield an error message if the tuning and test problems would overlap."""
        if self.tuning_share + self.test_share > 1:
            yield "tuning_share and test_share must add up to at most 1"


def grid(_: Options) -> Grid:
    """Return one case for each constraint scaling and method."""
    return {"row_scaling": list(SCALING_LABELS), "method": PAPER_METHODS}


def _errors(case: Case, horizon: int, indices: range, rhos: Sequence[float]) -> np.ndarray:
    """Return the optimizer errors, with a row for each problem and a column for each rho.

    The error is NaN after a breakdown, and where no feasible problem could be drawn.
    """
    admm = case.settings_of("admm_float32").admm
    solvers = [
        admm.model_copy(update={"rho": rho, "row_scaling": case["row_scaling"]}) for rho in rhos
    ]

    errors = np.full((len(indices), len(rhos)), np.nan)
    for i, index in enumerate(indices):
        for data in case.rows("feasible_problems", index=index, horizon=horizon):
            problem = mpc_problem(data, horizon)
            optimizer = np.array(data["optimizer"])
            for j, solver in enumerate(solvers):
                z, _ = solver.run(problem, case["method"], np.float32)
                errors[i, j] = relative_error(z, optimizer)
    return errors


def _rows(
    stage: str, horizon: int, indices: range, rhos: Sequence[float], errors: np.ndarray
) -> Iterator[Row]:
    """Yield a row for each entry of a matrix of `_errors`."""
    for (i, j), error in np.ndenumerate(errors):
        keys = {"stage": stage, "horizon": horizon, "index": indices[i], "rho": rhos[j]}
        yield keys | {"optimizer_error": error}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """At each horizon, yield the tuning errors at every rho, and the test errors at the best."""
    problems = case.settings_of("feasible_problems")
    tuning = range(math.ceil(options.tuning_share * problems.count))
    first_test = problems.count - round(options.test_share * problems.count)
    test = range(max(first_test, tuning.stop), problems.count)

    for horizon in problems.horizons:
        errors = _errors(case, horizon, tuning, options.rhos)
        yield from _rows("tuning", horizon, tuning, options.rhos, errors)

        # A breakdown counts as an infinite error, so that it speaks against its rho.
        medians = np.median(np.where(np.isnan(errors), np.inf, errors), axis=0)
        best = [options.rhos[np.argmin(medians)]]
        yield from _rows("test", horizon, test, best, _errors(case, horizon, test, best))


@claim(
    OUR_EXPLANATION,
    "QR's tenfold gain in accuracy needs a penalty parameter rho that suits QR better than "
    "standard condensing. It does not remain when each method has its own best rho.",
    "If so, the median error with standard condensing is at most ten times that with QR-MPC, at "
    "each horizon, with and without scaled constraints. Each rho is selected on other problems "
    "than it is judged on, and none is the smallest or largest value that was tried. The intervals "
    "take the selected values as given.",
    part_of="qr_cuts_admm_error",
)
def the_gain_needs_a_common_rho(results: Results) -> Iterator[Check]:
    table = results["admm_tuning"]
    tests = table[table["stage"] != "tuning"]  # A failed case has no stage, and must be counted.
    selected = tests.groupby(["row_scaling", "horizon", "method"])["rho"].first()

    for scaling, name in SCALING_LABELS.items():
        rows = select(tests, row_scaling=scaling)
        for horizon, standard, qr in by_horizon(rows, "optimizer_error"):
            rhos = selected[scaling, horizon]
            label = (
                f"{name}, T = {horizon}: standard at rho = {rhos['standard']:g} / "
                f"QR-MPC at rho = {rhos['qr_mpc']:g}"
            )
            yield ratio_of_medians(label, standard, qr, at_most=10)

    tried = results.settings("admm_tuning").rhos
    at_an_end = selected.isin([min(tried), max(tried)]).sum()
    yield Check("selected values of rho at an end of the grid", at_an_end, at_most=0)


study = Study(
    name="admm_tuning",
    summary="ADMM's error on held-out problems, with rho tuned for each condensing method.",
    settings=Options,
    grid=grid,
    needs=["feasible_problems", "admm_float32"],
    measure=measure,
    columns={
        "row_scaling": "The scaling of the rows of G_r: none, or to unit norm.",
        "method": "The condensing method.",
        "stage": "Either tuning, where every rho is run, or test, where only the best one is.",
        **feasible_problems.KEY_COLUMNS,
        "rho": "ADMM's penalty parameter.",
        "optimizer_error": "The distance mu_o from the exact optimizer, relative to its norm.",
    },
    problem=feasible_problems.problem,
    claims=[the_gain_needs_a_common_rho],
)
