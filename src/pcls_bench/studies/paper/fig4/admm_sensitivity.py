"""Fig. 4 under each reading, with ADMM's error split into convergence and rounding."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot
from pcls_bench.api.readings import Choice, Choices, Control, Departure
from pcls_bench.api.registry import Methods
from pcls_bench.api.settings import Counts, Positives, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.metrics import relative_error, scaled_violation
from pcls_bench.models.admm import ADMM
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper import closest, open_choices
from pcls_bench.studies.paper.fig4 import feasible_problems
from pcls_bench.studies.paper.fig4.admm_float32 import PAPER_METHODS

RHO = "\N{GREEK SMALL LETTER RHO}"
LAW = ("form", "eigenvector_condition", "input_scale")
SYSTEM = (*LAW, "model")
"""The choices that change which problems are feasible."""

TASK = ("weight_shape", "reference_scale", "radius")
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
    count: PositiveInt = Field(description="how many of the problems of Fig. 4 to use at first")
    more: open_choices.More = Field([])
    horizon: PositiveInt = Field(
        description="the longest horizon; those of Fig. 4 below it run too"
    )
    combinations: open_choices.Combinations = 30
    methods: Methods
    admm: ADMM
    rhos: Positives = Field(description="values of rho")
    alphas: Positives = Field(description="values of alpha")
    iterations: Counts = Field(description="numbers of iterations")
    input_scales: Positives = Field([1.0], description="standard deviations of the entries of B")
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
    problems = upstream["feasible_problems"]
    unsaid = "it is not given"
    of_admm = [
        Choice(
            "rho",
            "ADMM's weight",
            dict.fromkeys(options.rhos, '"rho > 0"'),
            labels={rho: f"ADMM's weight {RHO} = {rho:g}" for rho in options.rhos},
        ),
        Choice(
            "row_scaling",
            "whether the rows of G_r are scaled to unit length",
            {
                "none": "the iteration is printed without",
                "unit": "it is routine, and not ruled out",
            },
            labels={"unit": "constraints scaled to unit length"},
        ),
        Choice("alpha", "ADMM's relaxation", dict.fromkeys(options.alphas, '"alpha in (0, 2)"')),
        Choice(
            "linear_solve",
            "how ADMM's linear system is solved",
            {"cholesky": "the usual way to apply an inverse", "inverse": "an inverse is printed"},
            labels={"inverse": "ADMM multiplies by an explicit inverse"},
        ),
        Choice(
            "start",
            "ADMM's first slack h",
            {"zero": unsaid, "origin": unsaid},
            labels={"origin": "ADMM starts from the slack of s = 0"},
        ),
        Choice(
            "iterations",
            "ADMM's iterations",
            {p: '"p = 200"' if p == 200 else Departure("p is 200") for p in options.iterations},
        ),
    ]
    radii = dict.fromkeys(options.radii, Control("A is scaled, and the state bounds are dropped"))
    return Choices(
        *(choice.led_by(getattr(options.admm, choice.name)) for choice in of_admm),
        open_choices.FORM.led_by(problems.law.form),
        open_choices.WEIGHT_SHAPE.led_by(problems.law.weight_shape),
        Choice(
            "reference_scale",
            "the spread of the references",
            {1.0: unsaid, 0.0: unsaid},
            labels={0.0: "references at zero"},
        ).led_by(problems.task.reference_scale),
        Choice(
            "model",
            "whether A and B vary over the horizon",
            {
                "constant": 'they are those of Example V.1, "random linear systems"',
                "varying": "they are written A_k and B_k; eigenvalues and B are drawn at each step",
            },
            labels={"varying": "A and B vary over the horizon"},
            crossed=False,
        ),
        Choice(
            "eigenvector_condition",
            "the condition of the eigenvectors of A",
            dict.fromkeys(["drawn", 1000.0], open_choices.ONLY_EIGENVALUES),
            labels={1000.0: "eigenvectors of A with condition number 1000"},
            crossed=False,
        ).led_by(problems.law.eigenvector_condition or "drawn"),
        replace(open_choices.input_scale(options.input_scales), crossed=False).led_by(
            problems.law.input_scale
        ),
        Choice("radius", "the spectral radius of A", {"drawn": '"stable dynamics"', **radii}),
        open_choices.STATISTIC,
        combinations=options.combinations,
        also=[
            *({"row_scaling": "unit", "rho": rho} for rho in options.rhos),
            *({"row_scaling": "unit", "input_scale": scale} for scale in options.input_scales),
            {"row_scaling": "unit", "model": "varying"},
            {"row_scaling": "unit", "eigenvector_condition": 1000.0},
        ],
        more=options.more,
        full_size=problems.count,
    )


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def feasible(case: Case, horizon: int) -> Row:
    """Give a feasible problem of the reading's kind of system."""
    if case.changes.keys().isdisjoint(SYSTEM):
        return case.row("feasible_problems", "index", horizon=horizon)
    settings = case.settings_of("feasible_problems")
    rng = case.rng_for("another form", case["index"])
    changes = {name: None if case[name] == "drawn" else case[name] for name in LAW}
    law = settings.law.model_copy(update=changes)
    other = settings.model_copy(update={"law": law})
    return feasible_problems.draw_feasible(other, rng, horizon, case["model"] == "varying")


def solved(case: Case, horizon: int) -> Row:
    """Give the reading's problem with its optimizer. Weights and references leave it feasible."""
    system = horizon, *(case[name] for name in ("index", *SYSTEM))
    drawn = case.once(partial(feasible, case, horizon), "feasible", *system)
    if case.changes.keys().isdisjoint(TASK):
        return drawn
    settings = case.settings_of("feasible_problems")
    rng = case.rng_for("another form", case["index"])
    if "weight_shape" in case.changes:
        law = settings.law.model_copy(update={"weight_shape": case["weight_shape"]})
        drawn = drawn | {name: law.draw(rng, "stable")[name] for name in ("Rx", "Ru")}
    if "reference_scale" in case.changes:
        task = settings.task.model_copy(update={"reference_scale": case["reference_scale"]})
        references = task.draw(rng, settings.law.nx, settings.law.nu)
        drawn = drawn | {name: references[name] for name in ("x_ref", "u_ref")}
    if case["radius"] != "drawn":  # the drawn state bounds are feasible only for the drawn model
        A = np.array(drawn["A"])
        drawn = drawn | {"A": A * case["radius"] / np.abs(np.linalg.eigvals(A)).max()}
        drawn |= {"x_min": None, "x_max": None}
    if (exact := pcls.solve(mpc_problem(drawn, horizon))).z is None:
        raise ArithmeticError(f"the exact solve ended in {exact.status}")
    return drawn | {"optimizer": exact.z}


def problem(_: Options, case: Case) -> pcls.MPCProblem:
    return mpc_problem(solved(case, int(case["horizon"])), int(case["horizon"]))


def diagnosis(admm: ADMM, mpc: pcls.MPCProblem, method: str, single: Any, exact: Any) -> Row:
    """Split the error of the float32 iterate `single` into convergence and rounding."""
    double = admm.run(mpc, method, np.float64)[0]
    condensed = pcls.condense(mpc, method)
    return {
        "convergence_error": relative_error(double, exact),
        "rounding_error": relative_error(single, double),
        "row_length": np.median(np.linalg.norm(condensed.G, axis=1)),
        "hessian_diagonal": condensed.hessian.diagonal().max(),
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Other methods and the diagnosis serve explanations, and so are of the longest horizon."""
    admm = ADMM(**{name: case[name] for name in ADMM.model_fields})
    horizons = case.settings_of("feasible_problems").horizons
    horizons = [T for T in horizons if options.horizon >= T or case.confirming]
    for horizon in (T for T in horizons if case.wants("horizon", T)):
        kind = horizon, *(case[name] for name in ("index", *SYSTEM, *TASK))
        drawn = case.once(partial(solved, case, horizon), "solved", *kind)
        mpc = mpc_problem(drawn, horizon)
        exact = drawn["optimizer"]
        first = case["index"] < options.count and not case.confirming
        diagnosed = horizon == options.horizon and (
            first or {*case.changes} <= {"rho", "row_scaling"}
        )
        others = options.methods if diagnosed and first and len(case.changes) < 2 else []
        for method in dict.fromkeys([*PAPER_METHODS, *others]):
            single = admm.run(mpc, method, np.float32)[0]
            yield open_choices.variant(case.changes) | {
                "horizon": horizon,
                "method": method,
                **dict.fromkeys(["optimizer_error", "total_error"], relative_error(single, exact)),
                "violation": scaled_violation(mpc, single),
                **(diagnosis(admm, mpc, method, single, exact) if diagnosed else {}),
            }


def sensitivity(figure: plotting.Figure, results: Results) -> None:
    table = open_choices.longest(results["admm_sensitivity"])
    table = table[table["index"] < results.settings("admm_sensitivity").count]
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
    minutes=60,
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
    problem=problem,
    outputs=[
        Plot(
            "sensitivity_admm",
            sensitivity,
            "ADMM's error at the longest horizon when one open choice of Fig. 4 changes. In exact "
            "arithmetic the iterates do not depend on the basis, unless the scaling or the start "
            "does. Values are clipped to the range from 1e-9 to 100.",
            size=(13, 8),
        ),
        *closest.FIGURES_4,
    ],
)
