"""The closed-loop contest, in the paper's own setting: one MPC step at a time.

The paper's reductions are compared with exact solvers, a shorter horizon, classical bases, and
first-order methods that are stopped early. `pcls_bench.measure.controller_benchmark` says how a
setting is chosen. This study is an addition to the paper.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
)

import pcls
from pcls.internal import fixed_bases
from pcls_bench import plotting
from pcls_bench.adapters import mpc_controllers
from pcls_bench.adapters.mpc_solvers import DAQP
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Table
from pcls_bench.api.registry import PLANTS, Reductions, selected_names
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.measure.closed_loop_reductions import PAPER_REDUCTIONS, SLACK_WEIGHT
from pcls_bench.measure.condensing_comparison import with_horizon
from pcls_bench.measure.controller_benchmark import ControllerBenchmark, Limits, Setting, Trial
from pcls_bench.measure.failures import attempt
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

EXACT_METHODS = ("pcls", "daqp")
CLASSICAL_BASES = ("blocking", "laguerre")

NOTHING_TO_REDUCE = "not run: no bound is active, or no size is below the problem's own"

_REPLAY_SECONDS = 0.05
"""After two replays, a controller makes no more once it has used this much time."""

Levels = Iterable[Iterable[Setting]]


class Options(Settings):
    plants: list[str] = Field(description="names from plants.plants; your own are added")
    horizons: list[PositiveInt] = Field(description="prediction horizons besides each plant's own")
    reductions: Reductions
    moves: Counts = Field(description="sizes of a basis, as multiples of the number of inputs")
    clusters: PositiveInt = Field(description="number of clusters K")
    admm_iterations: Counts = Field(description="iterations of ADMM in a step")
    admm_rhos: list[PositiveFloat] = Field(min_length=1, description="ADMM's penalty parameters")
    osqp_iterations: Counts = Field(description="iterations of OSQP in a step")
    osqp_rhos: list[PositiveFloat] = Field(min_length=1, description="OSQP's penalty parameters")
    short_horizons: Counts = Field(description="prediction horizons to try instead of a long one")
    run_steps: dict[str, PositiveInt] = Field(
        description="steps of a run, for the plants that do not settle within their scenario's"
    )
    training_steps: PositiveInt = Field(description="closed-loop steps to train on, in whole runs")
    validation_runs: PositiveInt = Field(
        description="further closed-loop runs, to choose settings on"
    )
    test_runs: PositiveInt = Field(description="further runs, which are scored and timed")
    max_loss: NonNegativeFloat = Field(description="largest acceptable extra closed-loop cost")
    max_violation: NonNegativeFloat = Field(
        description="largest acceptable violation, as a share of a bound's range"
    )
    max_exact: NonNegativeFloat = Field(
        description="largest share of the constrained steps that a reduction may solve exactly"
    )
    passes: PositiveInt = Field(
        description="number of replays, of which slow controllers make only two"
    )

    @field_validator("plants")
    @classmethod
    def _add_user_plants(cls, listed: list[str], info: ValidationInfo) -> list[str]:
        return selected_names(PLANTS, listed, info)

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        for name in set(self.plants) - upstream["plants"].plants.keys():
            yield f"plants names {name}, which is not among plants.plants"


class Subspaces:
    """The bases of one problem, trained on the exact controller's runs."""

    def __init__(
        self, options: Options, problem: pcls.MPCProblem, runs: list[pcls.Simulation], seed: int
    ) -> None:
        self.options = options
        self.problem = problem
        self.seed = seed
        self.steps = closed_loop_reductions.constrained_steps(runs)
        self.samples = closed_loop_reductions.collect_samples(problem, runs)

    def _reductions(self, name: str, moves: int) -> dict[str, pcls.Reduction]:
        """Return a method's reductions with `moves` variables for each input, by their labels."""
        problem = self.problem
        if name in self.options.reductions:
            reduction = closed_loop_reductions.train_reduction(
                name, self.samples, moves * problem.nu, self.options.clusters, self.seed
            )
            return {f", K={len(reduction.bases)}": reduction}

        if name == "laguerre":
            bases = {"": closed_loop_reductions.best_laguerre_basis(problem, self.steps, moves)}
        else:
            growing = fixed_bases.growing_blocks(problem.moves, moves)
            bases = {
                ", growing blocks": fixed_bases.move_blocking(problem, growing),
                ", control horizon": fixed_bases.move_blocking(problem, [1] * moves),
            }
        n_parameters = self.samples.parameters.shape[1]
        return {
            label: fixed_bases.fixed_reduction(problem, basis, n_parameters)
            for label, basis in bases.items()
        }

    def _settings(self, name: str, moves: int) -> Iterator[Setting]:
        """Yield each reduction with an exact fallback, and then with the paper's slack variable.

        The second is left out if the fallback was never used, since the two are then the same.
        """
        size = moves * self.problem.nu
        for label, reduction in self._reductions(name, moves).items():
            controller = pcls.Controller(self.problem, reduction)
            yield Setting(f"m={size}{label}", controller, size)
            if controller.exact_steps > 0:
                clipped = mpc_controllers.ClippedController(self.problem, reduction, SLACK_WEIGHT)
                yield Setting(f"m={size}{label}, slack", clipped, size)

    def levels(self, name: str) -> Levels:
        """Yield a method's settings for each size, from the smallest."""
        for moves in sorted(self.options.moves):
            if moves < self.problem.moves:
                yield self._settings(name, moves)


def _exact_levels(problem: pcls.MPCProblem) -> Levels:
    yield [Setting("", pcls.Controller(problem))]


def _daqp_levels(problem: pcls.MPCProblem) -> Levels:
    """Yield standard condensing, which keeps simple bounds, and then the more robust QR."""
    for condensing in DAQP.settings:
        yield [Setting(condensing, mpc_controllers.DAQPController(problem, condensing))]


def _admm_levels(options: Options, problem: pcls.MPCProblem) -> Levels:
    """Yield ADMM at every rho and with both scalings, for each number of iterations."""
    for count in sorted(options.admm_iterations):
        yield (
            Setting(
                f"iterations={count}, rho={rho:g}, {scaling} scaling",
                mpc_controllers.ADMMController(problem, count, rho, scaling),
            )
            for scaling in ("range", "Jacobi")
            for rho in options.admm_rhos
        )


def _osqp_levels(options: Options, problem: pcls.MPCProblem) -> Levels:
    """Yield OSQP at every rho, for each number of iterations. It scales the problem itself."""
    for count in sorted(options.osqp_iterations):
        yield (
            Setting(
                f"iterations={count}, rho={rho:g}",
                mpc_controllers.OSQPController(problem, count, rho),
            )
            for rho in options.osqp_rhos
        )


def _shorter_levels(options: Options, problem: pcls.MPCProblem) -> Levels:
    """Yield the exact controller of the same plant at each shorter prediction horizon."""
    for horizon in sorted(options.short_horizons):
        if horizon < problem.horizon:
            shorter = with_horizon(problem, horizon)
            yield [Setting(f"T={horizon}", pcls.Controller(shorter), shorter.moves * problem.nu)]


def _methods(
    options: Options, problem: pcls.MPCProblem, runs: list[pcls.Simulation], seed: int
) -> Iterator[tuple[str, Levels]]:
    """Yield each method's name and levels. Without active bounds, the bases have no levels."""
    yield "pcls", _exact_levels(problem)
    yield "daqp", _daqp_levels(problem)
    yield "shorter_horizon", _shorter_levels(options, problem)

    subspaces = None
    if len(closed_loop_reductions.constrained_steps(runs)) >= 2:
        subspaces = Subspaces(options, problem, runs, seed)
    for name in [*options.reductions, *CLASSICAL_BASES]:
        yield name, subspaces.levels(name) if subspaces else []

    yield "admm", _admm_levels(options, problem)
    yield "osqp", _osqp_levels(options, problem)


def _reported_trials(searches: Mapping[str, list[Trial]]) -> list[tuple[str, Trial]]:
    """Return each method's last trial, and every trial with as many variables as the paper's.

    That number is the smallest with which one of the paper's reductions is acceptable.
    """
    sizes = [
        trial.setting.variables
        for name in PAPER_REDUCTIONS
        for trial in searches.get(name, [])
        if trial.is_acceptable
    ]
    return [
        (name, trial)
        for name, trials in searches.items()
        for trial in trials
        if trial is trials[-1] or (sizes and trial.setting.variables == min(sizes))
    ]


def measure_horizon(options: Options, case: Case, horizon: int) -> Iterator[Row]:
    """Yield a record for each method's last setting, and for each basis at the common size."""
    plant = case.settings_of("plants").plants[case["plant"]]
    problem = plant.load(horizon)
    steps = options.run_steps.get(case["plant"], plant.scenario.steps)
    scenario = plant.scenario.model_copy(update={"steps": steps})
    rng = case.rng_for("mpc_approximations", case["plant"])  # All horizons get the same runs.
    counts = (math.ceil(options.training_steps / steps), options.validation_runs, options.test_runs)
    training, validation, test = (scenario.episodes(problem, rng, count) for count in counts)

    limits = Limits(options.max_loss, options.max_violation, options.max_exact)
    benchmark = ControllerBenchmark(problem, scenario, validation, test, limits)
    training_runs = scenario.run(problem, pcls.Controller(problem), training)

    searches = {}
    for name, levels in _methods(options, problem, training_runs, case.seed):
        trials, failure = attempt(name, partial(benchmark.search, name, levels))
        if trials is None:
            yield {"method": name} | failure
        elif not trials:
            yield {"method": name, "setting": NOTHING_TO_REDUCE, "chosen": False}
        else:
            searches[name] = trials

    records = []
    replays = []
    for name, trial in _reported_trials(searches):
        setting = trial.setting
        record, runs = benchmark.score(setting)
        record["method"] = name
        record["setting"] = setting.label
        record["variables"] = setting.variables or problem.moves * problem.nu
        record["chosen"] = trial.is_acceptable
        if name in EXACT_METHODS:
            record["exact_share"] = 1.0
        records.append(record)
        replays.append((setting.controller, runs))

    times = closed_loop_reductions.replay_times(
        dict(enumerate(replays)), options.passes, _REPLAY_SECONDS
    )
    for record, step_times in zip(records, times.values(), strict=True):
        record["seconds"] = benchmark.test.median_time(step_times)
        record["worst_seconds"] = max(run_times.max() for run_times in step_times)
        yield record


def grid(options: Options) -> Grid:
    """Return a case for each plant."""
    return {"plant": options.plants}


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield the records of one plant, at its own horizon and at the others."""
    own_horizon = case.settings_of("plants").plants[case["plant"]].load().horizon
    for horizon in sorted({own_horizon, *options.horizons}):
        for record in measure_horizon(options, case, horizon):
            yield record | {"horizon": horizon}


def scores_table(results: Results) -> plotting.Frame:
    """Return the printed table of all records."""
    import pandas as pd

    lines = []
    for record in results["mpc_approximations"].to_dict("records"):
        line = {"plant": record["plant"], "T": f"{record['horizon']:.0f}"}
        if pd.notna(record["method"]):
            line["method"] = plotting.look(record["method"]).label
        if pd.isna(record["seconds"]):
            outcome = "failed" if pd.notna(record["error"]) else record["setting"]
            lines.append(line | {"outcome": outcome})
            continue
        lines.append(
            line
            | {
                "setting": record["setting"],
                "outcome": _outcome(record),
                "extra cost [%]": f"{100 * record['loss']:z.2f}",
                "violation [%]": f"{100 * record['violation']:.2f}",
                "solved exactly [%]": f"{100 * record['exact_share']:.0f}",
                "median step [µs]": f"{1e6 * record['seconds']:.1f}",
                "worst step [µs]": f"{1e6 * record['worst_seconds']:.0f}",
                "stored [kB]": f"{record['stored_bytes'] / 1e3:.0f}",
            }
        )
    return pd.DataFrame(lines).fillna("").replace("nan", "")


def _outcome(record: Row) -> str:
    """Say how a setting fared on the validation runs and on the test runs."""
    if record["failed_runs"]:
        return f"{record['failed_runs']:.0f} runs failed"
    if not record["chosen"]:
        return "rejected in validation"
    return "within limits" if record["within_limits"] else "missed on test runs"


study = Study(
    name="mpc_approximations",
    summary="Closed-loop cost, violation and step time of exact and approximate MPC controllers.",
    settings=Options,
    grid=grid,
    needs=["plants"],
    measure=measure,
    columns={
        "plant": "name of the plant",
        "horizon": "prediction horizon T [steps]",
        "method": "pcls or daqp, which are exact; shorter_horizon; a registered reduction; "
        "blocking or laguerre; admm or osqp, which are stopped early",
        "setting": "the variables m and clusters K, the iterations and rho, the horizon, or the "
        "condensing; slack marks a reduction with the paper's slack instead of an exact fallback",
        "variables": "number of free variables",
        "chosen": "whether this is the method's first setting within the limits on the validation "
        "runs",
        "within_limits": "whether the setting is within the limits on the test runs",
        "loss": closed_loop_reductions.COLUMNS["loss"],
        "violation": closed_loop_reductions.COLUMNS["violation"],
        "exact_share": closed_loop_reductions.COLUMNS["exact_share"],
        "failed_runs": "test runs that ended in a step without a solution",
        "infeasible_runs": "test runs left out because the exact controller could not finish them",
        "seconds": closed_loop_reductions.COLUMNS["seconds"],
        "worst_seconds": "longest time of any step [s]",
        "stored_bytes": "size of the constant arrays that a step reads, without those of an exact "
        "fallback [bytes]",
    },
    timed=True,
    outputs=[
        Table(
            "mpc_approximations_scores",
            scores_table,
            "This is an addition to the paper. Each method is shown at its cheapest setting that "
            "meets the limits on the validation runs, or else at its last. Each basis is also "
            "shown with as many variables m as the paper's smallest accepted reduction. All scores "
            "are from the test runs. The median is over the steps with an active bound, and the "
            "worst case over all steps. A violation is relative to the range between its bounds.",
        )
    ],
)
