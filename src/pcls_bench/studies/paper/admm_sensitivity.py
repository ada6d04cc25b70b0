"""Fig. 4 under each reading, with ADMM's error split into convergence and rounding."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench.authoring.case import Case
from pcls_bench.authoring.entrants import Methods
from pcls_bench.authoring.outputs import Plot
from pcls_bench.authoring.readings import Choice, Choices, Departure
from pcls_bench.authoring.settings import Counts, Positives, Settings
from pcls_bench.authoring.study import Grid, Study
from pcls_bench.drawing import plotting
from pcls_bench.measuring.metrics import relative_error, scaled_violation
from pcls_bench.models.admm import ADMM
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.results import Results
from pcls_bench.results.store import Row
from pcls_bench.studies.paper import feasible_problems, open_choices
from pcls_bench.studies.paper.admm_float32 import PAPER_METHODS

TITLES = {
    "rho": r"$\rho$",
    "row_scaling": "scaling of rows",
    "linear_solve": "linear solve",
    "iterations": "iterations",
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
    combinations: open_choices.Combinations = 30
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


def choices(options: Options, upstream: Mapping[str, Any]) -> Choices:
    problems, unsaid = upstream["feasible_problems"], "it is not given"
    of_admm = [
        Choice("rho", "ADMM's weight", dict.fromkeys(options.rhos, '"rho > 0"')),
        Choice(
            "row_scaling",
            "whether the rows of G_r are scaled to unit length",
            {
                "none": "the iteration is printed without",
                "unit": "it is routine, and not ruled out",
            },
        ),
        Choice("alpha", "ADMM's relaxation", dict.fromkeys(options.alphas, '"alpha in (0, 2)"')),
        Choice(
            "linear_solve",
            "how ADMM's linear system is solved",
            {"cholesky": "the usual way to apply an inverse", "inverse": "an inverse is printed"},
        ),
        Choice("start", "ADMM's first slack h", {"zero": unsaid, "origin": unsaid}),
        Choice(
            "iterations",
            "ADMM's iterations",
            {p: '"p = 200"' if p == 200 else Departure("p is 200") for p in options.iterations},
        ),
    ]
    radii = dict.fromkeys(options.radii, Departure("A is scaled, and the state bounds are dropped"))
    return Choices(
        *(choice.led_by(getattr(options.admm, choice.name)) for choice in of_admm),
        open_choices.FORM.led_by(problems.law.form),
        open_choices.WEIGHT_SHAPE.led_by(problems.law.weight_shape),
        Choice(
            "reference_scale", "the spread of the references", {1.0: unsaid, 0.0: unsaid}
        ).led_by(problems.task.reference_scale),
        Choice("radius", "the spectral radius of A", {"drawn": '"stable dynamics"', **radii}),
        open_choices.STATISTIC,
        combinations=options.combinations,
        also=[{"row_scaling": "unit", "rho": rho} for rho in options.rhos],
    )


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    settings, shape = case.settings_of("feasible_problems"), ("form", "weight_shape")
    drawn = case.row("feasible_problems", "index", horizon=options.horizon)
    law = settings.law.model_copy(update={name: case[name] for name in shape})
    rng = case.rng_for("another form", case["index"])
    if "form" in case.changes:
        other = settings.model_copy(update={"law": law})
        drawn = feasible_problems.draw_feasible(other, rng, options.horizon)
    elif "weight_shape" in case.changes:  # weights and references leave a problem feasible
        drawn = drawn | {name: law.draw(rng, "stable")[name] for name in ("Rx", "Ru")}
    if "reference_scale" in case.changes:
        task = settings.task.model_copy(update={"reference_scale": case["reference_scale"]})
        references = task.draw(rng, law.nx, law.nu)
        drawn = drawn | {name: references[name] for name in ("x_ref", "u_ref")}
    if case["radius"] != "drawn":  # the drawn state bounds are feasible only for the drawn model
        A = np.array(drawn["A"])
        drawn = drawn | {"A": A * case["radius"] / np.abs(np.linalg.eigvals(A)).max()}
        drawn |= {"x_min": None, "x_max": None}
    return mpc_problem(drawn, options.horizon)


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Only the paper's two methods run where several choices change."""
    mpc = problem(options, case)
    if (exact := pcls.solve(mpc)).z is None:
        raise ArithmeticError(f"the exact solve ended in {exact.status}")
    admm = ADMM(**{name: case[name] for name in ADMM.model_fields})
    for method in options.methods if len(case.changes) < 2 else PAPER_METHODS:
        single, double = (admm.run(mpc, method, dtype)[0] for dtype in (np.float32, np.float64))
        condensed = pcls.condense(mpc, method)
        yield open_choices.variant(case.changes) | {
            "horizon": options.horizon,
            "method": method,
            **dict.fromkeys(["optimizer_error", "total_error"], relative_error(single, exact.z)),
            "convergence_error": relative_error(double, exact.z),
            "rounding_error": relative_error(single, double),
            "row_length": np.median(np.linalg.norm(condensed.G, axis=1)),
            "hessian_diagonal": condensed.hessian.diagonal().max(),
            "violation": scaled_violation(mpc, single),
        }


def sensitivity(figure: plotting.Figure, results: Results) -> None:
    table = results["admm_sensitivity"]
    table[list(ERRORS)] = table[list(ERRORS)].clip(upper=100)
    table.loc[table["factor"] == "none", "level"] = "primary"
    series = plotting.looks(results.settings("admm_sensitivity").methods)
    parts = [table[table["factor"].isin(["none", factor])] for factor in TITLES]
    widths = [part["level"].nunique() for part in parts]
    panels = figure.subplots(3, len(TITLES), sharey="row", width_ratios=widths)
    for row, (column, label) in zip(panels, ERRORS.items(), strict=True):
        for axes, part in zip(row, parts, strict=True):
            plotting.boxes(axes, part, "level", column, "method", series, 1e-9)
        row[0].set_ylabel(label)
    for axes, title in zip(panels[-1], TITLES.values(), strict=True):
        axes.set_xlabel(title)
    for axes in panels.flat:
        axes.tick_params(axis="x", labelsize=7.5)
    plotting.legend(figure, panels[0, 0])
    plotting.count_failures(figure, table, "total_error")


study = Study(
    name="admm_sensitivity",
    summary="ADMM's error, split into convergence and rounding, under each reading.",
    settings=Options,
    grid=grid,
    needs=["feasible_problems"],
    choices=choices,
    measure=measure,
    columns={
        "index": "number of the problem",
        **open_choices.VARIANT_COLUMNS,
        "horizon": "prediction horizon T [steps]",
        "method": "condensing method",
        "total_error": "relative distance of the float32 iterate from the optimizer",
        "optimizer_error": "the same, under the name that it has in Fig. 4",
        "row_length": "median length of the rows of G_r, before any scaling",
        "hessian_diagonal": "the largest entry of the condensed Hessian",
        "violation": "mu_f of the float32 iterate",
        "convergence_error": "relative distance of the float64 iterate from the optimizer",
        "rounding_error": "relative distance of the float32 iterate from the float64 one",
    },
    shard_size=29,
    problem=problem,
    outputs=[
        Plot(
            "sensitivity_admm",
            sensitivity,
            "The error of ADMM when one open choice of Fig. 4 changes. In exact arithmetic the "
            "iterates do not depend on the basis, unless the scaling or the start does. "
            "Values are clipped to the range from 1e-9 to 100.",
            size=(13, 8),
        )
    ],
)
