"""The smallest acceptable reduction of each published plant, at a long horizon.

A reduction is acceptable by the thresholds that ``pcls reduce`` uses. The study `step_timing` times
the chosen ones. This study is an addition to the paper.
"""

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
        description="the plants to reduce, each with a horizon; yours are added with 0, which "
        "stands for the plant's own horizon"
    )
    methods: list[str] = Field(description="reductions to try at each size, in this order")
    moves: Counts = Field(description="sizes to try, as multiples of the number of inputs")
    clusters: PositiveInt = Field(description="number of clusters K")
    runs: PositiveInt = Field(description="closed-loop runs to train on")
    test_runs: PositiveInt = Field(description="further closed-loop runs to choose by")
    max_loss: NonNegativeFloat = Field(description="largest acceptable extra closed-loop cost")
    max_violation: NonNegativeFloat = Field(
        description="largest acceptable violation, as a share of a bound's range"
    )
    max_exact: NonNegativeFloat = Field(
        0.1, description="largest share of the constrained steps that may be solved exactly"
    )

    @field_validator("horizons")
    @classmethod
    def _add_user_plants(cls, listed: dict[str, int], info: ValidationInfo) -> dict[str, int]:
        return {name: listed.get(name, 0) for name in selected_names(PLANTS, list(listed), info)}

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        for name in self.horizons.keys() - upstream["plants"].plants.keys():
            yield f"horizons names {name}, which is not among plants.plants"


def grid(options: Options) -> Grid:
    """Return a case for each plant."""
    return {"plant": list(options.horizons)}


def is_unconstrained(runs: list[pcls.Simulation]) -> bool:
    """Check whether every step was solved, and without an active bound."""
    return all(
        step.solution.z is not None and not closed_loop_reductions.has_active_bound(step.solution)
        for step in closed_loop_reductions.all_steps(runs)
    )


def is_acceptable(options: Options, scores: Row) -> bool:
    """Check whether a reduction's scores are within all thresholds."""
    return bool(
        scores["loss"] <= options.max_loss
        and scores["violation"] <= options.max_violation
        and scores["exact_share"] <= options.max_exact
    )


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield a record for each reduction, from the smallest up to the first acceptable one.

    A plant with nothing to reduce gets the single record "exact".
    """
    plant = case.settings_of("plants").plants[case["plant"]]
    problem = plant.load(options.horizons[case["plant"]])
    scenario = plant.scenario
    training_episodes = scenario.episodes(problem, case.rng, options.runs)
    training_runs = scenario.run(problem, pcls.Controller(problem), training_episodes)

    sizes = [moves * problem.nu for moves in sorted(options.moves) if moves < problem.moves]
    if is_unconstrained(training_runs) or not sizes:
        yield {"horizon": problem.horizon, "method": "exact", "chosen": False}
        return

    samples = closed_loop_reductions.collect_samples(problem, training_runs)
    test_episodes = scenario.episodes(problem, case.rng, options.test_runs)
    benchmark = closed_loop_reductions.ClosedLoopBenchmark(problem, scenario, test_episodes)
    for size in sizes:
        for method in options.methods:
            reduction = closed_loop_reductions.train_reduction(
                method, samples, size, options.clusters, case.seed
            )
            scores, _ = benchmark.evaluate(pcls.Controller(problem, reduction))
            is_chosen = is_acceptable(options, scores)
            yield scores | {
                "horizon": problem.horizon,
                "method": method,
                "variables": size,
                "chosen": is_chosen,
                "reduction": reduction,
            }
            if is_chosen:
                return


study = Study(
    name="plant_reductions",
    summary="SVD and K-SVD reductions of published plants, up to the first acceptable one.",
    settings=Options,
    grid=grid,
    needs=["plants"],
    measure=measure,
    columns={
        "plant": "name of the plant",
        "horizon": "prediction horizon T [steps]",
        **{
            name: description
            for name, description in closed_loop_reductions.COLUMNS.items()
            if name != "seconds"
        },
        "chosen": "whether the reduction is within all thresholds",
        "reduction": "the contents of the file that Reduction.save writes",
    },
    shard_size=1,
)
