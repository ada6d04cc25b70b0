"""Examples III.1 and IV.1 under other readings: the sensitivity study of Figs. 1 and 2.

The paper shows one random draw of the problem. It leaves open the distribution of theta, the
clustering method and its initialization, the training of the classifiers, and the meaning of the
slack variable's weight.

Under each reading, this study draws a training set and trains reductions for a few values of m and
K. Each case then measures the three errors of `svd_errors` on one validation sample. The claims of
`svd_errors` and `ksvd_errors` are evaluated on these rows. Readings that agree on the relevant
choices share their samples and reductions, which are computed once.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from pydantic import Field, PositiveInt

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.readings import Choice, Choices, Reading
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.store.parquet import Row
from pcls_bench.studies.paper import open_choices
from pcls_bench.studies.paper.fig1_fig2 import box_samples, ksvd_errors, svd_errors

SAMPLING_CHOICES = ("instance", "theta_law", "theta_scale")
"""The choices that change the problem or its samples. Each overrides a setting of `box_samples`."""

CLUSTERING_CHOICES = ("clustering", "init", "optimizer")
"""The choices that change the training. They have no effect with a single cluster."""


class Options(Settings):
    """The extent of the sensitivity study."""

    instances: PositiveInt = Field(description="number of random draws of A, b and F")
    sizes: Counts = Field(description="values of m, the number of basis vectors")
    clusters: Counts = Field(description="values of K, the number of clusters")
    combinations: open_choices.Combinations
    count: PositiveInt = Field(100, description="initial number of validation samples")
    more: open_choices.SampleSizes = Field([])
    batch_steps: open_choices.BatchSteps = 100


def choices(options: Options, upstream: Mapping[str, Any]) -> Choices:
    """Return the open choices. The primary reading follows the settings of the main studies."""
    sampling = upstream["box_samples"]
    one_draw = 'The matrices are "randomly generated", and the paper shows one draw.'
    no_distribution = 'The paper takes "random samples of theta", and names no distribution.'

    instance = Choice(
        "instance",
        "the draw of A, b and F",
        dict.fromkeys(range(options.instances), one_draw),
    )
    theta_distribution = Choice(
        "theta_law",
        "the distribution of theta",
        dict.fromkeys(["normal", "uniform"], no_distribution),
    )
    theta_scale = Choice(
        "theta_scale",
        "the scale of theta",
        dict.fromkeys([1.0, 10.0], no_distribution),
    )
    clustering = Choice(
        "clustering",
        "the clustering method of Fig. 2",
        {
            "ksvd": "The text of Example IV.1 names K-SVD.",
            "kmeans": "The caption of Fig. 2 names Algorithm 1.",
        },
        labels={"kmeans": "clustering by K-means"},
    )
    slack = Choice(
        "slack",
        "the term that the weight 1e5 multiplies",
        {
            "slack": "The weight is an entry of Lambda_zeta, as in Section VI.",
            "its square": "The weight is printed as Gamma_zeta, which is not defined.",
        },
    )

    return Choices(
        instance.led_by(sampling.instance),
        theta_distribution.led_by(sampling.theta_law),
        theta_scale.led_by(sampling.theta_scale),
        clustering,
        open_choices.INIT.led_by(upstream["ksvd_errors"].init),
        open_choices.OPTIMIZER,
        slack,
        combinations=options.combinations,
        same=_canonical_reading,
        more=options.more,
    )


def _canonical_reading(reading: Reading) -> Reading:
    """Merge two equivalent readings: without K-SVD, a random start can only be that of K-means."""
    if reading["clustering"] == "kmeans" and reading["init"] == "random":
        return reading | {"init": "kmeans_random"}
    return reading


def grid(options: Options) -> Grid:
    """Return one case for each validation sample."""
    return {"index": range(options.count)}


def _draw_samples(case: Case, count: int, *seed_keys: Any) -> tuple[pcls.Family, pcls.Samples]:
    """Return the reading's family and `count` samples of it, drawn once for these `seed_keys`."""
    overrides = {name: case[name] for name in SAMPLING_CHOICES}
    sampling = case.settings_of("box_samples").model_copy(update=overrides)

    def draw() -> tuple[pcls.Family, pcls.Samples]:
        family = box_samples.box_family(sampling, case)
        thetas = sampling.draw_thetas(case.rng_for(*seed_keys), count)
        samples = pcls.collect_samples(family, thetas, count=count, threshold=sampling.threshold)
        return family, samples

    return case.once(draw, *seed_keys, *overrides.values())


def _train(options: Options, case: Case, K: int) -> list[tuple[Row, pcls.Reduction]]:
    """Train the reading's reduction with K clusters, at each size."""
    training = ksvd_errors.training_settings(case.settings_of("ksvd_errors"), case, K)
    training = training._replace(init=case["init"])
    if case["optimizer"] == "lbfgs":
        training = training._replace(optimizer="lbfgs", steps=options.batch_steps)

    sampling = case.settings_of("box_samples")
    _, samples = _draw_samples(case, sampling.training, "box training")
    sizes = sorted({min(m, sampling.variables) for m in options.sizes})
    return list(ksvd_errors.train_each_size(samples, case["clustering"], sizes, training))


def _training_key(case: Case, K: int) -> tuple[Any, ...]:
    """Return the values that determine the reductions with K clusters, as a key for `Case.once`."""
    relevant_choices = list(SAMPLING_CHOICES)
    if K > 1:
        relevant_choices += CLUSTERING_CHOICES
    return (K, *(case[name] for name in relevant_choices))


def _slack_weight(case: Case) -> float:
    """Return the reading's Lambda_zeta, which multiplies the slack variable inside the norm."""
    weight = case.settings_of("ksvd_errors").slack_weight
    if case["slack"] == "its square":
        return weight**0.5
    return weight


def _sample_errors(reduction: pcls.Reduction, family: pcls.Family, sample: Row) -> Row:
    """Return the errors of a reduction on one validation sample."""
    return next(svd_errors.validation_errors(reduction, family, [sample]))


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield the errors on the case's validation sample, for each K and m."""
    index = case["index"]
    family, drawn = _draw_samples(case, 1, "box validation", index)
    sample = {"index": index, "theta": drawn.parameters[0], "optimizer": drawn.optimizers[0]}

    weight = _slack_weight(case)
    soften = partial(svd_errors.with_shared_slack, family, weight)
    softened = case.once(soften, case["instance"], weight)

    training_count = case.settings_of("box_samples").training
    for K in sorted({min(K, training_count) for K in options.clusters}):
        key = _training_key(case, K)
        reductions = case.once(partial(_train, options, case, K), *key)
        for cells, reduction in reductions:
            validate = partial(_sample_errors, reduction, softened, sample)
            errors = case.once(validate, *key, cells["m"], weight, index)
            yield errors | cells | {"K": K, "method": case["clustering"]}


study = Study(
    name="box_sensitivity",
    summary="The errors of Figs. 1 and 2 under each reading.",
    settings=Options,
    grid=grid,
    needs=["ksvd_errors"],
    choices=choices,
    minutes=60,
    measure=measure,
    columns=ksvd_errors.COLUMNS,
)
