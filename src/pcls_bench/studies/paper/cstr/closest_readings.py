"""Table I and Fig. 6 under the readings that come closest to the paper, beside the primary one.

A closest reading was chosen after seeing results. So its numbers come from a confirmation run on
fresh seeds, which is the table `cstr_diagnosis_confirmed`.
"""

import textwrap

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.claims import estimate
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.study import confirmation_of
from pcls_bench.plotting.frames import select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.closest import POST_HOC_NOTE, PRIMARY_TITLE, confirmed_reading
from pcls_bench.studies.paper.cstr import closed_loop, simulation
from pcls_bench.studies.paper.cstr.closed_loop import PAPER_COSTS
from pcls_bench.studies.paper.cstr.table1_claims import (
    CLOSEST_FOR_HORIZONS,
    CLOSEST_FOR_REDUCTIONS,
    cost_ratios,
)

TRAJECTORY_COLUMNS = {
    "temperature": "temperature",
    "concentration": "concentration",
    "coolant": "coolant",
    "set_point": "reference",
}
"""The columns in which a confirmation run stores whole trajectories, each with its step column.

The set-point needs another name because "reference" is also a choice, and so already a column.
"""


def figure_6(figure: plotting.Figure, results: Results) -> None:
    """Draw Fig. 6 under the primary reading on the left, and under the closest on the right."""
    description, runs = confirmed_reading(results, "cstr_diagnosis", CLOSEST_FOR_REDUCTIONS)
    steps_by_title = {
        PRIMARY_TITLE: closed_loop.plotted_steps(results),
        f"Closest: {description}": _steps_on_first_reference(runs, results),
    }

    heights = closed_loop.PANEL_HEIGHTS
    panels = figure.subplots(len(heights), 2, sharex=True, sharey="row", height_ratios=heights)
    for column, (title, steps) in zip(panels.T, steps_by_title.items(), strict=True):
        closed_loop.draw_trajectories(column, steps, results)
        column[0].set_title(textwrap.fill(title, 78))
    plotting.legend(figure, panels[0, 0])


def _steps_on_first_reference(runs: plotting.Frame, results: Results) -> plotting.Frame:
    """Unpack the stored trajectories of a confirmation run into a row for each step."""
    stored = select(runs, index=0).dropna(subset="coolant")
    steps = stored.explode(list(TRAJECTORY_COLUMNS))
    sample_time = results.settings("cstr_samples").design.reactor.sample_time
    hours = steps.groupby("method").cumcount() * sample_time
    return steps.assign(reference=steps["set_point"], hours=hours)


def table_1(results: Results) -> plotting.Frame:
    """Return the cost ratios of Table I: the paper's, and ours under three readings."""
    import pandas as pd

    sampling = results.settings("cstr_samples")
    baseline = f"exact_{sampling.moves}"
    weight = sampling.increment_weights[0]

    primary_runs = select(results["cstr_references"], reference="steps", increment_weight=weight)
    runs_by_title = {PRIMARY_TITLE: primary_runs}
    for changes in (CLOSEST_FOR_REDUCTIONS, CLOSEST_FOR_HORIZONS):
        description, runs = confirmed_reading(results, "cstr_diagnosis", changes)
        runs_by_title[f"Closest: {description}"] = runs

    rows = []
    for method in closed_loop.table_1_methods(results.settings("cstr")):
        paper_ratio = PAPER_COSTS.get(method, np.nan) / PAPER_COSTS.get(baseline, np.nan)
        row = {"MPC setting": simulation.method_label(method), "Paper": f"{paper_ratio:.4f}"}
        for title, runs in runs_by_title.items():
            row[title] = _describe_ratio(runs, method, baseline)
        rows.append(row)
    return pd.DataFrame(rows)


def _describe_ratio(runs: plotting.Frame, method: str, baseline: str) -> str:
    """Format the median cost ratio with its interval, any breakdowns and any violated bounds."""
    check = estimate("", cost_ratios(runs, method, baseline))
    text = f"{check.value:.4f}"
    if method != baseline and check.interval:
        low, high = check.interval
        text += f" ({low:.4f} to {high:.4f})"
    if check.broken:
        text += f"; {check.broken} of {check.runs} runs broke down"

    violations = simulation.describe_violations(select(runs, method=method))
    if violations:
        text += f"; violates bounds {violations}"
    return text


CONFIRMING_TABLES = [confirmation_of("cstr_diagnosis")]
OUTPUTS: list[Plot | Table] = [
    Table(
        "closest_table1_cstr_costs",
        table_1,
        "Table I as ratios to the cost of exact MPC with n = 3. Our values are medians over random "
        "references, with 95% intervals. No single reading comes close to all rows, so there are "
        "two closest readings. Each was chosen after seeing results, and run on fresh seeds. As we "
        "read the text, K-SVD runs every reference with every training; under the closest "
        "readings, the references cycle through the trainings.",
        reads=CONFIRMING_TABLES,
    ),
    Plot(
        "closest_fig6_cstr_trajectories",
        figure_6,
        "Fig. 6 as we read the text, and under the reading that is closest for the reductions, on "
        "its first reference." + POST_HOC_NOTE,
        size=(12.5, 8.3),
        reads=CONFIRMING_TABLES,
    ),
]
