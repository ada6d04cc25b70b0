"""Specification curves: a claim's effect under each reading, above the choices that were made."""

import textwrap
from functools import partial
from typing import Any

import numpy as np

from pcls_bench.authoring.claims import Claim
from pcls_bench.authoring.outputs import Plot, Table
from pcls_bench.authoring.readings import shown
from pcls_bench.authoring.study import Study
from pcls_bench.drawing import plotting
from pcls_bench.report import verdicts
from pcls_bench.results import Results

INKS = {
    "holds": "#0072B2",
    "unclear": "#999999",
    "fails": "#D55E00",
}


def curve_name(claim: Claim) -> str:
    """Name the figure."""
    return f"curve_{claim.id}"


def outputs_of(study: Study) -> list[Plot | Table]:
    """Give a study's own outputs, and a curve for each counted claim that has readings."""
    curves = [
        Plot(
            curve_name(claim),
            partial(draw, study, claim),
            f"{claim.statement} Each reading's weakest check with its 95% interval, sorted, above "
            "the choices that were made. The deciding choices are in bold.",
            size=(9, 6.8),
            reads=[*claim.reads, source],
        )
        for claim in study.claims
        if (source := verdicts.source_of(claim, study)) and claim.part_of is None
    ]
    return [*study.outputs, *curves]


def draw(study: Study, claim: Claim, figure: plotting.Figure, results: Results) -> None:
    """Draw the curve."""
    survey = verdicts.survey(claim, study, results)
    trials = sorted(survey.trials, key=lambda trial: np.nan_to_num(trial.effect.value, nan=np.inf))
    choices = sorted(survey.choices, key=lambda choice: choice["name"] not in survey.decided_by)
    # The primary value of a choice between two is the lack of the other.
    lines = [
        (choice["name"], entry["value"])
        for choice in choices
        for entry in choice["values"][len(choice["values"]) <= 2 :]
    ]
    top, grid = figure.subplots(2, 1, sharex=True, height_ratios=[14, max(len(lines), 3)])
    _draw_effects(top, trials)
    top.set_ylabel(textwrap.fill(claim.effect or trials[0].effect.label, 32), parse_math=False)
    for row, (name, value) in enumerate(lines):
        chosen = [x for x, trial in enumerate(trials) if trial.reading[name] == value]
        inks = [INKS[trials[x].outcome] for x in chosen]
        grid.scatter(chosen, [row] * len(chosen), s=13, c=inks, marker="s", linewidths=0)
        if [choice["name"] for choice in choices].index(name) % 2:
            grid.axhspan(row - 0.5, row + 0.5, color="0.94", linewidth=0, zorder=0)
    labels = [f"{name}: {shown(value)}" for name, value in lines]
    grid.set_yticks(range(len(lines)), labels, size=7, parse_math=False)
    for label, (name, _) in zip(grid.get_yticklabels(), lines, strict=True):
        label.set_fontweight("bold" if name in survey.decided_by else "normal")
    grid.set(xticks=[], ylim=(max(len(lines), 1) - 0.5, -0.5), xlabel=f"{len(trials)} readings")
    grid.grid(False)
    plotting.legend(figure, top, columns=6)


def _draw_effects(axes: plotting.Axes, trials: list[verdicts.Trial]) -> None:
    """A run that broke down has no value, and gets a cross at the top."""
    values = np.array([trial.effect.value for trial in trials], float)
    finite = np.abs(values) < 1e300
    for x, trial in enumerate(trials):
        ink, check = INKS[trial.outcome], trial.effect
        if not finite[x]:
            axes.plot(x, 0.97, "x", color=ink, transform=axes.get_xaxis_transform())
            continue
        style: dict[str, Any] = {"marker": "o", "mfc": ink if trial.allowed else "white"}
        style |= {"marker": "*", "ms": 12, "mec": "black", "zorder": 3} if trial.primary else {}
        axes.plot(x, check.value, color=ink, **style)
    limits = [[t.effect.at_least, t.effect.at_most] for t in trials]
    axes.plot(np.array(limits, float), "k--", linewidth=0.8, drawstyle="steps-mid")
    if finite.any() and 0 < 10 * values[finite].min() < values[finite].max():
        axes.set_yscale("log")
    axes.margins(x=0.02, y=0.15)
    axes.set_ylim(axes.get_ylim())  # an interval may be endless
    for x, trial in enumerate(trials):
        if finite[x] and trial.effect.interval:
            ends = np.clip(trial.effect.interval, *axes.get_ylim())
            axes.vlines(x, *ends, color=INKS[trial.outcome], linewidth=0.9, zorder=1)
    for outcome, ink in INKS.items():
        axes.plot([], [], "o", color=ink, label=outcome)
    axes.plot([], [], "ko", mfc="white", label="outside the text")
    axes.plot([], [], "k*", ms=10, mfc="white", label="primary")
    axes.plot([], [], "k--", linewidth=0.8, label="required")
    axes.grid(False, axis="x")
