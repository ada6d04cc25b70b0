"""Table I under each reading, and under departures that show why a controller loses."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls._typing import FloatArray
from pcls_bench.authoring.case import Case
from pcls_bench.authoring.outputs import Plot
from pcls_bench.authoring.settings import Settings
from pcls_bench.authoring.study import Grid, Study
from pcls_bench.drawing import plotting
from pcls_bench.drawing.tables import select
from pcls_bench.models.reactor_coordinates import KEEP
from pcls_bench.results import Results
from pcls_bench.results.store import Row
from pcls_bench.studies.paper.cstr import closed_loop, control, orderings
from pcls_bench.studies.paper.cstr.choices import choices
from pcls_bench.studies.paper.cstr.variants import Variant
from pcls_bench.studies.paper.open_choices import Combinations, variant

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
        description="random references; they are the first of cstr_references"
    )
    hold: PositiveInt = Field(description="steps for which a slow set-point is held")
    combinations: Combinations = 12


def grid(_: Options) -> Grid:
    return {}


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


def measure(options: Options, case: Case) -> Iterator[Row]:
    experiment, runs = Variant(case), case.settings_of("cstr")
    name = variant(case.changes)["variant"]
    base, design = f"exact_{experiment.moves}", experiment.design
    trained = {method: experiment.reductions(method) for method in ("svd", "ksvd")}
    for index in range(options.count):
        reference = experiment.reference(index, runs.steps, options.hold)
        exact = dict.fromkeys([base, *(f"exact_{moves}" for moves in runs.moves)])
        rows = {method: experiment.exact_totals(method, reference) for method in exact}
        for method, found in trained.items():  # the references take the trainings in turn
            try:
                steps = experiment.run(found[index % len(found)], reference)
            except OverflowError:  # this controller lost the reactor, which counts against it
                rows[method] = {"cost": np.inf, "failed_steps": len(reference) - 1}
                continue
            rows[method] = control.totals(steps)
            if (case["basis"], method) == ("full", "svd") and index < 3:
                rows[method]["basis_jump"] = basis_jump(
                    lambda theta: (
                        pcls.condense(design.problem(theta, experiment.moves, 1.0), keep=KEEP).basis
                    ),
                    np.array([[step[name] for name in control.THETA] for step in steps]),
                )
        for method, row in rows.items():
            names = {"index": index, "method": method, "condition": CONDITIONS.get(name, name)}
            yield row | names | {"ratio": row["cost"] / rows[base]["cost"]}


def suspects(figure: plotting.Figure, results: Results) -> None:
    table = results["cstr_diagnosis"]
    widths = [len(conditions) + 1 for conditions in SUSPECTS.values()]
    panels = figure.subplots(1, len(SUSPECTS), sharey=True, width_ratios=widths)
    for axes, (method, others) in zip(panels, SUSPECTS.items(), strict=True):
        conditions = ["as in Table I", *others]
        for position, condition in enumerate(conditions):
            if len(ratios := select(table, method=method, condition=condition)["ratio"]):
                plotting.swarm(axes, position, ratios, orderings.colour(method))
        axes.set_xticks(range(len(conditions)), conditions, rotation=40, ha="right")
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
    needs=["cstr"],
    choices=choices,
    measure=measure,
    columns={
        "index": "number of the reference",
        "condition": "what differs from Table I",
        "method": "exact_n with n free moves, svd or ksvd",
        "ratio": "J over that of the exact controller of Table I under the same condition",
        "basis_jump": "change of the basis that is left after 30 bisections between two steps",
    }
    | control.TOTAL_COLUMNS,
    shard_size=12,
    outputs=[
        Plot(
            "diagnosis_cstr",
            suspects,
            "Why controllers lose on the reactor. Exact predictor: a zero-order hold in place of "
            "Euler's rule. Full preview: the reference is known over the horizon. Slow set-points: "
            "each is held until the plant can settle. Full basis: m = n, which must equal the "
            "exact controller. Ideal classifier: the cluster of the exact optimizer. Increments as "
            "s: the SVD works on the input increments, not on model-dependent coordinates.",
            size=(10.5, 4.6),
        )
    ],
)
