"""Why long control horizons and the reduced controllers lose: one suspect changed at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls._typing import FloatArray
from pcls.reduction.classifier import Classifier
from pcls.reduction.geometry import geometry_of
from pcls_bench import plotting
from pcls_bench.case import Case
from pcls_bench.models.reactor_mpc import Control, Design
from pcls_bench.outputs import Plot
from pcls_bench.results import Results
from pcls_bench.settings import Settings
from pcls_bench.studies.cstr import control, orderings, reductions, trials
from pcls_bench.studies.cstr.closed_loop import name_of
from pcls_bench.studies.cstr.samples import KEEP
from pcls_bench.study import Grid, Row, Study
from pcls_bench.tables import select

CONDITIONS = {
    "as in Table I": ("exact_2", "exact_20", "svd", "ksvd"),
    "exact predictor": ("exact_20",),
    "full preview": ("exact_20",),
    "slow set-points": ("exact_2", "exact_20", "svd", "ksvd"),
    "full basis": ("svd",),
    "clipped input": ("svd", "ksvd"),
    "ideal classifier": ("ksvd",),
    "increments as s": ("svd", "ksvd"),
}
OWN_BASELINE = ("exact predictor", "full preview", "slow set-points")
"""These change the exact controller's task too, so their baseline is run again."""


class Options(Settings):
    count: PositiveInt = Field(description="how many of the random references to use")
    hold: PositiveInt = Field(description="steps for which a slow set-point is held")

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        if self.count > upstream["cstr_references"].count:
            yield f"count is {self.count}, which is more than cstr_references.count"


def grid(options: Options) -> Grid:
    return {"index": range(options.count), "condition": list(CONDITIONS)}


def with_preview(design: Design, moves: int, weight: float, reference: Sequence[float]) -> Control:
    """Let the controller see the reference over its whole horizon."""
    future, steps = np.pad(reference, (0, design.horizon), "edge"), count(1)
    controller = design.controller(moves, weight)

    def solve(theta: FloatArray) -> pcls.Solution:
        k = next(steps)
        return controller(theta, (future[k : k + design.horizon, None] - theta[4]) * [0, 1, 0])

    return solve


def with_ideal_classifier(case: Case, reduction: pcls.Reduction, weight: float) -> Control:
    """Use the cluster to which K-SVD would assign the exact optimizer."""
    sampling, clusters = case.settings_of("cstr_samples"), len(reduction.bases)
    emphasis = np.ones(sampling.moves)
    emphasis[: len(KEEP)] = case.settings_of("cstr_reductions").tau
    normals = [np.linalg.svd(emphasis[:, None] * B).U[:, B.shape[1] :] for B in reduction.bases]
    choices = [
        replace(
            reduction, classifier=Classifier((np.zeros((clusters, 1, 5)),), (bias[:, None, None],))
        )
        for bias in np.eye(clusters)
    ]
    controllers = [control.reduced(case, choice, weight) for choice in choices]

    def solve(theta: FloatArray) -> pcls.Solution:
        problem = sampling.design.problem(theta, sampling.moves, weight)
        if (exact := pcls.solve(problem)).z is None:
            return exact
        gaps = emphasis * (geometry_of(problem, KEEP).coordinates(exact.z) - reduction.offsets)
        nearest = np.argmin([np.linalg.norm(gap @ N) for gap, N in zip(gaps, normals, strict=True)])
        return controllers[nearest](theta)

    return solve


def clipped(design: Design, controller: Control) -> Control:
    """Force the applied input within its bounds, which a slack may have let it leave."""

    def solve(theta: FloatArray) -> pcls.Solution:
        solution = controller(theta)
        if solution.u is None:
            return solution
        u = np.clip(solution.u, *np.subtract(design.coolant_range, theta[2]))
        return replace(solution, u=np.clip(u, -design.largest_move, design.largest_move))

    return solve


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


def run(options: Options, case: Case, method: str) -> Row:
    sampling, condition = case.settings_of("cstr_samples"), case["condition"]
    design: Design = sampling.design
    weight = sampling.increment_weights[0]
    steps = case.settings_of("cstr").steps
    reference = control.reference(case, case["index"], steps)
    controller = control.controller(case, method, weight)
    if condition == "exact predictor":
        precise = design.model_copy(update={"predictor": "exact"})
        controller = precise.controller(control.free_moves(method), weight)
    elif condition == "full preview":
        controller = with_preview(design, control.free_moves(method), weight, reference)
    elif condition == "slow set-points":
        levels = case.rng_for("slow reference", case["index"]).uniform(
            *design.reference_range, size=steps + 1
        )
        reference = levels.repeat(options.hold)[: steps + 1].tolist()
    elif condition == "clipped input":
        controller = clipped(design, controller)
    elif condition == "ideal classifier":
        controller = with_ideal_classifier(case, reductions.stored(case, method, weight), weight)
    else:
        controller = control.reduced(case, trials.stored(case, condition, method), weight)
    rows = list(control.simulate(design, controller, reference))
    totals = control.totals(rows)
    if condition == "full basis":
        thetas = np.array([[row[name] for name in control.THETA] for row in rows])
        totals["basis_jump"] = basis_jump(
            lambda theta: (
                pcls.condense(design.problem(theta, sampling.moves, weight), keep=KEEP).basis
            ),
            thetas,
        )
    return totals


def measure(options: Options, case: Case) -> Iterator[Row]:
    sampling, condition = case.settings_of("cstr_samples"), case["condition"]
    base, weight = f"exact_{sampling.moves}", sampling.increment_weights[0]

    def recorded(method: str) -> Row:
        row = case.row("cstr_references", "index", method=method, increment_weight=weight, seed=0)
        return {name: row[name] for name in control.TOTAL_COLUMNS}

    baseline = run(options, case, base) if condition in OWN_BASELINE else recorded(base)
    for method in CONDITIONS[condition]:
        totals = recorded(method) if condition == "as in Table I" else run(options, case, method)
        yield totals | {"method": method, "ratio": totals["cost"] / baseline["cost"]}


def suspects(figure: plotting.Figure, results: Results) -> None:
    table = results["cstr_diagnosis"]
    methods = {method: select(table, method=method) for method in CONDITIONS["as in Table I"]}
    widths = [rows["condition"].nunique() for rows in methods.values()]
    panels = figure.subplots(1, len(methods), sharey=True, width_ratios=widths)
    for axes, (method, rows) in zip(panels, methods.items(), strict=True):
        conditions = rows["condition"].unique()
        for position, condition in enumerate(conditions):
            ratios = select(rows, condition=condition)["ratio"]
            plotting.swarm(axes, position, ratios, orderings.colour(method))
        axes.set_xticks(range(len(conditions)), conditions, rotation=40, ha="right")
        axes.set(title=name_of(method), xlim=(-0.6, len(conditions) - 0.4))
        plotting.ratio_axis(axes, "")
    panels[0].set_ylabel("J / J of exact n = 3, same condition")
    jump = f"largest jump of the basis after bisection: {table['basis_jump'].max():.0e}"
    figure.supxlabel(f"{jump}; {control.failures(table)}", size=7.5, x=0.99, ha="right")


study = Study(
    name="cstr_diagnosis",
    summary="The reactor's closed-loop cost when one possible cause of a loss is removed.",
    settings=Options,
    grid=grid,
    needs=["cstr_references", "cstr_trial_reductions"],
    measure=measure,
    columns={
        "index": "number of the reference",
        "condition": "what differs from Table I",
        "method": "exact_n with n free moves, svd or ksvd",
        "ratio": "J over that of the exact controller of Table I under the same condition",
        "basis_jump": "change of the basis that is left after 30 bisections between two steps",
    }
    | control.TOTAL_COLUMNS,
    shard_size=5,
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
