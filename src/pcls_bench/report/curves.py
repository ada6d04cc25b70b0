"""Specification curves, which show a claim's effect under every reading.

Each experiment is one column, and the columns are sorted by their effect. The upper panels show the
effect with its interval and its threshold. The lower panels mark which values of the choices that
matter each experiment has. Readings within the text, departures and controls have separate panels.
"""

import textwrap
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.claims import Claim
from pcls_bench.api.evaluation import Evaluation, Role, value_record
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.study import Study, source_of
from pcls_bench.report.survey import CLEAR_OUTCOMES, Survey, first_caveat, survey
from pcls_bench.store.results import Results

COLOURS = {"holds": "#0072B2", "unclear": "#999999", "fails": "#D55E00", "breakdown": "black"}
PANEL_TITLES: dict[Role, str] = {
    "within": "within the text",
    "outside": "departures",
    "controls": "controls",
}

MAX_CHOICE_VALUES = 8
"""The largest number of rows in the lower panels."""

FEW_CHOICE_VALUES = 4
"""If fewer values than this were tried, they are shown even without an unusual outcome."""

ChoiceValue = tuple[str, Any]
"""The name of a choice, and one of its values."""


def curve_name(claim: Claim) -> str:
    """Return the name of a claim's specification curve as an output."""
    return f"curve_{claim.id}"


def outputs_of(study: Study) -> list[Plot | Table]:
    """Return a study's own outputs, and a curve for each counted claim that has readings."""
    outputs = list(study.outputs)
    for claim in study.claims:
        source = source_of(claim, study)
        if source and claim.part_of is None:
            curve = Plot(
                curve_name(claim),
                partial(draw, study, claim),
                f"{claim.statement} Each column is one experiment. The upper panels show its "
                "weakest check with the 95% interval, and the lower ones mark its values of the "
                "choices that matter. A value beyond the scale is drawn at the edge.",
                size=(9.5, 5.2),
                reads=[*claim.reads, source],
            )
            outputs.append(curve)
    return outputs


def choice_values_to_show(surveyed: Survey, claim: Claim) -> list[ChoiceValue]:
    """Select the rows of the lower panels.

    They are the values of the choices that matter which most often come with an unusual outcome.
    """
    relevant_choices = [
        *surveyed.decided_by,
        *surveyed.broken_by,
        *surveyed.flipped_by("outside"),
        *surveyed.flipped_by("controls"),
        *(claim.closest or ()),
    ]
    usual_outcomes = _usual_outcomes(surveyed)

    tried: Counter[ChoiceValue] = Counter()
    unusual: Counter[ChoiceValue] = Counter()
    for evaluation in surveyed.evaluations:
        tried.update(list(evaluation.changes.items()))
        if evaluation.outcome not in usual_outcomes:
            unusual.update(list(evaluation.changes.items()))

    candidates = [(name, value) for name, value in tried if name in relevant_choices]
    if len(tried) >= FEW_CHOICE_VALUES:
        candidates = [pair for pair in candidates if unusual[pair] > 0]

    # Adding 1 ranks a value that was tried only once below one that is unusual again and again.
    candidates.sort(key=lambda pair: -unusual[pair] / (tried[pair] + 1))
    shown = candidates[:MAX_CHOICE_VALUES]
    return sorted(shown, key=lambda pair: relevant_choices.index(pair[0]))


def _usual_outcomes(surveyed: Survey) -> list[str]:
    """Return "unclear", and the most common clear outcome within the text if there is one."""
    outcomes = [evaluation.outcome for evaluation in surveyed.with_role("within")]
    counts = Counter(outcome for outcome in outcomes if outcome in CLEAR_OUTCOMES)
    return ["unclear", *(outcome for outcome, _ in counts.most_common(1))]


def draw(study: Study, claim: Claim, figure: plotting.Figure, results: Results) -> None:
    """Draw a claim's specification curve, with a column of panels for each role."""
    surveyed = survey(claim, study, results)
    evaluations = surveyed.evaluations
    if not evaluations:
        figure.suptitle("No reading bears on this claim.")
        return

    choice_values = choice_values_to_show(surveyed, claim)
    by_role = {role: surveyed.with_role(role) for role in PANEL_TITLES if surveyed.with_role(role)}
    min_width = len(evaluations) / 7  # leaves space for a panel's title
    effect_panels, choice_panels = figure.subplots(
        2,
        len(by_role),
        sharex="col",
        sharey="row",
        squeeze=False,
        width_ratios=[max(len(group) + 1, min_width) for group in by_role.values()],
        height_ratios=[11, len(choice_values) + 0.5],
    )

    # A control can be off by orders of magnitude, so it does not set the scale.
    without_controls = [evaluation for evaluation in evaluations if evaluation.role != "controls"]
    _fit_effect_axis(effect_panels[0], without_controls or evaluations)

    for effect_axes, choice_axes, role in zip(effect_panels, choice_panels, by_role, strict=True):
        group = sorted(by_role[role], key=_effect_height)
        for position, evaluation in enumerate(group):
            _draw_effect(effect_axes, position, evaluation)
            _mark_choice_values(choice_axes, position, evaluation, choice_values)
        _draw_thresholds(effect_axes, group)
        effect_axes.set(title=PANEL_TITLES[role], xlim=(-1, len(group)))
        choice_axes.set(xticks=[], xlabel=f"{len(group)} tried")

    _label_choice_values(choice_panels[0], surveyed, choice_values)
    effect_label = claim.effect or evaluations[0].effect.label
    effect_panels[0].set_ylabel(textwrap.fill(effect_label, 42), parse_math=False)
    figure.suptitle(textwrap.fill(claim.statement, 120), size=9.5, parse_math=False)
    _draw_legend(figure, effect_panels[0], evaluations)


def _effect_height(evaluation: Evaluation) -> float:
    """Return the value of the effect, with a missing one below all others."""
    return np.nan_to_num(evaluation.effect.value, nan=-np.inf)


def _fit_effect_axis(axes: plotting.Axes, evaluations: list[Evaluation]) -> None:
    """Fix the vertical axis to the effects and thresholds. Intervals may be infinite."""
    effects = [evaluation.effect for evaluation in evaluations]
    points = [(c.value, c.at_least, c.at_most) for c in effects if abs(c.value) < 1e300]
    values = np.array(points or [(1, 1, 1)], float)
    values = values[np.isfinite(values)]

    # Use a log scale if nothing is negative and the values span more than a decade.
    positive = values[values > 0]
    if values.min() >= 0 and 10 * positive.min(initial=np.inf) < values.max():
        axes.set_yscale("log")
        values = positive

    # Let invisible points set the range, and then freeze it.
    axes.plot([0] * len(values), values, alpha=0)
    axes.margins(y=0.15)
    axes.set_ylim(axes.get_ylim())


def _draw_effect(axes: plotting.Axes, position: int, evaluation: Evaluation) -> None:
    """Draw one experiment's effect and interval, clipped to the range of the axis."""
    colour = COLOURS[evaluation.outcome]
    style: dict[str, Any]
    if not evaluation.changes:  # the primary reading
        style = {"marker": "*", "ms": 12, "mec": "black", "zorder": 3}
    elif evaluation.outcome == "breakdown":
        style = {"marker": "x"}
    else:
        style = {"marker": "o"}
    if first_caveat(evaluation.checks):
        style |= {"mfc": "white", "mec": colour}

    bottom, top = axes.get_ylim()
    height = np.clip(_effect_height(evaluation), bottom, top)
    axes.plot(position, height, color=colour, clip_on=False, **style)

    check = evaluation.effect
    if check.interval and not check.broke_down:
        low, high = np.clip(check.interval, bottom, top)
        axes.vlines(position, low, high, color=colour, linewidth=0.9, zorder=1)


def _draw_thresholds(axes: plotting.Axes, evaluations: list[Evaluation]) -> None:
    """Draw each experiment's thresholds across its column, unless its effect is missing."""
    effects = [evaluation.effect for evaluation in evaluations]
    thresholds = np.array([[check.at_least, check.at_most] for check in effects], float)
    thresholds[[np.isnan(check.value) for check in effects]] = np.nan
    positions = np.arange(len(effects))
    for heights in thresholds.T:
        axes.hlines(heights, positions - 0.5, positions + 0.5, "k", lw=0.8)


def _mark_choice_values(
    axes: plotting.Axes, position: int, evaluation: Evaluation, choice_values: list[ChoiceValue]
) -> None:
    """Mark the rows of the lower panel that one experiment has."""
    reading = evaluation.reading
    rows = [row for row, (name, value) in enumerate(choice_values) if reading[name] == value]
    axes.plot([position] * len(rows), rows, "s", ms=4.5, color=COLOURS[evaluation.outcome])


def _label_choice_values(
    axes: plotting.Axes, surveyed: Survey, choice_values: list[ChoiceValue]
) -> None:
    """Label the rows of the lower panels, from the top down."""
    labels = [value_record(surveyed.record, name, value)["label"] for name, value in choice_values]
    wrapped = [textwrap.fill(label, 52) for label in labels]
    axes.set_yticks(range(len(labels)), wrapped, size=8, parse_math=False)
    axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    if not labels:
        axes.text(0, 0, "No choice changes the outcome.", size=8, va="center")


def _draw_legend(
    figure: plotting.Figure, axes: plotting.Axes, evaluations: list[Evaluation]
) -> None:
    """Draw the legend below the panels."""
    for outcome in ("holds", "unclear", "fails"):
        axes.plot([], [], "o", color=COLOURS[outcome], label=outcome)
    if any(evaluation.outcome == "breakdown" for evaluation in evaluations):
        axes.plot([], [], "kx", label="broke down; value of the other runs")
    if any(first_caveat(evaluation.checks) for evaluation in evaluations):
        axes.plot([], [], "ko", mfc="white", label="with a caveat, such as violated bounds")
    axes.plot([], [], "k*", ms=10, label="as we read the text")
    axes.plot([], [], "k", linewidth=0.8, label="threshold")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
