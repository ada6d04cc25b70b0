"""The remark in Example V.2 on solvers whose rate depends on the condition number.

ADMM is none of them. Conjugate gradients are, so they minimize the condensed cost, without bounds.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.sparse.linalg import cg

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, ratio_of_medians
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.metrics import hessian_condition
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig4.admm_float32 import PAPER_METHODS, RATIO, by_horizon

PATIENCE = 50
"""Iterations for each variable, after which a run counts as broken down."""


class Options(Settings):
    count: PositiveInt = Field(50, description="stable systems, by the law of Fig. 4")
    tolerance: PositiveFloat = Field(1e-6, description="relative error of z that is to be reached")


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def iterations(condensed: pcls.Condensed, exact: FloatArray, tolerance: float) -> float:
    """Count the iterations until z, which is the same for every basis, is accurate."""
    errors = []

    def note(s: FloatArray) -> None:
        errors.append(np.linalg.norm(condensed.basis @ s + condensed.offset - exact))
        if errors[-1] <= tolerance * np.linalg.norm(exact):
            raise StopIteration

    H = condensed.hessian
    q = condensed.A.T @ condensed.b
    try:
        cg(H, q, rtol=0, maxiter=PATIENCE * len(q), callback=note)
    except StopIteration:
        return len(errors)
    return np.nan


def measure(options: Options, case: Case) -> Iterator[Row]:
    settings = case.settings_of("feasible_problems")
    rng = case.rng
    task = settings.task.draw(rng, settings.law.nx, settings.law.nu)
    drawn = settings.law.draw(rng, "stable") | {
        name: task[name] for name in ("x0", "x_ref", "u_ref")
    }
    for horizon in settings.horizons:
        problem = mpc_problem(drawn, horizon)
        if (exact := pcls.solve(problem)).z is None:
            raise ArithmeticError(f"the exact solve ended in {exact.status}")
        for method in PAPER_METHODS:
            condensed = pcls.condense(problem, method)
            yield {
                "horizon": horizon,
                "method": method,
                "condition": hessian_condition(condensed),
                "iterations": iterations(condensed, exact.z, options.tolerance),
            }


@claim(
    "Example V.2",
    "Solvers whose rate depends on the condition number converge faster after QR condensing.",
    "On stable systems without bounds, conjugate gradients take at least 10% more iterations in "
    "the median after standard condensing, at each horizon.",
)
def qr_speeds_up_convergence(results: Results) -> Iterator[Check]:
    for column, bound in (("iterations", {"at_least": 1.1}), ("condition", {})):
        for horizon, standard, qr in by_horizon(results["convergence_rates"], column):
            yield ratio_of_medians(f"{column}: {RATIO} at T = {horizon}", standard, qr, **bound)


study = Study(
    name="convergence_rates",
    summary="Iterations of conjugate gradients on the condensed cost of stable systems.",
    settings=Options,
    grid=grid,
    needs=["feasible_problems"],
    measure=measure,
    columns={
        "index": "number of the system",
        "horizon": "prediction horizon T [steps]",
        "method": "condensing method",
        "condition": "condition number of A_r' A_r",
        "iterations": "until z is within the tolerance; empty if it never was",
    },
    claims=[qr_speeds_up_convergence],
)
