"""Reductions that the paper does not use, trained to find out why its own lose."""

from collections.abc import Iterator
from io import BytesIO

import pcls
from pcls_bench.case import Case
from pcls_bench.settings import Settings
from pcls_bench.studies.cstr import reductions
from pcls_bench.studies.cstr.samples import KEEP
from pcls_bench.study import Grid, Row, Study

STEP = 4
"""Entries of z for each step: the increment, and three states."""


def grid(_: Settings) -> Grid:
    return {"trial": ["full basis svd", "increments as s svd", "increments as s ksvd"]}


def measure(_: Settings, case: Case) -> Iterator[Row]:
    sampling, training = case.settings_of("cstr_samples"), case.settings_of("cstr_reductions")
    weight = sampling.increment_weights[0]
    if case["trial"].startswith("full basis"):
        samples = reductions.samples_of(case, weight, "optimizer", KEEP)
        training = training.model_copy(update={"components": sampling.moves})
    else:  # keeping every free increment leaves no coordinate that depends on the model
        increments = tuple(range(0, STEP * sampling.moves, STEP))
        samples = reductions.samples_of(case, weight, "increments", increments)
    clusters = training.clusters if case["trial"].endswith("ksvd") else 1
    yield reductions.describe(training.train(samples, clusters, case.rng), samples)


def stored(case: Case, condition: str, method: str) -> pcls.Reduction:
    row = case.row("cstr_trial_reductions", trial=f"{condition} {method}")
    return pcls.Reduction.load(BytesIO(row["reduction"]))


study = Study(
    name="cstr_trial_reductions",
    summary="Reductions of the reactor's problem with a full basis, or in the plain increments.",
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns={"trial": "condition and method"} | reductions.TRAINING_COLUMNS,
)
