"""The contest: the paper's reductions against exact solvers, ADMM and networks, on each family.

A sweep over the bending bound of the family "sheet" also tests whether coupled constraints are what
favours a subspace. This study is an addition to the paper.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field, PositiveFloat

from pcls.internal import checked_thetas
from pcls_bench import plotting
from pcls_bench.api import heartbeat
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import FAMILIES, Families
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import family_benchmark, ranking
from pcls_bench.measure.failures import checked_feasible_point
from pcls_bench.plotting.frames import format_range
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

SWEPT_FAMILY = "sheet"

HEADLINE_LOSS, SWEEP_LOSS = family_benchmark.LOSS_LIMITS


class Options(family_benchmark.FamilyBenchmarkSettings):
    families: Families
    bends: list[PositiveFloat | None] = Field(
        description="further bounds on the sheet's bending; null leaves only the simple bounds"
    )


def grid(options: Options) -> Grid:
    """Return a case for each family, and for each bending bound of the sweep."""
    names = list(options.families)
    if SWEPT_FAMILY in names:
        names += [f"{SWEPT_FAMILY}, bend {bend or np.inf:g}" for bend in options.bends]
    return {"family": names}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Run the contest on one family. The sweep compares only pcls, ADMM and a single SVD."""
    name, _, bend = case["family"].partition(", bend ")
    count = options.training + options.validation + options.test
    rng = case.rng_for("approximations", name)  # All cases of the sweep get the same instances.
    with heartbeat.running(name):
        family, thetas, *inside = FAMILIES[name](rng, count)

    if bend:
        family = family.replace(g=float(bend))
        methods = [method for method in options.methods if method in ("pcls", "admm")]
        options = options.model_copy(update={"methods": methods, "reductions": ["svd"]})

    origin = (FAMILIES[name].__doc__ or "").strip().partition("\n")[0]
    seed = int(rng.integers(2**31))
    thetas = np.array(checked_thetas(family, thetas), float)
    feasible_point = checked_feasible_point(family, name, *inside)
    records = family_benchmark.run_family_benchmark(family, thetas, options, seed, feasible_point)
    for record in records:
        yield record | {"origin": origin, "swept": bool(bend)}


def _without_sweep(results: Results) -> plotting.Frame:
    """Return the records of the families as they are registered."""
    table = results["approximations"]
    return table[table["swept"].ne(True)]


def loss_against_time(figure: plotting.Figure, results: Results) -> None:
    """Plot loss against time for each family, and mark those with measured data."""
    table = _without_sweep(results)
    measured = table.loc[table["origin"].fillna("").str.startswith("Measured"), "family"]
    ranking.draw(figure, table, {name: f"{name} (measured data)" for name in measured})


def winners(results: Results) -> plotting.Frame:
    """Return the printed table of the fastest methods on each family."""
    return ranking.winners(_without_sweep(results))


def coupling(results: Results) -> plotting.Frame:
    """Return the printed table of the sweep, from simple bounds to coupled constraints."""
    import pandas as pd

    table = results["approximations"].dropna(subset="coupled_share")
    sweep = table[(table["family"] == SWEPT_FAMILY) | table["swept"]]
    sweep = sweep.sort_values("coupled_share", kind="stable")

    lines = []
    for family, records in sweep.groupby("family", sort=False):
        line = {"family": family, "coupled": f"{records['coupled_share'].max():.0%}"}
        for time, call in ranking.CALLS.items():
            for method, label in (("svd", "single SVD"), ("admm", "ADMM")):
                result = ranking.rank(records, SWEEP_LOSS, time, [method])
                heading = f"{label} within {SWEEP_LOSS:.0%}"
                heading += "" if time == "seconds" else f", {call}"
                line[heading] = ranking.describe(result, time).replace(f"{label} ", "")
        lines.append(line)
    return pd.DataFrame(lines or [{"family": f"The sweep needs the family {SWEPT_FAMILY}."}])


def headline(results: Results) -> str:
    """Return the manual's sentences on the speed against third-party solvers, like for like."""
    families = [records for _, records in _without_sweep(results).groupby("family")]
    exact = (family_benchmark.EXACT_LOSS, "pcls", family_benchmark.THIRD_PARTY_SOLVERS)
    early = (HEADLINE_LOSS, "admm", ["osqp_early"])
    return (
        f"An exact solve is {_speed_ups(families, 'seconds', *exact)} as fast as the faster of "
        f"DAQP and OSQP in a batch, and {_speed_ups(families, 'seconds_one', *exact)} for one θ. "
        f"With both held to a 95% loss of {HEADLINE_LOSS:.0%}, `Family.approximate` is "
        f"{_speed_ups(families, 'seconds', *early)} as fast as OSQP stopped early in a batch, and "
        f"{_speed_ups(families, 'seconds_one', *early)} for one θ."
    )


def _speed_ups(
    families: Sequence[plotting.Frame],
    time: str,
    max_loss: float,
    method: str,
    rivals: Sequence[str],
) -> str:
    """State the range and the median of a method's speed-up, where it and a rival qualify."""
    ratios = []
    for records in families:
        own = ranking.rank(records, max_loss, time, [method]).winner
        rival = ranking.rank(records, max_loss, time, rivals).winner
        if own is not None and rival is not None:
            ratios.append(rival[time] / own[time])

    median = format_range([np.median(ratios)])
    return f"{format_range(ratios)} times (median {median}, on {len(ratios)} families)"


study = Study(
    name="approximations",
    summary="Loss, violation and time of the paper's reductions and other methods, on each family.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "family": "a registered family, or the sheet with another bending bound",
        **family_benchmark.COLUMNS,
        "origin": "where the family's data come from",
        "swept": "whether the record belongs to the sweep of the bending bound",
    },
    shard_size=8,
    timed=True,
    outputs=[
        Plot(
            "approximations_loss_against_time",
            loss_against_time,
            "This is an addition to the paper. Each point is a method at one setting, on instances "
            "that it was not trained on. A line joins the settings that no faster setting beats. "
            'The "coupled" percentage is the share of the active inequalities that are not simple '
            "bounds.",
            size=(12, 6.8),
        ),
        Table(
            "approximations_winners",
            winners,
            "Times are per instance. A limit applies to the 95% loss, which each cell shows for "
            "the test instances, with the median in brackets. Each method enters with its fastest "
            "setting that meets the limit on the validation instances. If that setting misses it "
            "on the test instances, the method is out. The last three columns rank only "
            "approximate methods, so compare them with the exact times.",
        ),
        Table(
            "approximations_coupling",
            coupling,
            "The sheet's constraints go from simple bounds at the top to coupled constraints at "
            "the bottom. Each cell gives the setting, the time per instance and the 95% loss, with "
            "the median in brackets. If coupling is what favours the subspace, ADMM must win at "
            "the top and the subspace at the bottom.",
        ),
    ],
)
