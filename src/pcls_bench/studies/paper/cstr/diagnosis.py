"""The study `cstr_diagnosis`: the closed-loop costs of Table I under every reading.

The readings combine the choices in `choices`. Those within the text show how far a claim depends on
what the paper leaves open. The departures and controls each remove one possible cause of a
controller's higher cost. This is an addition to the paper.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import FloatArray
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.models.cstr_coordinates import KEEP
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import closed_loop, closest_readings, simulation
from pcls_bench.studies.paper.cstr.choices import choices
from pcls_bench.studies.paper.cstr.closest_readings import TRAJECTORY_COLUMNS
from pcls_bench.studies.paper.cstr.experiment import Experiment
from pcls_bench.studies.paper.open_choices import (
    BatchSteps,
    Combinations,
    SampleSizes,
    variant_cells,
)

CONDITIONS = {
    "primary": "as in Table I",
    "predictor = exact": "exact predictor",
    "preview = full": "full preview",
    "set_points = held": "slow set-points",
    "basis = full": "full basis",
    "applied = clipped": "clipped input",
    "classifier = ideal": "ideal classifier",
    "variables = increments": "increments as s",
}
"""Short names of some readings, for the column "condition". Others are named by their changes."""

PLOTTED_CONDITIONS = {
    "exact_2": ("slow set-points", "full preview"),
    "exact_20": ("exact predictor", "slow set-points", "full preview"),
    "svd": ("slow set-points", "full basis", "clipped input", "increments as s"),
    "ksvd": ("slow set-points", "clipped input", "ideal classifier", "increments as s"),
}
"""For each method, the conditions that could explain its cost."""

# The continuity of the null-space basis is tested on the first few references. On each, the few
# steps over which the basis changes most are bisected.
CONTINUITY_REFERENCES = 3
BISECTED_STEPS = 3
BISECTIONS = 30


class Options(Settings):
    count: PositiveInt = Field(
        description="initial number of test references; they are the first of cstr_references"
    )
    more: SampleSizes = Field([])
    full_size: PositiveInt = Field(
        100, description="number of test references that confirm a closest reading"
    )
    batch_steps: BatchSteps = 100
    hold: PositiveInt = Field(description="number of steps for which a held set-point lasts")
    combinations: Combinations = 12


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    experiment = case.once(partial(Experiment, options, case), "experiment", *case.reading.values())
    index = case["index"]
    if case["reference"] == "ramp" and index > 0:  # there is only one ramp
        return

    reading_name = variant_cells(case.changes)["variant"]
    condition = CONDITIONS.get(reading_name, reading_name)
    baseline = f"exact_{experiment.moves}"
    runs = {method: experiment.run_summary(method, index) for method in _methods(case, baseline)}

    for method, run in runs.items():
        row = run | {"method": method, "condition": condition}
        if np.isfinite(run["cost"]):
            row |= _extra_columns(experiment, method, index)
        yield row | {"ratio": run["cost"] / runs[baseline]["cost"]}


def _methods(case: Case, baseline: str) -> list[str]:
    """Return the baseline, and then the methods of Table I that this case has to run."""
    table_1_methods = closed_loop.table_1_methods(case.settings_of("cstr"))
    wanted = [method for method in table_1_methods if case.wants("method", method)]
    methods = list(dict.fromkeys([baseline, *wanted]))
    if case["reference"] == "ramp":
        # In the full run the ramp is too slow to make a bound active, so no basis would be used.
        return [method for method in methods if simulation.is_exact(method)]
    return methods


def _extra_columns(experiment: Experiment, method: str, index: int) -> Row:
    """Return the columns that only a few runs have: the trajectories, or the basis jump."""
    case = experiment.case
    if case.confirming and index == 0:
        steps = experiment.simulate(method, index)
        return {
            column: [step[step_column] for step in steps]
            for column, step_column in TRAJECTORY_COLUMNS.items()
        }

    if case["basis"] == "full" and method == "svd" and index < CONTINUITY_REFERENCES:
        steps = experiment.simulate(method, index)
        thetas = np.array([[step[name] for name in simulation.THETA_COLUMNS] for step in steps])
        return {"basis_jump": largest_jump(partial(_null_space_basis, experiment), thetas)}

    return {}


def _null_space_basis(experiment: Experiment, theta: FloatArray) -> FloatArray:
    """Return the basis of the QR coordinates at theta. It does not depend on the weight."""
    problem = experiment.design.problem(theta, experiment.moves, increment_weight=1.0)
    return pcls.condense(problem, keep=KEEP).basis


def largest_jump(basis_at: Callable[[FloatArray], FloatArray], thetas: FloatArray) -> float:
    """Estimate the largest discontinuity of a matrix function along a sequence of thetas.

    Bisection shrinks a continuous change to nearly zero, but keeps a jump at its full size.
    """
    bases = [basis_at(theta) for theta in thetas]
    changes = np.abs(np.diff(bases, axis=0)).max(axis=(1, 2))
    steps = np.argsort(changes)[-BISECTED_STEPS:]
    return float(max(_change_after_bisection(basis_at, thetas[k], thetas[k + 1]) for k in steps))


def _change_after_bisection(
    basis_at: Callable[[FloatArray], FloatArray], left: FloatArray, right: FloatArray
) -> float:
    """Repeatedly keep the half of a segment with the larger change, and return the last change."""
    left_basis = basis_at(left)
    right_basis = basis_at(right)
    for _ in range(BISECTIONS):
        middle = (left + right) / 2
        middle_basis = basis_at(middle)
        left_change = np.abs(middle_basis - left_basis).max()
        right_change = np.abs(middle_basis - right_basis).max()
        if left_change <= right_change:
            left = middle
            left_basis = middle_basis
        else:
            right = middle
            right_basis = middle_basis
    return np.abs(left_basis - right_basis).max()


def figure_causes(figure: plotting.Figure, results: Results) -> None:
    """Draw each method's relative cost as in Table I, and under each of its plotted conditions."""
    table = results["cstr_diagnosis"]
    widths = [len(conditions) + 1 for conditions in PLOTTED_CONDITIONS.values()]
    panels = figure.subplots(1, len(PLOTTED_CONDITIONS), sharey=True, width_ratios=widths)

    for axes, (method, conditions) in zip(panels, PLOTTED_CONDITIONS.items(), strict=True):
        labels = []
        for position, condition in enumerate([CONDITIONS["primary"], *conditions]):
            runs = select(table, method=method, condition=condition)
            if not runs.empty:
                plotting.swarm(axes, position, runs["ratio"], simulation.method_colour(method))
            labels.append(condition + simulation.violation_note(runs, separator=" "))
        axes.set_xticks(range(len(labels)), labels, size=8, rotation=55, ha="right")
        axes.set(title=simulation.method_label(method), xlim=(-0.6, len(labels) - 0.4))

    for axes in panels:
        plotting.ratio_axis(axes, "")
    panels[0].set_ylabel("J / J of exact MPC with n = 3, same condition")
    jump = f"largest jump of the basis after bisection: {table['basis_jump'].max():.0e}"
    figure.supxlabel(f"{jump}; {simulation.describe_failures(table)}", size=7.5, x=0.99, ha="right")


study = Study(
    name="cstr_diagnosis",
    summary="The closed-loop cost of each CSTR controller under each reading.",
    settings=Options,
    grid=grid,
    needs=["cstr_references"],
    choices=choices,
    minutes=60,
    measure=measure,
    columns={
        "index": "number of the test reference",
        "condition": "what differs from the primary reading of Table I",
        **closed_loop.METHOD_COLUMN,
        "ratio": "J divided by J of the unreduced controller, under the same condition",
        "basis_jump": "change of the null-space basis that remains after 30 bisections of a step",
        **simulation.RUN_COLUMNS,
        **{
            column: f"for Fig. 6, each step's {simulation.STEP_COLUMNS[step_column]}"
            for column, step_column in TRAJECTORY_COLUMNS.items()
        },
    },
    outputs=[
        Plot(
            "diagnosis_cstr",
            figure_causes,
            "Possible causes of a higher closed-loop cost on the CSTR, removed one at a time. "
            "Exact predictor: the model is discretized by a zero-order hold, not by forward Euler. "
            "Full preview: the reference is known over the whole horizon. Slow set-points: each is "
            "held until the plant can settle. Full basis: m = n, which must reproduce exact MPC. "
            "Clipped input: the applied input is clipped to its bounds. Ideal classifier: the "
            "cluster of the exact optimizer is used. Increments as s: the SVD acts on the input "
            "increments, not on QR coordinates that depend on the model.",
            size=(11, 5.4),
        ),
        *closest_readings.OUTPUTS,
    ],
)
