"""The remark in Example V.2 on solvers whose convergence rate depends on the condition number.

The paper says that such solvers converge faster after QR condensing. Its own ADMM cannot show this,
since in exact arithmetic its iterates do not depend on the null-space basis. The conjugate gradient
method (CG) can, so this study applies CG to the condensed cost of stable systems, without bounds::

    A_r' A_r s = A_r' b_r

For standard condensing and for QR-MPC, it measures the condition number of the Hessian and the
number of iterations that reach a given relative error.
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
from pcls_bench.studies.paper.fig4.admm_float32 import PAPER_METHODS, RATIO_LABEL, by_horizon

MAX_ITERATIONS_PER_VARIABLE = 50
"""A run that needs more iterations counts as a breakdown. Exact arithmetic needs at most one."""


class Options(Settings):
    """The number of systems, and the accuracy to be reached."""

    count: PositiveInt = Field(
        50, description="number of stable systems, drawn from the distribution of Fig. 4"
    )
    tolerance: PositiveFloat = Field(
        1e-6, description="relative error of z at which conjugate gradients stop"
    )


def grid(options: Options) -> Grid:
    """Return one case for each system."""
    return {"index": range(options.count)}


def count_cg_iterations(
    condensed: pcls.Condensed, optimizer: FloatArray, tolerance: float
) -> float:
    """Count the CG iterations until the relative error is within `tolerance`, or return NaN.

    The error is measured in the original variables z, so that it means the same for every basis.
    """
    allowed_error = tolerance * np.linalg.norm(optimizer)
    iterations = 0

    def stop_if_accurate(s: FloatArray) -> None:
        nonlocal iterations
        iterations += 1
        z = condensed.basis @ s + condensed.offset
        if np.linalg.norm(z - optimizer) <= allowed_error:
            raise StopIteration

    hessian = condensed.hessian
    right_hand_side = condensed.A.T @ condensed.b
    limit = MAX_ITERATIONS_PER_VARIABLE * len(right_hand_side)
    try:
        # With rtol=0, SciPy's own test on the residual never stops the iteration.
        cg(hessian, right_hand_side, rtol=0, maxiter=limit, callback=stop_if_accurate)
    except StopIteration:
        return iterations
    return np.nan


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Draw a problem without bounds, and run CG on it for each horizon and method."""
    settings = case.settings_of("feasible_problems")
    distribution = settings.law
    task = settings.task.draw(case.rng, distribution.nx, distribution.nu)
    system = distribution.draw(case.rng, "stable")
    data = system | {name: task[name] for name in ("x0", "x_ref", "u_ref")}

    for horizon in settings.horizons:
        problem = mpc_problem(data, horizon)
        exact = pcls.solve(problem)
        if exact.z is None:
            raise ArithmeticError(f"the exact solve ended in {exact.status}")

        for method in PAPER_METHODS:
            condensed = pcls.condense(problem, method)
            yield {
                "horizon": horizon,
                "method": method,
                "condition": hessian_condition(condensed),
                "iterations": count_cg_iterations(condensed, exact.z, options.tolerance),
            }


@claim(
    "Example V.2",
    "Solvers whose convergence rate depends on the condition number converge faster after QR "
    "condensing.",
    "On stable systems without bounds, at each horizon, the median number of conjugate gradient "
    "iterations is at least 10% larger after standard condensing.",
)
def qr_speeds_up_convergence(results: Results) -> Iterator[Check]:
    table = results["convergence_rates"]
    for horizon, standard, qr in by_horizon(table, "iterations"):
        label = f"iterations: {RATIO_LABEL} at T = {horizon}"
        yield ratio_of_medians(label, standard, qr, at_least=1.1)

    for horizon, standard, qr in by_horizon(table, "condition"):
        yield ratio_of_medians(f"condition number: {RATIO_LABEL} at T = {horizon}", standard, qr)


study = Study(
    name="convergence_rates",
    summary="Iterations of conjugate gradients on the condensed cost of stable systems.",
    settings=Options,
    grid=grid,
    needs=["feasible_problems"],
    measure=measure,
    columns={
        "index": "The index of the system.",
        "horizon": "The prediction horizon T [steps]",
        "method": "The condensing method.",
        "condition": "The condition number of the condensed Hessian A_r' A_r.",
        "iterations": "The number of iterations until z is within the tolerance. It is empty if "
        "that was never reached.",
    },
    claims=[qr_speeds_up_convergence],
)
