"""Figs. 1 and 2 under each reading, and on other draws of their problem."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, PositiveInt

import pcls
from pcls_bench.authoring.case import Case
from pcls_bench.authoring.readings import Choice, Choices
from pcls_bench.authoring.settings import Counts, Settings
from pcls_bench.authoring.study import Grid, Study
from pcls_bench.results.store import Row
from pcls_bench.studies.paper import box_samples, ksvd_errors
from pcls_bench.studies.paper.open_choices import Combinations

NO_LAW = '"random samples of theta", with no law'


class Options(Settings):
    instances: PositiveInt = Field(description="draws of A, b and F")
    sizes: Counts = Field(description="values of m")
    clusters: Counts = Field(description="values of K")
    combinations: Combinations


def choices(options: Options, upstream: Mapping[str, Any]) -> Choices:
    box, fit = upstream["box_samples"], upstream["ksvd_errors"]
    draws = dict.fromkeys(
        range(options.instances), '"randomly generated"; the paper shows one draw'
    )
    either = "Section IV offers both"
    return Choices(
        Choice("instance", "the draw of A, b and F", draws).led_by(box.instance),
        Choice(
            "theta_law", "the law of theta", dict.fromkeys(["normal", "uniform"], NO_LAW)
        ).led_by(box.theta_law),
        Choice("theta_scale", "its spread", dict.fromkeys([1.0, 10.0], NO_LAW)).led_by(
            box.theta_scale
        ),
        Choice(
            "clustering",
            "how the samples of Fig. 2 are clustered",
            {"ksvd": "the text of Example IV.1", "kmeans": "the caption names Algorithm 1"},
        ),
        Choice("init", "how K-SVD starts", {"kmeans": either, "random": either}).led_by(fit.init),
        Choice(
            "slack",
            "what the slack's weight of 1e5 multiplies",
            {
                "slack": "it is an entry of Lambda_zeta, as in Section VI",
                "its square": "it is printed as Gamma_zeta, which is not defined",
            },
        ),
        combinations=options.combinations,
    )


def grid(_: Options) -> Grid:
    return {}


def sampling(case: Case) -> box_samples.Options:
    names = ("instance", "theta_law", "theta_scale")
    return case.settings_of("box_samples").model_copy(update={name: case[name] for name in names})


def measure(options: Options, case: Case) -> Iterator[Row]:
    box, fit = sampling(case), case.settings_of("ksvd_errors")
    family, count = box_samples.family(box, case), box.training + box.validation
    drawn = pcls.collect_samples(
        family, box.thetas(case.rng, count), count=count, threshold=box.threshold
    )
    samples = pcls.Samples(drawn.parameters[box.validation :], drawn.optimizers[box.validation :])
    held_out = [
        {"index": i, "theta": drawn.parameters[i], "optimizer": drawn.optimizers[i]}
        for i in range(box.validation)
    ]
    weight = fit.slack_weight ** (1 if case["slack"] == "slack" else 0.5)
    sizes = sorted({min(m, box.variables) for m in options.sizes})
    fit = fit.model_copy(update={"init": case["init"], "slack_weight": weight, "sizes": sizes})
    for K in sorted({min(K, box.training) for K in options.clusters}):
        for row in ksvd_errors.errors(
            fit, samples, (family, held_out), case, K, case["clustering"]
        ):
            yield row | {"K": K, "method": case["clustering"]}


study = Study(
    name="box_sensitivity",
    summary="The errors of Figs. 1 and 2 under each reading.",
    settings=Options,
    grid=grid,
    needs=["ksvd_errors"],
    choices=choices,
    measure=measure,
    columns=ksvd_errors.COLUMNS,
    shard_size=12,
)
