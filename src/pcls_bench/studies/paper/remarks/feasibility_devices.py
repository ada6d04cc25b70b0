"""Section III-B: three techniques that keep a reduced problem feasible.

The table calls each technique a *device*:

- "slack" softens the constraints with one slack variable, equations (14) to (16).
- "feasible point" moves the offset of the subspace to a known feasible point s_f.
- "extra direction" also adds the direction from s_f to the mean of the samples, equation (13).

The problem of Fig. 1 needs none of them, since its fixed box contains the mean of the samples for
every theta. So this study makes the box move with theta, and uses its centre as the feasible
point::

    minimize  1/2 |A z - b - F theta|^2   subject to  -1 <= z - S theta <= 1

For each validation sample, size of the basis and technique, it measures whether the reduced problem
is solved, its optimality error and its constraint violation.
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

ROUNDING_TOLERANCE = 1e-8


class Options(Settings):
    """The validation samples, the reduction, and the motion of the box."""

    count: PositiveInt = Field(100, description="number of validation samples")
    sizes: Counts = Field([2, 8, 14], description="values of m, the number of basis vectors")
    slack_weight: PositiveFloat = Field(
        1e5, description="weight Lambda_zeta of the slack variable that all bounds share"
    )
    drift: PositiveFloat = Field(
        0.5,
        description="standard deviation of the entries of S; the box is centred at S theta",
    )


def grid(options: Options) -> Grid:
    """Return one case for each validation sample."""
    return {"index": range(options.count)}


def _moving_box(options: Options, case: Case) -> tuple[pcls.Family, FloatArray, pcls.Samples]:
    """Return the family with the moving box, the matrix S, and the training samples."""
    sampling = case.settings_of("box_samples")
    fixed_box = box_samples.box_family(sampling, case)

    rng = case.rng_for("moving box")
    S = options.drift * rng.normal(size=(sampling.variables, sampling.parameters))
    G = fixed_box.problem.stacked.G
    family = pcls.Family(fixed_box.problem, b=fixed_box.matrices["b"], g=G @ S)

    count = sampling.training
    thetas = sampling.draw_thetas(rng, count)
    samples = pcls.collect_samples(family, thetas, count=count, threshold=sampling.threshold)
    return family, S, samples


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Solve the reduced problem for one random theta, with each size and technique."""
    family, S, samples = case.once(partial(_moving_box, options, case), "family")
    sampling = case.settings_of("box_samples")
    theta = next(sampling.draw_thetas(case.rng, 1))
    problem = family(theta)
    form = problem.stacked
    optimizer = pcls.solve(problem).z

    centre = S @ theta
    arguments_by_device: dict[str, dict[str, Any]] = {
        "none": {},
        "slack": {"slacks": pcls.Slacks.shared(len(form.g), options.slack_weight)},
        "feasible point": {"feasible_point": centre},
        "extra direction": {"feasible_point": centre, "extra_direction": True},
    }

    for m in sorted({min(m, sampling.variables) for m in options.sizes}):
        reduction = case.once(partial(pcls.train_reduction, samples, m), m)
        for device, arguments in arguments_by_device.items():
            solution = reduction.solve(problem, theta, **arguments)
            row = {"m": m, "device": device, "status": solution.status}
            if solution.z is not None and optimizer is not None:
                cost_ratio = form.cost(solution.z) / form.cost(optimizer)
                row["optimality_error"] = cost_ratio**0.5 - 1
                row["violation"] = (form.G @ solution.z - form.g).max()
            yield row


@claim(
    "Section III-B",
    "A slack variable, or a subspace through a feasible point, keeps the reduced problem feasible. "
    "An extra direction towards the mean of the samples preserves feasibility and loses no "
    "optimality.",
    "On a box that moves with θ, every problem is solved with each technique. With a feasible "
    "point no bound is violated, and the extra direction never raises the cost, up to rounding.",
    kind="proof",
    formula=r"s = s_f + v_0 (\overline{s}_m - s_f) + \sum_i v_i \phi_i",
)
def devices_keep_it_feasible(results: Results) -> Iterator[Check]:
    table = results["feasibility_devices"]
    errors = side_by_side(table, "optimality_error", "device", ["index", "m"])
    violations = side_by_side(table, "violation", "device", ["index", "m"])
    unsolved = errors.isna().mean()

    yield Check("fraction without a solution: no technique", unsolved["none"])
    for device in ("slack", "feasible point", "extra direction"):
        yield Check(f"fraction without a solution: {device}", unsolved[device], at_most=0)

        # A slack variable permits violations by design, so its violation has no threshold.
        threshold = None if device == "slack" else ROUNDING_TOLERANCE
        yield Check(f"largest violation: {device}", violations[device].max(), at_most=threshold)
        yield Check(f"median optimality error: {device}", float(np.median(errors[device])))

    increases = errors["extra direction"] - errors["feasible point"]
    label = "largest increase of the optimality error due to the extra direction"
    yield Check(label, increases.max(), at_most=ROUNDING_TOLERANCE)


study = Study(
    name="feasibility_devices",
    summary="Reduced solves on a box that moves with theta, with each technique for feasibility.",
    settings=Options,
    grid=grid,
    needs=["box_samples"],
    measure=measure,
    columns={
        "index": "The index of the validation sample.",
        "m": "The number of basis vectors.",
        "device": "The technique: none, slack, feasible point or extra direction.",
        "status": "The status of the reduced solve.",
        "optimality_error": "The residual norm of the reduced solution over the exact one, "
        "minus 1.",
        "violation": "The largest entry of G z - g.",
    },
    claims=[devices_keep_it_feasible],
)
