"""The study `cstr_emphasis`: does the weight tau keep the first move closer to the exact one?

Section IV-A scales the variables that matter most by tau before the SVD, so that the basis
reconstructs them better. In MPC that variable is the first input increment, the only one that is
applied. This study compares reductions trained with and without tau, on runs that neither has seen.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim, ratio_of_medians
from pcls_bench.api.settings import Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import select, side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.cstr import reductions, samples
from pcls_bench.studies.paper.cstr.simulation import method_label


class Options(Settings):
    runs: PositiveInt = Field(30, description="number of closed-loop runs for validation")
    samples_per_run: PositiveInt = Field(
        50, description="number of steps with an active bound taken from each run"
    )


def grid(options: Options) -> Grid:
    return {"index": range(options.runs)}


def _reduction(case: Case, method: str, weight: float, with_tau: bool) -> pcls.Reduction:
    """Return the first training of a method, or the same training with tau = 1."""
    if with_tau:
        return reductions.load_reduction(case, method, weight)
    unweighted = case.settings_of("cstr_reductions").model_copy(update={"tau": 1.0})
    reduction, _ = reductions.train_method(unweighted, case, method, weight, seed=0)
    return reduction


def measure(options: Options, case: Case) -> Iterator[Row]:
    sampling = case.settings_of("cstr_samples")
    slack_weight = case.settings_of("cstr_reductions").slack_weight
    weight = sampling.increment_weights[0]
    validation = sampling.model_copy(update={"samples_per_run": options.samples_per_run})
    steps = list(samples.sample_run(validation, weight, case.rng))

    for method in reductions.METHODS:
        for with_tau in (False, True):
            get_reduction = partial(_reduction, case, method, weight, with_tau)
            reduction = case.once(get_reduction, method, with_tau)
            control_law = sampling.design.controller(
                sampling.moves, weight, reduction=reduction, slack_weight=slack_weight
            )

            errors = []
            for step in steps:
                first_move = control_law(step["theta"]).u[0, 0]
                exact_first_move = step["increments"][0]
                errors.append(abs(first_move - exact_first_move))
            yield {"method": method, "favoured": with_tau, "first_move_error": np.mean(errors)}


def _errors(results: Results, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a method's error on each validation run with tau, and then without it."""
    table = results["cstr_emphasis"]
    errors = side_by_side(select(table, method=method), "first_move_error", "favoured")
    without_tau, with_tau = errors.reindex(table["index"].unique()).T.to_numpy()
    return with_tau, without_tau


def error_ratio(results: Results, method: str, **thresholds: float) -> Check:
    """Check the ratio of a method's median errors with and without tau."""
    label = f"{method_label(method)}: error with τ / error without"
    return ratio_of_medians(label, *_errors(results, method), **thresholds)


@claim(
    "Section IV-A",
    "Weighting the first move by τ makes the reduced problem reproduce that move better.",
    "On the CSTR, for a single SVD and for K-SVD, the mean error of the first move is at least 10% "
    "smaller with τ than without, in the median over validation runs. K-SVD is trained once. The "
    "reductions of the input increments depart from the text, and are only context.",
)
def tau_favours_the_first_move(results: Results) -> Iterator[Check]:
    for method in sorted(results["cstr_emphasis"]["method"].dropna().unique()):
        if method.endswith(reductions.INCREMENTS_SUFFIX):
            yield error_ratio(results, method)
        else:
            yield error_ratio(results, method, at_most=0.9)
        with_tau, _ = _errors(results, method)
        yield Check(f"{method_label(method)}: error with τ [K]", np.median(with_tau))


study = Study(
    name="cstr_emphasis",
    summary="The error of the CSTR's first move, with and without the weight tau in training.",
    settings=Options,
    grid=grid,
    needs=["cstr_reductions"],
    measure=measure,
    columns={
        "index": "number of the validation run",
        "method": "a method of cstr_reductions",
        "favoured": "true if trained with cstr_reductions.tau, false if with tau = 1",
        "first_move_error": "mean absolute error of the first input increment [K]",
    },
    claims=[tau_favours_the_first_move],
)
