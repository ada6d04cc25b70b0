"""Reductions of published plants at long horizons, chosen as `pcls reduce` chooses them."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    ValidationInfo,
    field_validator,
)

import pcls
from pcls_bench.api.case import Case
from pcls_bench.api.registry import PLANTS, selected_names
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.store.parquet import Row


class Options(Settings):
    horizons: dict[str, NonNegativeInt] = Field(
        description="the plants to reduce, with a horizon each; yours are added with 0, their own"
    )
    methods: list[str] = Field(description="reductions to try at each size, in this order")
    moves: Counts = Field(description="sizes to try, as multiples of the number of inputs")
    clusters: PositiveInt = Field(description="K")
    runs: PositiveInt = Field(description="runs to train on")
    test_runs: PositiveInt = Field(description="other runs, to choose by")
    max_loss: NonNegativeFloat = Field(description="extra closed-loop cost to accept")
    max_violation: NonNegativeFloat = Field(description="as a share of a bound's range")
    max_exact: NonNegativeFloat = Field(
        0.1, description="share of the constrained steps that may be solved exactly"
    )

    @field_validator("horizons")
    @classmethod
    def _entered(cls, listed: dict[str, int], info: ValidationInfo) -> dict[str, int]:
        return {name: listed.get(name, 0) for name in selected_names(PLANTS, list(listed), info)}

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        for name in self.horizons.keys() - upstream["plants"].plants.keys():
            yield f"horizons names {name}, which is not among plants.plants"


def grid(options: Options) -> Grid:
    return {"plant": list(options.horizons)}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Try sizes from the smallest up, until one is within the limits.

    A plant with nothing to reduce gets the one row "exact".
    """
    plant = case.settings_of("plants").plants[case["plant"]]
    problem = plant.load(options.horizons[case["plant"]])
    scenario = plant.scenario
    training = scenario.episodes(problem, case.rng, options.runs)
    runs = scenario.run(problem, pcls.Controller(problem), training)
    sizes = [moves for moves in sorted(options.moves) if moves < problem.moves]
    solutions = [step.solution for run in runs for step in run.steps]
    easy = all(
        x.z is not None and not closed_loop_reductions.has_active_bound(x) for x in solutions
    )
    if easy or not sizes:
        yield {"horizon": problem.horizon, "method": "exact", "chosen": False}
        return
    samples = closed_loop_reductions.sample(problem, runs)
    trial = closed_loop_reductions.Trial(
        problem, scenario, scenario.episodes(problem, case.rng, options.test_runs)
    )
    for moves in sizes:
        for method in options.methods:
            size = moves * problem.nu
            reduction = closed_loop_reductions.learned(
                method, samples, size, options.clusters, case.seed
            )
            row, _ = trial.judge(pcls.Controller(problem, reduction))
            chosen = row["loss"] <= options.max_loss and row["violation"] <= options.max_violation
            chosen = chosen and row["exact_share"] <= options.max_exact
            yield row | {
                "horizon": problem.horizon,
                "method": method,
                "variables": size,
                "chosen": bool(chosen),
                "reduction": reduction,
            }
            if chosen:
                return


study = Study(
    name="plant_reductions",
    summary="SVD and K-SVD reductions of published plants, up to the first that is good enough.",
    settings=Options,
    grid=grid,
    needs=["plants"],
    measure=measure,
    columns={"plant": "name of the plant", "horizon": "prediction horizon T [steps]"}
    | {
        name: meaning
        for name, meaning in closed_loop_reductions.COLUMNS.items()
        if name != "seconds"
    }
    | {
        "chosen": "whether it is within the limits",
        "reduction": "the file that Reduction.save writes",
    },
    shard_size=1,
)
