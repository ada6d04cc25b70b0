"""Section III-B: three devices that keep a reduced problem feasible.

The box of Fig. 1 holds the samples' mean for every theta, so it needs none. Here the box moves.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Check, claim
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.plotting.frames import side_by_side
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.paper.fig1_fig2 import box_samples

ROUNDING = 1e-8


class Options(Settings):
    count: PositiveInt = Field(100, description="validation samples")
    sizes: Counts = Field([2, 8, 14], description="values of m")
    slack_weight: PositiveFloat = Field(1e5, description="Lambda_zeta of the one shared slack")
    drift: PositiveFloat = Field(
        0.5, description="spread of the entries of S; the box is at S theta"
    )


def grid(options: Options) -> Grid:
    return {"index": range(options.count)}


def moving_box(options: Options, case: Case) -> tuple[pcls.Family, FloatArray, pcls.Samples]:
    """Give the family, the matrix S and the training samples."""
    box = case.settings_of("box_samples")
    rng = case.rng_for("moving box")
    fixed = box_samples.family(box, case)
    S = options.drift * rng.normal(size=(box.variables, box.parameters))
    family = pcls.Family(fixed.problem, b=fixed.matrices["b"], g=fixed.problem.stacked.G @ S)
    thetas = box.thetas(rng, box.training)
    return (
        family,
        S,
        pcls.collect_samples(family, thetas, count=box.training, threshold=box.threshold),
    )


def measure(options: Options, case: Case) -> Iterator[Row]:
    family, S, samples = case.once(partial(moving_box, options, case), "family")
    theta = next(case.settings_of("box_samples").thetas(case.rng, 1))
    problem = family(theta)
    weight = options.slack_weight
    form = problem.stacked
    exact = pcls.solve(problem).z
    devices: dict[str, dict[str, Any]] = {
        "none": {},
        "slack": {"slacks": pcls.Slacks.shared(len(form.g), weight)},
        "feasible point": {"feasible_point": S @ theta},
        "extra direction": {"feasible_point": S @ theta, "extra_direction": True},
    }
    for m in sorted({min(m, len(S)) for m in options.sizes}):
        reduction = case.once(partial(pcls.train_reduction, samples, m), m)
        for device, arguments in devices.items():
            solution = reduction.solve(problem, theta, **arguments)
            row = {"m": m, "device": device, "status": solution.status}
            if (z := solution.z) is not None and exact is not None:
                row["optimality_error"] = (form.cost(z) / form.cost(exact)) ** 0.5 - 1
                row["violation"] = (form.G @ z - form.g).max()
            yield row


@claim(
    "Section III-B",
    "A slack, or a subspace through a feasible point, keeps the reduced problem feasible. An extra "
    "direction towards the mean keeps that, and loses nothing.",
    "On a box that moves with θ, every problem is solved with each device. With a feasible point "
    "no bound is broken, and the extra direction never raises the cost, up to rounding.",
    kind="proof",
    formula=r"s = s_f + v_0 (\overline{s}_m - s_f) + \sum_i v_i \phi_i",
)
def devices_keep_it_feasible(results: Results) -> Iterator[Check]:
    errors, excess = (
        side_by_side(results["feasibility_devices"], column, "device", ["index", "m"])
        for column in ("optimality_error", "violation")
    )
    yield Check("share without a solution: no device", errors["none"].isna().mean())
    for device in ("slack", "feasible point", "extra direction"):
        yield Check(f"share without a solution: {device}", errors[device].isna().mean(), at_most=0)
        limit = None if device == "slack" else ROUNDING
        yield Check(f"largest violation: {device}", excess[device].max(), at_most=limit)
        yield Check(f"median optimality error: {device}", float(np.median(errors[device])))
    rise = (errors["extra direction"] - errors["feasible point"]).max()
    yield Check("largest rise of the error by the extra direction", rise, at_most=ROUNDING)


study = Study(
    name="feasibility_devices",
    summary="Reduced solves on a box that moves with theta, under each device for feasibility.",
    settings=Options,
    grid=grid,
    needs=["box_samples"],
    measure=measure,
    columns={
        "index": "number of the validation sample",
        "m": "number of basis vectors",
        "device": "none, slack, feasible point or extra direction",
        "status": "of the reduced solve",
        "optimality_error": "residual norm of the reduced solution over the exact one, minus 1",
        "violation": "largest entry of G z - g",
    },
    claims=[devices_keep_it_feasible],
)
