"""Example V.1 under other readings: the sensitivity study of Fig. 3.

The paper specifies the eigenvalues of A, but neither its eigenvectors nor B. It also leaves open
the structure of the weights, and the details of the LQ prestabilizer.

Under each reading, this study draws unstable systems from the same random numbers, and measures the
condition number of the condensed Hessian for each method. The claims of `conditioning` are
evaluated on these rows. The confirmation run of the closest reading adds the stable systems, so
that all of Fig. 3 can be drawn from it.
"""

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
from pcls_bench.models.random_mpc import SystemDistribution, mpc_problem
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper import open_choices
from pcls_bench.studies.paper.fig3 import closest

SYSTEM_CHOICES = ("form", "input_scale", "weight_shape", "weight_rank")
"""The choices that change the random system. The others concern only the LQ prestabilizer."""

INPUT_WEIGHT_FACTORS = {"R / 1e4": 1e-4, "R x 1e4": 1e4}
"""The values of the choice "gain" that scale R in the Riccati recursion, with their factors."""

PANEL_LABELS = {
    "form": "form of A",
    "eigenvector_condition": "condition number of the eigenvectors",
    "weight_rank": "rank of the state weight",
    "input_scale": "scale of B",
    "gain": "LQ gain",
    "weight_shape": "shape of the weights",
}


class Options(Settings):
    """The extent of the sensitivity study, and the values of its numerical choices."""

    count: PositiveInt = Field(
        description="initial number of unstable systems; all readings draw them from the same "
        "random numbers"
    )
    more: open_choices.SampleSizes = Field([])
    horizon: PositiveInt = Field(
        description="longest horizon; the shorter horizons of Fig. 3 are run too"
    )
    combinations: open_choices.Combinations = 36
    methods: Methods
    weight_ranks: Counts = Field(description="ranks of the state weight to try")
    eigenvector_conditions: Positives = Field(
        description="condition numbers of the eigenvector matrix to try"
    )
    input_scales: Positives = Field(description="standard deviations of the entries of B to try")


# Open choices


def choices(options: Options, upstream: Mapping[str, Any]) -> Choices:
    """Return the open choices. The primary reading follows the settings of `systems`."""
    distribution = upstream["systems"].law
    return Choices(
        _form_choice(options, distribution),
        open_choices.input_scale(options.input_scales).led_by(distribution.input_scale),
        open_choices.WEIGHT_SHAPE.led_by(distribution.weight_shape),
        _weight_rank_choice(options, distribution),
        *_prestabilizer_choices(),
        open_choices.STATISTIC,
        combinations=options.combinations,
        also=[{"form": "companion", "weight_rank": "stated law"}],
        more=options.more,
        full_size=upstream["systems"].count,
    )


def _form_choice(options: Options, distribution: SystemDistribution) -> Choice:
    """Return the choice of A: a named form, or the condition number of its eigenvector matrix."""
    conditions = options.eigenvector_conditions
    values = dict.fromkeys(conditions, open_choices.ONLY_EIGENVALUES_GIVEN)
    labels = {value: f"eigenvectors of A with condition number {value:g}" for value in conditions}
    choice = Choice(
        "form",
        "the form of A, or the condition number of its eigenvectors (1 if they are orthogonal)",
        {**open_choices.FORM.values, **values},
        labels={**labels, **open_choices.FORM.labels},
    )

    if distribution.form == "gaussian" and distribution.eigenvector_condition is not None:
        return choice.led_by(distribution.eigenvector_condition)
    return choice.led_by(distribution.form)


def _weight_rank_choice(options: Options, distribution: SystemDistribution) -> Choice:
    """Return the choice of the rank of the state weight."""
    choice = Choice(
        "weight_rank",
        "the rank of the state weight",
        {
            "drawn": 'The weights "are constant along the horizon", so all steps have one rank.',
            "stated law": Departure(
                "The rank of the cost matrix is uniformly distributed as printed, but the weights "
                "are then not constant."
            ),
            **dict.fromkeys(options.weight_ranks, Control("In the paper the rank is random.")),
        },
        labels={"stated law": "weights that vary along the horizon"},
    )

    if distribution.weight_rank is None:
        return choice.led_by("drawn")
    return choice.led_by(distribution.weight_rank)


def _prestabilizer_choices() -> list[Choice]:
    """Return the choices of the feedback gain, and of the cost under prestabilization."""
    other_weights = {
        "unsquared": "LQ gain for the square roots of the weights",
        "Q = R = I": "LQ gain for identity weights",
        "R / 1e4": "LQ gain for a much smaller input weight",
        "R x 1e4": "LQ gain for a much larger input weight",
    }
    departure = Departure("The paper's Riccati iterations use the weights of the cost.")
    gain = Choice(
        "gain",
        "the gain of the LQ prestabilizer",
        {
            "exact": 'The gain solves "a finite-horizon unconstrained LQ optimal control problem".',
            "as printed": "The printed formula of the gain has P[k] in place of P[k+1].",
            **dict.fromkeys(other_weights, departure),
        },
        labels={"as printed": "LQ gain with the printed index", **other_weights},
    )
    penalty = Choice(
        "penalty",
        "what the input weight penalizes under LQ prestabilization",
        {
            "input": "The cost remains that of the original problem.",
            "free part": Departure("That would be a different optimization problem."),
        },
        labels={"free part": "LQ penalizes only the free part of the input"},
    )
    return [gain, penalty]


# The problem of a reading


def _system_distribution(case: Case) -> SystemDistribution:
    """Return the distribution of `systems`, changed by the reading's choices."""
    distribution = case.settings_of("systems").law
    overrides = {"input_scale": case["input_scale"], "weight_shape": case["weight_shape"]}

    if isinstance(case["form"], str):
        overrides |= {"form": case["form"], "eigenvector_condition": None}
    else:
        overrides |= {"form": "gaussian", "eigenvector_condition": case["form"]}

    if case["weight_rank"] == "drawn":
        overrides["weight_rank"] = None
    elif case["weight_rank"] == "stated law":
        overrides["weight_rank"] = distribution.nx  # `_draw_problem` then lowers the rank
    else:
        overrides["weight_rank"] = case["weight_rank"]

    return distribution.model_copy(update=overrides)


def _draw_problem(case: Case, stability: str, horizon: int) -> pcls.MPCProblem:
    """Draw the case's problem. Its random numbers depend on neither the reading nor the horizon."""
    distribution = _system_distribution(case)
    rng = case.rng_for("sensitivity", case["index"])
    system = distribution.draw(rng, stability)

    if case["weight_rank"] == "stated law":
        # Keep a uniformly distributed number of the T nx rows of the state weights, anywhere
        # along the horizon, and set the others to zero.
        row_count = horizon * distribution.nx
        order = rng.permutation(row_count)
        rank = rng.integers(row_count // 3, row_count + 1)
        kept = (order < rank).reshape(horizon, distribution.nx, 1)
        system["Rx"] = np.where(kept, system["Rx"], 0.0)

    return mpc_problem(system, horizon)


def problem(_: Options, case: Case) -> pcls.MPCProblem:
    """Rebuild the MPC problem behind a row of the table."""
    stability = case.measured.get("stability", "unstable")
    return _draw_problem(case, stability, case["horizon"])


# Measurement


def _matrix_square_root(weights: FloatArray) -> FloatArray:
    """Compute the symmetric square root of each positive semidefinite matrix of a stack."""
    eigenvalues, V = np.linalg.eigh(weights)
    roots = np.sqrt(eigenvalues.clip(min=0))
    return (V * roots[:, None]) @ V.mT


def _lq_gains(mpc: pcls.MPCProblem, kind: str) -> FloatArray:
    """Compute the feedback gain of each step, for one value of the choice "gain"."""
    A = mpc.A
    B = mpc.B
    Q = mpc.Q
    R = mpc.R

    if kind == "as printed":
        _, cost_to_go = riccati(A, B, Q, R)
        P = cost_to_go[:-1]  # P[k], where the optimal gain has P[k+1]
        return -np.linalg.solve(R + B.mT @ P @ B, B.mT @ P @ A)

    if kind == "unsquared":
        Q = _matrix_square_root(Q)
        R = _matrix_square_root(R)
    elif kind == "Q = R = I":
        Q = np.zeros(Q.shape) + np.eye(mpc.nx)
        R = np.zeros(R.shape) + np.eye(mpc.nu)

    gains, _ = riccati(A, B, Q, R * INPUT_WEIGHT_FACTORS.get(kind, 1))
    return gains


def _lq_conditions(mpc: pcls.MPCProblem, case: Case) -> Row:
    """Measure the condition number under the reading's LQ prestabilization.

    With the optimal gain, the Hessian is block diagonal with the blocks ``R + B' P[k+1] B``. The
    condition number of that matrix is measured too, for `explanations`.
    """
    K = _lq_gains(mpc, case["gain"])
    if case["penalty"] == "free part":
        closed_loop = mpc.replace(A=mpc.A + mpc.B @ K)
        condensed = pcls.condense(closed_loop, "standard")
    else:
        condensed = prestabilize(mpc, K)

    _, cost_to_go = riccati(mpc.A, mpc.B, mpc.Q, mpc.R)
    block_eigenvalues = np.linalg.eigvalsh(mpc.R + mpc.B.mT @ cost_to_go[1:] @ mpc.B)
    return {
        "condition": hessian_condition(condensed),
        "block_condition": block_eigenvalues.max() / block_eigenvalues.min(),
    }


def _condition(mpc: pcls.MPCProblem, method: str) -> Row:
    """Measure the condition number under a method that has no open choices of its own."""
    return {"condition": hessian_condition(pcls.condense(mpc, method))}


def _horizons(options: Options, case: Case) -> list[int]:
    """Return the horizons at which this case is measured."""
    figure_horizons = case.settings_of("systems").horizons
    if case.confirming:
        return figure_horizons

    shorter = [horizon for horizon in figure_horizons if horizon < options.horizon]
    if not shorter:  # the claim on the growth of the condition number needs two horizons
        shorter = [max(options.horizon // 4, 1)]
    horizons = sorted({*shorter, options.horizon})
    return [horizon for horizon in horizons if case.wants("horizon", horizon)]


def _variant_cells(case: Case) -> Row:
    """Name the case's reading. A numerical form of A is named as an eigenvector condition."""
    changes = case.changes
    if "form" in changes and not isinstance(changes["form"], str):
        changes["eigenvector_condition"] = changes.pop("form")
    return open_choices.variant_cells(changes)


def grid(options: Options) -> Grid:
    """Return one case for each system."""
    return {"index": range(options.count)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield the condition number of the case's system, for each horizon and method."""
    stabilities = ["stable", "unstable"] if case.confirming else ["unstable"]
    methods = dict.fromkeys([*options.methods, "standard"])  # the claims need standard condensing
    system_key = [case[name] for name in ("index", *SYSTEM_CHOICES)]

    for stability, horizon in product(stabilities, _horizons(options, case)):
        mpc = _draw_problem(case, stability, horizon)
        cells = _variant_cells(case) | {
            "stability": stability,
            "horizon": horizon,
            "rank": np.linalg.matrix_rank(mpc.Q[-1]),
        }
        for method in methods:
            if method == "lq":
                conditions = _lq_conditions(mpc, case)
            else:
                # Readings that differ only in the prestabilizer share this result.
                compute = partial(_condition, mpc, method)
                conditions = case.once(compute, method, stability, horizon, *system_key)
            yield cells | {"method": method} | conditions


# Figure


def draw_sensitivity(figure: plotting.Figure, results: Results) -> None:
    """Draw a panel for each choice, with the readings that change this choice alone."""
    table = open_choices.at_longest_horizon(results["conditioning_sensitivity"])
    table.loc[table["factor"] == "none", "level"] = "primary"
    styles = plotting.looks(results.settings("conditioning_sensitivity").methods)

    panels = figure.subplots(2, 3, sharey=True)
    for axes, (factor, label) in zip(panels.flat, PANEL_LABELS.items(), strict=True):
        rows = table[table["factor"].isin(["none", factor])]
        plotting.boxes(axes, rows, "level", "condition", "method", styles)
        axes.set_xlabel(label)
        rotation = 20 if factor == "gain" else 0  # the names of the gains would overlap
        axes.tick_params(axis="x", labelsize=7, rotation=rotation)

    for axes in panels[:, 0]:
        axes.set_ylabel(r"condition number $\kappa(A_r' A_r)$")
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
    columns={
        "index": "The index of the system.",
        **open_choices.VARIANT_COLUMNS,
        "stability": "Whether the system is stable or unstable. Only the confirmation run has "
        "stable systems.",
        "horizon": "The prediction horizon T [steps]",
        "rank": "The rank of the state weight at the last step.",
        "method": "The condensing method.",
        "condition": "The condition number of the condensed Hessian A_r' A_r.",
        "block_condition": "For lq, the condition number of the block-diagonal matrix with the "
        "blocks R + B'PB.",
    },
    problem=problem,
    outputs=[
        Plot(
            "sensitivity_conditioning",
            draw_sensitivity,
            "LQ prestabilization against QR at the longest horizon, with one open choice of Fig. 3 "
            "changed at a time. All QR methods have the same condition numbers, and the sweep is "
            "the fastest of them.",
            size=(11, 6.2),
        ),
        closest.PLOT,
    ],
)
