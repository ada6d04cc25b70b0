"""Table I under each reading, and under departures that show why a controller loses."""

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
from pcls_bench.models.reactor_coordinates import KEEP
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import closed_loop, closest, control, orderings
from pcls_bench.studies.paper.cstr.choices import choices
from pcls_bench.studies.paper.cstr.variants import Variant
from pcls_bench.studies.paper.open_choices import BatchSteps, Combinations, More, variant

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
"""The readings that have a name of their own."""

SUSPECTS = {
    "exact_2": ("slow set-points", "full preview"),
    "exact_20": ("exact predictor", "slow set-points", "full preview"),
    "svd": ("slow set-points", "full basis", "clipped input", "increments as s"),
    "ksvd": ("slow set-points", "clipped input", "ideal classifier", "increments as s"),
}


class Options(Settings):
    count: PositiveInt = Field(
        description="random references at first; they are the first of cstr_references"
    )
    more: More = Field([])
    full_size: PositiveInt = Field(100, description="references that confirm a closest reading")
    batch_steps: BatchSteps = 100
    hold: PositiveInt = Field(description="steps for which a slow set-point is held")
    combinations: Combinations = 12


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def basis_jump(basis: Callable[[FloatArray], FloatArray], thetas: FloatArray) -> float:
    """Bisect where the basis changes most along a run. Only a discontinuity survives that."""
    changes = np.abs(np.diff([basis(theta) for theta in thetas], axis=0)).max(axis=(1, 2))
    jumps = []
    for k in np.argsort(changes)[-3:]:
        ends = [(theta, basis(theta)) for theta in thetas[k : k + 2]]
        for _ in range(30):
            middle = (ends[0][0] + ends[1][0]) / 2
            at_middle = basis(middle)
            ends[np.argmin([np.abs(at_middle - end).max() for _, end in ends])] = middle, at_middle
        jumps.append(np.abs(ends[0][1] - ends[1][1]).max())
    return float(max(jumps))


def details(experiment: Variant, method: str, index: int) -> Row:
    """Give the steps of a confirming run's first reference, and the jumps of a full basis."""
    case = experiment.case
    if case.confirming and index == 0:
        steps = [step | {"set_point": step["reference"]} for step in experiment.run(method, index)]
        return {name: [step[name] for step in steps] for name in closest.PATHS}
    if (case["basis"], method) == ("full", "svd") and index < 3:
        problem = partial(experiment.design.problem, moves=experiment.moves, increment_weight=1.0)
        thetas = np.array(
            [[s[name] for name in control.THETA] for s in experiment.run(method, index)]
        )
        return {
            "basis_jump": basis_jump(lambda x: pcls.condense(problem(x), keep=KEEP).basis, thetas)
        }
    return {}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """There is one ramp. It makes no bound active, so no basis is used on it."""
    experiment = case.once(partial(Variant, options, case), "variant", *case.reading.values())
    name = variant(case.changes)["variant"]
    index = case["index"]
    ramp = case["reference"] == "ramp"
    if ramp and index > 0:
        return
    base = f"exact_{experiment.moves}"
    methods = [m for m in closed_loop.methods(case.settings_of("cstr")) if case.wants("method", m)]
    methods = [m for m in dict.fromkeys([base, *methods]) if control.free_moves(m) or not ramp]
    rows = {method: experiment.totals(method, index) for method in methods}
    for method, row in rows.items():
        names = {"method": method, "condition": CONDITIONS.get(name, name)}
        more = details(experiment, method, index) if np.isfinite(row["cost"]) else {}
        yield row | names | more | {"ratio": row["cost"] / rows[base]["cost"]}


def suspects(figure: plotting.Figure, results: Results) -> None:
    table = results["cstr_diagnosis"]
    widths = [len(conditions) + 1 for conditions in SUSPECTS.values()]
    panels = figure.subplots(1, len(SUSPECTS), sharey=True, width_ratios=widths)
    for axes, (method, others) in zip(panels, SUSPECTS.items(), strict=True):
        conditions = ["as in Table I", *others]
        for position, condition in enumerate(conditions):
            if len(ratios := select(table, method=method, condition=condition)["ratio"]):
                plotting.swarm(axes, position, ratios, orderings.colour(method))
        runs = (select(table, method=method, condition=condition) for condition in conditions)
        notes = [control.breach_note(rows).replace("\n", " ").replace(" (", "\n(") for rows in runs]
        labels = [condition + note for condition, note in zip(conditions, notes, strict=True)]
        axes.set_xticks(range(len(conditions)), labels, size=8, rotation=55, ha="right")
        axes.set(title=closed_loop.name_of(method), xlim=(-0.6, len(conditions) - 0.4))
    for axes in panels:
        plotting.ratio_axis(axes, "")
    panels[0].set_ylabel("J / J of exact n = 3, same condition")
    jump = f"largest jump of the basis after bisection: {table['basis_jump'].max():.0e}"
    figure.supxlabel(f"{jump}; {control.failures(table)}", size=7.5, x=0.99, ha="right")


study = Study(
    name="cstr_diagnosis",
    summary="The cost of each reactor controller under each reading.",
    settings=Options,
    grid=grid,
    needs=["cstr_references"],
    choices=choices,
    minutes=60,
    measure=measure,
    columns={
        "index": "number of the reference",
        "condition": "what differs from Table I",
        "method": "exact_n with n free moves, svd or ksvd",
        "ratio": "J over that of the exact controller of Table I under the same condition",
        "basis_jump": "change of the basis that is left after 30 bisections between two steps",
    }
    | control.TOTAL_COLUMNS
    | {name: f"for Fig. 6, each step's {text}" for name, text in closest.PATHS.items()},
    outputs=[
        Plot(
            "diagnosis_cstr",
            suspects,
            "Why controllers lose on the reactor. Exact predictor: a zero-order hold in place of "
            "Euler's rule. Full preview: the reference is known over the horizon. Slow set-points: "
            "each is held until the plant can settle. Full basis: m = n, which must equal the "
            "exact controller. Ideal classifier: the cluster of the exact optimizer. Increments as "
            "s: the SVD works on the input increments, not on model-dependent coordinates.",
            size=(11, 5.4),
        ),
        *closest.OUTPUTS,
    ],
)
