"""The closed-loop contest, in the paper's own setting: one MPC step at a time.

The paper's reductions are compared with exact solvers, a shorter horizon, classical bases, and
first-order methods that are stopped early. `pcls_bench.measure.controller_benchmark` says how a
setting is chosen. This study is an addition to the paper.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import pcls
from pcls_bench import plotting
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Table
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import closed_loop_reductions
from pcls_bench.measure.closed_loop_reductions import PAPER_REDUCTIONS
from pcls_bench.measure.controller_benchmark import ControllerBenchmark, Limits, Trial
from pcls_bench.measure.failures import attempt
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results
from pcls_bench.studies.beyond.mpc_methods import Options, methods

EXACT_METHODS = ("pcls", "daqp")

NOTHING_TO_REDUCE = "not run: no bound is active, or no size is below the problem's own"

_REPLAY_SECONDS = 0.05
"""After two replays, a controller makes no more once it has used this much time."""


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
    most_held_out = math.ceil(options.held_out_steps / steps)
    counts = (
        math.ceil(options.training_steps / steps),
        min(options.validation_runs, most_held_out),
        min(options.test_runs, most_held_out),
    )
    training, validation, test = (scenario.episodes(problem, rng, count) for count in counts)

    limits = Limits(options.max_loss, options.max_violation, options.max_exact)
    benchmark = ControllerBenchmark(problem, scenario, validation, test, limits)
    training_runs = scenario.run(problem, pcls.Controller(problem), training)

    searches = {}
    for name, levels in methods(options, problem, training_runs, case.seed):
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
