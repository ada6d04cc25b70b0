"""Specification curves: a claim's effect under each reading, above the choices that matter."""

import textwrap
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.claims import Claim
from pcls_bench.api.evaluation import Evaluation, Role, entry
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.study import Study, source_of
from pcls_bench.report.survey import CLEAR, Survey, caveat, survey
from pcls_bench.store.results import Results

INKS = {"holds": "#0072B2", "unclear": "#999999", "fails": "#D55E00", "breakdown": "black"}
TITLES: dict[Role, str] = {
    "within": "within the text",
    "outside": "departures",
    "controls": "controls",
}
MOST_LINES = 8


def curve_name(claim: Claim) -> str:
    """Name the figure."""
    return f"curve_{claim.id}"


def outputs_of(study: Study) -> list[Plot | Table]:
    """Give a study's own outputs, and a curve for each counted claim that has readings."""
    curves = [
        Plot(
            curve_name(claim),
            partial(draw, study, claim),
            f"{claim.statement} Each column is one experiment: its weakest check with the 95% "
            "interval, above the choices that matter. A value off the scale is drawn at its edge.",
            size=(9.5, 5.2),
            reads=[*claim.reads, source],
        )
        for claim in study.claims
        if (source := source_of(claim, study)) and claim.part_of is None
    ]
    return [*study.outputs, *curves]


def lines_of(found: Survey, claim: Claim) -> list[tuple[str, Any]]:
    """Pick the values to show: of the choices that matter, those that go with another outcome."""
    names = [*found.decided_by, *found.broken_by, *found.turned_by("outside")]
    names += [*found.turned_by("controls"), *(claim.closest or ())]
    outcomes = Counter(trial.outcome for trial in found.having("within") if trial.outcome in CLEAR)
    usual = {"unclear", *(outcome for outcome, _ in outcomes.most_common(1))}
    tried = Counter(pair for trial in found.trials for pair in trial.changes.items())
    unusual = Counter(p for t in found.trials if t.outcome not in usual for p in t.changes.items())
    wanted = [pair for pair in tried if pair[0] in names and (unusual[pair] or len(tried) < 4)]
    wanted = sorted(wanted, key=lambda pair: -unusual[pair] / (tried[pair] + 1))[:MOST_LINES]
    return sorted(wanted, key=lambda pair: names.index(pair[0]))


def draw(study: Study, claim: Claim, figure: plotting.Figure, results: Results) -> None:
    """Draw the curve, with a panel for each role."""
    found = survey(claim, study, results)
    if not found.trials:
        figure.suptitle("No reading bears on this claim.")
        return
    lines = lines_of(found, claim)
    groups = {role: trials for role in TITLES if (trials := found.having(role))}
    shares: dict[str, Any] = {
        "width_ratios": [max(len(t) + 1, len(found.trials) / 7) for t in groups.values()]
    }
    shares["height_ratios"] = [11, len(lines) + 0.5]
    tops, grids = figure.subplots(
        2, len(groups), sharex="col", sharey="row", squeeze=False, **shares
    )
    _scale(tops[0], [t for t in found.trials if t.role != "controls"] or found.trials)
    for top, grid, (role, trials) in zip(tops, grids, groups.items(), strict=True):
        trials.sort(key=lambda trial: np.nan_to_num(trial.effect.value, nan=-np.inf))
        for x, trial in enumerate(trials):
            _draw_effect(top, x, trial)
            rows = [row for row, (name, value) in enumerate(lines) if trial.reading[name] == value]
            grid.plot([x] * len(rows), rows, "s", ms=4.5, color=INKS[trial.outcome])
        limits = np.array([[t.effect.at_least, t.effect.at_most] for t in trials], float)
        limits[[np.isnan(trial.effect.value) for trial in trials]] = np.nan
        for end in limits.T:
            top.hlines(end, np.arange(len(end)) - 0.5, np.arange(len(end)) + 0.5, "k", lw=0.8)
        top.set(title=TITLES[role], xlim=(-1, len(trials)))
        grid.set(xticks=[], xlabel=f"{len(trials)} tried")
    labels = [textwrap.fill(entry(found.record, *line)["label"], 52) for line in lines]
    grids[0].set_yticks(range(len(lines)), labels, size=8, parse_math=False)
    grids[0].set_ylim(max(len(lines), 1) - 0.5, -0.5)
    if not lines:
        grids[0].text(0, 0, "No choice turns the outcome.", size=8, va="center")
    effect = claim.effect or found.trials[0].effect.label
    tops[0].set_ylabel(textwrap.fill(effect, 42), parse_math=False)
    figure.suptitle(textwrap.fill(claim.statement, 120), size=9.5, parse_math=False)
    _legend(figure, tops[0], found.trials)


def _scale(axes: plotting.Axes, trials: list[Evaluation]) -> None:
    """Fit the axis to the values and their limits. An interval may be endless."""
    points = [(t.effect.value, t.effect.at_least, t.effect.at_most) for t in trials]
    values = np.array([row for row in points if abs(row[0]) < 1e300] or [(1, 1, 1)], float)
    values = values[np.isfinite(values)]
    if values.min() >= 0 and 0 < 10 * values[values > 0].min(initial=np.inf) < values.max():
        axes.set_yscale("log")
        values = values[values > 0]
    axes.plot([0] * len(values), values, alpha=0)
    axes.margins(y=0.15)
    axes.set_ylim(axes.get_ylim())


def _draw_effect(axes: plotting.Axes, x: int, trial: Evaluation) -> None:
    ink = INKS[trial.outcome]
    check = trial.effect
    limits = axes.get_ylim()
    style: dict[str, Any] = {"marker": "x" if trial.outcome == "breakdown" else "o"}
    style |= {} if trial.changes else {"marker": "*", "ms": 12, "mec": "black", "zorder": 3}
    style |= {"mfc": "white", "mec": ink} if caveat(trial.checks) else {}
    height = np.clip(np.nan_to_num(check.value, nan=-np.inf), *limits)
    axes.plot(x, height, color=ink, clip_on=False, **style)
    if check.interval and not check.broke_down:
        axes.vlines(x, *np.clip(check.interval, *limits), color=ink, linewidth=0.9, zorder=1)


def _legend(figure: plotting.Figure, axes: plotting.Axes, trials: list[Evaluation]) -> None:
    for outcome in ("holds", "unclear", "fails"):
        axes.plot([], [], "o", color=INKS[outcome], label=outcome)
    if any(trial.outcome == "breakdown" for trial in trials):
        axes.plot([], [], "kx", label="broke down; the value is of the other runs")
    if any(caveat(trial.checks) for trial in trials):
        axes.plot([], [], "ko", mfc="white", label="hollow: with a caveat, such as broken bounds")
    axes.plot([], [], "k*", ms=10, label="as we read the text")
    axes.plot([], [], "k", linewidth=0.8, label="required")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=7)
