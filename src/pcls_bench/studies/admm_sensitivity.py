"""Is there a reading of Fig. 4 under which QR condensing makes float32 ADMM more accurate?"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench import plotting
from pcls_bench.case import Case
from pcls_bench.comparing import Methods
from pcls_bench.metrics import relative_error
from pcls_bench.models.admm import ADMM
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.outputs import Plot
from pcls_bench.results import Results
from pcls_bench.settings import Counts, Positives, Settings
from pcls_bench.study import Grid, Row, Study
from pcls_bench.tables import select

TITLES = {
    "rho": r"$\rho$",
    "alpha": r"$\alpha$",
    "iterations": "iterations",
    "linear_solve": "linear solve",
    "converging": "the same, at the\nmost iterations",
    "radius": "spectral radius (input bounds only)",
}
ERRORS = {
    "total_error": "total: float32 against optimum",
    "convergence_error": "convergence: float64 against optimum",
    "rounding_error": "rounding: float32 against float64",
}


class Options(Settings):
    count: PositiveInt = Field(description="how many of the problems of Fig. 4 to use")
    horizon: PositiveInt = Field(description="prediction horizon")
    methods: Methods
    admm: ADMM
    rhos: Positives = Field(description="values of rho")
    alphas: Positives = Field(description="values of alpha")
    iterations: Counts = Field(description="numbers of iterations")
    radii: Positives = Field(description="spectral radii to which A is scaled")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        problems = upstream["feasible_problems"]
        if self.count > problems.count:
            yield f"count is {self.count}, which is more than feasible_problems.count"
        if self.horizon not in problems.horizons:
            yield f"horizon is {self.horizon}, which is not among feasible_problems.horizons"
        if max(self.alphas) >= 2:
            yield "alphas must stay below 2"


def variants(options: Options) -> dict[str, tuple[str, Any]]:
    levels: dict[str, Any] = {
        "rho": options.rhos,
        "alpha": options.alphas,
        "iterations": options.iterations,
        "linear_solve": ["cholesky", "inverse"],
        "converging": ["cholesky", "inverse"],
        "radius": options.radii,
    }
    return {f"{name} = {level}": (name, level) for name in levels for level in levels[name]}


def grid(options: Options) -> Grid:
    return {"index": range(options.count), "variant": list(variants(options))}


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    drawn = case.row("feasible_problems", "index", horizon=options.horizon)
    factor, level = variants(options)[case["variant"]]
    if factor == "radius":  # the drawn state bounds are feasible only for the drawn model
        A = np.array(drawn["A"])
        drawn = drawn | {"A": A * level / np.abs(np.linalg.eigvals(A)).max()}
        drawn |= {"x_min": None, "x_max": None}
    return mpc_problem(drawn, options.horizon)


def measure(options: Options, case: Case) -> Iterator[Row]:
    mpc, (factor, level) = problem(options, case), variants(options)[case["variant"]]
    if factor == "radius":
        admm, exact = options.admm, pcls.solve(mpc)
        if exact.z is None:
            raise ArithmeticError(f"the exact solve ended in {exact.status}")
        optimizer = exact.z
    else:
        longest = {"linear_solve": level, "iterations": max(options.iterations)}
        admm = options.admm.model_copy(
            update=longest if factor == "converging" else {factor: level}
        )
        optimizer = case.row("feasible_problems", "index", horizon=options.horizon)["optimizer"]
    for method in options.methods:
        single, double = (admm.run(mpc, method, dtype)[0] for dtype in (np.float32, np.float64))
        yield {
            "factor": factor,
            "level": f"{level:g}" if isinstance(level, float) else str(level),
            "method": method,
            "total_error": relative_error(single, optimizer),
            "convergence_error": relative_error(double, optimizer),
            "rounding_error": relative_error(single, double),
        }


def sensitivity(figure: plotting.Figure, results: Results) -> None:
    table = results["admm_sensitivity"]
    table[list(ERRORS)] = table[list(ERRORS)].clip(upper=100)
    series = plotting.looks(results.settings("admm_sensitivity").methods)
    widths = [select(table, factor=factor)["level"].nunique() for factor in TITLES]
    panels = figure.subplots(3, len(TITLES), sharey="row", width_ratios=widths)
    for row, (column, label) in zip(panels, ERRORS.items(), strict=True):
        for axes, factor in zip(row, TITLES, strict=True):
            plotting.boxes(
                axes, select(table, factor=factor), "level", column, "method", series, 1e-9
            )
        row[0].set_ylabel(label)
    for axes, title in zip(panels[-1], TITLES.values(), strict=True):
        axes.set_xlabel(title)
    for axes in panels.flat:
        axes.tick_params(axis="x", labelsize=7.5)
    plotting.legend(figure, panels[0, 0])
    plotting.count_failures(figure, table, "total_error")


study = Study(
    name="admm_sensitivity",
    summary="ADMM's error, split into convergence and rounding, under each open choice.",
    settings=Options,
    grid=grid,
    needs=["feasible_problems"],
    measure=measure,
    columns={
        "index": "number of the problem",
        "variant": "what differs from Fig. 4",
        "factor": "the setting that differs",
        "level": "its value",
        "method": "condensing method",
        "total_error": "relative distance of the float32 iterate from the optimizer",
        "convergence_error": "relative distance of the float64 iterate from the optimizer",
        "rounding_error": "relative distance of the float32 iterate from the float64 one",
    },
    shard_size=50,
    problem=problem,
    outputs=[
        Plot(
            "sensitivity_admm",
            sensitivity,
            "The error of ADMM when one open choice of Fig. 4 changes. In exact arithmetic the "
            "iterates do not depend on the basis, so only rounding can separate the methods. "
            "Values are clipped to the range from 1e-9 to 100.",
            size=(13, 8),
        )
    ],
)
