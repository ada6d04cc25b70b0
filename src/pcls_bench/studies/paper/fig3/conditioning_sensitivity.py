"""Fig. 3 under each reading, on its unstable systems."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls.internal import FloatArray, prestabilize, riccati
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot
from pcls_bench.api.readings import Choice, Choices, Control, Departure
from pcls_bench.api.registry import Methods
from pcls_bench.api.settings import Counts, Positives, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure.metrics import hessian_condition
from pcls_bench.models.random_mpc import mpc_problem
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper import closest, open_choices

OTHER_GAIN = Departure("the Riccati iterations use the cost's own weights")
OTHER_WEIGHTS = {
    "unsquared": "unsquared weights",
    "Q = R = I": "unit weights",
    "R / 1e4": "far cheaper inputs",
    "R x 1e4": "far dearer inputs",
}
LAW = ("form", "input_scale", "weight_shape", "weight_rank")
TITLES = {
    "form": "form of A",
    "eigenvector_condition": "condition of the eigenvectors",
    "weight_rank": "rank of the state weight",
    "input_scale": "scale of B",
    "gain": "LQ gain",
    "weight_shape": "shape of the weights",
}


class Options(Settings):
    count: PositiveInt = Field(description="unstable systems at first; the same in every reading")
    more: open_choices.More = Field([])
    horizon: PositiveInt = Field(
        description="the longest horizon; those of Fig. 3 below it run too"
    )
    combinations: open_choices.Combinations = 36
    methods: Methods
    weight_ranks: Counts = Field(description="ranks of the state weight")
    eigenvector_conditions: Positives = Field(description="condition numbers of the eigenvectors")
    input_scales: Positives = Field(description="standard deviations of the entries of B")


def choices(options: Options, upstream: Mapping[str, Any]) -> Choices:
    law = upstream["systems"].law
    conditions = dict.fromkeys(options.eigenvector_conditions, open_choices.ONLY_EIGENVALUES)
    ranks = {
        "drawn": 'the weights "are constant along the horizon", so each step has the same rank',
        "stated law": Departure("rank(A) is uniform as printed, but the weights are not constant"),
    }
    fixed_ranks = dict.fromkeys(options.weight_ranks, Control("the rank is drawn"))
    return Choices(
        Choice(
            "form",
            "the form of A; a number is the condition of its eigenvectors, with 1 for orthogonal",
            {**open_choices.FORM.values, **conditions},
            labels={c: f"eigenvectors of A with condition number {c:g}" for c in conditions}
            | {**open_choices.FORM.labels},
        ).led_by(law.eigenvector_condition or law.form if law.form == "gaussian" else law.form),
        open_choices.input_scale(options.input_scales).led_by(law.input_scale),
        open_choices.WEIGHT_SHAPE.led_by(law.weight_shape),
        Choice(
            "weight_rank",
            "the rank of the state weight",
            {**ranks, **fixed_ranks},
            labels={"stated law": "weights that vary along the horizon"},
        ).led_by(law.weight_rank or "drawn"),
        Choice(
            "gain",
            "the gain of the LQ prestabilizer",
            {
                "exact": '"a finite-horizon unconstrained LQ optimal control problem"',
                "as printed": "its formula has P[k] in place of P[k+1]",
                **dict.fromkeys(OTHER_WEIGHTS, OTHER_GAIN),
            },
            labels={"as printed": "LQ gain with the printed index"}
            | {name: f"LQ gain for {words}" for name, words in OTHER_WEIGHTS.items()},
        ),
        Choice(
            "penalty",
            "what the input weight acts on, under LQ prestabilization",
            {
                "input": "the cost is that of the problem",
                "free part": Departure("that would be another problem"),
            },
            labels={"free part": "LQ weighs only the free part of the input"},
        ),
        open_choices.STATISTIC,
        combinations=options.combinations,
        also=[{"form": "companion", "weight_rank": "stated law"}],
        more=options.more,
        full_size=upstream["systems"].count,
    )


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def drawn_problem(case: Case, stability: str, horizon: int) -> pcls.MPCProblem:
    law = case.settings_of("systems").law
    form = case["form"]
    rank = case["weight_rank"]
    named = isinstance(form, str)
    law = law.model_copy(
        update={
            "form": form if named else "gaussian",
            "eigenvector_condition": None if named else form,
            "weight_rank": {"drawn": None, "stated law": law.nx}.get(rank, rank),
        }
        | {name: case[name] for name in ("input_scale", "weight_shape")}
    )
    rng = case.rng_for("sensitivity", case["index"])
    drawn = law.draw(rng, stability)
    if rank == "stated law":
        rows = horizon * law.nx
        kept = rng.permutation(rows) < rng.integers(rows // 3, rows + 1)
        drawn["Rx"] = drawn["Rx"] * kept.reshape(horizon, law.nx, 1)
    return mpc_problem(drawn, horizon)


def problem(_: Options, case: Case) -> pcls.MPCProblem:
    return drawn_problem(case, case.measured.get("stability", "unstable"), case["horizon"])


def gains(mpc: pcls.MPCProblem, kind: str) -> FloatArray:
    """Give the LQ gains of one reading."""
    A = mpc.A
    B = mpc.B
    Q = mpc.Q
    R = mpc.R
    if kind == "as printed":
        P = riccati(A, B, Q, R)[1][:-1]
        return -np.linalg.solve(R + B.mT @ P @ B, B.mT @ P @ A)
    if kind == "unsquared":
        Q, R = (V * np.sqrt(w.clip(min=0))[:, None] @ V.mT for w, V in map(np.linalg.eigh, (Q, R)))
    elif kind == "Q = R = I":
        Q = 0 * Q + np.eye(mpc.nx)
        R = 0 * R + np.eye(mpc.nu)
    return riccati(A, B, Q, R * {"R / 1e4": 1e-4, "R x 1e4": 1e4}.get(kind, 1))[0]


def prestabilized(mpc: pcls.MPCProblem, case: Case) -> Row:
    """Give the condition number under LQ prestabilization, and that of the blocks R + B'PB."""
    K = gains(mpc, case["gain"])
    P = riccati(mpc.A, mpc.B, mpc.Q, mpc.R)[1][1:]
    if case["penalty"] == "free part":
        condensed = pcls.condense(mpc.replace(A=mpc.A + mpc.B @ K), "standard")
    else:
        condensed = prestabilize(mpc, K)
    values = np.linalg.eigvalsh(mpc.R + mpc.B.mT @ P @ mpc.B)
    return {
        "condition": hessian_condition(condensed),
        "block_condition": values.max() / values.min(),
    }


def plain(mpc: pcls.MPCProblem, method: str) -> Row:
    return {"condition": hessian_condition(pcls.condense(mpc, method))}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """The confirming run has all of Fig. 3, and the others its unstable half."""
    horizons = case.settings_of("systems").horizons
    changes = case.changes
    if not case.confirming:
        shorter = [T for T in horizons if options.horizon > T] or [max(options.horizon // 4, 1)]
        horizons = [T for T in sorted({*shorter, options.horizon}) if case.wants("horizon", T)]
    if not isinstance(changes.get("form", ""), str):
        changes["eigenvector_condition"] = changes.pop("form")
    for stability, horizon in product(["stable"] * case.confirming + ["unstable"], horizons):
        mpc = drawn_problem(case, stability, horizon)
        names = open_choices.variant(changes) | {"stability": stability, "horizon": horizon}
        names["rank"] = np.linalg.matrix_rank(mpc.Q[-1])
        system = stability, horizon, *(case[name] for name in ("index", *LAW))
        for method in dict.fromkeys([*options.methods, "standard"]):
            if method == "lq":
                row = prestabilized(mpc, case)
            else:
                row = case.once(partial(plain, mpc, method), method, *system)
            yield names | {"method": method} | row


def sensitivity(figure: plotting.Figure, results: Results) -> None:
    table = open_choices.longest(results["conditioning_sensitivity"])
    panels = figure.subplots(2, 3, sharey=True)
    series = plotting.looks(results.settings("conditioning_sensitivity").methods)
    table.loc[table["factor"] == "none", "level"] = "primary"
    for axes, (factor, title) in zip(panels.flat, TITLES.items(), strict=True):
        rows = table[table["factor"].isin(["none", factor])]
        plotting.boxes(axes, rows, "level", "condition", "method", series)
        axes.set_xlabel(title)
        axes.tick_params(axis="x", labelsize=7, rotation=20 * (factor == "gain"))
    for axes in panels[:, 0]:
        axes.set_ylabel(r"$\kappa(A_r' A_r)$")
    plotting.legend(figure, panels[0, 0])
    plotting.count_failures(figure, table, "condition")


study = Study(
    name="conditioning_sensitivity",
    summary="Condition numbers on unstable systems, under each reading.",
    settings=Options,
    grid=grid,
    needs=["systems"],
    choices=choices,
    minutes=60,
    measure=measure,
    columns={"index": "number of the system"}
    | open_choices.VARIANT_COLUMNS
    | {
        "stability": "unstable; stable too where a reading is confirmed",
        "horizon": "prediction horizon T [steps]",
        "rank": "of the last state weight",
        "method": "condensing method",
        "condition": "condition number of A_r' A_r",
        "block_condition": "for lq, that of the matrix with the blocks R + B'PB on its diagonal",
    },
    problem=problem,
    outputs=[
        Plot(
            "sensitivity_conditioning",
            sensitivity,
            "LQ against QR at the longest horizon, changing one open choice of Fig. 3 at a time. "
            "All QR methods have the same condition numbers; the sweep is the fastest.",
            size=(11, 6.2),
        ),
        closest.FIGURE_3,
    ],
)
