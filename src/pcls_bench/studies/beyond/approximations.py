"""The contest: the paper's reductions against exact solvers, ADMM and networks, on each family.

A sweep over the bending bound of the family "sheet" also tests whether coupled constraints are what
favours a subspace. This study is an addition to the paper.
"""

from collections.abc import Iterator, Mapping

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
from pcls_bench.measure.closed_loop_reductions import PAPER_REDUCTIONS
from pcls_bench.measure.failures import checked_feasible_point
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

SWEPT_FAMILY = "sheet"

TIE_FACTOR = 1.5
"""Times within this factor count as a tie, as they may swap places between runs or machines."""

HEADLINE_LOSS = 0.01
SWEEP_LOSS = 0.05
LARGE_SPEED_UP = 10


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
        exact = ranking.fastest_exact(records, ["pcls"])
        svd = ranking.fastest(records, SWEEP_LOSS, ["svd"])
        admm = ranking.fastest(records, SWEEP_LOSS, ["admm"])
        lines.append(
            {
                "family": family,
                "coupled": "" if exact is None else f"{exact['coupled_share']:.0%}",
                "single SVD within 5%": ranking.describe(svd, exact),
                "ADMM within 5%": ranking.describe(admm, exact),
            }
        )
    return pd.DataFrame(lines or [{"family": f"The sweep needs the family {SWEPT_FAMILY}."}])


def headline(results: Results) -> str:
    """Return the README's summary of the contest."""
    families = dict(list(_without_sweep(results).groupby("family", sort=False)))
    return " ".join(
        [
            "Each method runs at its fastest setting whose median validation loss is at most "
            f"{HEADLINE_LOSS:.0%}.",
            _sentence_on_reductions(families),
            _sentence_on_admm(families),
            _sentence_on_speed_ups(families),
        ]
    )


def _sentence_on_reductions(families: Mapping[str, plotting.Frame]) -> str:
    """Name the families on which one of the paper's reductions wins or ties."""
    names = []
    for name, records in families.items():
        winner = ranking.fastest(records, HEADLINE_LOSS)
        reduced = ranking.fastest(records, HEADLINE_LOSS, PAPER_REDUCTIONS)
        if reduced is not None and reduced["seconds"] <= TIE_FACTOR * winner["seconds"]:
            names.append(name)

    listing = f" ({', '.join(names)})" if names else ""
    return (
        f"The paper's reductions are the fastest feasible method, or take less than {TIE_FACTOR:g} "
        f"times as long as the fastest, on {len(names)} of {len(families)} families{listing}."
    )


def _sentence_on_admm(families: Mapping[str, plotting.Frame]) -> str:
    """Count ADMM's wins among the families with simple bounds only."""
    simple = [records for records in families.values() if records["coupled_share"].max() == 0]
    winning_methods = [ranking.fastest(records, HEADLINE_LOSS)["method"] for records in simple]
    wins = sum(method.endswith("admm") for method in winning_methods)
    return (
        "A few iterations of ADMM, with or without a warm start from a neural network, are the "
        f"fastest method on {wins} of the {len(simple)} families whose inequalities are simple "
        "bounds."
    )


def _sentence_on_speed_ups(families: Mapping[str, plotting.Frame]) -> str:
    """State the range of the library's speed-up over third-party solvers, and the small ones."""
    speed_ups = {}
    for name, records in families.items():
        third_party = ranking.fastest_exact(records, family_benchmark.THIRD_PARTY_SOLVERS)
        library = ranking.fastest(records, HEADLINE_LOSS, ranking.LIBRARY_METHODS)
        speed_ups[name] = third_party["seconds"] / library["seconds"]

    text = (
        f"The library's fastest method is {min(speed_ups.values()):.1f} to "
        f"{max(speed_ups.values()):.0f} times as fast as the fastest third-party exact solver."
    )
    small = [f"{name} ({ratio:.1f})" for name, ratio in speed_ups.items() if ratio < LARGE_SPEED_UP]
    if small:
        text += f" The speed-up is below {LARGE_SPEED_UP} on {', '.join(small)}."
    return text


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
            "Each cell names the fastest feasible method whose median loss on the validation "
            "instances is within the threshold. It shows the speed-up over the fastest exact "
            "solver, and the median loss on the test instances. The 95% loss is in brackets.",
        ),
        Table(
            "approximations_coupling",
            coupling,
            "The sheet's constraints go from simple bounds at the top to coupled constraints at "
            "the bottom. Speed-ups are over the exact solve of pcls. If coupling is what favours "
            "the subspace, ADMM must win at the top and the subspace at the bottom.",
        ),
    ],
)
