"""When is the paper's method the right one? A race against its rivals, on several families."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat

from pcls.internal import checked_thetas
from pcls_bench import plotting
from pcls_bench.api import heartbeat
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import FAMILIES, Families
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import family_benchmark, feasible_point, ranking
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

SWEPT = "sheet"
LEVEL = 1.5
"""Times within this factor may swap places from one run or machine to the next."""


class Options(family_benchmark.FamilyBenchmarkSettings):
    families: Families
    bends: list[PositiveFloat | None] = Field(
        description="other bending limits for the sheet, towards simple bounds; null for none"
    )


def grid(options: Options) -> Grid:
    swept = [
        f"{SWEPT}, bend {bend or np.inf:g}" for bend in options.bends if SWEPT in options.families
    ]
    return {"family": [*options.families, *swept]}


def measure(options: Options, case: Case) -> Iterator[Row]:
    name, _, bend = case["family"].partition(", bend ")
    count = options.training + options.validation + options.test
    rng = case.rng_for("approximations", name)
    with heartbeat.running(name):
        family, thetas, *inside = FAMILIES[name](rng, count)
    if bend:
        family = family.replace(g=float(bend))
        few = [method for method in options.methods if method in ("pcls", "admm")]
        options = options.model_copy(update={"methods": few, "reductions": ["svd"]})
    origin = (FAMILIES[name].__doc__ or "").strip().partition("\n")[0]
    seed = int(rng.integers(2**31))
    thetas = np.array(checked_thetas(family, thetas), float)
    for row in family_benchmark.run_family_benchmark(
        family, thetas, options, seed, feasible_point.checked_feasible_point(family, name, *inside)
    ):
        yield row | {"origin": origin, "swept": bool(bend)}


def _contest(results: Results) -> plotting.Frame:
    table = results["approximations"]
    return table[table["swept"].ne(True)]


def loss_against_time(figure: plotting.Figure, results: Results) -> None:
    table = _contest(results)
    measured = table.loc[table["origin"].fillna("").str.startswith("Measured"), "family"]
    ranking.draw(figure, table, {name: f"{name} (measured data)" for name in measured})


def winners(results: Results) -> plotting.Frame:
    return ranking.winners(_contest(results))


def _sweep(results: Results) -> Iterator[tuple[str, Any, Any, Any]]:
    """Give each bending limit with a row of its own, and the fastest SVD and ADMM within 5%."""
    table = results["approximations"].dropna(subset="coupled_share")
    table = table[(table["family"] == SWEPT) | table["swept"]].sort_values(
        "coupled_share", kind="stable"
    )
    for family, rows in table.groupby("family", sort=False):
        best = (ranking.fastest(rows, 0.05, [method]) for method in ("svd", "admm"))
        yield family, ranking.fastest_exact(rows, ["pcls"]), *best


def coupling(results: Results) -> plotting.Frame:
    import pandas as pd

    lines = [
        {
            "family": family,
            "coupled": "" if exact is None else f"{exact['coupled_share']:.0%}",
            "single SVD within 5%": ranking.cell(svd, exact),
            "ADMM within 5%": ranking.cell(admm, exact),
        }
        for family, exact, svd, admm in _sweep(results)
    ]
    return pd.DataFrame(lines or [{"family": f"The sweep needs the family {SWEPT}."}])


def headline(results: Results) -> str:
    """Sum the contest up in three sentences."""
    groups = dict(list(_contest(results).groupby("family", sort=False)))
    best = {name: ranking.fastest(rows, 0.01) for name, rows in groups.items()}
    gains = {
        name: ranking.fastest_exact(rows, family_benchmark.OUTSIDE)["seconds"]
        / ranking.fastest(rows, 0.01, ranking.SHIPPED)["seconds"]
        for name, rows in groups.items()
    }

    reduced = {name: ranking.fastest(rows, 0.01, ranking.PAPERS) for name, rows in groups.items()}
    level = [
        name
        for name, row in reduced.items()
        if row is not None and row["seconds"] <= LEVEL * best[name]["seconds"]
    ]
    named = f" ({', '.join(level)})" * bool(level)
    simple = [name for name, rows in groups.items() if rows["coupled_share"].max() == 0]
    by_admm = sum(best[name]["method"].endswith("admm") for name in simple)
    short = [f"{name} ({gain:.1f})" for name, gain in gains.items() if gain < 10]
    return (
        f"At settings chosen for a median loss of 1%, the paper's reductions are the fastest "
        f"feasible method, or take under {LEVEL:g} times as long, on {len(level)} of "
        f"{len(groups)} families"
        f"{named}. A few steps of ADMM, with or without "
        f"a network to start them, win on {by_admm} of the {len(simple)} whose inequalities "
        f"are simple bounds. At such settings the library is "
        f"{min(gains.values()):.1f} to {max(gains.values()):.0f} times as fast "
        f"as the fastest outside exact solver"
        + f", and under 10 on {', '.join(short)}" * bool(short)
        + "."
    )


study = Study(
    name="approximations",
    summary="Loss, violation and time of the paper's reductions and their rivals, on each family.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={"family": "an entered family, or the sheet with another bending limit"}
    | family_benchmark.COLUMNS
    | {"origin": "where the family's data come from", "swept": "whether it is part of the sweep"},
    shard_size=8,
    timed=True,
    outputs=[
        Plot(
            "approximations_loss_against_time",
            loss_against_time,
            "An addition to the paper. Each point is a method at one setting, on rows it has "
            "not seen; a line joins those that no faster setting beats. Coupled is the share of "
            "the active inequalities that are not simple bounds.",
            size=(12, 6.8),
        ),
        Table(
            "approximations_winners",
            winners,
            "The fastest feasible point whose median loss on the validation rows is within the "
            "limit, with its gain over the fastest exact solver and its median loss on the test "
            "rows. The 95% loss is in brackets.",
        ),
        Table(
            "approximations_coupling",
            coupling,
            "The sheet, from simple to coupled bounds, with gains over exact pcls. If coupling is "
            "what favours the subspace, ADMM must win at the top and the subspace at the bottom.",
        ),
    ],
)
