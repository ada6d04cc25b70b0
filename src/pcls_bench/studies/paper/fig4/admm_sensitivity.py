"""Example V.2 under other readings: the sensitivity study of Fig. 4.

The paper gives neither ADMM's parameters nor its initial point, and does not say whether the
constraints are scaled. It also leaves open how the systems and references are drawn.

Under each reading, this study measures the optimizer error and constraint violation of ADMM in
float32, without timing it. The accuracy claims of `admm_float32` are evaluated on these rows.

To find the cause of an error, ADMM is also run in float64 at the longest horizon. The *convergence
error* is the distance of that iterate from the optimizer. The *rounding error* is the distance
between the float32 and float64 iterates.
"""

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
from pcls_bench.models.admm import ADMMSettings
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper import open_choices
from pcls_bench.studies.paper.fig4 import closest, feasible_problems
from pcls_bench.studies.paper.fig4.admm_float32 import ERROR_FLOOR, PAPER_METHODS

RHO = "\N{GREEK SMALL LETTER RHO}"
PAPER_ITERATIONS = 200

DISTRIBUTION_CHOICES = ("form", "eigenvector_condition", "input_scale")
"""The choices that override a setting of the distribution of the systems."""

SYSTEM_CHOICES = (*DISTRIBUTION_CHOICES, "model")
"""The choices that change which problems are feasible, so that new problems must be drawn."""

MODIFYING_CHOICES = ("weight_shape", "reference_scale", "radius")
"""The choices that modify a feasible problem and leave it feasible. Only its optimizer changes."""

PANEL_LABELS = {
    "rho": r"$\rho$",
    "row_scaling": "constraint scaling",
    "linear_solve": "linear solve",
    "iterations": "iterations",
    "radius": "spectral radius (input bounds only)",
}
ERROR_LABELS = {
    "total_error": "total: float32 against optimum",
    "convergence_error": "convergence: float64 against optimum",
    "rounding_error": "rounding: float32 against float64",
}
ERROR_CEILING = 100
"""Larger errors are drawn at this value, so that diverged runs do not stretch the axes."""


class Options(Settings):
    """The extent of the sensitivity study, and the values of its numerical choices."""

    count: PositiveInt = Field(description="initial number of problems, from those of Fig. 4")
    more: open_choices.SampleSizes = Field([])
    horizon: PositiveInt = Field(
        description="longest horizon; the shorter horizons of Fig. 4 are run too"
    )
    combinations: open_choices.Combinations = 30
    methods: Methods
    admm: ADMMSettings
    rhos: Positives = Field(description="values of ADMM's penalty parameter rho to try")
    alphas: Positives = Field(description="values of ADMM's relaxation parameter alpha to try")
    iterations: Counts = Field(description="numbers of ADMM iterations to try")
    input_scales: Positives = Field(
        [1.0], description="standard deviations of the entries of B to try"
    )
    radii: Positives = Field(description="spectral radii to which A is scaled")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        """Yield an error message for each setting that the problems or ADMM cannot support."""
        problems = upstream["feasible_problems"]
        if self.count > problems.count:
            yield f"count is {self.count}, which is more than feasible_problems.count"
        if self.horizon not in problems.horizons:
            yield f"horizon is {self.horizon}, which is not among feasible_problems.horizons"
        if max(self.alphas) >= 2:
            yield "alphas must stay below 2"


# Open choices


def choices(options: Options, upstream: Mapping[str, Any]) -> Choices:
    """Return the open choices. The primary reading follows the settings of the run."""
    problems = upstream["feasible_problems"]

    # Scaling the constraints is the closest reading, so it is also combined with other choices.
    scaled = {"row_scaling": "unit"}
    scaled_readings: list[dict[str, Any]] = [
        *({**scaled, "rho": rho} for rho in options.rhos),
        *({**scaled, "input_scale": scale} for scale in options.input_scales),
        {**scaled, "model": "varying"},
        {**scaled, "eigenvector_condition": 1000.0},
    ]

    return Choices(
        *_admm_choices(options),
        *_problem_choices(options, problems),
        open_choices.STATISTIC,
        combinations=options.combinations,
        also=scaled_readings,
        more=options.more,
        full_size=problems.count,
    )


def _admm_choices(options: Options) -> list[Choice]:
    """Return a choice for each field of `ADMMSettings`."""
    rho = Choice(
        "rho",
        "ADMM's penalty parameter",
        dict.fromkeys(options.rhos, 'The paper only requires "rho > 0".'),
        labels={value: f"ADMM's penalty parameter {RHO} = {value:g}" for value in options.rhos},
    )
    row_scaling = Choice(
        "row_scaling",
        "whether the rows of G_r are scaled to unit norm",
        {
            "none": "The iteration is printed without scaling.",
            "unit": "Scaling is routine, and the text does not rule it out.",
        },
        labels={"unit": "constraints scaled to unit norm"},
    )
    alpha = Choice(
        "alpha",
        "ADMM's relaxation parameter",
        dict.fromkeys(options.alphas, 'The paper only requires "alpha in (0, 2)".'),
    )
    linear_solve = Choice(
        "linear_solve",
        "how ADMM's linear system is solved",
        {
            "cholesky": "A factorization is the usual way to apply an inverse.",
            "inverse": "The iteration is printed with an inverse.",
        },
        labels={"inverse": "ADMM multiplies by an explicit inverse"},
    )
    start = Choice(
        "start",
        "ADMM's initial slack h",
        dict.fromkeys(["zero", "origin"], "The initial point is not given."),
        labels={"origin": "ADMM starts from the slack at s = 0"},
    )

    as_stated = 'The paper states "p = 200".'
    iterations = Choice(
        "iterations",
        "the number of ADMM iterations",
        {
            p: as_stated if p == PAPER_ITERATIONS else Departure(as_stated)
            for p in options.iterations
        },
    )

    declared = [rho, row_scaling, alpha, linear_solve, start, iterations]
    return [choice.led_by(getattr(options.admm, choice.name)) for choice in declared]


def _problem_choices(options: Options, problems: feasible_problems.Options) -> list[Choice]:
    """Return the choices of how the problems are drawn."""
    reference_scale = Choice(
        "reference_scale",
        "the standard deviation of the references",
        dict.fromkeys([1.0, 0.0], "The references are not given."),
        labels={0.0: "references at zero"},
    )

    # The next three choices are costly to measure, so they are left out of the balanced design.
    model = Choice(
        "model",
        "whether A and B vary over the horizon",
        {
            "constant": 'The systems are the "random linear systems" of Example V.1.',
            "varying": "The paper writes A_k and B_k. The eigenvalues and B are then drawn at each "
            "step.",
        },
        labels={"varying": "A and B vary over the horizon"},
        crossed=False,
    )
    eigenvector_condition = Choice(
        "eigenvector_condition",
        "the condition number of the eigenvectors of A",
        dict.fromkeys(["drawn", 1000.0], open_choices.ONLY_EIGENVALUES_GIVEN),
        labels={1000.0: "eigenvectors of A with condition number 1000"},
        crossed=False,
    )
    input_scale = replace(open_choices.input_scale(options.input_scales), crossed=False)

    rescaled = Control("A is scaled to this spectral radius, and the state bounds are dropped.")
    radius = Choice(
        "radius",
        "the spectral radius of A",
        {"drawn": 'The example has "stable dynamics".', **dict.fromkeys(options.radii, rescaled)},
    )

    distribution = problems.law
    fixed_condition = distribution.eigenvector_condition
    return [
        open_choices.FORM.led_by(distribution.form),
        open_choices.WEIGHT_SHAPE.led_by(distribution.weight_shape),
        reference_scale.led_by(problems.task.reference_scale),
        model,
        eigenvector_condition.led_by("drawn" if fixed_condition is None else fixed_condition),
        input_scale.led_by(distribution.input_scale),
        radius,
    ]


# The problem of a reading


def _feasible_problem(case: Case, horizon: int) -> Row:
    """Return the problem of Fig. 4, or draw a new one if the reading changes the systems."""
    if case.changes.keys().isdisjoint(SYSTEM_CHOICES):
        return case.row("feasible_problems", "index", horizon=horizon)

    overrides = {name: case[name] for name in DISTRIBUTION_CHOICES}
    if overrides["eigenvector_condition"] == "drawn":
        overrides["eigenvector_condition"] = None
    settings = case.settings_of("feasible_problems")
    distribution = settings.law.model_copy(update=overrides)
    settings = settings.model_copy(update={"law": distribution})

    rng = case.rng_for("another form", case["index"])
    time_varying = case["model"] == "varying"
    return feasible_problems.draw_feasible(settings, rng, horizon, time_varying=time_varying)


def _modified_problem(case: Case, original: Row) -> Row:
    """Return a copy of a problem's data with the reading's weights, references and radius."""
    data = dict(original)
    settings = case.settings_of("feasible_problems")
    rng = case.rng_for("another form", case["index"])

    if "weight_shape" in case.changes:
        distribution = settings.law.model_copy(update={"weight_shape": case["weight_shape"]})
        # Rx and Ru are independent, so two draws give them the same distribution as one.
        data["Rx"] = distribution.draw(rng, "stable")["Rx"]
        data["Ru"] = distribution.draw(rng, "stable")["Ru"]

    if "reference_scale" in case.changes:
        tasks = settings.task.model_copy(update={"reference_scale": case["reference_scale"]})
        task = tasks.draw(rng, settings.law.nx, settings.law.nu)
        data["x_ref"] = task["x_ref"]
        data["u_ref"] = task["u_ref"]

    if case["radius"] != "drawn":
        A = np.array(data["A"])
        spectral_radius = np.abs(np.linalg.eigvals(A)).max()
        data["A"] = A * case["radius"] / spectral_radius
        # The state bounds are known to be feasible only for the model that they were drawn with.
        data["x_min"] = None
        data["x_max"] = None

    return data


def _solved_problem(case: Case, horizon: int) -> Row:
    """Return the data of the reading's problem, together with its exact optimizer."""
    system_key = [case[name] for name in ("index", *SYSTEM_CHOICES)]
    data = case.once(partial(_feasible_problem, case, horizon), "feasible", horizon, *system_key)
    if case.changes.keys().isdisjoint(MODIFYING_CHOICES):
        return data

    data = _modified_problem(case, data)
    exact = pcls.solve(mpc_problem(data, horizon))
    if exact.z is None:
        raise ArithmeticError(f"the exact solve ended in {exact.status}")
    return data | {"optimizer": exact.z}


def problem(_: Options, case: Case) -> pcls.MPCProblem:
    """Rebuild the MPC problem behind a row of the table."""
    horizon = int(case["horizon"])
    return mpc_problem(_solved_problem(case, horizon), horizon)


# Measurement


def _diagnostics(
    admm: ADMMSettings, mpc: pcls.MPCProblem, method: str, z_float32: Any, optimizer: Any
) -> Row:
    """Split the error of the float32 iterate, and measure the scale of the condensed problem."""
    z_float64, _ = admm.run(mpc, method, np.float64)
    condensed = pcls.condense(mpc, method)
    return {
        "convergence_error": relative_error(z_float64, optimizer),
        "rounding_error": relative_error(z_float32, z_float64),
        "row_length": np.median(np.linalg.norm(condensed.G, axis=1)),
        "hessian_diagonal": condensed.hessian.diagonal().max(),
    }


def _horizons(options: Options, case: Case) -> list[int]:
    """Return the horizons at which this case is measured."""
    horizons = case.settings_of("feasible_problems").horizons
    if not case.confirming:
        horizons = [horizon for horizon in horizons if horizon <= options.horizon]
    return [horizon for horizon in horizons if case.wants("horizon", horizon)]


def grid(options: Options) -> Grid:
    """Return one case for each problem."""
    return {"index": range(options.count)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield ADMM's errors on the case's problem, for each horizon and method.

    The paper's claims need only its two methods in float32. The other methods and the diagnostics
    serve the figure and the explanations, so they are measured only where those use them.
    """
    admm = ADMMSettings(**{name: case[name] for name in ADMMSettings.model_fields})
    problem_key = [case[name] for name in ("index", *SYSTEM_CHOICES, *MODIFYING_CHOICES)]
    changes = case.changes
    in_initial_sample = case["index"] < options.count and not case.confirming
    changes_only_rho_or_scaling = changes.keys() <= {"rho", "row_scaling"}

    for horizon in _horizons(options, case):
        data = case.once(partial(_solved_problem, case, horizon), "solved", horizon, *problem_key)
        mpc = mpc_problem(data, horizon)
        optimizer = data["optimizer"]

        is_longest = horizon == options.horizon
        with_diagnostics = is_longest and (in_initial_sample or changes_only_rho_or_scaling)
        methods = list(PAPER_METHODS)
        if is_longest and in_initial_sample and len(changes) <= 1:
            methods += options.methods

        for method in dict.fromkeys(methods):
            z, _ = admm.run(mpc, method, np.float32)
            error = relative_error(z, optimizer)
            row = open_choices.variant_cells(changes) | {
                "horizon": horizon,
                "method": method,
                "optimizer_error": error,
                "total_error": error,
                "violation": scaled_violation(mpc, z),
            }
            if with_diagnostics:
                row |= _diagnostics(admm, mpc, method, z, optimizer)
            yield row


# Figure


def draw_sensitivity(figure: plotting.Figure, results: Results) -> None:
    """Draw a row of panels for each error, and a column for each choice that is changed alone."""
    settings = results.settings("admm_sensitivity")
    table = open_choices.at_longest_horizon(results["admm_sensitivity"])
    table = table[table["index"] < settings.count]
    error_columns = list(ERROR_LABELS)
    table[error_columns] = table[error_columns].clip(upper=ERROR_CEILING)
    table.loc[table["factor"] == "none", "level"] = "primary"

    tables = [table[table["factor"].isin(["none", factor])] for factor in PANEL_LABELS]
    widths = [rows["level"].nunique() for rows in tables]
    styles = plotting.looks(settings.methods)
    panels = figure.subplots(3, len(PANEL_LABELS), sharey="row", width_ratios=widths)
    for panel_row, (column, label) in zip(panels, ERROR_LABELS.items(), strict=True):
        for axes, rows in zip(panel_row, tables, strict=True):
            plotting.boxes(axes, rows, "level", column, "method", styles, floor=ERROR_FLOOR)
        panel_row[0].set_ylabel(label)

    for axes, label in zip(panels[-1], PANEL_LABELS.values(), strict=True):
        axes.set_xlabel(label)
    for axes in panels.flat:
        axes.tick_params(axis="x", labelsize=7.5)
    plotting.legend(figure, panels[0, 0])
    plotting.count_failures(figure, table, "total_error")


study = Study(
    name="admm_sensitivity",
    summary="ADMM's error under each reading, split into a convergence and a rounding error.",
    settings=Options,
    grid=grid,
    needs=["feasible_problems"],
    choices=choices,
    minutes=60,
    measure=measure,
    columns={
        "index": "The index of the problem.",
        **open_choices.VARIANT_COLUMNS,
        "horizon": "The prediction horizon T [steps]",
        "method": "The condensing method.",
        "total_error": "The relative distance of the float32 iterate from the optimizer.",
        "optimizer_error": "The same as total_error, under the name that it has in Fig. 4.",
        "row_length": "The median norm of the rows of G_r, before any scaling.",
        "hessian_diagonal": "The largest entry of the condensed Hessian.",
        "violation": "The scaled constraint violation mu_f of the float32 iterate.",
        "convergence_error": "The relative distance of the float64 iterate from the optimizer.",
        "rounding_error": "The relative distance of the float32 iterate from the float64 iterate.",
    },
    problem=problem,
    outputs=[
        Plot(
            "sensitivity_admm",
            draw_sensitivity,
            "ADMM's error at the longest horizon, with one open choice of Fig. 4 changed at a "
            "time. In exact arithmetic the iterates do not depend on the null-space basis, unless "
            "the constraint scaling or the initial point does. Values are clipped to the range "
            "from 1e-9 to 100.",
            size=(13, 8),
        ),
        *closest.PLOTS,
    ],
)
