"""Section IV-A: does tau keep the reactor's first move closer to the exact one?"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, ratio_of_medians
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import reductions, samples
from pcls_bench.studies.paper.cstr.closed_loop import name_of


class Options(Settings):
    runs: PositiveInt = Field(30, description="closed-loop runs that were not trained on")
    samples_per_run: PositiveInt = Field(50, description="steps with an active bound from each")


def grid(options: Options) -> Grid:
    return {"index": range(options.runs)}


def trained(case: Case, method: str, weight: float, favoured: bool) -> pcls.Reduction:
    if favoured:
        return reductions.stored(case, method, weight)
    plain = case.settings_of("cstr_reductions").model_copy(update={"tau": 1.0})
    kind, _, increments = method.partition("_")
    taken = reductions.samples_of(case, weight, bool(increments))
    return plain.train(taken, kind, case.rng_for("training", 0))


def measure(options: Options, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    slack = case.settings_of("cstr_reductions").slack_weight
    weight = sampling.increment_weights[0]
    short = {"samples_per_run": options.samples_per_run}
    steps = list(samples.run_samples(sampling.model_copy(update=short), weight, case.rng))
    for method in reductions.METHODS:
        for favoured in (False, True):
            reduction = case.once(
                partial(trained, case, method, weight, favoured), method, favoured
            )
            solve = sampling.design.controller(
                sampling.moves, weight, reduction=reduction, slack_weight=slack
            )
            errors = [abs(solve(step["theta"]).u[0, 0] - step["increments"][0]) for step in steps]
            yield {"method": method, "favoured": favoured, "first_move_error": np.mean(errors)}


@claim(
    "Section IV-A",
    "Weighing the first move by τ makes the reduced problem reproduce it better.",
    "On the reactor, for a single SVD and for K-SVD, the first move's mean error is at least 10% "
    "smaller with τ than without, in the median over runs that were not trained on. K-SVD has one "
    "training. The increments, which depart from the text, are context.",
)
def tau_favours_the_first_move(results: Results) -> Iterator[Check]:
    table = results["cstr_emphasis"]
    for method, rows in table.groupby("method"):
        errors = side_by_side(rows, "first_move_error", "favoured").reindex(table["index"].unique())
        label = f"{name_of(method)}: with τ / without"
        (plain, favoured) = errors.T.to_numpy()
        bound = {} if method.endswith("increments") else {"at_most": 0.9}
        yield ratio_of_medians(label, favoured, plain, **bound)
        yield Check(f"{name_of(method)}: error with τ [K]", np.median(favoured))


study = Study(
    name="cstr_emphasis",
    summary="The error of the reactor's first move, with and without the emphasis tau.",
    settings=Options,
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns={
        "index": "number of the run",
        "method": "a method of cstr_reductions",
        "favoured": "whether it was trained with cstr_reductions.tau, or with 1",
        "first_move_error": "mean distance from the exact first increment [K]",
    },
    claims=[tau_favours_the_first_move],
)
