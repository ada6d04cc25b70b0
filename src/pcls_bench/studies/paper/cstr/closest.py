"""Table I and Fig. 6 under their closest readings, beside the primary one."""

import textwrap

import numpy as np

from pcls_bench import plotting
from pcls_bench.api.claims import estimate
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.study import confirmation_of
from pcls_bench.plotting.frames import select
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.closest import AFTER_THE_FACT, PRIMARY, confirmed
from pcls_bench.studies.paper.cstr import closed_loop, control, orderings

PATHS = {name: control.STEP_COLUMNS[name] for name in ("temperature", "concentration", "coolant")}
PATHS["set_point"] = control.STEP_COLUMNS["reference"]


def figure_6(figure: plotting.Figure, results: Results) -> None:
    words, rows = confirmed(results, "cstr_diagnosis", orderings.SETTLED)
    steps = select(rows, index=0).dropna(subset="coolant").explode(list(PATHS))
    sample_time = results.settings("cstr_samples").design.reactor.sample_time
    steps = steps.assign(
        reference=steps["set_point"], hours=steps.groupby("method").cumcount() * sample_time
    )
    tables = {PRIMARY: closed_loop.shown_runs(results), f"Closest: {words}": steps}
    panels = figure.subplots(3, 2, sharex=True, sharey="row", height_ratios=[1.4, 1, 1])
    for column, (title, table) in zip(panels.T, tables.items(), strict=True):
        closed_loop.draw_runs(column, table, results)
        column[0].set_title(textwrap.fill(title, 78))
    plotting.legend(figure, panels[0, 0])


def cell(runs: plotting.Frame, method: str, base: str) -> str:
    """Give the median ratio with its interval, and all that went wrong beside it."""
    check = estimate("", orderings.ratio(runs, method, base))
    text = f"{check.value:.4f}"
    if method != base and check.interval:
        text += " ({:.4f} to {:.4f})".format(*check.interval)
    if check.broken:
        text += f"; {check.broken} of {check.runs} runs broke down"
    breaches = control.breaches(select(runs, method=method))
    return text + f"; breaks bounds {breaches}" * bool(breaches)


def table_1(results: Results) -> plotting.Frame:
    import pandas as pd

    sampling = results.settings("cstr_samples")
    paper = closed_loop.PAPER_COSTS
    base = f"exact_{sampling.moves}"
    weight = sampling.increment_weights[0]
    tables = {
        PRIMARY: select(results["cstr_references"], reference="steps", increment_weight=weight)
    }
    for changes in (orderings.SETTLED, orderings.FIRST_MOVE):
        words, rows = confirmed(results, "cstr_diagnosis", changes)
        tables[f"Closest: {words}"] = rows
    lines = [
        {
            "MPC setting": closed_loop.name_of(method),
            "Paper": f"{paper.get(method, np.nan) / paper.get(base, np.nan):.4f}",
            **{title: cell(runs, method, base) for title, runs in tables.items()},
        }
        for method in closed_loop.methods(results.settings("cstr"))
    ]
    return pd.DataFrame(lines)


READS = [confirmation_of("cstr_diagnosis")]
OUTPUTS: list[Plot | Table] = [
    Table(
        "closest_table1_cstr_costs",
        table_1,
        "Table I as ratios to the cost of exact n = 3. Ours are medians over random references, "
        "with 95% intervals. No one reading comes close to all rows, so there are two. Each was "
        "chosen after seeing results, and run on fresh seeds. K-SVD runs each reference with every "
        "training as we read the text, and otherwise with one of them in turn.",
        reads=READS,
    ),
    Plot(
        "closest_fig6_cstr_trajectories",
        figure_6,
        "Fig. 6 as we read the text, and on the first reference of the reading that is closest for "
        "the reductions." + AFTER_THE_FACT,
        size=(12.5, 6.8),
        reads=READS,
    ),
]
