"""Reductions that the paper does not use, for inspection beside its own."""

from collections.abc import Iterator

from pcls_bench.api.case import Case
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper.cstr import reductions


def grid(_: Settings) -> Grid:
    return {"trial": ["full basis svd", "increments as s svd", "increments as s ksvd"]}


def measure(_: Settings, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    training = case.settings_of("cstr_reductions")
    weight = sampling.increment_weights[0]
    (condition, method) = case["trial"].rsplit(" ", 1)
    samples = reductions.samples_of(case, weight, increments=condition != "full basis")
    if condition == "full basis":
        full = training.model_copy(update={"components": sampling.moves})
        reduction = full.train(samples, method, case.rng)
    else:
        reduction = reductions.stored(case, f"{method}_increments", weight)
    yield reductions.describe(reduction, samples)


study = Study(
    name="cstr_trial_reductions",
    summary="Reductions of the reactor's problem with a full basis, or in the plain increments.",
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns={"trial": "condition and method"} | reductions.TRAINING_COLUMNS,
)
