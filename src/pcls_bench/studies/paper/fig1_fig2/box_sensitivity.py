"""Figs. 1 and 2 under each reading, and on other draws of their problem."""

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

NO_LAW = '"random samples of theta", with no law'
FAMILY = ("instance", "theta_law", "theta_scale")


class Options(Settings):
    instances: PositiveInt = Field(description="draws of A, b and F")
    sizes: Counts = Field(description="values of m")
    clusters: Counts = Field(description="values of K")
    combinations: open_choices.Combinations
    count: PositiveInt = Field(100, description="validation samples at first")
    more: open_choices.More = Field([])
    batch_steps: open_choices.BatchSteps = 100


def choices(options: Options, upstream: Mapping[str, Any]) -> Choices:
    box = upstream["box_samples"]
    fit = upstream["ksvd_errors"]
    draws = dict.fromkeys(
        range(options.instances), '"randomly generated"; the paper shows one draw'
    )
    return Choices(
        Choice("instance", "the draw of A, b and F", draws).led_by(box.instance),
        Choice(
            "theta_law", "the law of theta", dict.fromkeys(["normal", "uniform"], NO_LAW)
        ).led_by(box.theta_law),
        Choice("theta_scale", "the spread of theta", dict.fromkeys([1.0, 10.0], NO_LAW)).led_by(
            box.theta_scale
        ),
        Choice(
            "clustering",
            "how the samples of Fig. 2 are clustered",
            {"ksvd": "the text of Example IV.1", "kmeans": "the caption names Algorithm 1"},
            labels={"kmeans": "clusters by K-means"},
        ),
        open_choices.INIT.led_by(fit.init),
        open_choices.OPTIMIZER,
        Choice(
            "slack",
            "what the slack's weight of 1e5 multiplies",
            {
                "slack": "it is an entry of Lambda_zeta, as in Section VI",
                "its square": "it is printed as Gamma_zeta, which is not defined",
            },
        ),
        combinations=options.combinations,
        same=same,
        more=options.more,
    )


def same(reading: Reading) -> Reading:
    """Without K-SVD, a random start can only be that of K-means."""
    alike = (reading["clustering"], reading["init"]) == ("kmeans", "random")
    return reading | {"init": "kmeans_random"} if alike else reading


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def sampled(case: Case, count: int, *names: Any) -> tuple[pcls.Family, pcls.Samples]:
    """Give the reading's family with samples of it, drawn once for these `names`."""
    changes = {name: case[name] for name in FAMILY}
    box = case.settings_of("box_samples").model_copy(update=changes)

    def draw() -> tuple[pcls.Family, pcls.Samples]:
        family = box_samples.family(box, case)
        thetas = box.thetas(case.rng_for(*names), count)
        return family, pcls.collect_samples(family, thetas, count=count, threshold=box.threshold)

    return case.once(draw, *names, *changes.values())


def train(options: Options, case: Case, K: int) -> list[tuple[Row, pcls.Reduction]]:
    box = case.settings_of("box_samples")
    fit = case.settings_of("ksvd_errors")
    training = ksvd_errors.training_of(fit, case, K)._replace(init=case["init"])
    if case["optimizer"] == "lbfgs":
        training = training._replace(optimizer="lbfgs", steps=options.batch_steps)
    samples = sampled(case, box.training, "box training")[1]
    sizes = sorted({min(m, box.variables) for m in options.sizes})
    return list(ksvd_errors.reductions(samples, case["clustering"], sizes, training))


def measure(options: Options, case: Case) -> Iterator[Row]:
    box = case.settings_of("box_samples")
    fit = case.settings_of("ksvd_errors")
    family, one = sampled(case, 1, "box validation", case["index"])
    held_out = {"index": case["index"], "theta": one.parameters[0], "optimizer": one.optimizers[0]}
    weight = fit.slack_weight ** (1 if case["slack"] == "slack" else 0.5)
    family = case.once(partial(svd_errors.softened, family, weight), case["instance"], weight)
    for K in sorted({min(K, box.training) for K in options.clusters}):
        ways = ("clustering", "init", "optimizer") if K > 1 else ()
        kind = K, *(case[name] for name in (*FAMILY, *ways))
        for names, reduction in case.once(partial(train, options, case, K), *kind):
            errors = svd_errors.validate(reduction, family, [held_out])
            row = case.once(partial(next, errors), *kind, names["m"], weight, case["index"])
            yield row | names | {"K": K, "method": case["clustering"]}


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
